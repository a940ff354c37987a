"""Full conformal prediction with one fit for each candidate, and the short cuts that allows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cpme._backend.executor import Index
from cpme._util.progress import Progress, portion
from cpme.conformal import search
from cpme.conformal.methods import _interpolation as interpolation
from cpme.conformal.methods._following import can_count, followed_ends, followed_tally
from cpme.conformal.methods.full import Full
from cpme.data import Floats
from cpme.errors import InputError
from cpme.fitting._fit import failed_fit
from cpme.kernels.batched import Tally
from cpme.kernels.design import Design
from cpme.kernels.records import Forecast, Points, Scores, Settings, Solution, Status
from cpme.scores import Score

_FEWEST_ROWS = 64  # below this, one point moves the fit too far for a short cut
_FEWEST_ENDS = 16  # points times levels; for fewer, compiling takes longer than a short cut saves
_MOST_COEFFICIENTS = 100
_FEW_LANES, _NARROW = 96, 8  # so few go in narrow batches of quickly compiled code
_SHARE_FOLLOWED = 0.8  # of the progress shown; the rest is kept for the direct search
_TIGHT = 1e-9  # a short cut finds the converged fit, so the direct one must converge too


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
        return score.overrides("leverage_fit")

    @property
    def short_cuts(self) -> bool:
        """Whether the fit is a smooth function of the candidate, known to high precision."""
        problem = self.problem
        return (
            "local_solver" in vars(type(self.score))  # a subclass may have changed the equations
            and not problem.options.direct
            and self.executor.dtype == np.float64
            and self.settings.tolerance <= _TIGHT
            and self.settings.max_iter is None
            and len(problem.train.y) >= _FEWEST_ROWS
            and problem.design is problem.frame.design
            and len(problem.design.mix) <= _MOST_COEFFICIENTS
        )

    def run(self, batch: Callable[[Index], Any], lanes: int, progress: Progress | None) -> Any:
        work = lanes * len(self.train.y) * self.score.cost(self.problem.design)
        if lanes > _FEW_LANES or not self.executor.is_small(work):
            return super().run(batch, lanes, progress)
        return self.executor.run(batch, lanes, min(self.width, _NARROW), progress, quick=True)

    def _forecast(self) -> Forecast:
        """A few points, or any that hide rows, are forecast by the program for candidates."""
        problem, hidden = self.problem, self.problem.standings.hidden
        shared = self.hides_rows(self.score) and problem.design is problem.frame.design
        if shared and len(problem) <= _FEW_LANES and not self._follows():
            return self._by_lanes(np.arange(len(problem)))
        found = super()._forecast()
        if hidden is not None:
            (points,) = np.nonzero((hidden >= 0).any(axis=1))
            for whole, part in zip(found, self._by_lanes(points), strict=False):
                whole[points] = part
        return found

    def _by_lanes(self, points: Index) -> Forecast:
        def batch(i: Index) -> Forecast | None:
            lanes, standings = self.problem.lanes(points[i], np.zeros(len(i)))
            return self.scores(lanes._replace(keep=~lanes.keep), standings)[1]

        if not len(points):
            return Forecast(*np.zeros((3, 0)))
        found = self.run(batch, len(points), None)
        if (found.status == Status.FAILED).any():
            raise InputError(failed_fit())
        return found

    def _follows(self) -> bool:
        enough = len(self.problem) * len(self.levels.rates) >= _FEWEST_ENDS
        return enough and self.short_cuts and self.problem.options.resolution == 1

    def crossings(self, progress: Progress | None) -> search.Crossings:
        if not self._follows():
            return super().crossings(progress)
        total = len(self.problem)
        followed = int(_SHARE_FOLLOWED * total)
        ends = followed_ends(self, portion(progress, 0, followed, total))
        found = ~np.isnan(ends).any(axis=(1, 2))
        parts = [self.half_lines(np.flatnonzero(found), ends[found])]
        if not found.all():
            rest = portion(progress, followed, total, total)
            parts.append(self.scanned(np.flatnonzero(~found), rest))
        elif progress is not None:
            progress(total, total)
        return search.join(parts)

    def tally_grid(self, z: Floats, progress: Progress | None = None) -> Tally:
        if self.short_cuts and interpolation.pays(self.problem, z.shape[1]):
            return interpolation.tally_grid(self, z, progress)
        if self.short_cuts and can_count(self.problem, z.size):
            return followed_tally(self, np.arange(len(z)).repeat(z.shape[1]), z.ravel(), progress)
        return super().tally_grid(z, progress)
