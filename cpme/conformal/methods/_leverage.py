"""Full conformal prediction with one fit for each candidate, and the short cuts that allows."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cpme._backend.executor import Index
from cpme._backend.policy import Job, choose
from cpme._util.progress import Progress, portion
from cpme.conformal import search
from cpme.conformal.methods import _interpolation
from cpme.conformal.methods._following import followed_ends, followed_tally
from cpme.conformal.methods.full import Full
from cpme.data import Floats
from cpme.errors import InputError
from cpme.fitting._fit import failed_fit
from cpme.kernels import batched
from cpme.kernels.batched import Membership, Tally
from cpme.kernels.design import Design
from cpme.kernels.ranks import SIDES
from cpme.kernels.records import Forecast, Points, Scores, Settings, Solution, Status
from cpme.scores import Score

_SHARE_FOLLOWED = 0.8  # of the progress shown; the rest is kept for the direct search


class Leverage(Full):
    """Deleted scores follow from one fit to all n + 1 points and its leverages."""

    name = "leverage"

    @staticmethod
    def deleted(
        design: Design, train: Points, new: Points, settings: Settings, chunk: int
    ) -> tuple[Scores, Solution | None]:
        return settings.scorer.leverage_fit(design, train, new, settings)

    @classmethod
    def lacks(cls, score: Score) -> str:
        return "" if score.overrides("leverage_scores") else "leverage_scores"

    @classmethod
    def hides_rows(cls, score: Score) -> bool:
        return score.takes_lanes and cls.deleted is Leverage.deleted

    def job(self) -> Job:
        problem, in_lanes = self.problem, self.hides_rows(self.score)
        return replace(
            super().job(),
            takes_lanes=in_lanes,
            points=len(problem),
            ends=len(SIDES[problem.tails]) * len(self.levels.rates),
            candidates=problem.candidates,
            smooth=in_lanes and problem.design is problem.frame.design,
            tol=self.settings.tolerance,
            max_iter=self.settings.most_iterations,
            limits=problem.train.limit is not None,
            hides_rows=problem.members.hidden is not None,
        )

    @property
    def short_cuts(self) -> bool:
        """Whether this job takes a short cut."""
        return self.route.short_cut != "none"

    def scores(self, lanes: Points, standings: Membership) -> tuple[Scores, None]:
        if not self.hides_rows(self.score):
            return super().scores(lanes, standings)
        new = self.rows_of(lanes).as_lanes()
        arguments = self.design, self.rows, new, standings.hidden, self.settings
        return self.executor.call(batched.leverage_candidates, *arguments), None

    @cached_property
    def forecast(self) -> Forecast:
        """A point that hides rows is forecast by a fit without them."""
        found, hidden = super().forecast, self.problem.members.hidden
        if hidden is None or not len(points := np.flatnonzero((hidden >= 0).any(axis=1))):
            return found

        def batch(i: Index) -> Forecast:
            new, members = self.lanes(points[i], np.zeros(len(i)))
            arguments = self.design, self.rows, new.as_lanes(), members.hidden, self.settings
            return self.executor.call(batched.forecast_without, *arguments)

        own = self.executor.run(batch, len(points), self.width)
        if (own.status == Status.FAILED).any():
            raise InputError(failed_fit())
        for whole, part in zip(found, own, strict=True):
            whole[points] = part
        return found

    def crossings(self, progress: Progress | None) -> search.Crossings:
        if not self.short_cuts:
            return super().crossings(progress)
        total = len(self.problem)
        followed = int(_SHARE_FOLLOWED * total)
        ends = followed_ends(self, portion(progress, 0, followed, total))
        found = ~np.isnan(ends).any(axis=(1, 2))
        parts = [self.half_lines(np.flatnonzero(found), ends[found])]
        if not found.all():
            # What is left is a job of another size, which may suit the other back end.
            job = replace(self.job(), points=int((~found).sum()), smooth=False)
            if self.executor.is_eager:
                self.use(choose(job, self.problem.options, self.executor).backend)
            rest = portion(progress, followed, total, total)
            parts.append(self.scanned(np.flatnonzero(~found), rest))
        elif progress is not None:
            progress(total, total)
        return search.join(parts)

    def tally_grid(self, z: Floats, progress: Progress | None = None) -> Tally:
        if self.route.short_cut == "interpolate":
            return _interpolation.tally_grid(self, z, progress)
        if self.route.short_cut == "expand":
            return followed_tally(self, np.arange(len(z)).repeat(z.shape[1]), z.ravel(), progress)
        return super().tally_grid(z, progress)
