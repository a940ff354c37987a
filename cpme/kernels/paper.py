"""The score of Giertych, Williams and Ghosh: each point's variance comes from its own residual.

s = max(w_low, (y - mean(t))^2)      eta = s + mean'(t)^2 q      t: the latent x
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cpme.kernels.design import Design
from cpme.kernels.iterate import iterate
from cpme.kernels.latent import locate
from cpme.kernels.linalg import determined, dot, invert
from cpme.kernels.records import Points, Scores, Settings, Solution, Status, joined
from cpme.kernels.rows import Rows, variance_floor

_SCORE_TOL = 1e-10
_SCORE_ROUNDS = 100


class _State(NamedTuple):
    beta: Array
    s: Array
    weights: Array
    covariance: Array
    full_rank: Array


def _update(
    design: Design, beta: Array, floor: Array, point: Points, s: Array
) -> tuple[Array, ...]:
    """One point's next s, its eta and its region."""
    latent = locate(design, beta, point, s)
    s = jnp.maximum(jnp.where(point.w_low > 0, point.w_low, floor), latent.residual**2)
    return s, s + latent.x_variance, latent.region


def moment_corrected(rows: Rows) -> tuple[Array, Array]:
    """The paper's starting beta, and X'X. The corrected matrix may be indefinite."""
    gram, target = rows.normal_equations(rows.kept(1))
    matrix, points = gram, rows.points
    for j, slope in enumerate(rows.slopes):
        matrix -= slope.gram(rows.kept(points.q[:, j]))
        if points.tilt is not None:
            target -= slope.sums(rows.kept(points.tilt[:, j] * points.q[:, j]))
    return jnp.linalg.solve(matrix, target), gram


def _solve(design: Design, rows: Rows, settings: Settings) -> tuple[Solution, Array]:
    beta, gram = moment_corrected(rows)
    # A high floor: without a y error bar, weights of 1 / residual^2 make the equations singular.
    floor = variance_floor([rows]) / float(jnp.finfo(beta.dtype).eps) ** 0.25
    update = jax.vmap(_update, (None, None, None, 0, 0))

    def step(state: _State) -> tuple[_State, Array]:
        s, eta, _ = update(design, state.beta, floor, rows.points, state.s)
        weights = rows.kept(1 / eta)
        matrix, target = rows.normal_equations(weights)
        inverse, full_rank = invert(matrix)
        beta = dot(inverse, target)
        moved, size = (dot(b, dot(gram, b)) for b in (beta - state.beta, state.beta))
        return _State(beta, s, weights, inverse, full_rank), moved - settings.tolerance * size

    start = _State(beta, rows.points.w + 1, rows.kept(1), gram, jnp.array(True))
    end, iterations, status = iterate(step, start, settings.most_iterations)
    status = jnp.where(end.full_rank, status, Status.FAILED)
    return Solution(end.beta, end.covariance, floor, None, iterations, status), end.weights


def fit(design: Design, rows: Rows, settings: Settings) -> Solution:
    """Feasible generalised least squares from the moment-corrected start."""
    return _solve(design, rows, settings)[0]


def settle(design: Design, beta: Array, floor: Array, point: Points) -> Array:
    """With beta fixed, alternate one point's latent x and s; the s that the last round used."""
    tolerance = max(_SCORE_TOL, 8 * float(jnp.finfo(beta.dtype).eps))

    def step(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        s = _update(design, beta, floor, point, state[1])[0]
        return (state[1], s), jnp.abs(s - state[1]) - tolerance * state[1]

    start = jnp.where(point.w > 0, point.w, floor)
    return iterate(step, (start, start), _SCORE_ROUNDS)[0][0]


def _score_one(
    design: Design, beta: Array, floor: Array, point: Points, features: Array
) -> tuple[Array, Array]:
    _, eta, region = _update(design, beta, floor, point, settle(design, beta, floor, point))
    return (point.y - dot(features, beta)) / jnp.sqrt(eta), region


def score(design: Design, solution: Solution, rows: Rows) -> tuple[Array, Array]:
    """The signed scores, and the regions of the latent x, of rows that the fit has not seen."""
    each = jax.vmap(_score_one, (None, None, None, 0, 0))
    return each(design, solution.beta, solution.floor, rows.points, rows.features.values)


def spread(solution: Solution, rows: Rows) -> Array:
    """The measurement part of a residual's standard deviation: the scale on which scores vary."""
    return jnp.sqrt(rows.points.w + rows.x_variance(solution.beta, rows.points.q))


def leverage_scores(design: Design, train: Points, new: Points, settings: Settings) -> Scores:
    """Score each point with the beta that deleting it gives at the converged weights."""
    rows = Rows.of(design, joined([train, new]))
    solution, weights = _solve(design, rows, settings)
    left = 1 - weights * rows.features.quadratic(solution.covariance)
    pull = weights * rows.residuals(solution.beta) / left
    betas = solution.beta - pull[:, None] * dot(rows.features.values, solution.covariance)
    each = jax.vmap(_score_one, (None, 0, None, 0, 0))
    signed, region = each(design, betas, solution.floor, rows.points, rows.features.values)
    return Scores(signed, region, jnp.where(determined(left), solution.status, Status.FAILED))
