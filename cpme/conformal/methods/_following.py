"""Sets from the training fit, by a score's local solver, wherever its error can be vouched for.

The direct search makes about 30 fits for each set, but one added point moves a fit very little.

1. The solver follows the training fit to each end: see `kernels._pooled.local`. The end is then
   put a little farther out, so the set contains the direct one and exceeds it by at most 0.001 of
   the point's spread.
2. In a long table it passes only over the rows whose scores move most and those nearest the
   deciding score. The answer stands only if none of the others could have changed places.
3. At fixed weights no training score grows as fast as the new point's, so the set is one
   interval. Since the weights do change, direct fits probe far candidates.
4. Direct fits on either side confirm the ends that are most in doubt.

A point that fails a check is left to the direct search; if it was checked on behalf of the
others, they all are. The errors are estimated and not proved.
"""

from copy import copy
from dataclasses import replace

import jax
import numpy as np
from numpy.typing import NDArray

from cpme._backend.executor import Index
from cpme._backend.policy import THRESHOLDS
from cpme._util.progress import Progress, portion
from cpme.conformal.methods.full import Full
from cpme.data import Floats
from cpme.kernels import ranks
from cpme.kernels._pooled.anchor import Anchor, Expansion, Sensitivity
from cpme.kernels._pooled.local import End, Wanted
from cpme.kernels._pooled.solver import strict_steps
from cpme.kernels.batched import Tally
from cpme.kernels.ranks import Peers, Ranking
from cpme.kernels.rows import Rows

_MARGIN = 4.5e-4  # in units of the spread
_MOST_LEVERAGE = 0.9
_MOST_MOVED = 4.0  # standard errors; farther off, a cold start might find another root
_PROBED_LEVERAGE = 0.2
_NEAR_PROBES, _FAR_PROBES = (-8.0, 8.0, -20.0, 20.0), (-200.0, 200.0, -1e6, 1e6)  # in spreads
_PROBE_TOL = 1e-4  # a probe asks only for a sign, far from any end
_SENSITIVE = 96  # of a long table's active rows are those whose scores move most
_EXPANSION_ERROR = 1.5e-4
_SAFETY = 1.25
# A training fit that took more steps than these may have passed near a second root.
_STRAIGHT_STEPS, _CONFIRMED = 11, 24


def _anchored(method: Full) -> tuple[Anchor, Sensitivity] | None:
    solution = jax.tree.map(np.asarray, method.solution)
    with method.executor.active():
        rows = Rows.of(method.problem.design, method.problem.train, shared=True)
        return method.score.local_solver.anchor(method.problem.design, rows, solution)


def followed_ends(method: Full, progress: Progress | None) -> Floats:
    """(new points, sides, levels): the ends, or NaN where the direct search must find them."""
    shape = len(method.problem), len(ranks.SIDES[method.problem.tails]), len(method.levels.rates)
    if (anchored := _anchored(method)) is None:
        return np.full(shape, np.nan)
    ends = _Ends(method, shape, *anchored)
    todo = ends.in_order
    if method.route.short_cut == "expand":
        todo, progress = ends.by_expansion(progress), None
    ends.over_all_rows(todo, progress)
    ends.probe()
    ends.confirm()
    return ends.z.reshape(shape)


def followed_tally(method: Full, point: Index, z: Floats, progress: Progress | None) -> Tally:
    """`method.tally` for a long table and no levels. A count in any doubt is made directly."""
    late = int(method.solution.iterations) >= strict_steps(np.float64(len(method.problem.train.y)))
    if late or (anchored := _anchored(method)) is None:
        return method.tally(point, z, progress)
    executor, counts = method.executor, method.score.local_solver.counts
    shared = method.design, method.rows, executor.put(anchored[0]), method.rule.peers

    def batch(i: Index) -> tuple[Floats, NDArray[np.bool_]]:
        new, members = method.lanes(point[i], z[i])
        return executor.call(counts, *shared, new.as_lanes(), members.label, method.problem.tails)

    others, certain = executor.run(batch, len(point), method.width, progress)
    size, total, _ = method.problem.ranked()
    return method.completed(point, z, others, total[point], size[point], ~certain)


