"""The latent x of one point: the t that minimises (y - mean(t))^2 / s + (x - t)^2 / q."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cpme.kernels.design import Design, Term
from cpme.kernels.linalg import dot
from cpme.kernels.minimisers import Minimum, Target, minimise
from cpme.kernels.records import Points

_SWEEPS = 4


class Latent(NamedTuple):
    """Where a point most probably lies."""

    x: Array  # (d,)
    residual: Array  # y - mean(latent x)
    x_variance: Array  # mean'(latent x)^2 q
    region: Array


def locate(design: Design, beta: Array, point: Points, s: Array) -> Latent:
    """The latent x of one point (a `Points` without its first axis), given its y variance `s`.

    With one covariate this is the global minimiser. With several it starts at the minimiser for
    the tangent plane, which is exact for a plane, and then minimises globally along each
    covariate in turn.
    """
    own = dot(design.mix, beta)
    terms = list(zip(design.terms, design.split(own), strict=True))
    y = point.y - own[0]
    tilt = jnp.zeros_like(point.x) if point.tilt is None else point.tilt

    def along(j: int, y: Array) -> Minimum:
        return minimise(*terms[j], Target(point.x[j], y, point.q[j], s, tilt[j]))

    if len(terms) == 1:
        best = along(0, y)
        return Latent(best.t[None], best.residual, best.slope**2 * point.q[0], best.region)

    def value(j: int, t: Array) -> Array:
        return dot(terms[j][0].features(t), terms[j][1]) + tilt[j] * (point.x[j] - t)

    def sweep(_: Array, latent: Latent) -> Latent:
        t, residual, found = latent.x, latent.residual, []
        for j in range(len(terms)):
            found.append(along(j, residual + value(j, t[j])))
            t, residual = t.at[j].set(found[j].t), found[j].residual
        slopes = jnp.stack([best.slope for best in found])
        region = design.combine([best.region for best in found])
        return Latent(t, residual, dot(slopes**2, point.q), region)

    def residual_at(t: Array) -> Array:
        return y - sum(value(j, t[j]) for j in range(len(terms)))

    slopes = (
        jnp.stack([_slope(*terms[j], point.x[j], point.q[j]) for j in range(len(terms))]) - tilt
    )
    t = point.x + slopes * point.q * residual_at(point.x) / (s + dot(slopes**2, point.q))
    t = jnp.where(jnp.isfinite(residual_at(t)), t, point.x)
    return lax.fori_loop(0, _SWEEPS, sweep, Latent(t, residual_at(t), s, jnp.int32(0)))


def _slope(term: Term, beta: Array, x: Array, q: Array) -> Array:
    return jnp.where(q > 0, dot(term.slopes(x), beta), 0)
