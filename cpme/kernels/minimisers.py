"""Global minimisers of the latent loss along one covariate, one for each kind of term.

They minimise q * residual(t)^2 + s * (t - x)^2, which is the loss times q s and so needs no
special case for q = 0. The minimiser lies within |residual(x)| sqrt(q / s) of x.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cpme.kernels.design import Custom, Piecewise, Term, edges, region_of
from cpme.kernels.iterate import bisect
from cpme.kernels.linalg import dot

_CELLS = 96  # of the grid for a user's basis, shared among its regions
_FEWEST_CELLS = 16  # in one region
_BASINS = 3  # refined in each region


class Target(NamedTuple):
    """One point along one covariate: residual(t) = y - term(t) - tilt (x - t)."""

    x: Array
    y: Array
    q: Array
    s: Array
    tilt: Array

    def loss(self, shift: Array, residual: Array) -> Array:
        return self.q * residual**2 + self.s * shift**2

    def reach(self, residual: Array) -> Array:
        return jnp.abs(residual) * jnp.sqrt(self.q / self.s)

    def on_line(self, residual: Array, slope: Array) -> Array:
        """The best t - x, if the term is a line with this slope and this residual at x."""
        return slope * self.q * residual / (self.s + slope**2 * self.q)


class Minimum(NamedTuple):
    """The minimiser, with the residual, the slope (less the tilt) and the region there."""

    t: Array
    residual: Array
    slope: Array
    region: Array


def minimise(term: Term, beta: Array, target: Target) -> Minimum:
    """The global minimiser for the curve `term.features(t) @ beta`."""
    if isinstance(term, Custom):
        return _search(term, beta, target)
    curve = dot(term.coefficients, beta)
    return (_lines if term.degree <= 1 else _polynomials)(term, curve, target)


def _halvings(like: Array) -> int:
    return int(jnp.finfo(like.dtype).nmant) + 2


def _lines(term: Piecewise, curve: Array, target: Target) -> Minimum:
    """Closed form: the best of each region's own minimiser, clipped to the region."""
    best: tuple[Array, Minimum] | None = None
    for region in range(len(term.anchors)):
        slope = curve[1, region] if term.degree else 0
        residual = target.y - curve[0, region] - slope * (target.x - term.anchors[region])
        slope = slope - target.tilt
        shift = target.on_line(residual, slope)
        if region < len(term.knots):
            shift = jnp.minimum(shift, term.knots[region] - target.x)
        if region and not term.degree:
            shift = jnp.maximum(shift, term.knots[region - 1] - target.x)
        residual -= slope * shift
        loss = target.loss(shift, residual)
        found = loss, Minimum(target.x + shift, residual, slope, jnp.int32(region))
        if best is not None:
            better = loss < best[0]
            if term.degree:  # the curve is continuous, so the region on the left speaks for a knot
                better &= shift > term.knots[region - 1] - target.x
            found = jax.tree.map(lambda a, b, better=better: jnp.where(better, a, b), found, best)
        best = found
    assert best is not None
    return best[1]


def _horner(coefficients: list[Array], at: Array) -> Array:
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * at + coefficient
    return value


def _derivative(coefficients: list[Array]) -> list[Array]:
    return [power * value for power, value in enumerate(coefficients)][1:]


