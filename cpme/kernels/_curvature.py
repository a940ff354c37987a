"""A term's curve near one point: its derivatives, and how much it can bend there.

Newton's method needs an upper bound on r mu'' over a window around the observed x. A spline's
comes from its coefficients. That of a user's basis comes from a `Survey` of its features, which
does not involve beta and so serves every deleted fit and every iteration.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from cpme.kernels._linalg import dot, negligible
from cpme.kernels._minimisers import Scalar
from cpme.kernels._polynomials import derivative, horner, taylor
from cpme.kernels.design import Custom, Piecewise, edges

# The half-widths of the surveyed windows, in x error bars. A settled point needs about 1.
_WINDOWS = (0.75, 1.5, 3.0, 6.0, 12.0)
_CELLS = 16  # that each window adds on each side
_WIDENING = 1.5  # of the range of a second derivative, for what it does between nodes


class Survey(NamedTuple):
    """Where the second derivative of each feature lies, in nested windows around one point's x.

    It is within `spread` of `middle`, which is NaN if the nodes do not resolve the feature.
    """

    middle: Float[Array, "windows features"]
    spread: Float[Array, "windows features"]


def _with_derivatives(function: Callable[[Array], Array], t: Array) -> tuple[Array, Array, Array]:
    def with_slope(t: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (t,), (jnp.ones_like(t),))

    (value, slope), (_, second) = jax.jvp(with_slope, (t,), (jnp.ones_like(t),))
    return value, slope, second


def beside(knots: Float[Array, " k"]) -> Float[Array, "2 k"]:
    """The t just to the left and just to the right of each boundary."""
    nudge = 2 * jnp.finfo(knots.dtype).eps * jnp.abs(knots) + 1e-30
    return jnp.stack([knots - nudge, knots + nudge])


def survey(term: Custom, x: Scalar, q: Scalar) -> Survey:
    """Sample the second derivatives of the features around one point.

    By the mean value theorem, the changes of value and of slope across a cell each give a second
    derivative somewhere inside it. One that is outside the range at the nodes betrays a kink that
    was not listed, or a wiggle finer than the cells.
    """
    ends = np.r_[0, _WINDOWS]
    outward = np.linspace(ends[:-1], ends[1:], _CELLS, endpoint=False, axis=1).ravel()
    steps = np.r_[-ends[-1], -outward[:0:-1], outward, ends[-1]]
    nodes = x + jnp.sqrt(q) * steps.astype(x.dtype)
    left, right = nodes[:-1], nodes[1:]
    listed = jnp.zeros(len(left), bool)
    for knot in term.knots:
        listed |= (left <= knot) & (knot <= right)
    reached = jnp.abs(term.knots - x) <= jnp.sqrt(q) * np.array(_WINDOWS, x.dtype)[:, None]

    def greatest(by_cell: Float[Array, " cells"]) -> Float[Array, " windows"]:
        leftward, rightward = by_cell.reshape(2 * len(_WINDOWS), _CELLS).max(axis=1).reshape(2, -1)
        return lax.associative_scan(jnp.maximum, jnp.maximum(leftward[::-1], rightward))

    def of_feature(value: Array, slope: Array, second: Array, at_knots: Array) -> Survey:
        h = right - left
        by_slopes, by_values = jnp.diff(slope) / h, 2 * (jnp.diff(value) / h - slope[:-1]) / h
        size = jnp.nanmax(jnp.abs(value) + jnp.abs(nodes * slope))
        rounding = negligible(x) * size / h**2

        def upper_ends(sign: int) -> tuple[Array, Array]:
            """Of sign * second derivative: at the nodes and boundaries, and inside the cells."""
            at_nodes = greatest(jnp.maximum(sign * second[:-1], sign * second[1:]))
            there = jnp.where(reached, (sign * at_knots).max(axis=0), -jnp.inf)
            inside = jnp.maximum(sign * by_slopes, sign * by_values) - rounding
            return (
                jnp.maximum(at_nodes, there.max(axis=1, initial=-jnp.inf)),
                greatest(jnp.where(listed, -jnp.inf, inside)),
            )

        (high, high_inside), (low, low_inside) = upper_ends(1), upper_ends(-1)
        middle, spread = (high - low) / 2, _WIDENING * (high + low) / 2
        resolved = (high_inside <= middle + spread) & (low_inside <= spread - middle)
        return Survey(jnp.where(resolved, middle, jnp.nan), spread)

    at_knots = _with_derivatives(term.features, beside(term.knots))[2]
    return jax.vmap(of_feature, -1, -1)(*_with_derivatives(term.features, nodes), at_knots)


class SplineCurve(NamedTuple):
    """A spline of degree 2 or more, whose slope is continuous."""

    knots: Float[Array, " k"]
    anchors: Float[Array, " k+1"]
    coefficients: Float[Array, "degree+1 k+1"]

    @classmethod
    def of(cls, term: Piecewise, beta: Float[Array, " features"]) -> "SplineCurve":
        return cls(term.knots, term.anchors, dot(term.coefficients, beta))

    def derivatives(self, t: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        """mu, mu' and mu'' at t."""

        def here(by_region: Array) -> Scalar:
            value = by_region[0]
            for k in range(len(self.knots)):
                value = jnp.where(t > self.knots[k], by_region[k + 1], value)
            return value

        piece, offset = [here(row) for row in self.coefficients], t - here(self.anchors)
        slope = derivative(piece)
        return horner(piece, offset), horner(slope, offset), horner(derivative(slope), offset)

    def bend(self, r: Scalar, x: Scalar, q: Scalar, reach: Scalar) -> Scalar:
        """An upper bound on r mu'' within `reach` of x. Up to degree 3 it is the maximum."""
        bound = jnp.zeros_like(r)
        for k, (left, right) in enumerate(zip(*edges(self.knots), strict=True)):
            low, high = jnp.maximum(x - reach, left), jnp.minimum(x + reach, right)
            second = derivative(derivative(list(self.coefficients[:, k])))
            middle, *rest = taylor(second, (low + high) / 2 - self.anchors[k])
            spread = horner([0, *map(jnp.abs, rest)], (high - low) / 2)
            bound = jnp.maximum(bound, jnp.where(low <= high, r * middle + jnp.abs(r) * spread, 0))
        return bound

    def kinks(self, r: Scalar, t: Scalar, x: Scalar, reach: Scalar) -> float:
        """It has none."""
        return 0.0


