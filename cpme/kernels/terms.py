r"""Terms: the features $\Psi(x)$ of one covariate in the paper's model (1), ready for the kernels.

Every term answers the same questions:

- `features` and `slopes`: $\Psi(x)$ and $\Psi'(x)$;
- `ramps`: the features of the log scatter;
- `region` and `regions`: which part of the axis an x is in, and how many parts there are;
- `metric`: the matrix $M$ of its ridge penalty $b^\top M b$ (see `cpme.kernels.ridge`), given the
  mean and the covariance of its features over the fitted rows.

All take NumPy arrays as well as JAX arrays and answer in kind. A `metric` may have lanes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import comb
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from cpme.kernels._namespace import dot, namespace

# `Any` stands for "NumPy or JAX".
X = Float[Any, "*n"]
Features = Float[Any, "*n size"]
Labels = Int[Any, "*n"]
Mean = Float[Any, " size"]
Square = Float[Any, "size size"]


def outer(a: Float[Any, "... a"], b: Float[Any, "... b"]) -> Float[Any, "... a b"]:
    """Multiply every entry of `a` by every entry of `b`, in each lane."""
    return a[..., :, None] * b[..., None, :]


def region_of(knots: Float[Any, " k"], x: X) -> Labels:
    """The 0-based region of each x. A knot belongs to the region on its left."""
    return (x[..., None] > knots).sum(axis=-1, dtype="int32")


def edges(knots: Float[Array, " k"]) -> tuple[Float[Array, " k+1"], Float[Array, " k+1"]]:
    """The left and the right end of each region."""
    xp = namespace(knots)
    infinity = xp.full(1, xp.inf, knots.dtype)
    return xp.concat([-infinity, knots]), xp.concat([knots, infinity])


def _ramps(knots: Float[Array, " k"], anchors: Float[Array, " k+1"], x: X) -> Features:
    """x clipped to each region."""
    return namespace(x, knots).clip(x[..., None], *edges(knots)) - anchors


def _about_their_mean(like: Mean) -> Square:
    """The sum of squares about their mean of some coefficients and of a first one that is 0."""
    size = like.shape[-1]
    return namespace(like).eye(size, dtype=like.dtype) - 1 / (size + 1)


class Piecewise(NamedTuple):
    """Features that are polynomials between knots, in powers of x less the region's anchor."""

    knots: Float[Any, " k"]
    anchors: Float[Any, " k+1"]
    coefficients: Float[Any, "degree+1 k+1 size"]
    line: Float[Any, " size"] | None = None  # features . line = x + a constant; for `metric`

    @classmethod
    def truncated_power(cls, knots: Float[Any, " k"], degree: int) -> "Piecewise":
        """x, ..., x^degree, then (x - knot)_+^degree for each knot. Differentiable in `knots`."""
        xp = knots.__array_namespace__()
        first = knots[:1] if len(knots) else xp.zeros(1, dtype=knots.dtype)
        anchors = xp.concat([first, knots])
        beyond = xp.arange(len(anchors))[:, None] > xp.arange(len(knots))
        powers = []
        for j in range(degree + 1):
            plain = [comb(p, j) * anchors[:, None] ** max(p - j, 0) for p in range(1, degree + 1)]
            hinges = comb(degree, j) * (anchors[:, None] - knots) ** (degree - j)
            powers.append(xp.concat([*plain, xp.where(beyond, hinges, 0)], axis=1))
        return cls(knots, anchors, xp.stack(powers))

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    @property
    def size(self) -> int:
        return self.coefficients.shape[-1]

    @property
    def regions(self) -> int:
        return len(self.knots) + 1

    def features(self, x: X) -> Features:
        return self._horner(x, [1] * (self.degree + 1), self.coefficients)

    def slopes(self, x: X) -> Features:
        return self._horner(x, list(range(1, self.degree + 1)), self.coefficients[1:])

    def ramps(self, x: X) -> Features:
        return _ramps(self.knots, self.anchors, x)

    def region(self, x: X) -> Labels:
        return region_of(self.knots, x)

    def metric(self, mean: Mean, covariance: Square) -> Square:
        r"""The variance of the curve, plus $(c\,s^{degree})^2$ for each $c\,(x - knot)_+^{degree}$
        in it, where s is the standard deviation of x. Neither depends on how it is written."""
        jumps = self.coefficients[-1, 1:] - self.coefficients[-1, :-1]
        kinks = dot(jumps.T, jumps)
        if self.line is None:
            return covariance + kinks
        variance = dot(dot(covariance, self.line), self.line)
        return covariance + variance[..., None, None] ** self.degree * kinks

    def _horner(
        self, x: X, factors: list[int], coefficients: Float[Any, "powers k+1 size"]
    ) -> Features:
        region = region_of(self.knots, x)
        offset = (x - self.anchors[region])[..., None]
        total = x.__array_namespace__().zeros((*x.shape, self.size), dtype=x.dtype)
        for power in reversed(range(len(factors))):
            total = total * offset + factors[power] * coefficients[power][region]
        return total


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Custom:
    """Features given by a JAX function of one x, with slopes by automatic differentiation.

    Compiled code is kept for each `function` that compares unequal to the others.
    """

    knots: Float[Any, " k"]  # region boundaries
    anchors: Float[Any, " k+1"]  # an x in or near each region
    function: Callable[[Array], Any] = field(metadata={"static": True})
    size: int = field(metadata={"static": True})

    @property
    def regions(self) -> int:
        return len(self.knots) + 1

    def features(self, x: X) -> Features:
        return _in_kind(partial(_apply, self.function), x)

    def slopes(self, x: X) -> Features:
        """On a boundary, those just to its left."""
        return _in_kind(partial(_differentiate, self.function, self.knots), x)

    def ramps(self, x: X) -> Features:
        return _ramps(self.knots, self.anchors, x)

    def region(self, x: X) -> Labels:
        return region_of(self.knots, x)

    def metric(self, mean: Mean, covariance: Square) -> Square:
        """The usual ridge on standardised features."""
        return covariance * covariance.__array_namespace__().eye(self.size, dtype=mean.dtype)


