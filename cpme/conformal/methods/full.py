"""Full conformal prediction: Algorithm 1 of the paper."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from cpme._backend.executor import Index
from cpme._backend.policy import Job
from cpme._util.progress import Progress
from cpme.conformal.methods._base import Method
from cpme.data import Floats
from cpme.kernels import _scores as scores
from cpme.kernels import batched
from cpme.kernels.batched import Membership, Tally
from cpme.kernels.design import Design
from cpme.kernels.records import Points, Scores, Settings, joined
from cpme.scores import Score

# With few rows, one candidate's refits take less time than Python needs to ask for them.
_ELEMENTS_IN_TURN, _MOST_IN_TURN = 2**17, 8
_NARROW = 8


class Full(Method):
    """A method that fits each candidate along with the training points."""

    full = True
    deleted: ClassVar[Callable]
    """Step 2, as a pure function: see `kernels.batched.Deleted`."""

    def job(self) -> Job:
        return replace(super().job(), takes_lanes=False)

    @cached_property
    def train(self) -> Points:
        """The padded training points, on the device."""
        return self.executor.put(self.padded(self.problem.train))

    @property
    def in_turn(self) -> bool:
        """Whether the lanes of a batch are computed one after another."""
        return False

    def tally(self, point: Index, z: Floats, progress: Progress | None = None) -> Tally:
        def algorithm_1(i: Index) -> Tally:
            # 1. Provisionally give the new point the response z.
            lanes, members = self.problem.lanes(point[i], z[i])
            # 2. Score each of the n + 1 points against the other n: alpha_i.
            alpha, _ = self.scores(lanes, members)
            # 3. Count the alpha_i that are at least the new point's; p is their share.
            # 4. z is in the set if p > 1 - confidence, which is where the tally's gap is >= 0.
            return self.executor.call(batched.tally, alpha, members, self.rule, self.problem.tails)

        return self.run(algorithm_1, len(point), progress)

    def run(self, batch: Callable[[Index], Any], lanes: int, progress: Progress | None) -> Any:
        """Do some lanes in batches."""
        # Padded to a whole batch, a few lanes would cost many times their worth.
        few = lanes <= _NARROW < self.width
        return self.executor.run(batch, lanes, _NARROW if few else self.width, progress)

    def completed(
        self, point: Index, z: Floats, others: Floats, total: Floats, size: Index, doubtful: Any
    ) -> Tally:
        """The tally, without levels, of a short cut's counts; the `doubtful` ones are made anew."""
        m, sides = len(point), len(self.problem.peers.strangest)
        untroubled = *np.zeros((2, m), int), np.zeros(m, bool)
        tally = Tally(others.astype(float), total, size, np.zeros((m, sides, 0)), *untroubled)
        if doubtful.any():
            for whole, part in zip(tally, self.tally(point[doubtful], z[doubtful]), strict=True):
                whole[doubtful] = part
        return tally

    def scores(self, lanes: Points, standings: Membership) -> tuple[Scores, None]:
        """The deleted scores of one batch of lanes, as the first of a pair."""
        how = self.settings, type(self).deleted, self.chunk, self.in_turn
        return self.executor.call(batched.candidates, self.design, self.train, lanes, *how), None

    @property
    def chunk(self) -> int:
        """How many of one lane's deleted fits are computed at once."""
        return min(self.fits, len(self.train.y) + 1)


class Refit(Full):
    """The algorithm to the letter: n + 1 deleted fits for each candidate."""

    name = "refit"

    @staticmethod
    def deleted(
        design: Design, train: Points, new: Points, settings: Settings, chunk: int
    ) -> tuple[Scores, None]:
        return scores.refit_scores(design, joined([train, new]), settings, chunk), None

    @classmethod
    def rounds_of_refits(cls, candidates: int) -> int:
        return candidates

    @classmethod
    def faster(cls, score: Score) -> str:
        return "leverage" if score.overrides("leverage_scores") else "split"

    @property
    def in_turn(self) -> bool:
        return self.executor.is_cpu and self.executor.chunk_size is None

    @property
    def width(self) -> int:
        rows = len(self.train.y) + 1
        if self.in_turn:
            return min(max(_ELEMENTS_IN_TURN // rows**2, 1), _MOST_IN_TURN)
        return max(1, self.fits // rows)

    def run(self, batch: Callable[[Index], Any], lanes: int, progress: Progress | None) -> Any:
        # Padding would multiply the work of a few p-values. A search comes back for more.
        few = self.in_turn and lanes < self.width and not self.levels.rates
        return self.executor.run(batch, lanes, 1 if few else self.width, progress)
