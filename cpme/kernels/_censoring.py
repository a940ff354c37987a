"""A standard normal variable S of which only a bound is known: what a limit on y hides."""

import math

import numpy as np
from jax import lax

from cpme.kernels._namespace import Array, namespace

_FAR = -12.0  # below this, a series replaces the normal distribution function, which underflows
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def _log_cdf_over_pdf(u: Array) -> Array:
    xp = namespace(u)
    far = xp.minimum(u, _FAR)
    return -xp.log(-far - (1 - (2 - 10 / far**2) / far**2) / far)


def _cdf(u: Array) -> Array:
    if namespace(u) is np:
        from scipy.special import ndtr  # slow to import, and only limits need it

        return ndtr(u)
    return lax.erfc(-u * 0.5**0.5) / 2


def hazard(u: Array) -> Array:
    """pdf(u) / cdf(u), the inverse Mills ratio: minus the mean of S, given S <= u."""
    xp = namespace(u)
    near = xp.maximum(u, _FAR)
    ratio = xp.exp(-(near**2) / 2 - _LOG_ROOT_TWO_PI) / _cdf(near)
    return xp.where(u > _FAR, ratio, xp.exp(-_log_cdf_over_pdf(u)))


def _below(t: Array, u: Array) -> Array:
    """P(S <= t | S <= u)."""
    xp = namespace(t, u)
    t = xp.minimum(t, u)
    # Far out, the excess u - S is exponential with rate |u|.
    far = xp.exp(xp.minimum(u, _FAR) * (u - t))
    return xp.where(u > _FAR, _cdf(t) / _cdf(xp.maximum(u, _FAR)), far)


def chance_of_reaching(
    bound: Array,
    limit: Array,
    side: Array,
    cutoff: Array,
    symmetric: bool,
) -> Array:
    """P(side * S >= cutoff), or P(|S| >= cutoff) if `symmetric`, for each row's hidden score S.

    S lies below `bound` where `limit` is +1, and above it where it is -1.
    """
    xp, u = namespace(bound), limit * bound  # limit * S <= u
    if symmetric:
        size = xp.maximum(cutoff, 0)
        return _below(-size, u) + 1 - _below(size, u)
    towards_bound = side * limit > 0
    below = _below(xp.where(towards_bound, cutoff, -cutoff), u)
    return xp.where(towards_bound, 1 - below, below)
