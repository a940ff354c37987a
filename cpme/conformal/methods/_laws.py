"""Rank by laws of y that were learned without the ranked row: one split, or CV+.

With several folds, a candidate meets each training row under the law that saw neither (Barber,
Candes, Ramdas and Tibshirani 2021).
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cpme._backend.executor import Index
from cpme._backend.policy import Route
from cpme._util.progress import Progress
from cpme.conformal import search
from cpme.conformal._comparison import Comparison, peers_of, ranking_labels, unfamiliar, weights_of
from cpme.conformal._exchange import Reading
from cpme.conformal._levels import Levels
from cpme.conformal.methods._ranker import Ranker, Ranks
from cpme.conformal.methods._sorted import SortedScores
from cpme.data import Data, Floats
from cpme.fitting._frame import Frame
from cpme.kernels import ranks
from cpme.kernels.batched import Membership
from cpme.options import Options

if TYPE_CHECKING:
    from cpme.models import Forecaster, Normals

_POINTS_AT_ONCE = 4096
_VALUES_PER_LIMIT = 32  # equally likely ones, which stand for the value that it hides
_HALVINGS = 30  # of the stretch between two folds' ends
_FAR = 20.0  # the asinh of a distance, in spreads, that is as good as infinite


Ends = tuple[Index, Floats, Index]  # rows, places, and +1 where a set begins or -1 where it ends


class Scored(NamedTuple):
    """Some rows' laws, as scores of y: its normal score, or how far its log density falls short.

    That is measured from each row's peak density. One level for all rows would give sets about a
    tenth shorter, but only by covering the noisiest rows far less often.
    """

    normals: "Normals"
    peak: Floats | None

    @classmethod
    def of(cls, normals: "Normals", by_density: bool) -> "Scored":
        return cls(normals, normals.peak_log_density() if by_density else None)

    def take(self, rows: Any) -> "Scored":
        return Scored(self.normals.take(rows), None if self.peak is None else self.peak[rows])

    def scores(self, y: Floats) -> Floats:
        """For one y of each row, or several."""
        if self.peak is None:
            return self.normals.normal_score(y)
        return ((self.peak - self.normals.log_density(y).T) / self._allowance()).T

    def _allowance(self) -> Floats:
        """A little more reach for a sharp mixture, where it costs less length."""
        assert self.peak is not None
        return np.exp(0.1 * self.peak * (self.normals.weight.shape[1] > 1))

    def within(self, side: float, reach: Floats) -> Ends:
        """The ends of each row's {y: side * score(y) <= reach}."""
        if self.peak is None:
            rows, finite = np.arange(len(reach)), np.isfinite(reach)
            end = self.normals.at_score(side * np.where(finite, reach, 0))
            end, far = np.where(finite, end, side * reach), np.full(len(rows), -side * np.inf)
            lower, upper = (far, end) if side > 0 else (end, far)
        else:
            rows, lower, upper = self.normals.above(self.peak - reach * self._allowance())
        return np.tile(rows, 2), np.r_[lower, upper], np.repeat([1, -1], len(rows))


@dataclass(frozen=True)
class LawProblem(Comparison):
    """The tables as the user gave them, and the forecasters that score their rows."""

    forecasters: "tuple[Forecaster, ...]"
    fold: Index  # of each training row
    train: Data
    new: Data

    _of_new_points = *Comparison._of_new_points, "new"

    @classmethod
    def of(cls, lesson: Any, reading: Reading, options: Options, frame: Frame) -> "LawProblem":
        roles, new = lesson.roles, reading.new
        train, method = reading.train[roles.rows], ByLaw if len(lesson.forecasters) == 1 else CVPlus
        labels, new_labels = ranking_labels(train, new, options, frame)
        labels[roles.aside] = -1
        weight, new_weight = weights_of(train, new)
        limit = train.limit if train.limit is not None and train.limit.any() else None
        tails = options.tails.replace("shortest", "upper")
        fitted = train[roles.aside] if len(roles.aside) else train
        return cls(
            model=lesson.model,
            options=options,
            method=method,
            tails=tails,
            peers=peers_of(labels, reading.lone[roles.rows], weight, limit, tails, options),
            has_limits=limit is not None,
            candidates=0,
            rows=reading.rows,
            members=Membership(new_labels, new_weight),
            region=frame.region(new),
            codes=reading.codes | unfamiliar(frame, train, fitted, new),
            forecasters=lesson.forecasters,
            fold=lesson.fold,
            train=train,
            new=new,
        )


