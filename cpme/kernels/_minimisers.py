"""The full search for the latent x along one covariate: a global minimiser for each kind of term.

As section 4.2 of the paper asks, each finds the local minima of every region, checks the knots,
and keeps the best. They minimise equation (7) times q s, which needs no special case for q = 0:

    L(t) = q r(t)^2 + s (t - x)^2,        r(t) = y - mu(t) - tilt (x - t).

Since L(t) >= s (t - x)^2, the minimiser lies within |r(x)| sqrt(q / s) of x.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from cpme.kernels._iterate import bisect
from cpme.kernels._linalg import dot
from cpme.kernels._polynomials import derivative, horner, taylor
from cpme.kernels.design import Custom, Piecewise, Term, edges, region_of

_CELLS = 96  # of the grid for a user's basis, shared among its regions
_FEWEST_CELLS = 16  # in one region
_BASINS = 3  # refined in each region

Scalar = Float[Array, ""]


class Loss(NamedTuple):
    """The loss L(t) of one point along one covariate."""

    x: Scalar
    y: Scalar  # less the intercept and the other covariates' terms
    q: Scalar
    s: Scalar
    tilt: Scalar

    def at(self, shift: Float[Array, "..."], residual: Float[Array, "..."]) -> Float[Array, "..."]:
        """L at t = x + shift, given r there."""
        return self.q * residual**2 + self.s * shift**2

    def reach(self, residual: Scalar) -> Scalar:
        """How far from x the minimiser can be, given r(x)."""
        return jnp.abs(residual) * jnp.sqrt(self.q / self.s)

    def on_line(
        self, residual: Float[Array, "..."], slope: Float[Array, "..."]
    ) -> Float[Array, "..."]:
        """The best t - x, if the term is a line with this slope and this residual at x."""
        return slope * self.q * residual / (self.s + slope**2 * self.q)


class Minimum(NamedTuple):
    """The minimiser, with the residual, the slope (less the tilt) and the region there."""

    t: Scalar
    residual: Scalar
    slope: Scalar
    region: Int[Array, ""]


def has_closed_form(term: Term) -> bool:
    """Whether the term is made of straight lines."""
    return isinstance(term, Piecewise) and term.degree <= 1


def minimise(term: Term, beta: Float[Array, " features"], loss: Loss) -> Minimum:
    """The global minimiser for the curve `term.features(t) @ beta`."""
    if isinstance(term, Custom):
        return _search(term, beta, loss)
    assert isinstance(term, Piecewise)  # `Model` refuses categories and gaps for this score
    curve = dot(term.coefficients, beta)
    return (_lines if has_closed_form(term) else _polynomials)(term, curve, loss)


def _halvings(like: Array) -> int:
    return int(jnp.finfo(like.dtype).nmant) + 2


def _lines(term: Piecewise, curve: Float[Array, "degree+1 regions"], loss: Loss) -> Minimum:
    """Closed form: the best of each region's own minimiser, clipped to the region."""
    best: tuple[Array, Minimum] | None = None
    for region in range(len(term.anchors)):
        slope = curve[1, region] if term.degree else 0
        residual = loss.y - curve[0, region] - slope * (loss.x - term.anchors[region])
        slope = slope - loss.tilt
        shift = loss.on_line(residual, slope)
        if region < len(term.knots):
            shift = jnp.minimum(shift, term.knots[region] - loss.x)
        if region and not term.degree:
            shift = jnp.maximum(shift, term.knots[region - 1] - loss.x)
        residual -= slope * shift
        value = loss.at(shift, residual)
        found = value, Minimum(loss.x + shift, residual, slope, jnp.int32(region))
        if best is not None:
            better = value < best[0]
            if term.degree:  # the curve is continuous, so the region on the left speaks for a knot
                better &= shift > term.knots[region - 1] - loss.x
            found = jax.tree.map(lambda a, b, better=better: jnp.where(better, a, b), found, best)
        best = found
    assert best is not None
    return best[1]


