"""Plain words for whatever is unusual about a set."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cpme.conformal.levels import Levels
from cpme.conformal.problem import Problem
from cpme.conformal.sets import PredictionSets
from cpme.data import Data
from cpme.devices import Index
from cpme.kernels.batched import Tally

_FAR_OUTSIDE = 0.1  # of the training range

UNCONVERGED = "some fits reached max_iter, which leaves coverage intact; raise max_iter or tol"
FAILED = (
    "some deleted fits failed, as they do where one point alone determines a parameter (use fewer "
    "knots) or a candidate y is absurd; such points count as conforming, so coverage holds"
)
_UNDETERMINED = "unbounded: the training points do not determine the fit at this x"
_EMPTY = "empty: no y conforms at this confidence; raise the confidence"
_UNBOUNDED = {
    "paper": (
        "unbounded: the paper's score divides by the point's own squared residual, so a y far "
        "from the fit never looks strange; use the pooled score"
    ),
    "pooled": (
        "unbounded: too few training points lie near this x to rule out a distant y; use fewer "
        "knots, a lower confidence or the split method"
    ),
}


def unsettled(tally: Tally) -> NDArray[np.bool_]:
    """The lanes with a fit at max_iter, bar those whose candidate is beyond every other point."""
    return (tally.unconverged > 0) & (tally.strangers > 1) & (tally.strangers < tally.size)


@dataclass
class Diagnostics:
    """For each new point, the worst that happened over the candidates tried."""

    smallest: NDArray[np.int_]  # ranking
    failed: NDArray[np.bool_]
    unconverged: NDArray[np.bool_]
    own_failed: NDArray[np.bool_]

    @classmethod
    def start(cls, problem: Problem) -> "Diagnostics":
        n, most = len(problem.new_labels), problem.new_labels.max(initial=0)
        sizes = np.bincount(problem.labels[problem.labels >= 0], minlength=most + 1) + 1
        return cls(sizes[problem.new_labels], *np.zeros((3, n), bool))

    def add(self, point: Index, tally: Tally) -> None:
        np.minimum.at(self.smallest, point, tally.size)
        self.failed[point[tally.failed > 0]] = True
        self.unconverged[point[unsettled(tally)]] = True
        self.own_failed[point[tally.own_failed]] = True


def _too_few(problem: Problem, peers: int, needed: int) -> str:
    where = " in this region or group" if problem.by_region else ""
    kind = "points left for ranking" if len(problem.aside) else "training points"
    cure = "rank over all regions, " if problem.by_region else ""
    return (
        f"unbounded: this confidence needs at least {needed} {kind}{where} and there are "
        f"{peers}; add points, {cure}or lower the confidence"
    )


def write_notes(
    sets: PredictionSets,
    problem: Problem,
    levels: Levels,
    seen: Diagnostics,
    train: Data,
    new: Data,
) -> NDArray[np.object_]:
    """The note of every set."""
    shape = len(sets), len(levels.rates)
    notes = np.full(shape, "", dtype=object)

    def add(where: NDArray[np.bool_], text: object) -> None:
        where = np.broadcast_to(where, shape)
        notes[where] += np.where(notes[where] == "", "", ". ").astype(object) + text

    lower, upper = sets.lower.reshape(shape), sets.upper.reshape(shape)
    unbounded = np.isinf(lower) & (problem.tails != "upper") | np.isinf(upper) & (
        problem.tails != "lower"
    )
    few = unbounded & (levels.needed(seen.smallest) == 0)
    texts = [
        _too_few(problem, seen.smallest[point] - 1, levels.fewest_peers(level))
        for point, level in zip(*np.nonzero(few), strict=True)
    ]
    add(few, np.array(texts, dtype=object))
    undetermined = unbounded & ~few & seen.own_failed[:, None]
    add(undetermined, _UNDETERMINED)
    add(unbounded & ~few & ~undetermined, _UNBOUNDED[problem.model.score])
    add(np.isnan(lower), _EMPTY)
    add(sets._counts.reshape(shape) > 1, "several pieces: lower and upper are their outer ends")

    low, high = train.covariates.min(axis=0), train.covariates.max(axis=0)
    beyond = np.maximum(low - new.covariates, new.covariates - high) > _FAR_OUTSIDE * (high - low)
    add(beyond.any(axis=1)[:, None], "x is far outside the training range, so this extrapolates")
    if new.x_err is None and train.x_err is not None and train.x_err[1].any():
        add(np.array(True), "x is taken as exact, unlike the training points; give its error bar")
    add(seen.failed[:, None], FAILED)
    add(seen.unconverged[:, None], UNCONVERGED)
    return notes.reshape(sets.lower.shape)
