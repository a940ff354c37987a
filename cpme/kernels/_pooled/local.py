"""The end of a pooled `leverage` set, found from the training fit and not from cold fits.

At an end, the new point's score equals the training score that decides the rank. That and the
estimating equations of all n + 1 points are solved together by the chord method: Newton's method
with the Jacobian of the training fit, which one added point hardly changes. Each round is one
pass over the rows and gains about two digits, so the size of its step estimates the error.

In a long table only some rows are passed over. The others enter by their linear expansion.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float, Int

from cpme.kernels._iterate import bisect
from cpme.kernels._linalg import dot, invert
from cpme.kernels._pooled import equations, solver
from cpme.kernels._pooled.constants import (
    Constants,
    Scales,
    Summary,
    absolute_residuals,
    flags_of,
    start_and_constants,
)
from cpme.kernels._pooled.equations import WIDENING, Parameters, Sums
from cpme.kernels._pooled.scoring import deleted_scores
from cpme.kernels.design import Design
from cpme.kernels.programs import program
from cpme.kernels.ranks import SIDES, Peers, Ranking, cutoffs
from cpme.kernels.records import Points, Solution
from cpme.kernels.rows import Rows, summed, total

_PLAIN_ROUNDS = 5  # later ones are extrapolated, and a short step may then be chance, so
_SLOW_FIT_SETTLED = 2e-4  # two in a row must be below this
_END_SETTLED = 1.5e-4  # the last move of the end, in units of the point's spread
_FIT_SETTLED = 2e-3  # the last move of the fit, in its standard errors
_WINDOW, _HALVINGS = 0.25, 14  # in which each round looks for the deciding score
_DIRECT_ERROR = 3e-6  # that stopping leaves in a score of a direct fit to a long table
_CONTRACTION = 0.5  # the most that a step may be of the one before


class Expansion(NamedTuple):
    """Some rows' `Sums`, flattened, to first order in the parameters and scales."""

    value: Float[Array, " sums"]
    slope: Float[Array, "sums unknowns"]


class Anchor(NamedTuple):
    """The training fit, with what it takes to move it."""

    at: Parameters
    scales: Scales
    inverse: Float[Array, "p p"]  # of the weighted normal matrix
    metric: Float[Array, "k k"]  # in which a move of 1 is one standard error
    chord: Float[Array, "k k"]  # minus the inverse Jacobian
    summary: Summary
    start: Float[Array, " p"]
    absolute: Float[Array, ""]  # the sum of the absolute residuals of `start`
    expansion: Expansion
    usable: Bool[Array, ""]  # the fit is a well-converged maximum


class Sensitivity(NamedTuple):
    """The training scores, and how far each can move when the fit moves by 1."""

    signed: Float[Array, " n"]
    reach: Float[Array, " n"]


class Question(NamedTuple):
    """One end that is wanted."""

    point: Points
    side: Int[Array, ""]  # its place in SIDES
    needed: Float[Array, ""]  # the weight of the given rows that must be as strange
    label: Int[Array, ""]
    hidden: Int[Array, " h"] | None
    rounds: Int[Array, ""]  # the most to spend on it


class End(NamedTuple):
    """One end, with the figures that say whether to trust it."""

    z: Float[Array, ""]
    settled: Bool[Array, ""]
    threshold: Float[Array, ""]  # the deciding score
    moved: Float[Array, ""]  # the fit, in standard errors
    rescaled: Float[Array, ""]  # the largest relative change of the `Scales`
    leverage: Float[Array, ""]  # of the new point
    failed: Bool[Array, ""]  # a training row's deleted score is undefined


def _sums(blocks: list[Rows], at: Parameters, scales: Scales) -> Sums:
    return summed(blocks, lambda rows: equations.sums(rows, equations.terms(rows, at, scales)))


def _gradient(found: Sums, trust: Array) -> Array:
    return jnp.concatenate([found.by_beta / trust, found.by_theta])


def _expand(rows: Rows, at: Parameters, scales: Scales) -> Expansion:
    flat, unflatten = ravel_pytree((at, scales))

    def twice(flat: Array) -> tuple[Array, Array]:
        value = ravel_pytree(_sums([rows], *unflatten(flat)))[0]
        return value, value

    slope, value = jax.jacfwd(twice, has_aux=True)(flat)
    return Expansion(value, slope)


