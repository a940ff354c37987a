"""The estimating equations whose root is the pooled fit.

A row's variance is the paper's eta (below its equation 4), with the intrinsic part modelled:

    eta = trust * (exp(tau . ramps(x)) + w + mean'(x)^2 q)

beta solves least squares with weights of about 1 / eta, and theta = (tau, log trust) maximises a
penalised Student t likelihood of the residuals. A limit enters both by what it is expected to hide.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from cpme.kernels._censoring import hazard
from cpme.kernels._linalg import dot
from cpme.kernels._pooled.constants import Constants, Scales
from cpme.kernels.rows import Rows

DEGREES_OF_FREEDOM = 20.0  # of the Student t, which caps the pull of any one residual
WIDENING = DEGREES_OF_FREEDOM / (DEGREES_OF_FREEDOM - 2)  # its variance over its squared scale
# A limit also draws the mean towards itself with this weight. Otherwise a region that holds
# nothing but upper limits would let the mean sink for ever.
_TETHER = 1e-3
# In the weights of the mean, no scatter counts for more than this many times the typical one.
# Otherwise a wrong mean would call a sparse end noisy, give it up, and find it noisier still.
_NOISIEST = 6.0
# But no row gains more than this factor in weight, or an absurd y at the end of the data could
# drag the mean to itself and look ordinary.
_MOST_GAIN = 20.0


class Parameters(NamedTuple):
    """The unknowns of a fit."""

    beta: Float[Array, " p"]
    theta: Float[Array, " m+1"]  # tau, then log trust

    @property
    def trust(self) -> Float[Array, ""]:
        return jnp.exp(self.theta[-1])


class Terms(NamedTuple):
    """What each row brings to the equations. Variances here are before `trust`."""

    intrinsic: Float[Array, " n"]
    eta: Float[Array, " n"]
    tempered: Float[Array, " n"]
    residual: Float[Array, " n"]  # for a limit, the expected hidden one
    information: Float[Array, " n"] | float  # on the mean: 1 for a detection, less for a limit
    ratio: Float[Array, " n"]  # residual^2 / variance, or its expected value
    response: Float[Array, " n"]  # minus the derivative of `ratio` by the log variance


class Sums(NamedTuple):
    """The rows' part of the equations, and the weighted normal matrix."""

    by_beta: Float[Array, " p"]
    by_theta: Float[Array, " m+1"]
    matrix: Float[Array, "p p"]


class RowVariances(NamedTuple):
    """Of each row, before `trust`."""

    intrinsic: Float[Array, " n"]
    eta: Float[Array, " n"]
    tempered: Float[Array, " n"]  # eta as it weights the row in the fit of the mean


def row_variances(rows: Rows, beta: Array, tau: Array, scales: Scales) -> RowVariances:
    """Evaluate the variance model."""
    q, w, limit, no_bar = rows.points.q, rows.points.w, rows.points.limit, rows.points.no_bar
    q = q * scales.q_limit / jnp.maximum(q + scales.q_limit, jnp.finfo(q.dtype).tiny ** 0.25)
    if limit is not None:
        w = jnp.where((limit != 0) & (w == 0), scales.typical_w, w)
    measured = scales.floor + w + rows.x_variance(beta, q)
    intrinsic = jnp.exp(rows.ramps.times(tau))
    if scales.mean_ramps is None:  # a fit stored by version 0.1
        return RowVariances(intrinsic, intrinsic + measured, intrinsic + measured)
    shaping, flagging = jnp.split(tau, [len(scales.mean_ramps)])
    typical = jnp.exp(
        dot(scales.mean_ramps, shaping) + (0 if no_bar is None else dot(no_bar, flagging))
    )
    capped = intrinsic / (1 + (intrinsic / typical - 1) / _NOISIEST)
    capped += (intrinsic - capped) / _MOST_GAIN
    return RowVariances(intrinsic, intrinsic + measured, capped + measured)


def terms(rows: Rows, at: Parameters, scales: Scales) -> Terms:
    """Evaluate each row at these parameters."""
    intrinsic, eta, tempered = row_variances(rows, at.beta, at.theta[:-1], scales)
    residual, limit = rows.residuals(at.beta), rows.points.limit
    ratio = (residual**2 + scales.floor) / (eta * at.trust)
    if limit is None:
        return Terms(intrinsic, eta, tempered, residual, 1.0, ratio, ratio)

    sd = jnp.sqrt(WIDENING * at.trust * eta)
    u = limit * residual / sd  # the hidden residual, in sd and signed by `limit`, is below u
    shortfall = hazard(u)
    information = jnp.clip(shortfall * (shortfall + u), 0, 1)
    hidden = (
        limit * sd * (_TETHER * u / jnp.sqrt(1 + u**2) - shortfall),
        information + _TETHER,
        1 - u * shortfall,
        jnp.maximum(u * (u * information - shortfall) / 2, 0.1 * information),
    )
    seen = residual, jnp.ones_like(ratio), ratio, ratio
    return Terms(
        intrinsic,
        eta,
        tempered,
        *(jnp.where(limit != 0, *two) for two in zip(hidden, seen, strict=True)),
    )


def _excess(rows: Rows, each: Terms) -> Array:
    """The derivative of each row's log likelihood by its log variance."""
    return (
        rows.kept((DEGREES_OF_FREEDOM + 1) * each.ratio / (DEGREES_OF_FREEDOM + each.ratio) - 1) / 2
    )


def sums(rows: Rows, each: Terms) -> Sums:
    """Add up the kept rows."""
    weight, excess = 1 / each.tempered, _excess(rows, each)
    return Sums(
        rows.features.sums(rows.kept(each.residual * weight)),
        jnp.append(rows.ramps.sums(rows.kept(excess * each.intrinsic / each.eta)), excess.sum()),
        rows.features.gram(rows.kept(each.information * weight)),
    )


def with_priors(found: Sums, at: Parameters, constants: Constants) -> Sums:
    """The whole equations: the fit is where `by_beta` and `by_theta` vanish."""
    standard = dot(constants.to_unit, at.theta - constants.centre)
    found = found._replace(
        by_theta=found.by_theta - dot(standard / constants.sd**2, constants.to_unit)
    )
    if constants.ridge is None:
        return found
    by_beta = found.by_beta - dot(constants.ridge, at.beta)
    return found._replace(by_beta=by_beta, matrix=found.matrix + constants.ridge)


def curvatures(rows: Rows, each: Terms) -> tuple[Array, Array]:
    """Minus the derivative of `by_theta` by theta: its positive part, and the rest, in tau."""
    share, nu = rows.kept(each.intrinsic / each.eta), DEGREES_OF_FREEDOM
    curvature = rows.kept(nu * (nu + 1) / 2 * each.response / (nu + each.ratio) ** 2)
    cross = rows.ramps.sums(curvature * share)
    by_tau = rows.ramps.gram(curvature * share**2)
    positive = jnp.block([[by_tau, cross[:, None]], [cross, curvature.sum()]])
    return positive, jnp.pad(rows.ramps.gram(-_excess(rows, each) * share * (1 - share)), (0, 1))
