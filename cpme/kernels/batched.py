"""The programs that the executor runs. Each works on a batch of lanes: (new point, candidate y).

Scoring and ranking are separate programs, whose arrays stay on the device in between, so that a
change of tails, regions or confidence does not recompile the fit.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import lax

from cpme.kernels import _scores, ranks
from cpme.kernels._namespace import Array, namespace
from cpme.kernels._scores import checked, forecast_rows, in_lanes, score_rows
from cpme.kernels.design import Design
from cpme.kernels.programs import Program, program
from cpme.kernels.ranks import Peers, Ranking
from cpme.kernels.records import Forecast, Points, Scores, Settings, Solution, Status, cleared
from cpme.kernels.rows import Rows

# (design, train, new, settings, chunk) -> the n + 1 deleted scores, and perhaps their one fit
Deleted = Callable[[Design, Points, Points, Settings, int], tuple[Scores, Solution | None]]


class Rule(NamedTuple):
    """How new points are ranked: among whom, and how many of them must be as strange."""

    peers: Peers
    keep: Array  # (n,) False for padding
    same_region: Array  # rank only among those to which the score gives the new point's region
    needed: Array  # (sizes, levels): for each size of ranking, if points count whole
    rates: Array  # (levels,) the miss rate on one side


class Membership(NamedTuple):
    """Which ranking each new point joins, and how."""

    label: Array
    weight: Array | None = None
    hidden: Array | None = None  # (lanes, h): training rows that do not exist for it, or -1


class Tally(NamedTuple):
    """The outcome of ranking each lane."""

    others: Array  # the weight of the training points that are at least as strange
    total: Array  # the weight of all those ranked
    size: Array  # their number
    gap: Array  # (lanes, sides, levels): continuous in the candidate; not negative in the set
    failed: Array  # fits that failed
    unconverged: Array  # fits that reached max_iter
    own_failed: Array  # whether the new point's own score is undefined


fit = Program(_scores.fit_rows)
forecast = Program(forecast_rows)
score = Program(score_rows)


@program()
def intrinsic_variance(design: Design, solution: Solution, rows: Rows, settings: Settings) -> Array:
    """The fit's intrinsic variance at these rows."""
    return settings.scorer.intrinsic_variance(solution, rows)


@program("deleted", "chunk", "in_turn")
def candidates(
    design: Design,
    train: Points,
    lanes: Points,
    settings: Settings,
    deleted: Deleted,
    chunk: int,
    in_turn: bool = False,
) -> Scores:
    """(lanes, n + 1): the deleted scores of the training points and then of the lane's point.

    The lanes go under `vmap`, unless they are to be taken `in_turn`.
    """

    def lane(point: Points) -> Scores:
        return checked(deleted(design, train, point.take(None), settings, chunk)[0])

    return lax.map(lane, lanes) if in_turn or len(lanes.y) == 1 else jax.vmap(lane)(lanes)


@program()
def leverage_candidates(
    design: Design, train: Rows, new: Rows, hidden: Array | None, settings: Settings
) -> Scores:
    """`candidates` from one fit in each lane, for a score that takes lanes."""
    scores_of = settings.scorer.local_solver.leverage_scores
    return checked(scores_of(design, train.hiding(hidden), new, settings))


@program()
def forecast_without(
    design: Design, train: Rows, new: Rows, hidden: Array, settings: Settings
) -> Forecast:
    """Forecast each lane's point from a fit without its hidden rows."""
    solutions = fit(design, train.hiding(hidden), settings)
    return Forecast(*(field[:, 0] for field in forecast(design, solutions, new, settings)))


def _needed(ranking: Ranking, members: Membership, rule: Rule) -> Array:
    if rule.peers.weight is None and rule.peers.limit is None:
        return rule.needed[ranking.total + 1]
    own = 1 if members.weight is None else members.weight[:, None]
    return ranks.weight_needed(rule.rates, ranking.total[:, None].astype(rule.rates.dtype), own)


