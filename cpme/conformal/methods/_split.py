"""Split conformal prediction: one fit to a random half, ranked against the other."""

from dataclasses import replace
from functools import cached_property

import jax
import numpy as np

from cpme._backend.executor import Index
from cpme._util.progress import Progress
from cpme.conformal._levels import Levels
from cpme.conformal.methods._paired import Paired
from cpme.conformal.methods._sorted import SortedScores
from cpme.conformal.problem import Problem
from cpme.data import Floats
from cpme.fitting._fit import over_points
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
    def _sorted(self) -> SortedScores:
        peers, symmetric = self.problem.peers, self.problem.tails == "symmetric"
        signed = self.held_out[1].signed[: len(peers.labels)]
        references = ranks.references(signed, self.sides, symmetric, peers.strangest)
        return SortedScores(references, peers.labels, peers.weight)

    def _thresholds(self, point: Index) -> Floats:
        """(points, sides, levels): the held-out score that each candidate must not pass."""
        labels, own = self.problem.members.label[point], self.problem.own_weight[point, None]
        total, rates = self._sorted.total(labels)[:, None], np.array(self.levels.rates, float)
        found = self._sorted.thresholds(labels, ranks.weight_needed(rates, total, own))
        return found.astype(self.executor.dtype)

    def tally(self, point: Index, z: Floats, progress: Progress | None = None) -> Tally:
        if self.problem.peers.limit is not None:  # whose share varies with the candidate
            return super().tally(point, z, progress)
        signed = self._scores(self.problem.lanes(point, z)[0]).signed
        cutoffs, labels = ranks.cutoffs(signed, self.sides), self.problem.members.label[point]
        others = self._sorted.reaching(labels, cutoffs).min(axis=0)
        size, total, _ = (field[point] for field in self.problem.ranked())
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