def _evaluate(expansion: Expansion, anchor: tuple, here: tuple) -> Sums:
    """The expansion about `anchor` at `here`; each is (parameters, scales)."""
    beta, theta = here[0]
    unflatten = ravel_pytree(Sums(beta, theta, jnp.outer(beta, beta)))[1]
    shift = ravel_pytree(here)[0] - ravel_pytree(anchor)[0]
    return unflatten(expansion.value + dot(expansion.slope, shift))


@program()
def anchor(design: Design, train: Points, solution: Solution) -> tuple[Anchor, Sensitivity]:
    """Prepare the fit to `train` for `ends`."""
    rows, scatter = Rows.of(design, train, shared=True), solution.scatter
    at = Parameters(solution.beta, jnp.append(scatter.tau, jnp.log(scatter.trust / WIDENING)))
    summary = Summary.of(rows)
    start = summary.start(design)
    absolute = absolute_residuals(rows, start)
    constants = summary.constants(design, absolute, flags_of(rows))
    scales, inverse = constants.scales, solution.covariance / scatter.trust
    expansion = _expand(rows, at, scales)
    flat, unflatten = ravel_pytree(at)

    def gradient(flat: Array) -> Array:
        found = _evaluate(expansion, (at, scales), (unflatten(flat), scales))
        return _gradient(equations.with_priors(found, unflatten(flat), constants), at.trust)

    curvature = -jax.jacfwd(gradient)(flat)
    # The equations for beta and for theta are not one gradient, so each gets its own metric.
    is_beta = jnp.arange(len(flat)) < len(at.beta)
    metric = jnp.where(is_beta[:, None] == is_beta, (curvature + curvature.T) / 2, 0)
    covariance, definite = invert(metric)

    def standardised(flat: Array) -> Array:
        moved = unflatten(flat)
        each = equations.terms(rows, moved, scales)
        mean = rows.features.times(moved.beta) / lax.stop_gradient(jnp.sqrt(moved.trust * each.eta))
        return jnp.stack([mean, jnp.log(moved.trust * each.eta)])

    slopes = jax.jacfwd(standardised)(flat)
    of_mean, of_log_variance = jnp.sqrt((dot(slopes, covariance) * slopes).sum(axis=-1))
    signed, _ = deleted_scores(rows, at, scales, inverse)
    reach = of_mean + jnp.clip(jnp.abs(signed), 2, 5) * of_log_variance / 2
    usable = definite & (solution.iterations < solver.strict_steps(summary.n))
    chord = jnp.linalg.inv(curvature)
    found = Anchor(at, scales, inverse, metric, chord, summary, start, absolute, expansion, usable)
    return found, Sensitivity(signed, reach)


def _rescaling(anchor: Anchor, scales: Scales) -> Array:
    """The most that other scales can change the logarithm of a row's variance."""
    old, new = (ravel_pytree(each[:-1])[0] for each in (anchor.scales, scales))
    shift = jnp.asarray(scales.mean_ramps) - jnp.asarray(anchor.scales.mean_ramps)
    level = jnp.abs(dot(shift, anchor.at.theta[: len(shift)]))
    return (jnp.abs(new - old) / jnp.where(new > 0, new, 1)).max() + level


class _Round(NamedTuple):
    at: Parameters
    scales: Scales
    threshold: Array
    left: Array  # 1 - the new point's leverage
    shifts: Array  # (2, k): the last chord step, and the step that was taken
    step: Array
    rounds: Array
    settled: Array
    failed: Array


def _placed(new: Rows, side: Array, state: _Round) -> tuple[Array, Array]:
    """The y at which the new point's score is the threshold, and its spread."""
    eta = equations.row_variances(new, state.at.beta, state.at.theta[:-1], state.scales).eta
    spread = jnp.sqrt(WIDENING * state.at.trust * eta[0] / state.left)
    score = side * jnp.where(jnp.isinf(state.threshold), 0, state.threshold)
    return new.features.times(state.at.beta)[0] + score * spread * state.left, spread


def _constants_beside(design: Design, anchor: Anchor, new: Rows) -> Constants:
    """Those of a long table and one more row, which hardly moves the starting fit."""
    absolute = anchor.absolute + absolute_residuals(new, anchor.start)
    return anchor.summary.merged(Summary.of(new)).constants(design, absolute, flags_of(new))


