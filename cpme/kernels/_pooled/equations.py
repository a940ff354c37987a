"""The estimating equations whose root is the pooled fit.

A row's variance is the paper's eta (below its equation 4), with the intrinsic part modelled:

    eta = trust * (exp(tau . ramps(x)) + w + mean'(x)^2 q)

beta solves least squares with weights of about 1 / eta, and theta = (tau, log trust) maximises a
penalised Student t likelihood of the residuals. A limit enters both by what it is expected to hide.
"""

from typing import NamedTuple

from cpme.kernels._censoring import hazard
from cpme.kernels._linalg import tiny
from cpme.kernels._namespace import Array, matvec, namespace, overwritten, rows_with
from cpme.kernels._pooled.constants import Constants, Scales
from cpme.kernels.rows import Rows

# Of the Student t, so that a far-off candidate cannot inflate the scatter enough to hide in it.
DEGREES_OF_FREEDOM = 20.0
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

    beta: Array  # (p,)
    theta: Array  # (m + 1,): tau, then log trust

    @property
    def trust(self) -> Array:
        """The factor on every variance, with a last axis that broadcasts over rows."""
        return namespace(self.theta).exp(self.theta[..., -1:])


class Variances(NamedTuple):
    """Of each row, before `trust`."""

    intrinsic: Array
    eta: Array
    weight: Array  # in the fit of the mean: about 1 / eta


class Terms(NamedTuple):
    """What each row brings to the equations."""

    variances: Variances
    residual: Array  # for a limit, the expected hidden one
    information: Array  # on the mean: the weight, or less for a limit
    ratio: Array  # residual^2 / variance, or its expected value
    response: Array  # minus the derivative of `ratio` by the log variance
    excess: Array  # the derivative of the log likelihood by the log variance; 0 if hidden
    share: Array  # of the variance that is intrinsic


class Sums(NamedTuple):
    """The rows' part of the equations, and the weighted normal matrix."""

    by_beta: Array  # (p,)
    by_theta: Array  # (m + 1,)
    matrix: Array  # (p, p)


def variances(rows: Rows, beta: Array, tau: Array, scales: Scales) -> Variances:
    """Evaluate the variance model."""
    xp, points = namespace(beta), rows.points
    q, q_limit = (xp.maximum(v, tiny(v)) for v in (points.q.mT.copy(), scales.q_limit[..., None]))
    saturated = (1 / (1 / q + 1 / q_limit)).mT
    w = points.w
    if points.limit is not None:  # one without a bar gets that of the detections
        w = w + ((points.limit != 0) & (w == 0)) * scales.typical_w[..., None]
    measured = rows.x_variance(beta, saturated) + w + scales.floor[..., None]
    intrinsic = xp.exp(rows.ramps.times(tau))
    eta = intrinsic + measured
    if scales.mean_ramps is None:  # a fit stored by version 0.1
        return Variances(intrinsic, eta, 1 / eta)
    shaping = scales.mean_ramps.shape[-1]
    level = (scales.mean_ramps * tau[..., :shaping]).sum(axis=-1, keepdims=True)
    if points.no_bar is not None:
        level = level + matvec(points.no_bar, tau[..., shaping:])
    crowding = intrinsic * (xp.exp(-level) / _NOISIEST) + (1 - 1 / _NOISIEST)
    tempered = intrinsic * ((1 - 1 / _MOST_GAIN) / crowding + 1 / _MOST_GAIN)
    return Variances(intrinsic, eta, 1 / (tempered + measured))


def terms(rows: Rows, at: Parameters, scales: Scales) -> Terms:
    """Evaluate each row at these parameters."""
    xp, limit, nu = namespace(at.beta), rows.points.limit, DEGREES_OF_FREEDOM
    found = variances(rows, at.beta, at.theta[..., :-1], scales)
    residual, variance = rows.residuals(at.beta), found.eta * at.trust
    ratio = (residual**2 + scales.floor[..., None]) / variance
    parts = [residual, found.weight, ratio, ratio]
    if limit is not None:
        some = rows_with(limit != 0)
        seen = [part[..., some] for part in parts]
        hidden = _hidden(limit[..., some], seen[0], variance[..., some], seen[1])
        parts = [
            overwritten(whole, some, xp.where(limit[..., some] != 0, *either))
            for whole, *either in zip(parts, hidden, seen, strict=True)
        ]
    residual, information, ratio, response = parts
    return Terms(
        variances=found,
        residual=residual,
        information=information,
        ratio=ratio,
        response=response,
        excess=rows.kept(nu / 2 - nu * (nu + 1) / 2 / (nu + ratio)),
        share=found.intrinsic / found.eta,
    )


def _hidden(limit: Array, residual: Array, variance: Array, weight: Array) -> list[Array]:
    """The residual, information, ratio and response that a Gaussian hides behind a limit."""
    xp, sd = namespace(residual), (WIDENING * variance) ** 0.5
    u = limit * residual / sd  # the hidden residual, in sd and signed by `limit`, is below u
    shortfall = hazard(u)
    information = xp.clip(shortfall * (shortfall + u), 0, 1)
    return [
        limit * sd * (_TETHER * u / xp.sqrt(1 + u**2) - shortfall),
        (information + _TETHER) * weight,
        1 - u * shortfall,
        xp.maximum(u * (u * information - shortfall) / 2, 0.1 * information),
    ]


def sums(rows: Rows, each: Terms) -> Sums:
    """Add up the kept rows."""
    by_tau = rows.ramps.sums(each.excess * each.share)
    by_trust = each.excess.sum(axis=-1, keepdims=True)
    return Sums(
        by_beta=rows.features.sums(rows.kept(each.residual * each.variances.weight)),
        by_theta=namespace(by_tau).concat([by_tau, by_trust], axis=-1),
        matrix=rows.features.gram(rows.kept(each.information)),
    )


def with_priors(found: Sums, at: Parameters, constants: Constants) -> Sums:
    """Complete the equations: the fit is where `by_beta` and `by_theta` vanish."""
    xp, precision = namespace(at.theta), constants.precision
    offset = at.theta - constants.centre
    level = (constants.mean * offset).sum(axis=-1, keepdims=True)
    others = xp.where(constants.first, 0, constants.span**2 * precision * offset)
    by_theta = found.by_theta - level * precision[0] * constants.mean - others
    if constants.penalty is None:
        return found._replace(by_theta=by_theta)
    ridge = constants.penalty / constants.typical[..., None, None]
    return Sums(found.by_beta - matvec(ridge, at.beta), by_theta, found.matrix + ridge)


def curvatures(rows: Rows, each: Terms) -> tuple[Array, Array]:
    """Minus the derivative of `by_theta` by theta: its positive part, and the rest, in tau."""
    xp, nu = namespace(each.ratio), DEGREES_OF_FREEDOM
    curvature = rows.kept(nu * (nu + 1) / 2 * each.response / (nu + each.ratio) ** 2)
    mixed = curvature * each.share
    cross = rows.ramps.sums(mixed)
    upper = xp.concat([rows.ramps.gram(mixed * each.share), cross[..., None]], axis=-1)
    last = xp.concat([cross, curvature.sum(axis=-1, keepdims=True)], axis=-1)
    rest = rows.ramps.gram(each.excess * each.share * (each.share - 1))
    return xp.concat([upper, last[..., None, :]], axis=-2), rest
