"""The latent x of one point: the t that minimises the paper's equation (7),

    l(t) = (y - mu(t))^2 / s + (x - t)^2 / q.

`locate` is the definition. `locate_quickly` gives the same answer, and is what the fits call.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from cpme.kernels import _minimisers as minimisers
from cpme.kernels import _newton as newton
from cpme.kernels._curvature import Survey, survey
from cpme.kernels._linalg import dot
from cpme.kernels._minimisers import Loss, Minimum, Scalar
from cpme.kernels.design import Custom, Design, Term
from cpme.kernels.records import Points

_SWEEPS = 4

Surveys = tuple[Survey | None, ...]


class Latent(NamedTuple):
    """Where a point most probably lies."""

    x: Float[Array, " d"]
    residual: Scalar  # y - mu(latent x)
    x_variance: Scalar  # mu'(latent x)^2 q
    region: Int[Array, ""]


def locate(design: Design, beta: Float[Array, " p"], point: Points, s: Scalar) -> Latent:
    """The latent x of one point (a `Points` without its first axis), given its y variance `s`.

    With one covariate this is the global minimiser. With several it starts at the minimiser for
    the tangent plane, which is exact for a plane, and then minimises globally along each
    covariate in turn.
    """
    return _coordinate_descent(design, beta, point, s, lambda _, *line: minimisers.minimise(*line))


def surveys_of(design: Design, point: Points) -> Surveys:
    """What `locate_quickly` needs of one point, whatever beta: a survey of each user's basis."""
    return tuple(
        survey(term, point.x[j], point.q[j]) if isinstance(term, Custom) else None
        for j, term in enumerate(design.terms)
    )


def locate_quickly(
    design: Design, beta: Float[Array, " p"], point: Points, s: Scalar, surveys: Surveys
) -> Latent:
    """`locate`, by Newton's method wherever that can be shown to reach the global minimiser."""
    return _coordinate_descent(
        design,
        beta,
        point,
        s,
        lambda j, term, own, loss: newton.minimise(term, own, loss, surveys[j]),
    )


def _coordinate_descent(
    design: Design,
    beta: Float[Array, " p"],
    point: Points,
    s: Scalar,
    minimise: Callable[[int, Term, Array, Loss], Minimum],
) -> Latent:
    own = dot(design.mix, beta)
    terms = list(zip(design.terms, design.split(own), strict=True))
    y = point.y - own[0]
    tilt = jnp.zeros_like(point.x) if point.tilt is None else point.tilt

    def along(j: int, y: Scalar) -> Minimum:
        return minimise(j, *terms[j], Loss(point.x[j], y, point.q[j], s, tilt[j]))

    if len(terms) == 1:
        best = along(0, y)
        return Latent(best.t[None], best.residual, best.slope**2 * point.q[0], best.region)

    def value(j: int, t: Scalar) -> Scalar:
        return dot(terms[j][0].features(t), terms[j][1]) + tilt[j] * (point.x[j] - t)

    def sweep(_: Array, latent: Latent) -> Latent:
        t, residual, found = latent.x, latent.residual, []
        for j in range(len(terms)):
            found.append(along(j, residual + value(j, t[j])))
            t, residual = t.at[j].set(found[j].t), found[j].residual
        slopes = jnp.stack([best.slope for best in found])
        region = design.combine([best.region for best in found])
        return Latent(t, residual, dot(slopes**2, point.q), region)

    def residual_at(t: Float[Array, " d"]) -> Scalar:
        return y - sum(value(j, t[j]) for j in range(len(terms)))

    slopes = (
        jnp.stack([_slope(*terms[j], point.x[j], point.q[j]) for j in range(len(terms))]) - tilt
    )
    t = point.x + slopes * point.q * residual_at(point.x) / (s + dot(slopes**2, point.q))
    t = jnp.where(jnp.isfinite(residual_at(t)), t, point.x)
    return lax.fori_loop(0, _SWEEPS, sweep, Latent(t, residual_at(t), s, jnp.int32(0)))


def _slope(term: Term, beta: Float[Array, " features"], x: Scalar, q: Scalar) -> Scalar:
    return jnp.where(q > 0, dot(term.slopes(x), beta), 0)