class ByLaw(Ranker):
    """Split conformal prediction for a model that was learned on the rows set aside."""

    name = "split"
    fits_all = False
    problem: LawProblem

    def __init__(self, problem: LawProblem, levels: Levels) -> None:
        super().__init__(problem, levels, Route("numpy", "none"))
        self.sides = np.array(ranks.SIDES[problem.tails], float)
        self.by_density = problem.options.tails == "shortest"
        self.sorted = [self._held_out(k) for k in range(len(problem.forecasters))]
        self.seen.failed |= any(one.status == "failed" for one in problem.forecasters)
        self.seen.unconverged |= any(one.status == "max_iter" for one in problem.forecasters)

    def _held_out(self, k: int) -> SortedScores:
        """The scores of the rows that forecaster k ranks."""
        peers, problem = self.problem.peers, self.problem
        rows = np.flatnonzero((problem.fold == k) & (peers.labels >= 0))
        data = problem.train[rows]
        law, y = Scored.of(problem.forecasters[k].law(data), self.by_density), data.measured_y()
        scores, share = law.scores(y), np.ones(len(rows))
        if peers.limit is not None and (limit := peers.limit[rows] != 0).any():
            hidden = law.take(limit).scores(_behind_limits(law.normals, data, limit))
            rows = np.r_[rows[~limit], rows[limit].repeat(_VALUES_PER_LIMIT)]
            scores = np.r_[scores[~limit], hidden.ravel()]
            share = np.r_[share[~limit], np.full(hidden.size, 1 / _VALUES_PER_LIMIT)]
        symmetric = problem.tails == "symmetric"
        references = ranks.references(scores, self.sides, symmetric, peers.strangest[:, rows])
        weight = share if peers.weight is None else share * peers.weight[rows]
        return SortedScores(references, peers.labels[rows], weight)

    def _blocks(self, progress: Progress | None) -> Any:
        """Some of the new points at a time, with their laws by each forecaster."""
        problem, true = self.problem, self.problem.options.target == "true"
        for start in range(0, len(problem), _POINTS_AT_ONCE):
            points = np.arange(start, min(start + _POINTS_AT_ONCE, len(problem)))
            new = problem.new[points]
            laws = ((one.true_law if true else one.law)(new) for one in problem.forecasters)
            yield points, [Scored.of(law, self.by_density) for law in laws]
            if progress is not None:
                progress(points[-1] + 1, len(problem))

    def _as_strange(self, points: Index, laws: list[Scored], y: Floats) -> Floats:
        """(sides, m * k): the weight of the peers that are as strange as each of (m, k) values."""
        labels = self.problem.members.label[points].repeat(y.shape[1])
        return sum(
            scores.reaching(labels, ranks.cutoffs(law.scores(y).ravel(), self.sides))
            for scores, law in zip(self.sorted, laws, strict=True)
        )  # type: ignore[return-value]

    def ranks(self, z: Floats, progress: Progress | None) -> Ranks:
        others = [
            self._as_strange(points, laws, z[points]).min(axis=0)
            for points, laws in self._blocks(progress)
        ]
        each: Any = self.problem.ranked()[1], self.seen.failed, self.seen.unconverged
        return Ranks(np.concatenate(others), *(field.repeat(z.shape[1]) for field in each))

    def sets(self, progress: Progress | None) -> tuple[Floats, search.Crossings]:
        total, own = self.problem.ranked()[1][:, None], self.problem.own_weight[:, None]
        needed = ranks.weight_needed(np.array(self.levels.rates, float), total, own)
        estimates, parts = [], []
        for points, laws in self._blocks(progress):
            estimates.append(np.mean([law.normals.centre() for law in laws], axis=0))
            # Where every fold's share of the weight is too small, so is the whole.
            labels, reach = self.problem.members.label[points], []
            for scores in self.sorted:
                share = scores.total(labels)[:, None] / np.maximum(total[points], 1e-300)
                share = 1 if len(self.sorted) == 1 else share
                reach.append(ranks.with_slack(scores.thresholds(labels, needed[points] * share)))
            for side, level in np.ndindex(reach[0].shape[1:]):
                each = [
                    law.within(self.sides[side], t[:, side, level])
                    for law, t in zip(laws, reach, strict=True)
                ]
                rows, ends, steps = self._agreed(each, points, laws, side, needed[points, level])
                parts.append(search.Crossings(points[rows], np.full(len(rows), level), ends, steps))
        return np.concatenate(estimates), search.join(parts)

    def _agreed(
        self, each: list[Ends], points: Index, laws: list[Scored], side: int, needed: Floats
    ) -> Ends:
        """The ends of one side's set, from those that each forecaster alone would give."""
        return each[0]


