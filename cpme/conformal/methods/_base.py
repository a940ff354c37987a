"""What the methods share: the problem on the device, the estimate, and the scan for a set."""

from dataclasses import replace
from functools import cached_property

import jax
import numpy as np

from cpme._backend.executor import Backend, Index
from cpme._backend.policy import Job, choose
from cpme._util.progress import Progress
from cpme.conformal import search
from cpme.conformal._levels import Levels
from cpme.conformal._roles import Labels, Roles
from cpme.conformal.methods._ranker import Ranker, Ranks, unsettled
from cpme.conformal.problem import Problem
from cpme.data import Data, Floats
from cpme.errors import InputError
from cpme.fitting._fit import failed_fit, over_points, rows_of, solve
from cpme.fitting._frame import Frame, padded
from cpme.kernels import batched
from cpme.kernels.batched import Membership, Rule, Tally
from cpme.kernels.ranks import SIDES
from cpme.kernels.records import Forecast, Points, Solution, Status
from cpme.kernels.rows import Rows
from cpme.model import settings_for
from cpme.scores import Score

_BATCHES_PER_BLOCK = 4  # for each thread; a block of new points is searched to the end together
_FARTHEST = {8: 1e60, 4: 1e8}  # candidates in scales of y, by float size: squares must not overflow


def rule_for(problem: Problem, levels: Levels, length: int) -> Rule:
    """The rule for ranking among the training points, padded to `length`."""
    n = len(problem.train.y)

    def pad(field: np.ndarray) -> np.ndarray:
        return np.concatenate([field, np.zeros((*field.shape[:-1], length - n), field.dtype)], -1)

    keep, peers = np.arange(length) < n, jax.tree.map(pad, problem.peers)
    return Rule(
        peers=peers._replace(labels=np.where(keep, peers.labels, np.int32(-1))),
        keep=keep,
        same_region=np.array(problem.latent_regions),
        needed=levels.needed(np.arange(length + 2)),
        rates=np.array(levels.rates, float),
    )


