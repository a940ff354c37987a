"""The compiled programs. Each works on a batch of lanes: (new point, candidate y) pairs.

Scoring and ranking are separate programs, whose arrays stay on the device in between, so that a
change of tails, regions or confidence does not recompile the fit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from cpme.kernels import _scores as scores
from cpme.kernels import ranks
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
    keep: Bool[Any, " n"]  # False for padding
    same_region: Bool[Any, ""]  # only those to which the score gives the new point's region
    needed: Int[Any, "sizes levels"]  # for each size of ranking, if points count whole
    rates: Float[Any, " levels"]  # the miss rate on one side


class Standing(NamedTuple):
    """A new point's place in a `Rule`. Under `vmap` each field gains an axis of lanes."""

    label: Int[Any, ""]
    weight: Float[Any, ""] | None = None
    hidden: Int[Any, " h"] | None = None  # training rows that do not exist for it, or -1


class Tally(NamedTuple):
    """The outcome of ranking each lane."""

    others: Float[Any, " lanes"]  # the weight of the training points that are at least as strange
    total: Float[Any, " lanes"]  # the weight of all those ranked
    size: Int[Any, " lanes"]  # their number
    gap: Float[Any, "lanes sides levels"]  # continuous in the candidate; not negative in the set
    failed: Int[Any, " lanes"]  # fits that failed
    unconverged: Int[Any, " lanes"]  # fits that reached max_iter
    own_failed: Bool[Any, " lanes"]  # whether the new point's own score is undefined


fit = Program(scores.fit)
forecast = Program(scores.forecast)
score = Program(scores.score)


@program()
def intrinsic_variance(
    design: Design, solution: Solution, points: Points, settings: Settings
) -> Array:
    """The fit's intrinsic variance at these points."""
    return settings.scorer.intrinsic_variance(solution, Rows.of(design, points))


@program("deleted", "chunk", "in_turn")
def candidates(
    design: Design,
    train: Points,
    lanes: Points,
    hidden: Int[Array, "lanes h"] | None,
    settings: Settings,
    deleted: Deleted,
    chunk: int,
    in_turn: bool = False,
) -> tuple[Scores, Forecast | None]:
    """(lanes, n + 1): the deleted scores of the training points and then of the lane's point.

    If one fit gives them all, also what that fit says of the lane's point. The lanes are
    vectorised, unless they are to be taken `in_turn`.
    """

    def lane(point: Points, hide: Array | None) -> tuple[Scores, Forecast | None]:
        new = point.take(None)
        scored, solution = deleted(design, train.hiding(hide), new, settings, chunk)
        if solution is None:
            return scores.checked(scored), None
        said = scores.forecast(design, solution, new, settings)
        return scores.checked(scored), Forecast(*(field[0] for field in said))

    if in_turn or len(lanes.y) == 1:
        return lax.map(lambda one: lane(*one), (lanes, hidden))
    return jax.vmap(lane)(lanes, hidden)


def _needed(ranking: Ranking, standing: Standing, rule: Rule) -> Float[Array, " levels"]:
    if rule.peers.weight is None and rule.peers.limit is None:
        return rule.needed[ranking.total + 1]
    own = 1 if standing.weight is None else standing.weight
    return ranks.weight_needed(rule.rates, ranking.total, own)


def _tally(reference: Scores, new: Scores, standing: Standing, rule: Rule, tails: str) -> Tally:
    keep = cleared(rule.keep, standing.hidden)
    among = keep & (rule.peers.labels == standing.label)
    among &= ~rule.same_region | (reference.region == new.region)
    ranking = Ranking.of(reference.signed, among, rule.peers, tails)
    cutoff = ranks.cutoffs(new.signed, ranking.sides)
    failed, unconverged = (
        (keep & (reference.status == status)).sum(dtype=jnp.int32)
        for status in (Status.FAILED, Status.MAX_ITER)
    )
    return Tally(
        ranking.as_strange(cutoff),
        ranking.total,
        among.sum(dtype=jnp.int32),
        ranking.gap(cutoff, _needed(ranking, standing, rule)),
        failed,
        unconverged,
        (new.status == Status.FAILED).all(),
    )


@program("tails")
def tally(scored: Scores, standings: Standing, rule: Rule, tails: str) -> Tally:
    """Rank the output of `candidates`."""

    def lane(row: Scores, standing: Standing) -> Tally:
        reference, new = Scores(*(f[:-1] for f in row)), Scores(*(f[-1:] for f in row))
        return _tally(reference, new, standing, rule, tails)

    return jax.vmap(lane)(scored, standings)


@program("deleted", "chunk", "tails", "together")
def replicates(
    stacked: tuple[Design, Points, Points, Standing, Rule],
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
        design, train, new, standings, rule = one

        def run(lanes: Points) -> Scores:
            return candidates.function(design, train, lanes, None, settings, deleted, chunk)[0]

        if together[1]:
            scored = run(new)
        else:
            scored = lax.map(lambda point: Scores(*(f[0] for f in run(point.take(None)))), new)
        marginal, regional = (
            tally.function(scored, standings, rule._replace(same_region=jnp.array(same)), tails)
            for same in (False, True)
        )
        return marginal, regional, scored.region[:, -1]

    return jax.vmap(replicate)(stacked) if together[0] else lax.map(replicate, stacked)


@program()
def leave_one_out(
    design: Design, train: Points, index: Array, settings: Settings
) -> tuple[Solution, Scores]:
    """The fit without each row in `index`, and that row's score."""
    solutions = scores.deleted_fits(design, train, index, settings)
    return solutions, scores.score_each(design, solutions, train.take(index), settings)


@program("tails")
def paired_tally(
    design: Design,
    held_out: tuple[Solution, Scores],
    lanes: Points,
    standings: Standing,
    rule: Rule,
    settings: Settings,
    tails: str,
) -> Tally:
    """Compare each training point with the lane's, under a fit that saw neither.

    `held_out` has the training scores, and a fit for each of them or one for all.
    """
    solutions, reference = held_out

    def lane(point: Points, standing: Standing) -> Tally:
        each = jax.vmap(lambda solution: scores.score(design, solution, point.take(None), settings))
        new = Scores(*(field[:, 0] for field in each(solutions)))
        return _tally(reference, new, standing, rule._replace(keep=rule.peers.labels >= 0), tails)

    return jax.vmap(lane)(lanes, standings)


@program("tails")
def paired_ends(
    design: Design,
    held_out: tuple[Solution, Scores],
    lanes: Points,
    standings: Standing,
    rule: Rule,
    settings: Settings,
    tails: str,
) -> Float[Array, "lanes sides levels"]:
    """The ends of `paired_tally`'s sets in closed form, for a score that is linear in y."""
    solutions, reference = held_out

    def lane(point: Points, standing: Standing) -> Array:
        each = jax.vmap(lambda one: scores.forecast(design, one, point.take(None), settings))
        mean, spread, _ = (field[:, 0] for field in each(solutions))
        among = rule.peers.labels == standing.label
        ranking = Ranking.of(reference.signed, among, rule.peers, tails)
        sides = ranking.sides[:, None]
        ends = sides * mean + ranks.with_slack(ranking.references) * spread
        ends = jnp.where(jnp.isnan(reference.signed), jnp.inf, ends)

        def cutoff_at(end: Array) -> Array:
            return (end - (sides * mean)[:, None]) / spread

        return sides * ranking.highest(ends, cutoff_at, _needed(ranking, standing, rule))

    return jax.vmap(lane)(lanes, standings)
