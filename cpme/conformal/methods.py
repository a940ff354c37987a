"""The conformal methods. Each ranks (new point, candidate y) pairs and returns a `Tally`."""

from functools import cached_property

import numpy as np

from cpme.conformal.levels import Levels
from cpme.conformal.problem import Problem
from cpme.data import Floats
from cpme.devices import Index, Machine, Progress, search_cost
from cpme.errors import InputError
from cpme.fitting import FAILED_FIT, over_points, solve
from cpme.frame import padded
from cpme.kernels import batched, ranks
from cpme.kernels.batched import Tally
from cpme.kernels.design import Design
from cpme.kernels.records import Points, Solution, Status
from cpme.model import Model, settings_for


def fits_at_once(machine: Machine, model: Model, design: Design, rows: int) -> int:
    """The batch size for fits of this model."""
    return machine.fits_at_once(rows, search_cost(design) if model.score == "paper" else 1)


class Method:
    """What the methods share: the problem on the device, and the fit that gives the estimate."""

    def __init__(self, problem: Problem, levels: Levels) -> None:
        self.problem, self.levels, self.machine = problem, levels, problem.machine
        self.settings = settings_for(problem.model)
        self.design = self.machine.put(problem.frame.design)

    def fitted_points(self) -> Points:
        return self.problem.train

    @cached_property
    def solution(self) -> Solution:
        problem = self.problem
        solution = solve(self.machine, problem.model, problem.frame, self.fitted_points())
        if solution.status == Status.FAILED:
            raise InputError(FAILED_FIT)
        return self.machine.put(solution)

    @cached_property
    def forecast(self) -> tuple[Floats, Floats]:
        """The mean at each new point, and the scale in y on which its score varies."""
        shared = self.design, self.solution
        mean, spread = over_points(
            self.machine,
            lambda some: batched.forecast(*shared, some, self.settings),
            self.problem.new,
        )
        return mean.astype(float), spread.astype(float)

    def tally(self, point: Index, z: Floats, progress: Progress | None = None) -> Tally:
        """Rank each new point `point[i]` with the candidate `z[i]`."""
        raise NotImplementedError


class _AllRows(Method):
    """A method whose every batch sees all the training points."""

    def __init__(self, problem: Problem, levels: Levels) -> None:
        super().__init__(problem, levels)
        self.train, self.peers = self.machine.put((padded(problem.train), problem.peers(levels)))
        self.rows = len(self.train.y)
        self.fits = fits_at_once(self.machine, problem.model, problem.frame.design, self.rows)