def _polynomials(term: Piecewise, curve: Float[Array, "degree+1 regions"], loss: Loss) -> Minimum:
    """Find every stationary point of the loss, which is a polynomial in each region.

    Between the roots of its derivative a polynomial is monotonic, so the roots of each
    derivative, from the highest down, bracket those of the next. None can be missed.
    """
    # The residual's coefficients in powers of t - x, each (regions, 1).
    residual = [-value[:, None] for value in taylor(list(curve), loss.x - term.anchors)]
    residual[0] += loss.y
    residual[1] += loss.tilt
    rate = derivative(residual)
    gradient = [
        loss.q * sum(a * rate[k - i] for i, a in enumerate(residual) if 0 <= k - i < len(rate))
        for k in range(2 * term.degree)
    ]
    gradient[1] += loss.s
    chain = [gradient]
    while len(chain[-1]) > 2:
        chain.append(derivative(chain[-1]))

    reach = loss.reach(residual[0][region_of(term.knots, loss.x), 0])
    left, right = (edge[:, None] - loss.x for edge in edges(term.knots))
    low, high = jnp.clip(-reach, left, right), jnp.clip(reach, left, right)
    cuts = jnp.concatenate([low, high], axis=1)
    for polynomial in reversed(chain):
        values = horner(polynomial, cuts)
        rising = values[:, 1:] > values[:, :-1]

        def above(at: Array, polynomial: list[Array] = polynomial, rising: Array = rising) -> Array:
            return (horner(polynomial, at) < 0) == rising

        steps = _halvings(cuts) if polynomial is gradient else _halvings(cuts) * 2 // 3
        cuts = jnp.concatenate([low, bisect(above, cuts[:, :-1], cuts[:, 1:], steps), high], axis=1)

    residuals = horner(residual, cuts)
    best = jnp.argmin(jnp.where(cuts > left, loss.at(cuts, residuals), jnp.inf))
    shift, at_best, slope = (a.ravel()[best] for a in (cuts, residuals, -horner(rate, cuts)))
    # On a steep curve the residual is a small difference of huge terms. The minimum along the
    # tangent is the same point, and its residual is damped, rounding error and all.
    at_best = loss.s / (loss.s + loss.q * slope**2) * (at_best + slope * shift)
    return Minimum(loss.x + shift, at_best, slope, (best // cuts.shape[1]).astype(jnp.int32))


def _search(term: Custom, beta: Float[Array, " features"], loss: Loss) -> Minimum:
    """Grid each region, then bisect on the loss's derivative in the most promising basins.

    Cells are ranked by the exact minimum along their chord, which sees a valley far narrower
    than a cell. A first grid is densest near x; a second is even, over all the t that could
    still beat the first one's best. The result is never worse than x itself.
    """

    def residual_at(t: Array) -> Array:
        return loss.y - dot(term.features(t), beta) - loss.tilt * (loss.x - t)

    def slope_at(t: Array) -> Array:
        return dot(term.slopes(t), beta) - loss.tilt

    def falling(t: Array) -> Array:
        gradient = loss.s * (t - loss.x) - loss.q * residual_at(t) * slope_at(t)
        return jnp.where(jnp.isnan(gradient), t < loss.x, gradient < 0)

    left, right = (edge[:, None] for edge in edges(term.knots))
    cells = max(_FEWEST_CELLS, _CELLS // len(left))

    def improve(round_: Array, best: Array) -> Array:
        reach = jnp.sqrt(loss.at(best - loss.x, residual_at(best)) / loss.s)
        warp = jnp.where(reach > 0, jnp.where(round_ == 0, jnp.sqrt(loss.q), reach), 1)
        low, high = (jnp.clip(loss.x + sign * reach, left, right) for sign in (-1, 1))
        start, stop = (jnp.arcsinh((end - loss.x) / warp) for end in (low, high))
        inner = jnp.sinh(start + (stop - start) * jnp.arange(1, cells, dtype=beta.dtype) / cells)
        nodes = jnp.concatenate([low, jnp.clip(loss.x + warp * inner, low, high), high], axis=1)
        t = bisect(falling, *_basins(nodes, residual_at(nodes), loss), _halvings(beta))
        # A search that never left the region's left end is the business of the region before.
        moved = t > left + 4 * jnp.finfo(t.dtype).eps * jnp.abs(t)
        t = jnp.append(best, jnp.where(moved, jnp.minimum(t, right), best))
        return t[jnp.argmin(_finite(loss.at(t - loss.x, residual_at(t))))]

    t = lax.fori_loop(0, 2, improve, loss.x)
    slope = jnp.where(loss.q > 0, slope_at(t), 0)
    return Minimum(t, residual_at(t), slope, region_of(term.knots, t))


def _finite(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, jnp.inf)


def _basins(
    nodes: Float[Array, "regions nodes"], residuals: Float[Array, "regions nodes"], loss: Loss
) -> tuple[Float[Array, "regions basins"], Float[Array, "regions basins"]]:
    """Brackets, three cells wide, around each region's most promising cells."""
    shifts, cells = nodes - loss.x, nodes.shape[1] - 1
    chord = -jnp.diff(residuals) / jnp.where(jnp.diff(nodes) > 0, jnp.diff(nodes), 1)
    at_x = residuals[:, :-1] + chord * shifts[:, :-1]
    shift = jnp.clip(loss.on_line(at_x, chord), shifts[:, :-1], shifts[:, 1:])
    promise, chosen = _finite(loss.at(shift, at_x - chord * shift)), []
    for _ in range(_BASINS):
        chosen.append(jnp.argmin(promise, axis=1, keepdims=True))
        promise = jnp.where(jnp.abs(jnp.arange(cells) - chosen[-1]) <= 1, jnp.inf, promise)
    cell = jnp.concatenate(chosen, axis=1)
    low, high = (jnp.take_along_axis(nodes, jnp.clip(cell + k, 0, cells), axis=1) for k in (-1, 2))
    return low, high
