"""P-values for many small data sets at once, as a simulation study needs them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from cpme._backend.executor import Index, bucket
from cpme._util.wording import spell
from cpme.conformal._levels import Levels
from cpme.conformal._planning import plan
from cpme.conformal.methods import Full, chosen
from cpme.conformal.methods._base import rule_for
from cpme.conformal.methods._ranker import p_from
from cpme.conformal.problem import Problem
from cpme.data import Data, Floats
from cpme.errors import InputError
from cpme.fitting._frame import padded
from cpme.fitting._knots import wants_knots
from cpme.kernels import batched
from cpme.model import Model, settings_for
from cpme.options import Options, takes_options

_REPLICATES_PER_CPU_CALL = 2


class ReplicatedPValues(NamedTuple):
    """Each field is (replicates, new points)."""

    marginal: Floats
    by_region: Floats
    region: NDArray[np.int32]  # 0-based, as the score assigns it
    failed: NDArray[np.int32]  # how many fits failed
    unconverged: NDArray[np.int32]  # how many of the training points' fits reached max_iter


@takes_options
def replicated_p_values(
    model: Model, trains: Sequence[Data], news: Sequence[Data], **options: Any
) -> ReplicatedPValues:
    """The p-value of each new point at its own y, for each (training set, new points) pair.

    A replicate's result does not depend on the others. One whose training points cannot
    determine the model raises nothing: its fits are counted as failed, and its p-values are 1.
    Both the marginal and the region-wise p-value are returned, whatever `by_region` says.
    """
    asked = replace(Options.of(options), by_region=False)
    method = chosen(model, asked.method)
    if not issubclass(method, Full) or asked.target != "observed":
        raise InputError(
            "Batched p-values are for the observed y, by a full conformal method: use "
            f"{spell(method='refit')} or {spell(method='leverage')}."
        )
    if wants_knots(model):
        raise InputError('Learn the knots first: knots="auto" cannot be used here.')
    if len(trains) != len(news) or len({len(new) for new in news}) != 1:
        raise InputError(
            "trains and news must hold the same number of data sets, at least one, with all "
            "sets of new points of one length."
        )
    if any(new.y is None or not len(new) or np.isnan(new.y).any() for new in news):
        raise InputError("Every set of new points needs at least one point, with its y.")

    alike = defaultdict(list)  # the problems that one compiled program can take
    for replicate, pair in enumerate(zip(trains, news, strict=True)):
        for problem in plan(model, *pair, asked, strict=False):
            length = bucket(len(problem.train.y))
            arrays = problem.design, padded(problem.train, length), problem.new, problem.members
            whole = *arrays, rule_for(problem, Levels(), length)
            leaves, structure = jax.tree.flatten(whole)
            kind = structure, tuple(map(np.shape, leaves)), problem.executor
            alike[kind].append((replicate, problem, whole))
    shape = len(trains), len(news[0])
    result = ReplicatedPValues(*np.ones((2, *shape)), *np.zeros((3, *shape), np.int32))
    for members in alike.values():
        index, problems, arrays = zip(*members, strict=True)
        rows = np.array([problem.rows for problem in problems])
        field: Any
        for field, values in zip(result, _together(problems, arrays, method), strict=True):
            field[np.array(index)[:, None], rows] = values
    return result


def _together(problems: Sequence[Problem], arrays: Sequence, method: type[Full]) -> tuple:
    first, executor = problems[0], problems[0].executor
    stacked = executor.cast(jax.tree.map(lambda *fields: np.stack(fields), *arrays))
    rows = bucket(len(first.train.y))
    fits = executor.fits_at_once(rows, first.model.scorer.cost(first.design))
    at_once = fits // (len(first) * (1 + method.rounds_of_refits(1) * rows))
    vectorised = at_once > 0 and not (executor.is_cpu and executor.chunk_size is None)
    together = vectorised, vectorised or not method.rounds_of_refits(1)

    def batch(i: Index) -> Any:
        some = executor.put(jax.tree.map(lambda field: field[i], stacked))
        how = settings_for(first.model), method.deleted, min(fits, rows + 1), first.tails, together
        return executor.call(batched.replicates, some, *how)

    width = at_once if vectorised else _REPLICATES_PER_CPU_CALL
    marginal, regional, region = executor.run(batch, len(problems), width)
    own = np.array([problem.own_weight for problem in problems])
    p = (p_from(tally, own, first.tails) for tally in (marginal, regional))
    return *p, region, marginal.failed + marginal.own_failed, marginal.unconverged
