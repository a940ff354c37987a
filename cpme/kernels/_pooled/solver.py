"""The pooled fit from a cold start: Newton steps for beta and theta, each one pass over rows.

It stops when the squared step per row, in the metric of the Hessian, is below `tol`. That takes
about ten steps.
"""

from collections.abc import Sequence
from typing import NamedTuple

from cpme.kernels._iterate import Select, iterate
from cpme.kernels._linalg import invert
from cpme.kernels._namespace import Array, dot, matvec, namespace
from cpme.kernels._pooled import equations
from cpme.kernels._pooled.constants import Constants, start_and_constants
from cpme.kernels._pooled.equations import WIDENING, Parameters
from cpme.kernels.design import Design
from cpme.kernels.records import Scatter, Settings, Solution, Status
from cpme.kernels.rows import Rows, total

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
        trust, scales = WIDENING * self.at.trust, self.constants.scales
        return Solution(
            beta=self.at.beta,
            covariance=trust[..., None] * self.inverse,
            floor=scales.floor,
            scatter=Scatter(
                tau=self.at.theta[..., :-1],
                trust=trust[..., 0],
                low=self.constants.low,
                high=self.constants.high,
                q_limit=scales.q_limit,
                typical_w=scales.typical_w,
                mean_ramps=scales.mean_ramps,
            ),
            iterations=self.iterations,
            status=self.status,
        )


class _Iterate(NamedTuple):
    at: Parameters
    gain: Array  # falls from 1 to 0 as the steps become negligible
    steps: Array
    inverse: Array
    full_rank: Array


def _prior_axes(constants: Constants) -> Array:
    """(m + 1, m + 1): the directions of theta along which its prior is independent."""
    xp, first, span = namespace(constants.span), constants.first, constants.span[..., None, :]
    level = xp.where(first, 1, -constants.mean[..., None, :] / span)
    return xp.where(first[:, None], level, xp.eye(len(first), dtype=span.dtype) / span)


def _theta_step(
    gradient: Array, positive: Array, rest: Array, axes: Array, precision: Array, near: Array
) -> tuple[Array, Array]:
    """The Newton step for theta, and its squared length in the metric of the Hessian."""
    xp, of_tau = namespace(axes), axes[..., :-1, :]
    identity = xp.eye(len(precision), dtype=axes.dtype)
    positive = dot(axes.mT, dot(positive, axes)) + identity * precision
    rest = dot(of_tau.mT, dot(rest, of_tau))
    # `rest` is indefinite. Without its positive diagonal the steps oscillate whenever the error
    # bars dwarf the scatter; all of it makes them converge fast, where that is safe.
    safe = positive + identity * xp.maximum(rest, 0)
    full = xp.where(near[..., None, None], 0.97 * (positive + rest) + 0.03 * safe, safe)
    inverses, definite = invert(xp.stack([safe, full]))
    gradient = matvec(axes.mT, gradient)
    cautious, bold = matvec(inverses, gradient)
    step = xp.where((definite[1] & (abs(bold).max(axis=-1) < 1))[..., None], bold, cautious)
    shortening = xp.maximum(1, abs(step).max(axis=-1, keepdims=True) / _LONGEST_STEP)
    return matvec(axes, step) / shortening, (step * gradient).sum(axis=-1)


def _tightening(count: Array) -> Array:
    xp = namespace(count)
    return xp.minimum(xp.maximum(_CROWDED / count, 0.1), 1) ** 3


def strict_steps(count: Array) -> Array:
    """For how many steps a fit to `count` rows is held to the default tolerance."""
    return _STRICT_STEPS - _STEPS_PER_DIGIT * namespace(count).log10(_tightening(count))


def _tolerance(settings: Settings, steps: Array, count: Array) -> Array | float:
    if settings.tol is not None:
        return settings.tol
    xp = namespace(steps)
    strict = xp.maximum(settings.tolerance * _tightening(count), _TIGHTEST[steps.dtype.itemsize])
    return xp.minimum(strict * 10 ** xp.maximum(steps - strict_steps(count), 0), _LOOSEST)


def solve(design: Design, blocks: Sequence[Rows], settings: Settings) -> Root:
    """Fit the mean and the variance to the kept rows of all the blocks, in each lane."""
    beta, every_constants = start_and_constants(design, blocks)
    xp, every_axes = namespace(beta), _prior_axes(every_constants)

    def step(state: _Iterate, select: Select) -> tuple[_Iterate, Array]:
        constants, axes = select((every_constants, every_axes))

        def add_up(rows: Rows) -> tuple:
            each = equations.terms(rows, state.at, constants.scales)
            return equations.sums(rows, each), *equations.curvatures(rows, each)

        found, positive, rest = total(add_up(rows.in_lanes(select)) for rows in blocks)
        by_beta, by_theta, matrix = equations.with_priors(found, state.at, constants)
        inverse, full_rank = invert(matrix)
        shift = matvec(inverse, by_beta)
        near = state.steps > 1
        move, length = _theta_step(by_theta, positive, rest, axes, constants.precision, near)
        change = (length + (shift * by_beta / state.at.trust).sum(axis=-1)) / constants.n
        # The last steps fade out, and do not stop at a threshold, so that the fit is
        # continuous in the data and a prediction set gains no spurious sliver at its ends.
        fade = 2 - change / _tolerance(settings, state.steps, constants.n)
        gain = xp.maximum(state.gain - xp.maximum(fade, 0), 0)
        share = (gain * xp.minimum(1, _FULL_STEPS / state.steps))[..., None]
        at = Parameters(state.at.beta + share * shift, state.at.theta + share * move)
        return _Iterate(at, gain, state.steps + 1, inverse, full_rank), gain

    one = xp.ones_like(every_constants.n)
    start = _Iterate(
        at=Parameters(beta, every_constants.centre),
        gain=one,
        steps=one,
        inverse=xp.zeros((*beta.shape, beta.shape[-1]), beta.dtype),
        full_rank=one > 0,
    )
    end, iterations, status = iterate(step, start, settings.most_iterations, one.shape)
    status = xp.where(end.full_rank, status, Status.FAILED).astype(xp.int32)
    return Root(end.at, every_constants, end.inverse, iterations, status)