def _tally(reference: Scores, new: Scores, members: Membership, rule: Rule, tails: str) -> Tally:
    """`new` is (lanes, 1), or has a score to set against each reference."""
    xp, keep = namespace(new.signed), cleared(rule.keep, members.hidden)
    among = keep & (rule.peers.labels == members.label[:, None])
    among &= ~rule.same_region | (reference.region == new.region)
    ranking = Ranking.of(reference.signed, among, rule.peers, tails)
    cutoff, lanes = ranks.cutoffs(new.signed, ranking.sides), members.label.shape

    def count(status: Status) -> Array:
        found = (keep & (reference.status == status)).sum(axis=-1, dtype=np.int32)
        return xp.broadcast_to(found, lanes)

    gap = xp.zeros((*lanes, len(ranking.sides), 0), xp.float32)
    return Tally(
        others=ranking.as_strange(cutoff),
        total=ranking.total,
        size=among.sum(axis=-1, dtype=np.int32),
        gap=ranking.gap(cutoff, _needed(ranking, members, rule)) if len(rule.rates) else gap,
        failed=count(Status.FAILED),
        unconverged=count(Status.MAX_ITER),
        own_failed=(new.status == Status.FAILED).all(axis=-1),
    )


@program("tails")
def tally(scored: Scores, members: Membership, rule: Rule, tails: str) -> Tally:
    """Rank the output of `candidates`."""
    reference, new = (Scores(*(f[:, at] for f in scored)) for at in (np.s_[:-1], np.s_[-1:]))
    return _tally(reference, new, members, rule, tails)


@program("deleted", "chunk", "tails", "together")
def replicates(
    stacked: tuple[Design, Points, Points, Membership, Rule],
    settings: Settings,
    deleted: Deleted,
    chunk: int,
    tails: str,
    together: tuple[bool, bool],
) -> tuple[Tally, Tally, Array]:
    """For a batch of data sets: the marginal tally, the region-wise one, and the regions.

    `together` says whether to vectorise over the data sets, and over the new points of one.
    """

    def replicate(one: tuple) -> tuple[Tally, Tally, Array]:
        design, train, new, members, rule = one
        scored = candidates(design, train, new, settings, deleted, chunk, not together[1])
        marginal, regional = (
            tally(scored, members, rule._replace(same_region=np.array(same)), tails)
            for same in (False, True)
        )
        return marginal, regional, scored.region[:, -1]

    return jax.vmap(replicate)(stacked) if together[0] else lax.map(replicate, stacked)


@program()
def leave_one_out(
    design: Design, train: Rows, deleted: Rows, index: Array, settings: Settings
) -> tuple[Solution, Scores]:
    """The fit without each row in `index`, and the score of that row, which is in `deleted`."""
    solutions = settings.scorer.deleted_fits(design, train, index, settings)
    return solutions, _scores.score_each(design, solutions, deleted, settings)


@program("tails")
def paired_tally(
    design: Design,
    held_out: tuple[Solution, Scores],
    new: Rows,
    members: Membership,
    rule: Rule,
    settings: Settings,
    tails: str,
) -> Tally:
    """Compare each training point with each new one, under a fit that saw neither.

    `held_out` has the training scores, and a fit for each of them or one for all.
    """
    solutions, reference = held_out
    each = in_lanes(settings, lambda solution: score_rows(design, solution, new, settings))
    scored = Scores(*(field.T for field in each(solutions)))
    return _tally(reference, scored, members, rule._replace(keep=rule.peers.labels >= 0), tails)


@program("tails")
def paired_ends(
    design: Design,
    held_out: tuple[Solution, Scores],
    new: Rows,
    members: Membership,
    rule: Rule,
    settings: Settings,
    tails: str,
) -> Array:
    """(lanes, sides, levels): the ends of `paired_tally`'s sets, for a score linear in y."""
    solutions, reference = held_out
    each = in_lanes(settings, lambda solution: forecast_rows(design, solution, new, settings))
    mean, spread, _ = (field.T[:, None, :] for field in each(solutions))
    among = rule.peers.labels == members.label[:, None]
    ranking = Ranking.of(reference.signed, among, rule.peers, tails)
    centre = ranking.sides[:, None] * mean
    ends = centre + ranks.with_slack(ranking.references) * spread
    ends = namespace(ends).where(reference.status == Status.FAILED, np.inf, ends)

    def cutoff_at(end: Array) -> Array:
        return (end - centre[:, :, None]) / spread[:, :, None]

    found = ranking.highest(ends, cutoff_at, _needed(ranking, members, rule))
    return ranking.sides[:, None] * found
