"""A standard normal variable S of which only a bound is known: what a limit on y hides."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

_FAR = -12.0  # below this, a series replaces the normal distribution function, which underflows
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def _log_cdf_over_pdf(u: Array) -> Array:
    far = jnp.minimum(u, _FAR)
    return -jnp.log(-far - (1 - (2 - 10 / far**2) / far**2) / far)


def _cdf(u: Array) -> Array:
    return lax.erfc(-u * 0.5**0.5) / 2


def hazard(u: Float[Array, " n"]) -> Float[Array, " n"]:
    """pdf(u) / cdf(u), the inverse Mills ratio: minus the mean of S, given S <= u."""
    near = jnp.maximum(u, _FAR)
    ratio = jnp.exp(-(near**2) / 2 - _LOG_ROOT_TWO_PI) / _cdf(near)
    return jnp.where(u > _FAR, ratio, jnp.exp(-_log_cdf_over_pdf(u)))


def _below(t: Array, u: Array) -> Array:
    """P(S <= t | S <= u)."""
    t = jnp.minimum(t, u)
    # Far out, the excess u - S is exponential with rate |u|.
    far = jnp.exp(jnp.minimum(u, _FAR) * (u - t))
    return jnp.where(u > _FAR, _cdf(t) / _cdf(jnp.maximum(u, _FAR)), far)


def chance_of_reaching(
    bound: Float[Array, " n"],
    limit: Int[Array, " n"],
    side: Float[Array, "..."],
    cutoff: Float[Array, "... n"],
    symmetric: bool,
) -> Float[Array, "... n"]:
    """P(side * S >= cutoff), or P(|S| >= cutoff) if `symmetric`, for each row's hidden score S.

    S lies below `bound` where `limit` is +1, and above it where it is -1.
    """
    u = limit * bound  # limit * S <= u
    if symmetric:
        size = jnp.maximum(cutoff, 0)
        return _below(-size, u) + 1 - _below(size, u)
    towards_bound = side * limit > 0
    below = _below(jnp.where(towards_bound, cutoff, -cutoff), u)
    return jnp.where(towards_bound, 1 - below, below)
