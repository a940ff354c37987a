"""The score of Giertych, Williams and Ghosh: each point's variance comes from its own residual.

s = max(w_low, (y - mean(t))^2)      eta = s + mean'(t)^2 q      t: the latent x
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cpme.kernels.design import Design
from cpme.kernels.iterate import iterate
from cpme.kernels.latent import locate
from cpme.kernels.linalg import determined, dot, invert
from cpme.kernels.records import Points, Scores, Settings, Solution, Status
from cpme.kernels.rows import Rows, total, variance_floor

_SCORE_TOL = 1e-10
_SCORE_ROUNDS = 100


class _State(NamedTuple):
    beta: Array
    s: list[Array]
    weights: list[Array]
    covariance: Array
    full_rank: Array


def _update(
    design: Design, beta: Array, floor: Array, point: Points, s: Array
) -> tuple[Array, ...]:
    """One point's next s, its eta and its region."""
    latent = locate(design, beta, point, s)
    s = jnp.maximum(jnp.where(point.w_low > 0, point.w_low, floor), latent.residual**2)
    return s, s + latent.x_variance, latent.region


def _corrected_equations(rows: Rows) -> tuple[Array, Array, Array]:
    """X'X, and the moment-corrected matrix and right-hand side."""
    gram, target = rows.normal_equations(rows.kept(1))
    matrix, points = gram, rows.points
    for j, slope in enumerate(rows.slopes):
        matrix -= slope.gram(rows.kept(points.q[:, j]))
        if points.tilt is not None:
            target -= slope.sums(rows.kept(points.tilt[:, j] * points.q[:, j]))
    return gram, matrix, target


def moment_corrected(blocks: Sequence[Rows]) -> tuple[Array, Array]:
    """The paper's starting beta, and X'X. The corrected matrix may be indefinite."""
    gram, matrix, target = total(_corrected_equations(block) for block in blocks)
    return jnp.linalg.solve(matrix, target), gram


def _solve(
    design: Design, blocks: Sequence[Rows], settings: Settings
) -> tuple[Solution, list[Array]]:
    beta, gram = moment_corrected(blocks)
    # A high floor: without a y error bar, weights of 1 / residual^2 make the equations singular.
    floor = variance_floor(blocks) / float(jnp.finfo(beta.dtype).eps) ** 0.25
    update = jax.vmap(_update, (None, None, None, 0, 0))

    def step(state: _State) -> tuple[_State, Array]:
        updates = [
            update(design, state.beta, floor, block.points, s)
            for block, s in zip(blocks, state.s, strict=True)
        ]
        weights = [b.kept(1 / eta) for b, (_, eta, _) in zip(blocks, updates, strict=True)]
        matrix, target = total(b.normal_equations(w) for b, w in zip(blocks, weights, strict=True))
        inverse, full_rank = invert(matrix)
        beta = dot(inverse, target)
        moved, size = (dot(b, dot(gram, b)) for b in (beta - state.beta, state.beta))
        state = _State(beta, [s for s, _, _ in updates], weights, inverse, full_rank)
        return state, moved - settings.tolerance * size

    s = [block.points.w + 1 for block in blocks]
    end, iterations, status = iterate(
        step, _State(beta, s, s, gram, jnp.array(True)), settings.most_iterations
    )
    status = jnp.where(end.full_rank, status, Status.FAILED)
    return Solution(end.beta, end.covariance, floor, None, iterations, status), end.weights


def fit(design: Design, blocks: Sequence[Rows], settings: Settings) -> Solution:
    """Feasible generalised least squares from the moment-corrected start."""
    return _solve(design, blocks, settings)[0]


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


def leverage_scores(design: Design, blocks: Sequence[Rows], settings: Settings) -> list[Scores]:
    """Score each point with the beta that deleting it gives at the converged weights."""
    solution, weights = _solve(design, blocks, settings)
    betas, statuses = [], []
    for block, weight in zip(blocks, weights, strict=True):
        left = 1 - weight * block.features.quadratic(solution.covariance)
        pull = weight * block.residuals(solution.beta) / left
        betas.append(
            solution.beta - pull[:, None] * dot(block.features.values, solution.covariance)
        )
        statuses.append(jnp.where(determined(left), solution.status, Status.FAILED))
    each = jax.vmap(_score_one, (None, 0, None, 0, 0))
    return [
        Scores(*each(design, beta, solution.floor, block.points, block.features.values), status)
        for block, beta, status in zip(blocks, betas, statuses, strict=True)
    ]
