"""The pooled score: intrinsic scatter as a function of x, estimated from all the points.

    eta = trust * (exp(tau . ramps(x)) + w + mean'(x)^2 q)

Weighted least squares for beta alternates with a Newton step for tau and trust. Every quantity
that steers the iteration is a function of the fitted rows as a set and is free of units, so the
scores are symmetric in the rows wherever the iteration stops.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cpme.kernels.design import Design
from cpme.kernels.iterate import iterate
from cpme.kernels.linalg import Columns, determined, dot, invert
from cpme.kernels.records import Points, Scatter, Scores, Settings, Solution, Status, joined
from cpme.kernels.rows import Rows, count, moments, summed, total, variance_floor

# The variance is fitted by a Student t likelihood, which caps the pull of any one residual.
_DEGREES_OF_FREEDOM = 20.0
# Standard deviations of the Gaussian penalties, in units of log variance.
_LEVEL_SD = 6.0  # on the overall scatter, about that of ordinary least squares
_CHANGE_SD = 0.7  # on the change of the scatter across one region
_TRUST_SD = 1.0  # on the factor that multiplies the quoted errors
_LONGEST_STEP = 2.0
# After this many iterations the steps shrink, which ends the cycles that a wild outlier can start.
_FULL_STEPS = 12
# No fitted variance falls far below this share of the squared mean residual, which keeps the
# weights within what the normal equations can bear.
_DYNAMIC_RANGE = 1e-5
# An x error cannot move a point by more than x varies: q saturates at this share of var(x).
_Q_LIMIT = 0.5


class _State(NamedTuple):
    theta: Array  # (m + 1,) the standardised tau, then log trust
    slope_beta: Array  # the beta whose slopes enter eta
    gain: Array  # falls from 1 to 0 as the steps become negligible
    steps: Array
    beta: Array  # weighted least squares at that eta
    covariance: Array
    full_rank: Array


def _variances(rows: Rows, scatter: Scatter, beta: Array, floor: Array) -> tuple[Array, Array]:
    """The intrinsic and the total variance of each row, both before `trust`."""
    q = rows.points.q
    q = q * scatter.q_limit / jnp.maximum(q + scatter.q_limit, jnp.finfo(q.dtype).tiny)
    intrinsic = jnp.exp(rows.ramps.times(scatter.tau))
    return intrinsic, intrinsic + floor + rows.points.w + rows.x_variance(beta, q)


def _least_squares(blocks: Sequence[Rows], weights: Callable[[Rows], Array]) -> tuple[Array, ...]:
    matrix, target = summed(blocks, lambda rows: rows.normal_equations(weights(rows)))
    inverse, full_rank = invert(matrix)
    return dot(inverse, target), matrix, inverse, full_rank


def _derivatives(rows: Rows, ratio: Array, share: Array) -> tuple[Array, ...]:
    """Sums for the Newton step, from residual^2 / eta and the scatter's share of eta."""
    damping = rows.kept(1 / (_DEGREES_OF_FREEDOM + ratio))
    pull = (_DEGREES_OF_FREEDOM + 1) * ratio * damping
    excess, curvature = pull - rows.kept(1), pull * _DEGREES_OF_FREEDOM * damping
    return (
        rows.ramps.sums(excess * share),
        excess.sum(),
        rows.ramps.gram(curvature * share**2),
        rows.ramps.sums(curvature * share),
        curvature.sum(),
        rows.ramps.gram(-excess * share * (1 - share)),
    )


def _newton(sums: tuple[Array, ...], standardise: Array, theta: Array) -> tuple[Array, Array]:
    """The step for theta, and its squared length in the metric of the Hessian."""
    by_tau, by_trust, tau_tau, tau_trust, trust_trust, bend = (value / 2 for value in sums)
    tau_tau, bend = (dot(standardise.T, dot(m, standardise)) for m in (tau_tau, bend))
    # `bend` is the indefinite part of the Hessian. Without its positive diagonal the steps
    # oscillate whenever the error bars dwarf the scatter.
    tau_tau += jnp.diag(jnp.maximum(jnp.diagonal(bend), 0))
    cross = dot(tau_trust, standardise)
    sd = jnp.array([_LEVEL_SD, *[_CHANGE_SD] * (len(theta) - 2), _TRUST_SD], theta.dtype)
    hessian = jnp.block([[tau_tau, cross[:, None]], [cross, trust_trust]]) + jnp.diag(sd**-2)
    gradient = jnp.append(dot(by_tau, standardise), by_trust) - theta / sd**2
    step = dot(invert(hessian)[0], gradient)
    return step / jnp.maximum(1, jnp.abs(step).max() / _LONGEST_STEP), dot(step, gradient)


def _ramp_frame(blocks: Sequence[Rows]) -> tuple[Array, Array, Array]:
    """Each ramp's range, and the matrix that centres the ramps and scales them to that range."""

    def most(sign: int) -> Array:
        values = (jnp.where(b.points.keep, sign * b.ramps.values.T, -jnp.inf) for b in blocks)
        return sign * total((value.max(axis=1) for value in values), jnp.maximum)

    low, high = most(-1), most(1)
    mean = total(block.ramps.sums(block.kept(1)) for block in blocks) / count(blocks)
    scale = jnp.where(high > low, 1 / jnp.where(high > low, high - low, 1), 0)
    return low, high, jnp.diag(scale).at[0].set(-mean * scale).at[0, 0].set(1)