class Full(_AllRows):
    """Full conformal prediction: `refit` and `leverage`."""

    @property
    def width(self) -> int:
        """Lanes in one batch."""
        if self.problem.method == "leverage":
            return self.fits
        one_at_a_time = self.machine.is_cpu and self.machine.chunk_size is None
        return 1 if one_at_a_time else max(1, self.fits // (self.rows + 1))

    def tally(self, point: Index, z: Floats, progress: Progress | None = None) -> Tally:
        problem = self.problem

        def batch(i: Index) -> Tally:
            lanes, labels = problem.lanes(point[i], z[i]), problem.new_labels[point[i]]
            scored = batched.candidates(
                self.design, self.train, lanes, self.settings, problem.method, self.fits
            )
            return batched.tally(scored, labels, self.peers, self.train.keep, problem.tails)

        return self.machine.run(batch, len(point), self.width, progress)


class Jackknife(_AllRows):
    """Jackknife+: n deleted fits once, and then a comparison under each of them."""

    def __init__(self, problem: Problem, levels: Levels) -> None:
        super().__init__(problem, levels)

        def batch(i: Index) -> object:
            return batched.leave_one_out(self.design, self.train, i, self.settings)

        left_out = self.machine.run(batch, self.rows, min(self.fits, self.rows))
        self.status = left_out[1].status[: len(problem.labels)][problem.labels >= 0]
        self.left_out = self.machine.put(left_out)

    def _arguments(self, point: Index, z: Floats) -> tuple:
        lanes, labels = self.problem.lanes(point, z), self.problem.new_labels[point]
        return (
            self.design,
            self.left_out,
            lanes,
            labels,
            self.peers,
            self.settings,
            self.problem.tails,
        )

    def tally(self, point: Index, z: Floats, progress: Progress | None = None) -> Tally:
        def batch(i: Index) -> Tally:
            return batched.jackknife_tally(*self._arguments(point[i], z[i]))

        return self.machine.run(batch, len(point), self.fits, progress)

    def ends(self, progress: Progress | None) -> Floats:
        """(new points, sides, levels), for a score that is linear in y."""

        def batch(i: Index) -> object:
            return batched.jackknife_ends(*self._arguments(i, np.zeros(len(i))))

        return self.machine.run(batch, len(self.problem.new_labels), self.fits, progress)


class Split(Method):
    """Split conformal prediction: one fit to the rows set aside, ranked against the rest."""

    def __init__(self, problem: Problem, levels: Levels) -> None:
        super().__init__(problem, levels)
        held = np.flatnonzero(problem.labels >= 0)
        signed = self._signed(problem.train.take(held))
        self.status = np.where(np.isnan(signed), Status.FAILED, Status.CONVERGED)
        references = ranks.references(signed, problem.tails)
        self.sorted = {
            label: np.sort(references[:, problem.labels[held] == label])
            for label in np.unique(problem.new_labels)
        }

    def fitted_points(self) -> Points:
        return self.problem.train.take(self.problem.aside)

    def _signed(self, points: Points) -> Floats:
        shared = self.design, self.solution
        return over_points(
            self.machine, lambda some: batched.score(*shared, some, self.settings).signed, points
        )

    def _thresholds(self, point: Index) -> Floats:
        """(points, sides, levels): the calibration score that each candidate must not pass."""
        labels = self.problem.new_labels[point]
        result = np.empty(
            (len(point), len(ranks.SIDES[self.problem.tails]), len(self.levels.rates))
        )
        for label, scores in self.sorted.items():
            descending = np.c_[np.full(len(scores), np.inf), scores[:, ::-1]]
            result[labels == label] = descending[:, self.levels.needed(scores.shape[1] + 1)]
        return result

    def tally(self, point: Index, z: Floats, progress: Progress | None = None) -> Tally:
        signed = self._signed(self.problem.lanes(point, z))
        bars, labels = ranks.bars(signed, self.problem.tails), self.problem.new_labels[point]
        size, strangers = np.zeros((2, len(point)), int)
        for label, scores in self.sorted.items():
            here = labels == label
            below = [
                np.searchsorted(side, bar[here]) for side, bar in zip(scores, bars, strict=True)
            ]
            size[here] = scores.shape[1] + 1
            strangers[here] = size[here] - np.max(below, axis=0)
        undefined = np.isnan(signed)
        gap = self._thresholds(point) - np.where(undefined, 0, bars).T[:, :, None]
        gap[undefined] = np.inf
        failed = np.full(len(point), (self.status == Status.FAILED).sum())
        unconverged = np.full(len(point), int(np.asarray(self.solution.status) == Status.MAX_ITER))
        if progress is not None:
            progress(len(point), len(point))
        return Tally(strangers, size, gap, failed, unconverged, undefined)

    def ends(self, progress: Progress | None) -> Floats:
        """(new points, sides, levels), for a score that is linear in y."""
        mean, spread = (values[:, None, None] for values in self.forecast)
        reach = ranks.loosened(self._thresholds(np.arange(len(mean))).astype(self.machine.dtype))
        if progress is not None:
            progress(len(mean), len(mean))
        return mean + np.array(ranks.SIDES[self.problem.tails])[:, None] * reach * spread


def method_for(problem: Problem, levels: Levels) -> Full | Jackknife | Split:
    """Set up the method that the problem names."""
    if problem.method == "split":
        return Split(problem, levels)
    return Jackknife(problem, levels) if problem.method == "jackknife+" else Full(problem, levels)