def _polynomials(term: Piecewise, curve: Array, target: Target) -> Minimum:
    """Find every stationary point of the loss, which is a polynomial in each region.

    Between the roots of its derivative a polynomial is monotonic, so the roots of each
    derivative, from the highest down, bracket those of the next. None can be missed.
    """
    shifted, taylor = target.x - term.anchors, list(curve)
    residual = []  # its coefficients in powers of t - x, each (regions, 1)
    for power in range(term.degree + 1):
        residual.append(-_horner(taylor, shifted)[:, None])
        taylor = [value / (power + 1) for value in _derivative(taylor)]
    residual[0] += target.y
    residual[1] += target.tilt
    rate = _derivative(residual)
    gradient = [
        target.q * sum(a * rate[k - i] for i, a in enumerate(residual) if 0 <= k - i < len(rate))
        for k in range(2 * term.degree)
    ]
    gradient[1] += target.s
    chain = [gradient]
    while len(chain[-1]) > 2:
        chain.append(_derivative(chain[-1]))

    reach = target.reach(residual[0][region_of(term.knots, target.x), 0])
    left, right = (edge[:, None] - target.x for edge in edges(term.knots))
    low, high = jnp.clip(-reach, left, right), jnp.clip(reach, left, right)
    cuts = jnp.concatenate([low, high], axis=1)
    for polynomial in reversed(chain):
        values = _horner(polynomial, cuts)
        rising = values[:, 1:] > values[:, :-1]

        def above(at: Array, polynomial: list[Array] = polynomial, rising: Array = rising) -> Array:
            return (_horner(polynomial, at) < 0) == rising

        steps = _halvings(cuts) if polynomial is gradient else _halvings(cuts) * 2 // 3
        cuts = jnp.concatenate([low, bisect(above, cuts[:, :-1], cuts[:, 1:], steps), high], axis=1)

    residuals = _horner(residual, cuts)
    best = jnp.argmin(jnp.where(cuts > left, target.loss(cuts, residuals), jnp.inf))
    shift, at_best, slope = (a.ravel()[best] for a in (cuts, residuals, -_horner(rate, cuts)))
    return Minimum(target.x + shift, at_best, slope, (best // cuts.shape[1]).astype(jnp.int32))


def _search(term: Custom, beta: Array, target: Target) -> Minimum:
    """Grid each region, then bisect on the loss's derivative in the most promising basins.

    Cells are ranked by the exact minimum along their chord, which sees a valley far narrower
    than a cell. A first grid is densest near x; a second is even, over all the t that could
    still beat the first one's best. The result is never worse than x itself.
    """

    def residual_at(t: Array) -> Array:
        return target.y - dot(term.features(t), beta) - target.tilt * (target.x - t)

    def slope_at(t: Array) -> Array:
        return dot(term.slopes(t), beta) - target.tilt

    def falling(t: Array) -> Array:
        gradient = target.s * (t - target.x) - target.q * residual_at(t) * slope_at(t)
        return jnp.where(jnp.isnan(gradient), t < target.x, gradient < 0)

    left, right = (edge[:, None] for edge in edges(term.knots))
    cells = max(_FEWEST_CELLS, _CELLS // len(left))

    def improve(round_: Array, best: Array) -> Array:
        reach = jnp.sqrt(target.loss(best - target.x, residual_at(best)) / target.s)
        warp = jnp.where(reach > 0, jnp.where(round_ == 0, jnp.sqrt(target.q), reach), 1)
        low, high = (jnp.clip(target.x + sign * reach, left, right) for sign in (-1, 1))
        start, stop = (jnp.arcsinh((end - target.x) / warp) for end in (low, high))
        inner = jnp.sinh(start + (stop - start) * jnp.arange(1, cells, dtype=beta.dtype) / cells)
        nodes = jnp.concatenate([low, jnp.clip(target.x + warp * inner, low, high), high], axis=1)
        t = bisect(falling, *_basins(nodes, residual_at(nodes), target), _halvings(beta))
        # A search that never left the region's left end is the business of the region before.
        moved = t > left + 4 * jnp.finfo(t.dtype).eps * jnp.abs(t)
        t = jnp.append(best, jnp.where(moved, jnp.minimum(t, right), best))
        return t[jnp.argmin(_finite(target.loss(t - target.x, residual_at(t))))]

    t = lax.fori_loop(0, 2, improve, target.x)
    slope = jnp.where(target.q > 0, slope_at(t), 0)
    return Minimum(t, residual_at(t), slope, region_of(term.knots, t))


def _finite(loss: Array) -> Array:
    return jnp.where(jnp.isfinite(loss), loss, jnp.inf)


def _basins(nodes: Array, residuals: Array, target: Target) -> tuple[Array, Array]:
    """Brackets, three cells wide, around each region's most promising cells."""
    shifts, cells = nodes - target.x, nodes.shape[1] - 1
    chord = -jnp.diff(residuals) / jnp.where(jnp.diff(nodes) > 0, jnp.diff(nodes), 1)
    at_x = residuals[:, :-1] + chord * shifts[:, :-1]
    shift = jnp.clip(target.on_line(at_x, chord), shifts[:, :-1], shifts[:, 1:])
    promise, chosen = _finite(target.loss(shift, at_x - chord * shift)), []
    for _ in range(_BASINS):
        chosen.append(jnp.argmin(promise, axis=1, keepdims=True))
        promise = jnp.where(jnp.abs(jnp.arange(cells) - chosen[-1]) <= 1, jnp.inf, promise)
    cell = jnp.concatenate(chosen, axis=1)
    low, high = (jnp.take_along_axis(nodes, jnp.clip(cell + k, 0, cells), axis=1) for k in (-1, 2))
    return low, high
