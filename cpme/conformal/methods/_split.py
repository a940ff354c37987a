"""Split conformal prediction: one fit to a random half, ranked against the other."""

from dataclasses import replace
from functools import cached_property

import jax
import numpy as np

from cpme._backend.executor import Index
from cpme._util.progress import Progress
from cpme.conformal._levels import Levels
from cpme.conformal.methods._paired import Paired
from cpme.conformal.problem import Labels, Problem, shuffled
from cpme.data import Data, Floats
from cpme.fitting._fit import over_points
from cpme.fitting._frame import Frame
from cpme.kernels import batched, ranks
from cpme.kernels.batched import Tally
from cpme.kernels.records import Points, Scores, Solution, Status


class Split(Paired):
    """The held-out scores are the same for every candidate, so they are sorted once."""

    name = "split"
    fits_all = False

    def __init__(self, problem: Problem, levels: Levels) -> None:
        # Only the fitted rows may decide whether the fit is well conditioned.
        fitted = problem.train.x[problem.peers.labels < 0]
        frame = problem.frame.whitened_on(fitted)
        super().__init__(replace(problem, frame=frame, design=frame.design), levels)
        self.sides = np.array(ranks.SIDES[problem.tails], self.executor.dtype)

    @classmethod
    def set_aside(cls, frame: Frame, train: Data, labels: Labels, seed: int) -> Index:
        """A random half, or as much more as it takes to determine the model.

        Where to stop depends on the rows taken only, so the rest stay exchangeable.
        """
        order = shuffled(labels, seed)
        size = -(-len(order) // 2)
        while size < len(order) and not frame.determines(train[order[:size]]):
            size += 1 + len(order) // 50
        return order[:size]

    @property
    def width(self) -> int:
        return 64

    def fitted_points(self) -> Points:
        return self.problem.train.take(self.problem.peers.labels < 0)

    def _scores(self, points: Points) -> Scores:
        how = self.problem.design, self.solution, points, self.settings
        return over_points(self.executor, batched.score, *how)

    @cached_property
    def held_out(self) -> tuple[Solution, Scores]:
        one = jax.tree.map(lambda field: np.asarray(field)[None], self.solution)
        return one, self._scores(self.padded(self.problem.train))

    @cached_property
    def _sorted(self) -> dict[int, tuple[Floats, Floats]]:
        """For each label, (sides, k + 1): the references from infinity down, and the weight of
        those down to each."""
        peers, found = self.problem.peers, {}
        signed = self.held_out[1].signed[: len(peers.labels)]
        every = ranks.references(
            signed, self.sides, self.problem.tails == "symmetric", peers.strangest
        )
        weight = np.ones(len(signed)) if peers.weight is None else peers.weight
        for label in np.unique(self.problem.members.label):
            mine = peers.labels == label
            order = np.argsort(-every[:, mine])
            falling = np.take_along_axis(every[:, mine], order, axis=1)
            found[label] = (
                np.pad(falling, ((0, 0), (1, 0)), constant_values=np.inf),
                np.pad(np.cumsum(weight[mine][order], axis=1), ((0, 0), (1, 0))),
            )
        return found

    def _thresholds(self, point: Index) -> Floats:
        """(points, sides, levels): the held-out score that each candidate must not pass."""
        labels, own = self.problem.members.label[point], self.problem.own_weight[point]
        rates = np.array(self.levels.rates, float)
        result = np.empty((len(point), len(self.sides), len(rates)), self.executor.dtype)
        for label, (falling, weight) in self._sorted.items():
            here = labels == label
            needed = ranks.weight_needed(rates, weight[0, -1], own[here, None])
            for side in range(len(self.sides)):
                result[here, side] = falling[side, np.searchsorted(weight[side, :-1], needed)]
        return result

    def tally(self, point: Index, z: Floats, progress: Progress | None = None) -> Tally:
        if self.problem.peers.limit is not None:  # whose share varies with the candidate
            return super().tally(point, z, progress)
        signed = self._scores(self.problem.lanes(point, z)[0]).signed
        cutoffs, labels = ranks.cutoffs(signed, self.sides), self.problem.members.label[point]
        (others, total), size = np.zeros((2, len(point))), np.zeros(len(point), int)
        for label, (falling, weight) in self._sorted.items():
            here = labels == label
            reached = [
                sums[np.searchsorted(-scores[1:], -cutoff[here], side="right")]
                for scores, sums, cutoff in zip(falling, weight, cutoffs, strict=True)
            ]
            others[here], total[here] = np.min(reached, axis=0), weight[0, -1]
            size[here] = falling.shape[1] - 1
        undefined = np.isnan(signed)
        gap = self._thresholds(point) - np.where(undefined, 0, cutoffs).T[:, :, None]
        gap[undefined] = np.inf
        ranked = self.problem.peers.labels >= 0
        status = self.held_out[1].status[: len(ranked)][ranked]
        counts = (
            np.full(len(point), (status == s).sum()) for s in (Status.FAILED, Status.MAX_ITER)
        )
        if progress is not None:
            progress(len(point), len(point))
        return Tally(others, total, size, gap, next(counts), next(counts), undefined)

    def ends(self, progress: Progress | None) -> Floats:
        if self.problem.peers.limit is not None:
            return super().ends(progress)
        mean, spread = (values[:, None, None] for values in self.forecast[:2])
        reach = ranks.with_slack(self._thresholds(np.arange(len(mean))))
        if progress is not None:
            progress(len(mean), len(mean))
        return mean + self.sides[:, None] * reach * spread
