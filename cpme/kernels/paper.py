"""The score of Giertych, Williams and Ghosh: each point's variance comes from its own residual.

With t the latent x, and numbers as in the paper:

    s   = max(w_low, (y - mu(t))^2)         the variance of y: section 4.2, after equation (7)
    eta = s + mu'(t)^2 q                    the variance of the residual: equation (3)
    r   = (y - mu(x))^2 / eta               the nonconformity score: equation (4)

The functions here return the signed root of r.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from cpme.kernels._iterate import Select, iterate
from cpme.kernels._linalg import Columns, determined, dot, invert, negligible, tiny
from cpme.kernels._minimisers import Scalar, has_closed_form
from cpme.kernels.design import Design
from cpme.kernels.latent import Surveys, locate_quickly, surveys_of
from cpme.kernels.records import Points, Scores, Settings, Solution, Status, joined
from cpme.kernels.rows import Rows

_SURVEYS_AT_ONCE = 512
_SCORE_TOL = 1e-10
_SCORE_ROUNDS = 100
_CLOSED_FORM_STRIDE = 10  # rounds between checks of whether a whole batch has settled


class Variances(NamedTuple):
    """What one point's latent x implies."""

    s: Scalar
    eta: Scalar
    region: Int[Array, ""]


class _GlsState(NamedTuple):
    beta: Float[Array, " p"]
    s: Float[Array, " n"]
    weights: Float[Array, " n"]
    covariance: Float[Array, "p p"]
    full_rank: Bool[Array, ""]


def _variances(
    design: Design,
    beta: Float[Array, " p"],
    floor: Scalar,
    point: Points,
    s: Scalar,
    surveys: Surveys,
) -> Variances:
    """One round for one point: its latent x given `s`, and then its next s and its eta."""
    latent = locate_quickly(design, beta, point, s, surveys)
    s = jnp.maximum(jnp.where(point.w_low > 0, point.w_low, floor), latent.residual**2)
    return Variances(s, s + latent.x_variance, latent.region)


def moment_corrected(rows: Rows) -> tuple[Float[Array, " p"], Float[Array, "p p"]]:
    """The starting beta of equation (5), and X'X.

        beta = (X'X - Sigma_q)^-1 X'y,        Sigma_q = sum of q grad(Psi) grad(Psi)'

    The corrected matrix may be indefinite. Correlated errors correct X'y likewise.
    """
    gram, target = rows.normal_equations(rows.kept(1))
    slopes = Columns.of(rows.slopes.values, shared=rows.features.pairs is not None)
    q = rows.kept(rows.points.q.T)
    if rows.points.tilt is not None:
        target -= slopes.sums((rows.points.tilt.T * q).ravel())
    return jnp.linalg.solve(gram - slopes.gram(q.ravel()), target), gram


def _surveys(design: Design, points: Points) -> Surveys:
    """Each row's surveys, a bounded number of rows at a time."""
    if len(points.y) <= 2 * _SURVEYS_AT_ONCE:
        return jax.vmap(partial(surveys_of, design))(points)
    return lax.map(partial(surveys_of, design), points, batch_size=_SURVEYS_AT_ONCE)


def _feasible_gls(
    design: Design, rows: Rows, surveys: Surveys, settings: Settings
) -> tuple[Solution, Float[Array, " n"]]:
    """The fit, and the weights of its last iteration."""
    beta, gram = moment_corrected(rows)
    # A high floor: without a y error bar, weights of 1 / residual^2 make the equations singular.
    variance = rows.mean((rows.points.y - rows.mean(rows.points.y)) ** 2)
    floor = (negligible(beta) * variance + tiny(beta)) / float(jnp.finfo(beta.dtype).eps) ** 0.25
    variances = jax.vmap(_variances, (None, None, None, 0, 0, 0))

    def step(state: _GlsState, select: Select) -> tuple[_GlsState, Scalar]:
        s, eta, _ = variances(design, state.beta, floor, rows.points, state.s, surveys)
        weights = rows.kept(1 / eta)
        matrix, target = rows.normal_equations(weights)
        inverse, full_rank = invert(matrix)
        beta = dot(inverse, target)
        moved, size = (dot(b, dot(gram, b)) for b in (beta - state.beta, state.beta))
        return _GlsState(beta, s, weights, inverse, full_rank), moved - settings.tolerance * size

    start = _GlsState(beta, rows.points.w + 1, rows.kept(1), gram, jnp.array(True))
    end, iterations, status = iterate(step, start, settings.most_iterations)
    status = jnp.where(end.full_rank, status, Status.FAILED)
    return Solution(end.beta, end.covariance, floor, None, iterations, status), end.weights


def fit(design: Design, rows: Rows, settings: Settings) -> Solution:
    """Feasible generalised least squares, as in section 4.2.

    From s = w + 1 and the moment-corrected beta, each iteration finds every latent x, s and eta,
    and then beta = (X' W X)^-1 X' W y with W = diag(1 / eta). It stops when the squared change of
    the fitted values is at most `settings.tolerance` times their squared size.
    """
    return _feasible_gls(design, rows, _surveys(design, rows.points), settings)[0]


