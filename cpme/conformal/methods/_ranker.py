"""What every method tells of itself, and the two answers that it gives."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpme._backend.executor import Index
from cpme._backend.policy import Route
from cpme._util.progress import Progress
from cpme.conformal import search
from cpme.conformal._comparison import Comparison
from cpme.conformal._levels import Levels
from cpme.data import Floats
from cpme.kernels.batched import Tally
from cpme.kernels.ranks import shares
from cpme.scores import Score


class Ranks(NamedTuple):
    """For each pair of a new point and a candidate y."""

    others: Floats  # the weight of the peers that are as strange
    total: Floats
    failed: NDArray[np.bool_]
    unconverged: NDArray[np.bool_]


def p_from(tally: Tally | Ranks, own_weight: Floats, tails: str) -> Floats:
    """The p-values of a tally. Without weights, each is the float nearest its exact fraction."""
    whole = tally.total + own_weight
    share = shares(tails) * (tally.others + own_weight) / np.where(whole > 0, whole, 1)
    return np.where(whole > 0, np.minimum(1.0, share), 1.0)


def unsettled(tally: Tally) -> NDArray[np.bool_]:
    """The lanes with a fit at max_iter, bar those whose candidate is beyond every other point."""
    share = tally.others / np.maximum(tally.total, 1e-30)
    return (tally.unconverged > 0) & (share > 1e-9) & (share < 1 - 1e-9)


@dataclass
class Diagnostics:
    """For each new point, the worst that happened over the candidates tried."""

    ranked: NDArray[np.int_]  # the fewest peers
    failed: NDArray[np.bool_]
    unconverged: NDArray[np.bool_]
    own_failed: NDArray[np.bool_]
    searched: NDArray[np.bool_]  # directly, whatever the short cut

    def add(self, point: Index, tally: Tally) -> None:
        np.minimum.at(self.ranked, point, tally.size)
        self.failed[point[tally.failed > 0]] = True
        self.unconverged[point[unsettled(tally)]] = True
        self.own_failed[point[tally.own_failed]] = True


class Ranker:
    """A way to rank (new point, candidate y) pairs, set up for one problem."""

    name: ClassVar[str]
    full: ClassVar[bool] = False
    """Whether each candidate is fitted along with the training points."""
    fits_all: ClassVar[bool] = True
    """Whether every training row is fitted, or only those set aside."""
    folds: ClassVar[int] = 1
    """How many times the model learns before anything is ranked."""

    def __init__(self, problem: Comparison, levels: Levels, route: Route) -> None:
        self.problem, self.levels, self.route = problem, levels, route
        self.backend = route.backend  # of the latest work
        self.seen = Diagnostics(problem.ranked()[0], *np.zeros((4, len(problem)), bool))

    @classmethod
    def lacks(cls, score: Score) -> str:
        """What this method needs of a score and does not find, if anything."""
        return ""

    @classmethod
    def hides_rows(cls, score: Score) -> bool:
        """Whether one batch can hide different training rows from different new points."""
        return False

    @classmethod
    def rounds_of_refits(cls, candidates: int) -> int:
        """How many times every training row is deleted and the rest fitted afresh."""
        return 0

    @classmethod
    def faster(cls, score: Score) -> str:
        """The method to suggest if those rounds would take long."""
        return "split"

    def sets(self, progress: Progress | None) -> tuple[Floats, search.Crossings]:
        """Each new point's estimate, and where its sets begin and end, in the user's units."""
        raise NotImplementedError

    def ranks(self, z: Floats, progress: Progress | None) -> Ranks:
        """Rank (new points, k) candidates in the user's units."""
        raise NotImplementedError
