"""The latent x by Newton's method, with a check that no other t is better.

The loss along one covariate is L(t) = q r(t)^2 + s (t - x)^2, with r the residual. Let t* be a
stationary point. Any t that beats it lies within reach = sqrt(L(t*) / s) of x. Expanding mu about
t* gives, for every t in that window,

    L(t) - L(t*) >= (t - t*)^2 (s - q B),        B = the greatest r(t*) mu'' in the window.

So t* is the global minimiser if q B < s, as it is for nearly every point. The others get the full
search of `cpme.kernels._minimisers`. Either way the answer depends on the point and beta alone.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from cpme.kernels import _minimisers as minimisers
from cpme.kernels._compaction import where_needed
from cpme.kernels._curvature import Curve, CustomCurve, SplineCurve, Survey, beside
from cpme.kernels._minimisers import Loss, Minimum, Scalar, has_closed_form
from cpme.kernels.design import Custom, Piecewise, Term, edges

_STEPS = 4  # before the last
_STEPS_IN_A_REGION = 7
_MARGIN = 0.9  # q B may be this share of s

_full_search = jax.jit(minimisers.minimise)


def minimise(
    term: Term, beta: Float[Array, " features"], loss: Loss, survey: Survey | None
) -> Minimum:
    """What `minimisers.minimise` returns, sooner. A user's basis needs its `survey`."""
    if has_closed_form(term):
        return minimisers.minimise(term, beta, loss)
    assert isinstance(term, Custom | Piecewise)
    curve: Curve
    if isinstance(term, Custom):
        assert survey is not None
        curve = CustomCurve(term, beta, survey)
    else:
        curve = SplineCurve.of(term, beta)
    found, certain = _from_observed_x(curve, loss, term.knots)
    if isinstance(curve, CustomCurve) and len(term.knots):
        found, certain = where_needed(~certain, _by_regions, (curve, loss), (found, certain))
    return where_needed(~certain, _full_search, (term, beta, loss), found)


def _descend(
    curve: Curve, loss: Loss, low: Scalar, high: Scalar, steps: int
) -> tuple[Scalar, Scalar, Scalar, Bool[Array, ""]]:
    """Newton steps from x within [low, high]: t, its residual and slope, and if it settled."""

    def step(t: Scalar) -> tuple[Scalar, Scalar, Scalar, Scalar]:
        value, slope, second = curve.derivatives(t)
        residual = loss.y - value - loss.tilt * (loss.x - t)
        # An exact x needs no slope, and a user's basis may have none there.
        slope, second = (jnp.where(loss.q > 0, each, 0) for each in (slope - loss.tilt, second))
        downhill = loss.q * residual * slope - loss.s * (t - loss.x)
        on_tangent = loss.s + loss.q * slope**2
        hessian = jnp.maximum(on_tangent - loss.q * residual * second, (1 - _MARGIN) * on_tangent)
        return jnp.clip(t + downhill / hessian, low, high), residual, slope, second

    # Taken apart, the first step evaluates the features once for all the fits of a batch.
    t = step(jnp.clip(loss.x, low, high))[0]
    before = lax.fori_loop(1, steps, lambda _, t: step(t)[0], t)
    t, residual, slope, second = step(before)
    h, eps = t - before, float(jnp.finfo(t.dtype).eps)
    residual, slope = residual - (slope + second * h / 2) * h, slope + second * h
    # The error after a step is of the order of the step squared.
    allowed = eps**0.5 * jnp.abs(t - loss.x) + 2 * eps * jnp.abs(t)
    return t, residual, slope, jnp.abs(h) <= allowed


def _reach(loss: Loss, t: Scalar, residual: Scalar) -> Scalar:
    return jnp.sqrt(loss.at(t - loss.x, residual) / loss.s)


def _from_observed_x(
    curve: Curve, loss: Loss, knots: Float[Array, " k"]
) -> tuple[Minimum, Bool[Array, ""]]:
    """One descent over the whole line, and whether it certainly found the global minimiser."""
    infinity = jnp.array(jnp.inf, loss.x.dtype)
    t, residual, slope, settled = _descend(curve, loss, -infinity, infinity, _STEPS)
    reach = _reach(loss, t, residual)
    bend = curve.bend(residual, loss.x, loss.q, reach) + curve.kinks(residual, t, loss.x, reach)
    certain = (settled & (loss.q * bend <= _MARGIN * loss.s)) | ((loss.q == 0) & (t == loss.x))
    region = sum(((t > knot).astype(jnp.int32) for knot in knots), jnp.int32(0))
    return Minimum(t, residual, slope, region), certain


@jax.jit
def _by_regions(curve: CustomCurve, loss: Loss) -> tuple[Minimum, Bool[Array, ""]]:
    """One descent in each region, for a point that a kink left in doubt. The best of them wins."""
    knots = curve.term.knots
    left, right = edges(beside(knots)[1])[0], edges(beside(knots)[0])[1]
    widest = loss.reach(loss.y - curve.derivatives(loss.x)[0])
    low, high = (jnp.clip(loss.x + sign * widest, left, right) for sign in (-1, 1))
    descend = jax.vmap(_descend, (None, None, 0, 0, None))
    t, residual, slope, settled = descend(curve, loss, low, high, _STEPS_IN_A_REGION)
    reach = _reach(loss, t, residual)
    # A descent that never left its region's left end is the business of the region before.
    best = jnp.argmin(jnp.where((t > left) & jnp.isfinite(reach), reach, jnp.inf))
    within_reach = (left <= loss.x + reach[best]) & (right >= loss.x - reach[best])
    window = jnp.maximum(reach[best], jnp.abs(t - loss.x))
    bend = jax.vmap(curve.bend, (0, None, None, 0))(residual, loss.x, loss.q, window)
    no_better = reach >= reach[best] * (1 - jnp.finfo(t.dtype).eps ** 0.75)
    ruled_out = settled & (loss.q * bend <= _MARGIN * loss.s) & no_better
    t = jnp.where(t < right, t, edges(knots)[1])
    found = Minimum(t[best], residual[best], slope[best], best.astype(jnp.int32))
    return found, (ruled_out | ~within_reach).all() & jnp.isfinite(reach[best])