class CVPlus(ByLaw):
    """CV+: every row is learned from and ranked. It misses at most about twice the stated rate."""

    name = "cv+"
    fits_all = True
    folds = 5

    def _agreed(
        self, each: list[Ends], points: Index, laws: list[Scored], side: int, needed: Floats
    ) -> Ends:
        def conforms(rows: Index, y: Floats) -> Any:
            some = [law.take(rows) for law in laws]
            return self._as_strange(points[rows], some, y[:, None])[side] >= needed[rows]

        # Try the folds' own ends, the middles between them, and a y as good as infinite.
        rows, ends, _ = map(np.concatenate, zip(*each, strict=True))
        every, centre, scale = (
            np.arange(len(points)),
            laws[0].normals.centre(),
            laws[0].normals.spread(),
        )
        scale = np.where(scale > 0, scale, np.std(self.problem.train.measured_y()) or 1)
        rows, finite = rows[np.isfinite(ends)], ends[np.isfinite(ends)]
        at = np.arcsinh((finite - centre[rows]) / scale[rows])
        rows, at = np.r_[rows, every, every], np.r_[at, np.repeat([-_FAR, _FAR], len(every))]
        order = np.lexsort((at, rows))
        rows, at = rows[order].repeat(2)[:-1], at[order].repeat(2)
        at = (at[:-1] + at[1:]) / 2
        keep = np.ones(len(at), bool)
        keep[1::2] = rows[1::2] == rows[2::2]
        rows, at = rows[keep], at[keep]

        def y_at(rows: Index, at: Floats) -> Floats:
            return centre[rows] + scale[rows] * np.sinh(at)

        inside, same = conforms(rows, y_at(rows, at)), rows[1:] == rows[:-1]
        (cell,) = np.nonzero(same & (inside[1:] != inside[:-1]))
        entering, owner = inside[cell + 1], rows[cell]
        inner, outer = at[cell + entering], at[cell + ~entering]
        for _ in range(_HALVINGS):
            middle = (inner + outer) / 2
            hit = conforms(owner, y_at(owner, middle))
            inner, outer = np.where(hit, middle, inner), np.where(hit, outer, middle)
        first, last = rows[np.r_[True, ~same] & inside], rows[np.r_[~same, True] & inside]
        steps = np.repeat([1, -1], [len(first), len(last)])
        ends = np.r_[y_at(owner, outer), -np.inf * steps]
        return np.r_[owner, first, last], ends, np.r_[np.where(entering, 1, -1), steps]


def _behind_limits(law: "Normals", data: Data, rows: Any) -> Floats:
    """(limits, k): equally likely values of the y that each of these rows hides."""
    from scipy.special import log_ndtr, ndtri_exp

    from cpme.models._fitted import score_scale

    assert data.limit is not None
    scale, side, law = score_scale(law, data), data.limit[rows, None], law.take(rows)
    bound = law.normal_score(data.measured_y()[rows])[:, None] / scale
    stagger = (np.arange(1, len(side) + 1)[:, None] * (5**0.5 - 1) / 2) % 1  # fills in the tails
    chance = (np.arange(_VALUES_PER_LIMIT) + stagger) / _VALUES_PER_LIMIT
    return law.at_score(scale * side * ndtri_exp(log_ndtr(side * bound) + np.log(chance)))