class CustomCurve(NamedTuple):
    """A user's basis, with the survey of the point in hand."""

    term: Custom
    beta: Float[Array, " features"]
    survey: Survey

    def _mean(self, t: Array) -> Array:
        features = self.term.features(t)
        # Written out, the sum fuses with the features; a batch of tiny products would not.
        return jnp.asarray(sum(features[..., k] * self.beta[k] for k in range(self.term.size)))

    def derivatives(self, t: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        """mu, mu' and mu'' at t."""
        return _with_derivatives(self._mean, t)

    def bend(self, r: Scalar, x: Scalar, q: Scalar, reach: Scalar) -> Scalar:
        """An upper bound on r mu'' within `reach` of x; not finite where the survey has none."""
        bound = jnp.full_like(r, jnp.inf)
        for k, width in reversed(list(enumerate(_WINDOWS))):
            middle = dot(self.survey.middle[k], self.beta)
            spread = dot(self.survey.spread[k], jnp.abs(self.beta))
            bound = jnp.where(reach <= width * jnp.sqrt(q), r * middle + jnp.abs(r) * spread, bound)
        return jnp.maximum(bound, 0)

    def kinks(self, r: Scalar, t: Scalar, x: Scalar, reach: Scalar) -> Scalar:
        """What the boundaries within `reach` of x add to `bend`, as seen from t.

        At a distance d, a change D of slope and a jump J take the curve no farther from its tangent
        at t than second derivatives of D / (2 d) and 2 |J| / d^2 would.
        """
        knots, bound = self.term.knots, jnp.zeros_like(r)
        value, slope, _ = _with_derivatives(self._mean, beside(knots))
        jump, turn = value[1] - value[0], slope[1] - slope[0]
        for k in range(len(knots)):
            d = jnp.abs(knots[k] - t)
            extra = (jnp.maximum(r * turn[k], 0) * d / 2 + 2 * jnp.abs(r * jump[k])) / d**2
            bound += jnp.where(jnp.abs(knots[k] - x) <= reach, extra, 0)
        return bound


Curve = SplineCurve | CustomCurve