def _in_kind(compiled: Callable[[X], Features], x: X) -> Features:
    """Call a compiled function. A NumPy x is padded, so that few shapes are ever compiled."""
    if namespace(x) is not np:
        return compiled(x)
    padded = np.resize(x, max(64, 8 ** -(-(x.size - 1).bit_length() // 3)))
    with jax.enable_x64(True):
        values = np.asarray(compiled(padded))
    return values[: x.size].reshape(*x.shape, values.shape[-1])


@partial(jax.jit, static_argnums=0)
def _apply(function: Callable[[Array], Any], x: X) -> Features:
    values = jax.vmap(lambda one: jnp.ravel(jnp.asarray(function(one))))(x.ravel())
    return values.astype(x.dtype).reshape(*x.shape, values.shape[-1])


@partial(jax.jit, static_argnums=0)
def _differentiate(function: Callable[[Array], Any], knots: Float[Array, " k"], x: X) -> Features:
    nudge = 2 * jnp.finfo(x.dtype).eps * jnp.abs(x) + 1e-30
    x = jnp.where((x[..., None] == knots).any(axis=-1), x - nudge, x)
    return jax.jvp(partial(_apply, function), (x,), (jnp.ones_like(x),))[1]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Indicators:
    """For an x that is one of 0, 1, ..., `size`: whether it is each of them but 0."""

    size: int

    @property
    def regions(self) -> int:
        return self.size + 1

    def features(self, x: X) -> Features:
        return self.ramps(x)[..., 1:]

    def slopes(self, x: X) -> Features:
        return 0 * self.features(x)

    def ramps(self, x: X) -> Features:
        """One for every level: the scatter's prior must not single out the first."""
        levels = x.__array_namespace__().arange(self.regions, dtype=x.dtype)
        return (x[..., None] == levels).astype(x.dtype)

    def region(self, x: X) -> Labels:
        return x.astype("int32")

    def metric(self, mean: Mean, covariance: Square) -> Square:
        """Levels shrink to their mean. One that no row has settles there and changes nothing."""
        return _about_their_mean(mean)


class Hats(NamedTuple):
    """For each node but the first: 1 there, falling in a straight line to 0 at its neighbours.

    They are flat beyond the end nodes. Hats serve in products only, so they have no regions.
    """

    nodes: Float[Any, " size+1"]

    @property
    def size(self) -> int:
        return len(self.nodes) - 1

    def features(self, x: X) -> Features:
        low, high = self.nodes[:-1], self.nodes[1:]
        return self._differences(((x[..., None] - low) / (high - low)).clip(0, 1))

    def slopes(self, x: X) -> Features:
        """On a node, those just to its left."""
        low, high = self.nodes[:-1], self.nodes[1:]
        inside = (x[..., None] > low) & (x[..., None] <= high)
        return self._differences(inside.astype(x.dtype) / (high - low))

    def metric(self, mean: Mean, covariance: Square) -> Square:
        """The values at the nodes shrink to their mean."""
        return _about_their_mean(mean)

    def _differences(self, rises: Features) -> Features:
        xp = rises.__array_namespace__()
        return rises - xp.concat([rises[..., 1:], xp.zeros_like(rises[..., :1])], axis=-1)


class Gapped(NamedTuple):
    """A term for an x that may be NaN: its features, 0 in a gap, and then 1 for a gap.

    That last feature gives the gaps a level of their own, so no value stands in for them.
    """

    inner: Any  # a Piecewise, Custom, Indicators or Hats

    @property
    def size(self) -> int:
        return self.inner.size + 1

    @property
    def regions(self) -> int:
        return self.inner.regions + 1

    def features(self, x: X) -> Features:
        return self._masked(x, self.inner.features(x), 1)

    def slopes(self, x: X) -> Features:
        return self._masked(x, self.inner.slopes(x), 0)

    def ramps(self, x: X) -> Features:
        """A ramp is later centred and scaled to its range, so it matters where along it the gaps
        lie. They lie at the first knot. Without one, only the training rows could name a place,
        which would single out the new point; the scatter then knows only what is a gap."""
        ramps = self.inner.ramps(x)
        if not isinstance(self.inner, Indicators):
            knots = self.inner.knots
            ramps = ramps - self.inner.ramps(knots[0]) if len(knots) else ramps[..., :0]
        return self._masked(x, ramps, 1)

    def region(self, x: X) -> Labels:
        xp = x.__array_namespace__()
        gap = xp.isnan(x)
        return xp.where(gap, self.inner.regions, self.inner.region(xp.where(gap, 0, x)))

    def metric(self, mean: Mean, covariance: Square) -> Square:
        """That of the inner term over the rows that have an x, plus the square of how far the
        gaps' level lies from the mean of those rows."""
        xp, absent = namespace(mean), mean[..., -1:]
        present = xp.maximum(1 - absent, xp.finfo(mean.dtype).eps)
        centre = mean[..., :-1] / present
        spread = covariance[..., :-1, :-1] / present[..., None] - outer(absent * centre, centre)
        offset = xp.concat([-centre, xp.ones_like(absent)], axis=-1)
        embed = xp.eye(self.size, self.size - 1, dtype=mean.dtype)
        return dot(embed, dot(self.inner.metric(centre, spread), embed.T)) + outer(offset, offset)

    def _masked(self, x: X, values: Features, last: int) -> Features:
        xp = x.__array_namespace__()
        gap = xp.isnan(x)[..., None]
        return xp.concat([xp.where(gap, 0, values), last * gap.astype(x.dtype)], axis=-1)


Term = Piecewise | Custom | Indicators | Gapped
