"""Say at the start when a job of deleted refits will be long."""

import time
import warnings
from dataclasses import replace

import jax
import numpy as np

from cpme._util.wording import spell
from cpme.conformal._comparison import Comparison
from cpme.conformal._levels import Levels
from cpme.conformal.methods import Refit
from cpme.conformal.problem import Problem
from cpme.errors import CpmeWarning

LONG_SECONDS = 600.0
_SLOWEST_SECONDS_PER_PAIR = 1e-7  # only decides whether a job is worth timing
_SAMPLE_ROWS = 512


def _spoken(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} seconds"


def warn_if_long(problem: Comparison, candidates: int) -> None:
    """Time a few candidates on a sample of the rows, and scale by the square of their number."""
    method, score = problem.method, problem.model.scorer
    rounds, n = method.rounds_of_refits(candidates), len(problem.peers.labels)
    if not isinstance(problem, Problem):
        return
    if rounds * (n * score.cost(problem.design)) ** 2 * _SLOWEST_SECONDS_PER_PAIR < LONG_SECONDS:
        return
    rows = np.linspace(0, n - 1, min(n, _SAMPLE_ROWS)).astype(int)
    peers = jax.tree.map(lambda field: field[..., rows], problem.peers)
    sample = Refit(replace(problem, train=problem.train.take(rows), peers=peers), Levels())
    point = np.zeros(2 * sample.width * problem.executor.threads, np.intp)
    sample.tally(point[:1], problem.train.y[:1])  # compiles
    start = time.perf_counter()
    sample.tally(point, problem.train.y[point])
    seconds = (time.perf_counter() - start) / len(point) * rounds * (n / len(rows)) ** 2
    if seconds >= LONG_SECONDS:
        warnings.warn(
            f"This {method.name} job makes about {rounds * n:,} fits of {n:,} points and will "
            f"take roughly {_spoken(seconds)}. {spell(method=method.faster(score))} is far faster.",
            CpmeWarning,
            stacklevel=4,
        )
