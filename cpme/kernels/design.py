"""The mean function: an intercept plus one term for each covariate.

The methods here take NumPy arrays as well as JAX arrays and answer in kind, so that input can
be checked without compiling anything.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import comb
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cpme.kernels.linalg import dot


def region_of(knots: Any, x: Any) -> Any:
    """The 0-based region of each x. A knot belongs to the region on its left."""
    return (x[..., None] > knots).sum(axis=-1, dtype="int32")


def edges(knots: Array) -> tuple[Array, Array]:
    """The left and the right end of each region."""
    infinity = jnp.full(1, jnp.inf, knots.dtype)
    return jnp.concatenate([-infinity, knots]), jnp.concatenate([knots, infinity])


class Piecewise(NamedTuple):
    """Features that are polynomials between knots, in powers of x less the region's anchor."""

    knots: Any  # (k,)
    anchors: Any  # (k + 1,)
    coefficients: Any  # (degree + 1, k + 1, features)

    @classmethod
    def truncated_power(cls, knots: Any, degree: int) -> "Piecewise":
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

    def features(self, x: Any) -> Any:
        """(n,) -> (n, features)."""
        return self._horner(x, [1] * (self.degree + 1), self.coefficients)

    def slopes(self, x: Any) -> Any:
        """The derivatives of `features`."""
        return self._horner(x, list(range(1, self.degree + 1)), self.coefficients[1:])

    def _horner(self, x: Any, factors: list[int], coefficients: Any) -> Any:
        region = region_of(self.knots, x)
        offset = (x - self.anchors[region])[..., None]
        total = x.__array_namespace__().zeros((*x.shape, self.size), dtype=x.dtype)
        for power in reversed(range(len(factors))):
            total = total * offset + factors[power] * coefficients[power][region]
        return total


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Custom:
    """Features given by a JAX function of one x, with slopes by automatic differentiation."""

    knots: Any  # (k,) region boundaries
    anchors: Any  # (k + 1,) an x in or near each region
    function: Callable[[Array], Any] = field(metadata={"static": True})
    size: int = field(metadata={"static": True})

    def features(self, x: Any) -> Array:
        """(n,) -> (n, features)."""
        return _apply(self.function, x)

    def slopes(self, x: Any) -> Array:
        """The derivatives of `features`; on a boundary, those just to its left."""
        return _differentiate(self.function, self.knots, x)


@partial(jax.jit, static_argnums=0)
def _apply(function: Callable[[Array], Any], x: Array) -> Array:
    values = jax.vmap(lambda one: jnp.ravel(jnp.asarray(function(one))))(x.ravel())
    return values.astype(x.dtype).reshape(*x.shape, values.shape[-1])


@partial(jax.jit, static_argnums=0)
def _differentiate(function: Callable[[Array], Any], knots: Array, x: Array) -> Array:
    nudge = 2 * jnp.finfo(x.dtype).eps * jnp.abs(x) + 1e-30
    x = jnp.where((x[..., None] == knots).any(axis=-1), x - nudge, x)
    return jax.jvp(partial(_apply, function), (x,), (jnp.ones_like(x),))[1]


Term = Piecewise | Custom


class Design(NamedTuple):
    """The features of a fit: [1, the terms' features] @ mix.

    `mix` only conditions the normal equations. Any invertible matrix gives the same scores.
    """

    terms: tuple[Term, ...]
    mix: Any  # (p, p)

    @classmethod
    def spline(cls, knots: Any, degree: int = 1) -> "Design":
        """The paper's spline in one covariate, with `beta` in the paper's order."""
        knots = jnp.asarray(knots)
        knots = knots.astype(jnp.result_type(knots, float))
        term = Piecewise.truncated_power(knots, degree)
        return cls((term,), jnp.eye(1 + term.size, dtype=knots.dtype))

    def unmixed(self, x: Any) -> Any:
        """(n, d) -> (n, p): the intercept and the terms' own features."""
        xp = x.__array_namespace__()
        features = [xp.asarray(term.features(x[:, j])) for j, term in enumerate(self.terms)]
        return xp.concat([xp.ones_like(x[:, :1]), *features], axis=1)

    def features(self, x: Any) -> Array:
        """(n, d) -> (n, p): the mixed features."""
        return dot(self.unmixed(x), self.mix)

    def slopes(self, x: Any, q: Any) -> tuple[Array, ...]:
        """For each covariate, the (n, p) derivatives of `features`; zero where its `q` is 0."""
        # An exact x needs no slope, and a user's basis may have none there.
        return tuple(
            dot(jnp.where(q[:, j, None] > 0, term.slopes(x[:, j]), 0), mix)
            for j, (term, mix) in enumerate(zip(self.terms, self.split(self.mix), strict=True))
        )

    def ramps(self, x: Any) -> Array:
        """(n, d) -> (n, m): 1, then for each covariate and region, x clipped to that region."""
        ramps = [
            jnp.clip(x[:, j, None], *edges(term.knots)) - term.anchors
            for j, term in enumerate(self.terms)
        ]
        return jnp.concatenate([jnp.ones_like(x[:, :1]), *ramps], axis=1)

    def penalty(self, gram: Array) -> Array | None:
        """The (p, p) ridge matrix, given the features' Gram matrix; None without a ridge."""
        return None

    def split(self, values: Any) -> list[Any]:
        """Cut the first axis of (p, ...) into each term's part, leaving out the intercept."""
        parts, start = [], 1
        for term in self.terms:
            parts.append(values[start : start + term.size])
            start += term.size
        return parts

    def combine(self, regions: list[Any]) -> Any:
        """One label for each combination of the covariates' regions."""
        label = 0
        for term, region in zip(self.terms, regions, strict=True):
            label = label * (len(term.knots) + 1) + region
        return label

    def region(self, x: Any) -> Any:
        """(n, d) -> (n,) labels."""
        return self.combine([region_of(term.knots, x[:, j]) for j, term in enumerate(self.terms)])
