"""Sets from the training fit, by a score's local solver, wherever its error can be vouched for.

Each end is put a little on the outer side of the solver's, so the set contains the direct one and
exceeds it by at most 0.001 of the point's spread. Any other point is left to the direct search.
"""

from copy import copy
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from cpme._backend.executor import Index, Progress
from cpme.conformal.methods.full import Full
from cpme.conformal.problem import Problem
from cpme.data import Floats
from cpme.kernels import ranks
from cpme.kernels.batched import Tally

_MARGIN = 4.5e-4  # in units of the spread
_MOST_LEVERAGE = 0.9
_MOST_MOVED = 4.0  # standard errors; farther off, a cold start might find another root
_PROBED_LEVERAGE = 0.2
_NEAR_PROBES, _FAR_PROBES = (-8.0, 8.0, -20.0, 20.0), (-200.0, 200.0, -1e6, 1e6)  # in spreads
_PROBE_TOL = 1e-4  # a probe asks only for a sign, far from any end
_MANY_PROBES = 1024  # fewer go in narrow batches, which compile sooner
# In a table longer than this, only _ACTIVE rows are passed over: the _SENSITIVE whose scores move
# most, and then those nearest to the deciding score.
_LONG, _ACTIVE, _SENSITIVE = 2048, 384, 96
_EXPANSION_ERROR = 1.5e-4
_SAFETY = 1.25
_FEW_ROUNDS, _MANY_ROUNDS = 5, 24
_PASSES = 4  # over the rows for one end, typically
_FEWEST_COUNTS = 256
# A training fit that took more steps than these may have passed near a second root.
_STRAIGHT_STEPS, _CONFIRMED = 11, 24


def followed_ends(method: Full, progress: Progress | None) -> Floats:
    """(new points, sides, levels): the ends, or NaN where the direct search must find them."""
    follower = _Follower(method)
    todo = np.argsort(method.problem.new_remoteness[follower.point], kind="stable")
    if follower.anchor.usable:
        if follower.can_expand:
            todo, progress = follower.by_expansion(todo, progress), None
        follower.over_all_rows(todo, progress)
        follower.probe()
        follower.confirm()
    return follower.z.reshape(follower.shape)


def can_count(problem: Problem, candidates: int) -> bool:
    """Whether `followed_tally` is possible, and worth compiling."""
    plain = problem.train.limit is None and problem.standings.hidden is None
    return plain and len(problem.train.y) > 3 * _LONG and candidates >= _FEWEST_COUNTS


def followed_tally(method: Full, point: Index, z: Floats, progress: Progress | None) -> Tally:
    """`method.tally` for a method without levels. A count in any doubt is made directly."""
    problem, (anchor, _) = method.problem, _anchored(method)
    if not anchor.usable:
        return method.tally(point, z, progress)
    shared = method.design, method.train, method.executor.put(anchor), method.rule.peers

    def batch(i: Index) -> Any:
        lanes, standings = problem.lanes(point[i], z[i])
        return method.score.local_solver.counts(*shared, lanes, standings.label, problem.tails)

    others, certain = method.executor.run(batch, len(point), method.width, progress)
    size, total, _ = problem.ranked()
    return method.completed(point, z, others, total[point], size[point], ~certain)


def _anchored(method: Full) -> tuple[Any, Any]:
    arguments = method.design, method.train, method.solution
    quick = method.executor.is_small(30 * len(method.train.y))
    return method.executor.once(lambda: method.score.local_solver.anchor(*arguments), quick)