def _chord_step(anchor: Anchor, at: Parameters, found: Sums) -> tuple[Parameters, Array]:
    """The next parameters, and the length of the step in standard errors."""
    shift = dot(anchor.chord, _gradient(found, anchor.at.trust))
    return _shifted(at, shift), _length(anchor, shift)


def _shifted(at: Parameters, shift: Array) -> Parameters:
    flat, unflatten = ravel_pytree(at)
    return unflatten(flat + shift)


def _secant(anchor: Anchor, plain: Array, state: _Round) -> Array:
    """Anderson's extrapolation of two chord steps, which cures one slowly converging direction.

    There is one if the new point alone says much of a parameter, as an unusual error bar does.
    """
    change = plain - state.shifts[0]
    weighted = dot(anchor.metric, change)
    share = dot(weighted, plain) / jnp.maximum(dot(weighted, change), 1e-30)
    return plain - jnp.clip(share, -5, 1) * (state.shifts[1] + change)


def _length(anchor: Anchor, shift: Array) -> Array:
    return jnp.sqrt(dot(shift, dot(anchor.metric, shift)))


def _moved(anchor: Anchor, at: Parameters) -> Array:
    return _length(anchor, ravel_pytree(at)[0] - ravel_pytree(anchor.at)[0])


def _with_y(new: Rows, y: Array) -> Rows:
    return new._replace(points=new.points._replace(y=y[None]))


def _threshold_near(guess: Array, ranking: Ranking, needed: Array) -> Array:
    """The deciding score, or the nearest to it within _WINDOW of the guess."""

    def is_higher(trial: Array) -> Array:
        return ranking.as_strange(trial.astype(jnp.float32)[None, None]) >= needed

    found = bisect(is_higher, guess - _WINDOW, guess + _WINDOW, _HALVINGS)
    return jnp.where(jnp.isinf(guess), guess, found)