def _solve(blocks: Sequence[Rows], settings: Settings) -> tuple[Solution, Array]:
    n, floor = count(blocks), variance_floor(blocks)
    low, high, standardise = _ramp_frame(blocks)
    covariates = range(len(blocks[0].slopes))
    spreads = [moments(blocks, lambda p, j=j: p.x[:, j])[1] for j in covariates]  # type: ignore[misc]
    beta, _, inverse, full_rank = _least_squares(blocks, lambda rows: rows.kept(1))
    # The mean absolute residual, unlike the mean square, is a good start beside a wild outlier.
    variance = (summed(blocks, lambda b: b.kept(jnp.abs(b.residuals(beta))).sum()) / n) ** 2
    floor += _DYNAMIC_RANGE * variance
    level = jnp.zeros_like(low).at[0].set(jnp.log(variance + floor))

    def scatter_at(theta: Array) -> Scatter:
        tau = level + dot(standardise, theta[:-1])
        return Scatter(tau, jnp.exp(theta[-1]), low, high, _Q_LIMIT * jnp.stack(spreads))

    def step(state: _State) -> tuple[_State, Array]:
        scatter = scatter_at(state.theta)

        def weights(rows: Rows) -> Array:
            return rows.kept(1 / _variances(rows, scatter, state.slope_beta, floor)[1])

        beta, matrix, inverse, full_rank = _least_squares(blocks, weights)

        def derivatives(rows: Rows) -> tuple[Array, ...]:
            intrinsic, eta = _variances(rows, scatter, state.slope_beta, floor)
            weight = rows.kept(1 / eta)
            ratio = (rows.residuals(beta) ** 2 + floor) * weight / scatter.trust
            return _derivatives(rows, ratio, intrinsic * weight)

        sums = summed(blocks, derivatives)
        move, length = _newton(sums, standardise, state.theta)
        shift = beta - state.slope_beta
        change = (length + dot(shift, dot(matrix, shift)) / scatter.trust) / n
        # The last steps fade out, and do not stop at a threshold, so that the fit is
        # continuous in the data and a prediction set gains no spurious sliver at its ends.
        gain = jnp.maximum(state.gain - jnp.clip(2 - change / settings.tolerance, 0, 1), 0)
        share = gain * jnp.minimum(1, _FULL_STEPS / state.steps)
        theta, slope_beta = state.theta + share * move, state.slope_beta + share * shift
        fitted = beta, inverse * scatter.trust, full_rank
        return _State(theta, slope_beta, gain, state.steps + 1, *fitted), gain

    one = jnp.ones_like(n)
    start = _State(jnp.zeros(len(low) + 1, n.dtype), beta, one, one, beta, inverse, full_rank)
    end, iterations, status = iterate(step, start, settings.most_iterations)
    status = jnp.where(end.full_rank, status, Status.FAILED)
    # A Student t has a larger variance than its squared scale.
    scatter, widening = scatter_at(end.theta), _DEGREES_OF_FREEDOM / (_DEGREES_OF_FREEDOM - 2)
    scatter = scatter._replace(trust=widening * scatter.trust)
    solution = Solution(end.beta, widening * end.covariance, floor, scatter, iterations, status)
    return solution, end.slope_beta


def fit(design: Design, rows: Rows, settings: Settings) -> Solution:
    """Fit the mean and the variance to the kept rows."""
    return _solve([rows], settings)[0]


def variances(solution: Solution, rows: Rows) -> tuple[Array, Array]:
    """The intrinsic variance and eta of any rows, the scatter being flat beyond the fitted ones."""
    scatter = solution.scatter
    assert scatter is not None
    ramps = Columns(jnp.clip(rows.ramps.values, scatter.low, scatter.high), None)
    intrinsic, eta = _variances(rows._replace(ramps=ramps), scatter, solution.beta, solution.floor)
    return scatter.trust * intrinsic, scatter.trust * eta


def spread(solution: Solution, rows: Rows) -> Array:
    """The standard deviation of the residuals of unseen rows, the fit's own error included."""
    return jnp.sqrt(variances(solution, rows)[1] + rows.features.quadratic(solution.covariance))


def score(design: Design, solution: Solution, rows: Rows) -> tuple[Array, Array]:
    """The signed scores and the regions of rows that the fit has not seen."""
    return rows.residuals(solution.beta) / spread(solution, rows), design.region(rows.points.x)


def leverage_scores(design: Design, train: Points, new: Points, settings: Settings) -> Scores:
    """Deleted scores from one fit: residual / (1 - h) over its deviation, sqrt(eta / (1 - h))."""
    blocks = [Rows.of(design, train, shared=True), Rows.of(design, new)]
    solution, slope_beta = _solve(blocks, settings)
    assert solution.scatter is not None
    scores = []
    for block in blocks:
        eta = (
            solution.scatter.trust
            * _variances(block, solution.scatter, slope_beta, solution.floor)[1]
        )
        left = eta - block.features.quadratic(solution.covariance)
        status = jnp.where(determined(left / eta), solution.status, Status.FAILED)
        signed = block.residuals(solution.beta) / jnp.sqrt(left)
        scores.append(Scores(signed, design.region(block.points.x), status))
    return joined(scores)