class _Follower:
    """Every (point, side, level) is one question to the solver."""

    def __init__(self, method: Full) -> None:
        self.method, self.problem, self.executor = method, method.problem, method.executor
        self.solver, problem = method.score.local_solver, method.problem
        self.sides = np.array(ranks.SIDES[problem.tails], float)
        self.shape = len(problem), len(self.sides), len(method.levels.rates)
        self.point, self.side, self.level = (index.ravel() for index in np.indices(self.shape))
        rates = np.array(method.levels.rates, float)[self.level]
        others, own = problem.ranked()[1][self.point], problem.own_weight[self.point]
        self.needed = ranks.weight_needed(rates, others, own)
        self.z = np.full(len(self.point), np.nan)
        self.moved, self.leverage = np.zeros((2, len(problem)))
        self.anchor, self.sensitivity = _anchored(method)
        self.shared_anchor = self.executor.put(self.anchor)

    @property
    def can_expand(self) -> bool:
        train = self.problem.train
        return (
            len(train.y) > _LONG and train.limit is None and self.problem.standings.hidden is None
        )

    def _ask(
        self, todo: Index, needed: Floats, rows: tuple, whole: bool, rounds: int, progress: Any
    ) -> Any:
        problem, (train, peers) = self.problem, rows

        def batch(i: Index) -> Any:
            lanes, standings = problem.lanes(self.point[todo[i]], np.zeros(len(i)))
            questions = self.solver.Question(
                lanes,
                self.side[todo[i]],
                needed[i],
                standings.label,
                standings.hidden,
                0 * i + rounds,
            )
            shared = self.method.design, train, self.shared_anchor, peers
            return self.solver.ends(*shared, questions, problem.tails, whole)

        width = self.executor.fits_at_once(len(train.y), widest=64)
        asked = len(todo) if self.can_expand and whole else len(self.point)  # one grade for all
        quick = self.executor.is_small(_PASSES * asked * len(train.y))
        return self.executor.run(batch, len(todo), width, progress, quick)

    def _accept(self, todo: Index, end: Any, sound: Any = True) -> Index:
        """Keep the ends that can be trusted, and return the questions that are left."""
        sound &= end.settled & (end.leverage < _MOST_LEVERAGE) & (end.moved < _MOST_MOVED)
        point, outward = self.point[todo], self.sides[self.side[todo]]
        z = end.z + outward * _MARGIN * self.method.forecast.spread[point]
        self.z[todo[sound]] = z[sound]
        np.maximum.at(self.moved, point[sound], end.moved[sound])
        np.maximum.at(self.leverage, point[sound], end.leverage[sound])
        self.method.seen.failed[point[sound & end.failed]] = True
        return todo[~sound]

    def over_all_rows(self, todo: Index, progress: Progress | None) -> None:
        """A batch takes as many rounds as its slowest lane, so the slow ones are asked again."""
        rows = self.method.train, self.method.rule.peers
        for rounds, report in ((_FEW_ROUNDS, progress), (_MANY_ROUNDS, None)):
            if len(todo):
                end = self._ask(todo, self.needed[todo], rows, True, rounds, report)
                todo = self._accept(todo, end)

    def by_expansion(self, todo: Index, progress: Progress | None) -> Index:
        """Answer in a time that does not grow with n, for each ranking, side and level in turn."""
        label = self.problem.standings.label[self.point[todo]].astype(int)
        job = (label * self.shape[1] + self.side[todo]) * self.shape[2] + self.level[todo]
        left, done = [], 0
        for each in np.unique(job):
            left.append(self._expanded(todo[job == each]))
            done += int((job == each).sum())
            if progress is not None:
                progress(done, len(todo))
        return np.concatenate(left)

    def _expanded(self, todo: Index) -> Index:
        problem, n, side = self.problem, len(self.problem.train.y), self.side[todo[0]]
        signed, reach = (field[:n] for field in self.sensitivity)
        reach = np.nan_to_num(reach, nan=1.0)
        peers = problem.peers
        among = peers.labels == problem.standings.label[self.point[todo[0]]]
        weight = among * (1.0 if peers.weight is None else peers.weight)
        symmetric = problem.tails == "symmetric"
        reference = ranks.references(signed, self.sides, symmetric, peers.strangest)[side]
        order = np.argsort(-reference)
        place = np.searchsorted(np.cumsum(weight[order]), np.median(self.needed[todo]))
        threshold = reference[order[min(place, n - 1)]]
        if not np.isfinite(threshold):
            return todo

        # A row stays on its side of the threshold while neither moves by its `room`.
        typical = np.median(reach)
        room = np.where(among, np.abs(reference - threshold) / (reach + typical), np.inf)
        room[np.argpartition(-reach, _SENSITIVE)[:_SENSITIVE]] = -1
        active, rest = np.split(np.argpartition(room, _ACTIVE), [_ACTIVE])
        above = weight[rest][reference[rest] > threshold].sum()
        rows = problem.train.take(active), jax.tree.map(lambda field: field[..., active], peers)
        end = self._ask(
            todo, self.needed[todo] - above, self.executor.put(rows), False, _FEW_ROUNDS, None
        )

        with np.errstate(invalid="ignore"):
            drift = np.abs(end.threshold - threshold) + abs(threshold) * end.rescaled
            in_order = _SAFETY * np.maximum(end.moved, drift / typical) < room[rest].min()
            # The expansion's relative error is about the largest relative change of a row.
            change = reach[rest].max() * end.moved + end.rescaled
            error = change * end.moved * (typical + np.sqrt(end.leverage))
        return self._accept(todo, end, in_order & (error < _EXPANSION_ERROR))

    def probe(self) -> None:
        """Try far candidates directly, for the points that could bend the fit the most.

        Each such point that has a piece beyond its ends is left to the direct search. So are all
        points, if that happens to one of little leverage.
        """
        method, ends = self.method, self.z.reshape(self.shape)
        (found,) = np.nonzero(~np.isnan(ends).any(axis=(1, 2)))
        strong = self.leverage[found] > _PROBED_LEVERAGE
        weak = found[~strong]
        worst = weak[np.argsort(-self.moved[weak])[:1]]
        # A mean that bends to meet the candidate is most likely far out.
        trials = [(each, z) for z in _FAR_PROBES for each in np.r_[worst, found[strong]]]
        trials += [(each, z) for z in _NEAR_PROBES for each in found[strong]]
        if not trials:
            return
        point, position = (np.array(column) for column in zip(*trials, strict=True))
        rough = copy(method)
        rough.settings = replace(method.settings, tol=_PROBE_TOL)
        if self.executor.is_cpu and len(trials) < _MANY_PROBES:
            rough.fits = len(_FAR_PROBES)
        centre, spread, _ = method.forecast
        z = centre[point] + spread[point] * position
        inside: NDArray[np.bool_] = self.sides[:, None] * (ends[point] - z[:, None, None]) >= 0
        wrong = point[((rough.tally(point, z).gap >= 0) != inside).any(axis=(1, 2))]
        ends[found if np.isin(wrong, worst).any() else wrong] = np.nan

    def confirm(self) -> None:
        """Check ends by a direct fit on either side of each.

        At high leverage, what a direct fit leaves unconverged can outweigh the margin, so a point
        that fails is left to the direct search. If the training fit was a struggle, the most moved
        ends are checked too. Should one of those be wrong, cold starts do not all find the same
        root, and no end is kept.
        """
        method, ends = self.method, self.z.reshape(self.shape)
        kept = ~np.isnan(ends).any(axis=(1, 2))
        (finite,) = np.nonzero(np.isfinite(self.z))
        struggled = int(method.solution.iterations) > _STRAIGHT_STEPS
        count = _CONFIRMED if struggled and len(self.problem.train.y) <= _LONG else 0
        most_moved = finite[np.argsort(-self.moved[self.point[finite]], kind="stable")[:count]]
        strong = finite[(kept & (self.leverage > _PROBED_LEVERAGE))[self.point[finite]]]
        todo = np.union1d(most_moved, strong)
        wrong = todo[self._refuted(todo)] if len(todo) else todo
        ends[slice(None) if np.isin(wrong, most_moved).any() else self.point[wrong]] = np.nan

    def _refuted(self, todo: Index) -> NDArray[np.bool_]:
        """Whether the direct end is not just inside each of these."""
        point, side, z = self.point[todo], self.side[todo], self.z[todo]
        inward = -2 * _MARGIN * self.sides[side] * self.method.forecast.spread[point]
        tally = self.method.tally(np.tile(point, 2), np.r_[z, z + inward])
        gap = tally.gap.reshape(2, len(todo), *self.shape[1:])
        outer, inner = gap[:, np.arange(len(todo)), side, self.level[todo]]
        return (outer >= 0) | (inner < 0) | tally.unconverged.reshape(2, -1).any(axis=0)