class _Ends:
    """The ends of one problem's sets: one for each (point, side, level), numbered in that order."""

    def __init__(
        self, method: Full, shape: tuple[int, int, int], anchor: Anchor, sensitivity: Sensitivity
    ) -> None:
        self.method, self.shape, self.anchor, self.sensitivity = method, shape, anchor, sensitivity
        self.problem = problem = method.problem
        self.sides = np.array(ranks.SIDES[problem.tails], float)
        self.point, self.side, self.level = (index.ravel() for index in np.indices(shape))
        rates = np.array(method.levels.rates, float)[self.level]
        others, own = problem.ranked()[1][self.point], problem.own_weight[self.point]
        self.needed = ranks.weight_needed(rates, others, own)
        self.z, self.guess = np.full((2, len(self.point)), np.nan)
        self.moved, self.leverage = np.zeros((2, len(problem)))
        # A batch lasts as long as its slowest lane, so those that are alike go together.
        hidden = problem.members.hidden
        hides = np.zeros(len(problem), bool) if hidden is None else (hidden >= 0).any(axis=1)
        self.in_order = np.lexsort((problem.new_remoteness[self.point], hides[self.point]))
        label = problem.members.label[self.point].astype(int)
        group = ((label * shape[1] + self.side) * shape[2] + self.level)[self.in_order]
        self.groups = [self.in_order[group == each] for each in np.unique(group)]
        for todo in self.groups:
            self.guess[todo] = self._deciding_score(todo)

    def _ranking(self, todo: Index) -> Ranking:
        """The training fit's scores, as a group of ends with one label and one side sees them."""
        peers, side = self.problem.peers, self.side[todo[:1]]
        return Ranking(
            signed=self.sensitivity.signed,
            among=peers.labels == self.problem.members.label[self.point[todo[0]]],
            peers=peers._replace(strangest=peers.strangest[side]),
            sides=self.sides[side],
            symmetric=self.problem.tails == "symmetric",
        )

    def _deciding_score(self, todo: Index) -> float:
        """That of the training fit, for a typical end of a group; 0 if it is infinite."""
        ranking, needed = self._ranking(todo), np.median(self.needed[todo], keepdims=True)
        with np.errstate(all="ignore"):
            found = ranking.highest(ranking.references, lambda t: t, needed, bits=24).item()
        return found if np.isfinite(found) else 0.0

    def _solve(
        self,
        todo: Index,
        needed: Floats,
        rows: tuple[Rows, Expansion | None, Peers],
        progress: Progress | None,
    ) -> End:
        method, executor, (train, others, peers) = self.method, self.method.executor, rows
        shared = method.design, train, executor.put(self.anchor), others, peers

        def batch(i: Index) -> End:
            new, members = method.lanes(self.point[todo[i]], np.zeros(len(i)))
            wanted = Wanted(
                new=new.as_lanes(),
                side=self.side[todo[i]],
                needed=needed[i],
                guess=self.guess[todo[i]],
                label=members.label,
                hidden=members.hidden,
            )
            return executor.call(
                method.score.local_solver.ends, *shared, wanted, self.problem.tails
            )

        return executor.run(batch, len(todo), method.fits_at_once(len(peers.labels)), progress)

    def _accept(self, todo: Index, end: End, sound: NDArray[np.bool_] | bool = True) -> Index:
        """Keep the ends that can be trusted, and return the others."""
        kept = sound & end.settled & (end.leverage < _MOST_LEVERAGE) & (end.moved < _MOST_MOVED)
        point, outward = self.point[todo], self.sides[self.side[todo]]
        z = end.z + outward * _MARGIN * self.method.forecast.spread[point]
        self.z[todo[kept]] = z[kept]
        np.maximum.at(self.moved, point[kept], end.moved[kept])
        np.maximum.at(self.leverage, point[kept], end.leverage[kept])
        self.method.seen.failed[point[kept & end.failed]] = True
        return todo[~kept]

    def over_all_rows(self, todo: Index, progress: Progress | None) -> None:
        """Find these ends by passes over the whole table."""
        if len(todo):
            rows = self.method.rows, None, self.method.rule.peers
            self._accept(todo, self._solve(todo, self.needed[todo], rows, progress))

    def by_expansion(self, progress: Progress | None) -> Index:
        """Find the ends in a time that does not grow with n, and return those still in doubt."""
        left, done, total = [], 0, len(self.point)
        for todo in self.groups:
            left.append(self._expanded(todo, portion(progress, done, done + len(todo), total)))
            done += len(todo)
        return np.concatenate(left)

    def _expanded(self, todo: Index, progress: Progress | None) -> Index:
        problem, ranking, threshold = self.problem, self._ranking(todo), self.guess[todo[0]]
        reach, (reference,) = np.nan_to_num(self.sensitivity.reach, nan=1.0), ranking.references
        weight = ranking.among * (1.0 if problem.peers.weight is None else problem.peers.weight)

        # A row stays on its side of the threshold while neither moves by its `room`.
        typical, count = np.median(reach), THRESHOLDS.active_rows
        room = np.where(ranking.among, np.abs(reference - threshold) / (reach + typical), np.inf)
        room[np.argpartition(-reach, _SENSITIVE)[:_SENSITIVE]] = -1
        active, rest = np.split(np.argpartition(room, count), [count])
        above = weight[rest][reference[rest] > threshold].sum()
        with self.method.executor.active():
            train = Rows.of(problem.design, problem.train.take(active), shared=True)
            others = self.anchor.others(train)
        peers = jax.tree.map(lambda field: field[..., active], problem.peers)
        rows = self.method.executor.put((train, others, peers))
        end = self._solve(todo, self.needed[todo] - above, rows, progress)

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
        rows = np.float64(len(self.problem.train.y))
        easy = _STRAIGHT_STEPS if rows <= THRESHOLDS.long_table else strict_steps(rows) - 1
        count = _CONFIRMED if int(method.solution.iterations) > easy else 0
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
