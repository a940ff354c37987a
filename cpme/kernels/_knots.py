"""The pooled likelihood as a function of a spline's knots, and its descent by optax.

x lies in [-1, 1]. Knots fill a fixed number of slots, so that one compiled program serves every
count: a slot at `UNUSED` has no point beyond it, and the fit leaves its feature out.
"""

from functools import partial

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jaxtyping import Float, Int

from cpme.kernels._pooled import scoring, solver
from cpme.kernels.design import Design, region_of
from cpme.kernels.records import Points, Settings
from cpme.kernels.rows import Rows

Knots = Float[Array, " slots"]
Loss = Float[Array, ""]

UNUSED = 2.0
STEPS = 120
_FIRST_RATE, _LAST_RATE = 0.05, 1e-4
_SETTINGS = Settings("pooled", tol=1e-4, max_iter=25)


def fewest_points(degree: int) -> int:
    """The fewest points that a learned region may hold."""
    return degree + 4


def _loss(knots: Knots, points: Points, degree: int) -> Loss:
    r"""$\frac12 \sum_i (y_i - \mu(x_i))^2 / \eta_i + \log \eta_i$, at the pooled fit."""
    design = Design.spline(jnp.sort(knots), degree)
    rows = Rows.of(design, points)
    fixed_design, fixed_rows = lax.stop_gradient((design, rows))
    solution = solver.solve(fixed_design, [fixed_rows], _SETTINGS).solution()
    eta = solution.scatter.trust * scoring.unseen_variances(solution, fixed_rows).eta
    return rows.kept(rows.residuals(solution.beta) ** 2 / eta + jnp.log(eta)).sum() / 2


def _penalised(loss: Loss, knots: Knots, points: Points, degree: int) -> Loss:
    """`loss`, or infinity if it is undefined or a region is too thin."""
    regions = jnp.arange(len(knots) + 1)
    inside = region_of(knots, points.x[:, 0]) == regions[:, None]
    thin = ((inside & points.keep).sum(axis=1) < fewest_points(degree)) & (
        regions <= (knots < UNUSED).sum()
    )
    return jnp.where(thin.any() | jnp.isnan(loss), jnp.inf, loss)


@partial(jax.jit, static_argnames="degree")
def descend(knots: Knots, points: Points, steps: Int[Array, ""], degree: int) -> tuple[Knots, Loss]:
    """The best knots met in `steps` steps of Adam, the start included, and their loss.

    The loss has a kink wherever a knot passes a point, which rules out a line search.
    """
    optimiser = optax.adam(
        optax.exponential_decay(_FIRST_RATE, STEPS, _LAST_RATE / _FIRST_RATE), 0.7, 0.9
    )

    def step(_: Array, state: tuple) -> tuple:
        knots, moments, best, lowest = state
        loss, gradient = jax.value_and_grad(_loss)(knots, points, degree)
        loss = _penalised(loss, knots, points, degree)
        updates, moments = optimiser.update(jnp.nan_to_num(gradient), moments)
        moved = jnp.where(knots < UNUSED, jnp.clip(knots + updates, -1, 1), knots)
        return moved, moments, jnp.where(loss < lowest, knots, best), jnp.minimum(loss, lowest)

    start = knots, optimiser.init(knots), knots, jnp.array(jnp.inf, knots.dtype)
    _, _, best, lowest = lax.fori_loop(0, steps, step, start)
    return jnp.sort(best), lowest