@program("tails", "whole")
def ends(
    design: Design,
    train: Points,
    anchor: Anchor,
    peers: Peers,
    questions: Question,
    tails: str,
    whole: bool,
) -> End:
    """Answer a batch of questions. Unless `whole`, `train` holds only some of the anchor's rows."""
    given = Rows.of(design, train, shared=True)
    first_scores = deleted_scores(given, anchor.at, anchor.scales, anchor.inverse)[0]
    if not whole:
        others = jax.tree.map(
            jnp.subtract, anchor.expansion, _expand(given, anchor.at, anchor.scales)
        )

    def constants_with(rows: Rows, new: Rows) -> Constants:
        if whole:
            return start_and_constants(design, [rows, new])[1]
        return _constants_beside(design, anchor, new)

    def answer(question: Question) -> End:
        rows = given._replace(points=train.hiding(question.hidden))
        new = Rows.of(design, question.point.take(None))
        side = jnp.array(SIDES[tails], train.y.dtype)[question.side]
        among = (peers.labels == question.label) & rows.points.keep
        mine = peers._replace(strangest=peers.strangest[question.side][None])

        def ranking(signed: Array) -> Ranking:
            single = signed.astype(jnp.float32), side.astype(jnp.float32)[None]
            return Ranking(single[0], among, mine, single[1], tails == "symmetric")

        first = ranking(first_scores)
        threshold = first.highest(first.references, lambda t: t, question.needed[None], 17)[0, 0]
        tempered = equations.terms(new, anchor.at, anchor.scales).tempered
        left = 1 / (1 + new.features.quadratic(anchor.inverse) / tempered)[0]
        nothing_yet = (
            jnp.zeros((2, len(anchor.chord)), left.dtype),
            0 * left,
            jnp.int32(0),
            jnp.array(False),
            jnp.array(False),
        )
        start = _Round(anchor.at, anchor.scales, threshold.astype(left.dtype), left, *nothing_yet)
        # The constants hardly depend on the new y, so a tangent follows them closely enough.
        guess = _placed(new, side, start)[0]
        tangent = jax.jvp(
            lambda y: constants_with(rows, _with_y(new, y)), (guess,), (1 + 0 * guess,)
        )

        def improve(state: _Round) -> _Round:
            y, spread = _placed(new, side, state)
            constants = jax.tree.map(lambda value, slope: value + (y - guess) * slope, *tangent)
            scales, candidate = constants.scales, _with_y(new, y)
            found = _sums([rows, candidate], state.at, scales)
            if not whole:
                found = total([found, _evaluate(others, anchor[:2], (state.at, scales))])
            found = equations.with_priors(found, state.at, constants)
            # At high leverage it is the end itself that is slow, and only contraction proves much.
            plainly = (state.rounds < _PLAIN_ROUNDS) | (start.left < 0.9)
            plain = dot(anchor.chord, _gradient(found, anchor.at.trust))
            shift = jnp.where(plainly, plain, _secant(anchor, plain, state))
            at, step = (
                _shifted(state.at, shift),
                jnp.maximum(_length(anchor, shift), _length(anchor, plain)),
            )
            inverse, full_rank = invert(found.matrix)
            signed, _ = deleted_scores(rows, at, scales, inverse)
            threshold = _threshold_near(state.threshold, ranking(signed), question.needed)
            left = deleted_scores(candidate, at, scales, inverse)[1][0]
            failed = (rows.points.keep & jnp.isnan(signed)).any()
            after = _Round(
                *(at, scales, threshold, left, jnp.stack([plain, shift]), step),
                *(state.rounds + 1, full_rank, failed),
            )
            # The fit follows the new point by its leverage, so the end moves that much further.
            move = jnp.abs(_placed(new, side, after)[0] - y) / (spread * left)
            calm = (step < _FIT_SETTLED) & (step < _CONTRACTION * state.step + 1e-5)
            still = jnp.maximum(step, state.step) < _SLOW_FIT_SETTLED
            calm = jnp.where(plainly, calm, still)
            return after._replace(settled=full_rank & calm & (move < _END_SETTLED))

        end = lax.while_loop(
            lambda now: ~now.settled & ~jnp.isnan(now.step) & (now.rounds < question.rounds),
            improve,
            start,
        )
        z = _placed(new, side, end)[0]
        return End(
            jnp.where(jnp.isinf(end.threshold), side * end.threshold, z),
            end.settled,
            end.threshold,
            _moved(anchor, end.at),
            _rescaling(anchor, end.scales),
            1 - end.left,
            end.failed,
        )

    return jax.vmap(answer)(questions)


@program("tails")
def counts(
    design: Design,
    train: Points,
    anchor: Anchor,
    peers: Peers,
    lanes: Points,
    labels: Int[Array, " lanes"],
    tails: str,
) -> tuple[Float[Array, " lanes"], Bool[Array, " lanes"]]:
    """For a long table: the weight of the rows as strange as each lane, and whether it is certain.

    The expansion gives a first fit, and one pass over the rows corrects it and shows its error.
    """
    rows = Rows.of(design, train, shared=True)

    def count(point: Points, label: Array) -> tuple[Array, Array]:
        new = Rows.of(design, point.take(None))
        constants = _constants_beside(design, anchor, new)
        scales = constants.scales

        def expanded(_: Array, at: Parameters) -> Parameters:
            found = [
                _evaluate(anchor.expansion, anchor[:2], (at, scales)),
                _sums([new], at, scales),
            ]
            return _chord_step(anchor, at, equations.with_priors(total(found), at, constants))[0]

        first = lax.fori_loop(0, 3, expanded, anchor.at)
        found = equations.with_priors(_sums([rows, new], first, scales), first, constants)
        at, step = _chord_step(anchor, first, found)
        inverse, full_rank = invert(found.matrix)
        signed, _ = deleted_scores(rows, at, scales, inverse)
        own, left = deleted_scores(new, at, scales, inverse)
        # The next step would be shorter by about the factor by which this one was.
        contraction = step / _moved(anchor, at) + 1 - left[0]
        error = (1 + jnp.abs(own)) * (_DIRECT_ERROR + step * contraction)
        ranking = Ranking.of(signed, peers.labels == label, peers, tails)
        most, least = (ranking.as_strange(cutoffs(own, ranking.sides) + e) for e in (-error, error))
        defined = full_rank & ~(train.keep & jnp.isnan(signed)).any()
        return most, defined & (most == least) & (contraction < _CONTRACTION)

    return jax.vmap(count)(lanes, labels)