def settle(
    design: Design, beta: Float[Array, " p"], floor: Scalar, point: Points, surveys: Surveys
) -> Variances:
    """With beta fixed, alternate one point's latent x and s from s = w, as section 5 does.

    Returns the s that the last round used, with the eta and the region that it led to.
    """
    tolerance = max(_SCORE_TOL, 8 * float(jnp.finfo(beta.dtype).eps))
    stride = _CLOSED_FORM_STRIDE if all(map(has_closed_form, design.terms)) else 1

    def excess(s: Scalar, following: Scalar) -> Scalar:
        return jnp.abs(following - s) - tolerance * s

    def advance(_: Array, s: Scalar) -> Scalar:
        following = _variances(design, beta, floor, point, s, surveys).s
        return jnp.where(excess(s, following) > 0, following, s)

    def step(state: tuple[Variances, Scalar], _: Select) -> tuple[tuple[Variances, Scalar], Scalar]:
        last, s = state
        if stride > 1:
            here, s = point, lax.fori_loop(1, stride, advance, s)
        else:
            # A batch goes on computing a lane that has stopped. With an exact x it needs no search.
            here = point._replace(q=jnp.where(excess(last.s, s) > 0, point.q, 0))
        found = _variances(design, beta, floor, here, s, surveys)
        return (found._replace(s=s), found.s), excess(s, found.s)

    s = jnp.where(point.w > 0, point.w, floor)
    start = Variances(jnp.zeros_like(s), s, jnp.int32(0)), s
    return iterate(step, start, _SCORE_ROUNDS // stride)[0][0]


def _score_one(
    design: Design,
    beta: Float[Array, " p"],
    floor: Scalar,
    point: Points,
    features: Float[Array, " p"],
    surveys: Surveys,
) -> tuple[Scalar, Int[Array, ""]]:
    _, eta, region = settle(design, beta, floor, point, surveys)
    return (point.y - dot(features, beta)) / jnp.sqrt(eta), region


def score(
    design: Design, solution: Solution, rows: Rows
) -> tuple[Float[Array, " n"], Int[Array, " n"]]:
    """(y - mu(x)) / sqrt(eta), and the latent x's region, of rows that the fit has not seen."""
    each = jax.vmap(_score_one, (None, None, None, 0, 0, 0))
    surveys = _surveys(design, rows.points)
    return each(design, solution.beta, solution.floor, rows.points, rows.features.values, surveys)


def spread(solution: Solution, rows: Rows) -> Float[Array, " n"]:
    """sqrt(w + mu'(x)^2 q), the measurement part of sqrt(eta): the scale on which scores vary."""
    return jnp.sqrt(rows.points.w + rows.x_variance(solution.beta, rows.points.q))


def refit_scores(design: Design, rows: Rows, settings: Settings, chunk: int) -> Scores:
    """Step 2 of Algorithm 1: score each row by a fit to the others, `chunk` fits at a time."""
    n, surveys = len(rows.points.y), _surveys(design, rows.points)

    def without(row: Int[Array, ""]) -> tuple[Float[Array, " p"], Scalar, Int[Array, ""]]:
        solution, _ = _feasible_gls(design, rows.without(row), surveys, settings)
        return solution.beta, solution.floor, solution.status

    rounds = -(-n // chunk)
    index = jnp.arange(rounds * -(-n // rounds)).reshape(rounds, -1)
    fits = lax.map(jax.vmap(without), index)
    beta, floor, status = (field.reshape(index.size, *field.shape[2:])[:n] for field in fits)
    each = jax.vmap(_score_one, (None, 0, 0, 0, 0, 0))
    return Scores(*each(design, beta, floor, rows.points, rows.features.values, surveys), status)


def leverage_scores(design: Design, train: Points, new: Points, settings: Settings) -> Scores:
    """Score each point with the beta that deleting it gives at the converged weights.

    This is not in the paper. With C = (X' W X)^-1, residual e_i and leverage h_i = W_i X_i C X_i',

        beta without i = beta - C X_i' W_i e_i / (1 - h_i).
    """
    rows = Rows.of(design, joined([train, new]))
    # Surveyed apart, the training points are surveyed once for a whole batch of new ones.
    parts = _surveys(design, train), _surveys(design, new)
    surveys = jax.tree.map(lambda *fields: jnp.concatenate(fields), *parts)
    solution, weights = _feasible_gls(design, rows, surveys, settings)
    left = 1 - weights * rows.features.quadratic(solution.covariance)
    influence = weights * rows.residuals(solution.beta) / left
    betas = solution.beta - influence[:, None] * dot(rows.features.values, solution.covariance)
    each = jax.vmap(_score_one, (None, 0, None, 0, 0, 0))
    signed, region = each(design, betas, solution.floor, rows.points, rows.features.values, surveys)
    return Scores(signed, region, jnp.where(determined(left), solution.status, Status.FAILED))
