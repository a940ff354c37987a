"""The compiled programs. Each works on a batch of lanes: (new point, candidate y) pairs.

Scoring and ranking are separate programs, whose arrays stay on the device in between, so that a
change of tails, regions or confidence does not recompile the fit.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cpme.kernels import pooled, ranks, scores
from cpme.kernels.design import Design
from cpme.kernels.records import Points, Scores, Settings, Solution, Status, joined
from cpme.kernels.rows import Rows

# The gap only steers a root-finder. These bits give its sign and three digits.
_GAP_BITS = 20


class Peers(NamedTuple):
    """Which training points each new point is ranked among."""

    labels: Any  # (n,) those with the new point's label; -1 is ranked with nobody
    same_region: Any  # bool: and only those to which the score gives the new point's region
    needed: Any  # (n + 2, levels) for each size of ranking, the peers that must be as strange


class Tally(NamedTuple):
    """The outcome of ranking each lane."""

    strangers: Any  # points at least as strange as the new one, itself included
    size: Any  # points in the ranking, the new one included
    gap: Any  # (sides, levels) continuous in the candidate y; not negative inside the set
    failed: Any  # fits that failed
    unconverged: Any  # fits that reached max_iter
    own_failed: Any  # whether the new point's own score is undefined


fit = jax.jit(scores.fit)
forecast = jax.jit(scores.forecast)
score = jax.jit(scores.score)


@jax.jit
def intrinsic_variance(design: Design, solution: Solution, points: Points) -> Array:
    """The pooled fit's intrinsic variance at these points."""
    return pooled.variances(solution, Rows.of(design, points))[0]


@partial(jax.jit, static_argnames=("method", "chunk"))
def candidates(
    design: Design, train: Points, lanes: Points, settings: Settings, method: str, chunk: int
) -> Scores:
    """(lanes, n + 1): the deleted scores of the training points and then of the lane's point."""

    def lane(point: Points) -> Scores:
        new = point.take(None)
        if method == "leverage":
            return scores.leverage_scores(design, train, new, settings)
        return scores.refit_scores(design, joined([train, new]), settings, chunk)

    return lax.map(lane, lanes) if len(lanes.y) == 1 else jax.vmap(lane)(lanes)


def _tally(
    reference: Scores, new: Scores, label: Array, peers: Peers, keep: Array, tails: str
) -> Tally:
    among = (peers.labels == label) & (~peers.same_region | (reference.region == new.region))
    margin = ranks.margins(reference.signed, new.signed, among, tails)
    size = among.sum(dtype=jnp.int32) + 1
    gap = ranks.kth_largest(margin.astype(jnp.float32), peers.needed[size], _GAP_BITS)
    failed, unconverged = (
        (keep & (reference.status == status)).sum(dtype=jnp.int32)
        for status in (Status.FAILED, Status.MAX_ITER)
    )
    own_failed = (new.status == Status.FAILED).all()
    return Tally(ranks.strangers(margin), size, gap, failed, unconverged, own_failed)


@partial(jax.jit, static_argnames="tails")
def tally(scored: Scores, labels: Array, peers: Peers, keep: Array, tails: str) -> Tally:
    """Rank the output of `candidates`."""

    def lane(row: Scores, label: Array) -> Tally:
        reference, new = Scores(*(f[:-1] for f in row)), Scores(*(f[-1:] for f in row))
        return _tally(reference, new, label, peers, keep, tails)

    return jax.vmap(lane)(scored, labels)


@partial(jax.jit, static_argnames=("method", "chunk", "tails", "together"))
def replicates(
    designs: Design,
    trains: Points,
    news: Points,
    settings: Settings,
    method: str,
    chunk: int,
    tails: str,
    together: bool,
) -> tuple[Tally, Tally, Array]:
    """For a batch of data sets: the marginal tally, the region-wise one, and the regions."""

    def replicate(design: Design, train: Points, new: Points) -> tuple[Tally, Tally, Array]:
        run = partial(candidates, design, train, settings=settings, method=method, chunk=chunk)
        if together or method == "leverage":
            scored = run(new)
        else:
            scored = lax.map(lambda one: Scores(*(f[0] for f in run(one.take(None)))), new)
        labels, needed = jnp.where(train.keep, 0, -1), jnp.zeros((len(train.y) + 2, 0), jnp.int32)
        marginal, regional = (
            tally(
                scored, jnp.zeros_like(new.y, int), Peers(labels, same, needed), train.keep, tails
            )
            for same in (jnp.array(False), jnp.array(True))
        )
        return marginal, regional, scored.region[:, -1]

    if together:
        return jax.vmap(replicate)(designs, trains, news)
    return lax.map(lambda one: replicate(*one), (designs, trains, news))


@jax.jit
def leave_one_out(
    design: Design, train: Points, index: Array, settings: Settings
) -> tuple[Solution, Scores]:
    """The fit without each row in `index`, and that row's score."""
    solutions = scores.deleted_fits(design, train, index, settings)
    return solutions, scores.score_each(design, solutions, train.take(index), settings)


@partial(jax.jit, static_argnames="tails")
def jackknife_tally(
    design: Design,
    left_out: tuple[Solution, Scores],
    lanes: Points,
    labels: Array,
    peers: Peers,
    settings: Settings,
    tails: str,
) -> Tally:
    """Compare each training point with the lane's, under the fit that saw neither."""
    solutions, reference = left_out

    def lane(point: Points, label: Array) -> Tally:
        each = jax.vmap(lambda solution: scores.score(design, solution, point.take(None), settings))
        new = Scores(*(field[:, 0] for field in each(solutions)))
        return _tally(reference, new, label, peers, peers.labels >= 0, tails)

    return jax.vmap(lane)(lanes, labels)


@partial(jax.jit, static_argnames="tails")
def jackknife_ends(
    design: Design,
    left_out: tuple[Solution, Scores],
    lanes: Points,
    labels: Array,
    peers: Peers,
    settings: Settings,
    tails: str,
) -> Array:
    """(lanes, sides, levels): the ends in closed form, for a score that is linear in y."""
    solutions, reference = left_out
    sides = jnp.array(ranks.SIDES[tails], lanes.y.dtype)[:, None]
    reach = ranks.loosened(ranks.references(reference.signed, tails))

    def lane(point: Points, label: Array) -> Array:
        each = jax.vmap(lambda one: scores.forecast(design, one, point.take(None), settings))
        mean, spread = (field[:, 0] for field in each(solutions))
        ends = jnp.where(jnp.isnan(reference.signed), jnp.inf, sides * mean + reach * spread)
        among = peers.labels == label
        needed = peers.needed[among.sum() + 1]
        return sides * ranks.kth_largest(jnp.where(among, ends, -jnp.inf), needed)

    return jax.vmap(lane)(lanes, labels)