class Method(Ranker):
    """A way to fit a `Model` and rank (new point, candidate y) pairs, set up for one problem.

    A subclass defines `tally`, and `crossings` if it can do better than a scan.
    """

    problem: Problem

    def __init__(self, problem: Problem, levels: Levels) -> None:
        self.problem, self.levels = problem, levels
        self.settings = settings_for(problem.model)
        self.score: Score = self.settings.scorer
        super().__init__(problem, levels, choose(self.job(), problem.options, problem.executor))
        self.use(self.route.backend)

    def use(self, backend: Backend) -> None:
        """Run what follows on this back end."""
        self.executor, self.backend = replace(self.problem.executor, backend=backend), backend
        self.design = self.executor.put(self.problem.design)
        self.fits = self.fits_at_once(len(self.problem.train.y))
        for name in ("rows", "rule"):  # which are padded to suit it
            self.__dict__.pop(name, None)

    @classmethod
    def set_aside(cls, frame: Frame, train: Data, labels: Labels, seed: int) -> Index:
        """The training rows that are fitted but never ranked."""
        if cls.fits_all:
            return np.zeros(0, np.intp)
        roles = Roles.divided(train, labels, seed, enough=frame.determines)
        return roles.rows[roles.aside]

    def sets(self, progress: Progress | None) -> tuple[Floats, search.Crossings]:
        unscaled, estimate = self.problem.frame.unscaled, self.forecast.mean
        found = self.crossings(progress)
        return unscaled(estimate), found._replace(position=unscaled(found.position))

    def ranks(self, z: Floats, progress: Progress | None) -> Ranks:
        # Long before this distance, rounding has made one candidate look like the next.
        reach = _FARTHEST[self.executor.dtype.itemsize] * max(1, np.abs(self.problem.train.y).max())
        tally = self.tally_grid(np.clip(self.problem.frame.scaled(z), -reach, reach), progress)
        return Ranks(
            tally.others, tally.total, tally.failed + tally.own_failed > 0, unsettled(tally)
        )

    def job(self) -> Job:
        """Describe the work, so that a back end and a short cut can be chosen for it."""
        rows, covariates = self.problem.train.x.shape
        return Job(
            method=self.name,
            rows=rows,
            covariates=covariates,
            coefficients=len(self.problem.design.mix),
            takes_lanes=self.score.takes_lanes,
        )

    def fits_at_once(self, rows: int) -> int:
        """How many fits to this many rows go in one batch."""
        length = self.executor.length(rows)
        return self.executor.fits_at_once(length, self.score.cost(self.problem.design))

    @property
    def width(self) -> int:
        """Lanes in one batch."""
        return self.fits

    def padded(self, points: Points) -> Points:
        """Pad a table as the back end needs it."""
        return padded(points, self.executor.length(len(points.y)))

    def rows_of(self, points: Points, shared: bool = False) -> Rows:
        """Build the features of some points on the host, in the working precision."""
        return rows_of(self.executor, self.problem.design, points, shared)

    def lanes(self, point: Index, z: Floats) -> tuple[Rows, Membership]:
        """These new points, with their features and these candidates for y."""
        points, members = self.problem.lanes(point, z)
        return self.rows_of(points), members

    @cached_property
    def rows(self) -> Rows:
        """The training rows, on the device and ready for a batch of fits."""
        return self.executor.put(self.rows_of(self.padded(self.problem.train), shared=True))

    @cached_property
    def rule(self) -> Rule:
        """The rule for ranking, on the device."""
        length = self.executor.length(len(self.problem.train.y))
        return self.executor.put(rule_for(self.problem, self.levels, length))

    def fitted_points(self) -> Points:
        """The rows that the estimate is fitted to."""
        return self.problem.train

    @cached_property
    def solution(self) -> Solution:
        """The fit that gives the estimate, on the device."""
        problem = self.problem
        solution = solve(self.executor, problem.model, problem.frame, self.fitted_points())
        if solution.status == Status.FAILED:
            raise InputError(failed_fit())
        return self.executor.put(solution)

    @cached_property
    def forecast(self) -> Forecast:
        """The mean at each new point, and the scale in y on which its score varies."""
        problem = self.problem
        how = problem.frame.design, self.solution, problem.new, self.settings
        mean, spread, status = over_points(self.executor, batched.forecast, *how)
        self.seen.unconverged |= status == Status.MAX_ITER
        least = self.score.scan.least_spread * (np.std(self.problem.train.y) or 1)
        return Forecast(mean.astype(float), np.maximum(spread.astype(float), least), status)

    def tally(self, point: Index, z: Floats, progress: Progress | None = None) -> Tally:
        """Rank each new point `point[i]` with the candidate `z[i]`."""
        raise NotImplementedError

    def tally_grid(self, z: Floats, progress: Progress | None = None) -> Tally:
        """`tally` for (new points, k) candidates, flattened."""
        return self.tally(np.repeat(np.arange(len(z)), z.shape[1]), z.ravel(), progress)

    def crossings(self, progress: Progress | None) -> search.Crossings:
        """Where each side's set begins and ends, for every new point and level."""
        return self.scanned(np.arange(len(self.problem)), progress)

    def scanned(self, points: Index, progress: Progress | None) -> search.Crossings:
        """The crossings of some new points, by a search over candidates."""
        centre, spread, _ = self.forecast
        self.seen.searched[points] = True
        if not self.score.overrides("spread"):  # whose default of 1 says nothing of the unit of y
            spread = spread * (np.std(self.problem.train.y) or 1)

        def gaps(point: Index, position: Floats) -> Floats:
            tally = self.tally(point, centre[point] + spread[point] * position)
            self.seen.add(point, tally)
            return tally.gap.astype(float)

        block, parts = _BATCHES_PER_BLOCK * self.executor.threads * self.width, []
        how = self.score.scan, self.executor.dtype, self.problem.options.resolution
        for start in range(0, len(points), block):
            parts.append(search.find_crossings(gaps, points[start : start + block], *how))
            if progress is not None:
                progress(min(start + block, len(points)), len(points))
        found = search.join(parts)
        return found._replace(position=centre[found.point] + spread[found.point] * found.position)

    def half_lines(self, points: Index, ends: Floats) -> search.Crossings:
        """The crossings of sets whose sides each stop at one end: (points, sides, levels)."""
        place, side, level = (index.ravel() for index in np.indices(ends.shape))
        sign = np.array(SIDES[self.problem.tails])[side]
        opening = search.Crossings(points[place], level, -np.inf * sign, sign)
        return search.join([opening, opening._replace(position=ends.ravel(), step=-sign)])
