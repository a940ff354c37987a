"""Say at the start when a job of deleted refits will be long."""

import time
import warnings
from dataclasses import replace

import numpy as np

from cpme.conformal.levels import Levels
from cpme.conformal.methods import Full
from cpme.conformal.problem import Problem
from cpme.devices import search_cost
from cpme.errors import CpmeWarning

LONG_SECONDS = 600.0
_SLOWEST_SECONDS_PER_PAIR = 1e-7  # only decides whether a job is worth timing
_SAMPLE_ROWS = 512


def _spoken(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} seconds"


def warn_if_long(problem: Problem, lanes: int) -> None:
    """Time a few candidates on a sample of the rows, and scale by the square of their number."""
    if problem.method == "jackknife+":
        lanes, faster = 1, 'method="split" is'
    elif problem.method == "refit":
        faster = 'method="leverage" has the same guarantee and is'
    else:
        return
    n = len(problem.labels)
    cost = search_cost(problem.frame.design) ** 2 if problem.model.score == "paper" else 1
    if lanes * n**2 * cost * _SLOWEST_SECONDS_PER_PAIR < LONG_SECONDS:
        return
    rows = np.linspace(0, n - 1, min(n, _SAMPLE_ROWS)).astype(int)
    sample = replace(
        problem, method="refit", train=problem.train.take(rows), labels=problem.labels[rows]
    )
    method = Full(sample, Levels())
    point = np.zeros(2 * method.width * problem.machine.threads, np.intp)
    method.tally(point[:1], problem.train.y[:1])  # compiles
    start = time.perf_counter()
    method.tally(point, problem.train.y[point])
    seconds = (time.perf_counter() - start) / len(point) * lanes * (n / len(rows)) ** 2
    if seconds >= LONG_SECONDS:
        warnings.warn(
            f"This {problem.method} job makes about {lanes * n:,} fits of {n:,} points and will "
            f"take roughly {_spoken(seconds)}. {faster} far faster.",
            CpmeWarning,
            stacklevel=3,
        )
