"""The pooled fit from a cold start: Newton steps for beta and theta, each one pass over rows."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cpme.kernels._iterate import iterate
from cpme.kernels._linalg import dot, invert
from cpme.kernels._pooled import equations
from cpme.kernels._pooled.constants import Constants, start_and_constants
from cpme.kernels._pooled.equations import WIDENING, Parameters
from cpme.kernels.design import Design
from cpme.kernels.records import Scatter, Settings, Solution, Status
from cpme.kernels.rows import Rows, summed

_LONGEST_STEP = 2.0
# After this many iterations the steps shrink, which ends the cycles that a wild outlier can start.
_FULL_STEPS = 16
# The default tolerance is relaxed tenfold in each iteration after these, as far as _LOOSEST.
# Only an absurd candidate needs so many, and it would hold up its whole batch.
_STRICT_STEPS = 24
_LOOSEST = 1e-4
_CROWDED = 2048  # with more rows the scores lie closer, and the default tolerance tightens
_STEPS_PER_DIGIT = 4  # more strict steps, for each factor of ten by which it does
_TIGHTEST = {8: 1e-13, 4: 1e-7}  # by the size of a float in bytes


class Root(NamedTuple):
    """A fit as the equations see it."""

    at: Parameters
    constants: Constants
    inverse: Array  # of the weighted normal matrix
    iterations: Array
    status: Array

    def solution(self) -> Solution:
        """The same fit, for scoring points that it has not seen."""
        trust, constants = WIDENING * self.at.trust, self.constants
        q_limit, floor, *typical = constants.scales
        scatter = Scatter(
            self.at.theta[:-1], trust, constants.low, constants.high, q_limit, *typical
        )
        return Solution(
            self.at.beta, trust * self.inverse, floor, scatter, self.iterations, self.status
        )


class _Iterate(NamedTuple):
    at: Parameters
    gain: Array  # falls from 1 to 0 as the steps become negligible
    steps: Array
    inverse: Array
    full_rank: Array


def _theta_step(
    gradient: Array, positive: Array, rest: Array, constants: Constants, near: Array
) -> tuple[Array, Array]:
    """The Newton step for theta, and its squared length in the metric of the Hessian."""
    unit = constants.unit
    positive, rest = (dot(unit.T, dot(matrix, unit)) for matrix in (positive, rest))
    positive += jnp.diag(constants.sd**-2)
    # `rest` is indefinite. Without its positive diagonal the steps oscillate whenever the error
    # bars dwarf the scatter; all of it makes them converge fast, where that is safe.
    safe = positive + jnp.diag(jnp.maximum(jnp.diagonal(rest), 0))
    inverses, definite = jax.vmap(invert)(jnp.stack([safe, 0.97 * (positive + rest) + 0.03 * safe]))
    gradient = dot(gradient, unit)
    cautious, bold = dot(inverses, gradient)
    step = jnp.where(near & definite[1] & (jnp.abs(bold).max() < 1), bold, cautious)
    return dot(unit, step) / jnp.maximum(1, jnp.abs(step).max() / _LONGEST_STEP), dot(
        step, gradient
    )


def _tightening(count: Array) -> Array:
    return jnp.clip(_CROWDED / count, 0.1, 1) ** 3


def strict_steps(count: Array) -> Array:
    """For how many steps a fit to `count` rows is held to the default tolerance."""
    return _STRICT_STEPS - _STEPS_PER_DIGIT * jnp.log10(_tightening(count))


def _tolerance(settings: Settings, steps: Array, count: Array) -> Array | float:
    if settings.tol is not None:
        return settings.tol
    strict = jnp.maximum(settings.tolerance * _tightening(count), _TIGHTEST[steps.dtype.itemsize])
    return jnp.minimum(strict * 10 ** jnp.maximum(steps - strict_steps(count), 0), _LOOSEST)


def solve(design: Design, blocks: Sequence[Rows], settings: Settings) -> Root:
    """Iterate until the squared step per row, in the metric of the Hessian, is below `tol`."""
    beta, constants = start_and_constants(design, blocks)

    def step(state: _Iterate) -> tuple[_Iterate, Array]:
        def add_up(rows: Rows) -> tuple:
            each = equations.terms(rows, state.at, constants.scales)
            return equations.sums(rows, each), *equations.curvatures(rows, each)

        found, positive, rest = summed(blocks, add_up)
        by_beta, by_theta, matrix = equations.with_priors(found, state.at, constants)
        inverse, full_rank = invert(matrix)
        shift = dot(inverse, by_beta)
        move, length = _theta_step(by_theta, positive, rest, constants, state.steps > 1)
        change = (length + dot(shift, by_beta) / state.at.trust) / constants.n
        # The last steps fade out, and do not stop at a threshold, so that the fit is
        # continuous in the data and a prediction set gains no spurious sliver at its ends.
        fade = jnp.clip(2 - change / _tolerance(settings, state.steps, constants.n), 0, 1)
        gain = jnp.maximum(state.gain - fade, 0)
        share = gain * jnp.minimum(1, _FULL_STEPS / state.steps)
        at = Parameters(state.at.beta + share * shift, state.at.theta + share * move)
        return _Iterate(at, gain, state.steps + 1, inverse, full_rank), gain

    one = jnp.ones_like(constants.n)
    empty = jnp.zeros((len(beta), len(beta)), beta.dtype)
    start = _Iterate(Parameters(beta, constants.centre), one, one, empty, jnp.array(True))
    end, iterations, status = iterate(step, start, settings.most_iterations)
    status = jnp.where(end.full_rank, status, Status.FAILED)
    return Root(end.at, constants, end.inverse, iterations, status)


def fit(design: Design, rows: Rows, settings: Settings) -> Solution:
    """Fit the mean and the variance to the kept rows."""
    return solve(design, [rows], settings).solution()
