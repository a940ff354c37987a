"""Small dense algebra, arranged so that `vmap` turns it into a few large matrix products."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_MOST_PAIRS = 2**25  # beyond this many elements, stored products cost more than they save


def dot(a: Array, b: Array) -> Array:
    """`a @ b` at full precision; a GPU would otherwise round float32 products to TF32."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def negligible(like: Array) -> float:
    """The ratio of variances below which the smaller is mostly rounding error."""
    return float(jnp.finfo(like.dtype).eps) ** 0.75


def determined(one_minus_leverage: Array) -> Array:
    """Whether the other rows still determine the fit at a row that is deleted."""
    return one_minus_leverage > float(jnp.finfo(one_minus_leverage.dtype).eps) ** 0.5


def _pair_index(p: int) -> np.ndarray:
    """Where each entry of a symmetric matrix is in its packed lower triangle."""
    low, high = np.sort(np.indices((p, p), dtype=np.int32), axis=0)
    return high * (high + 1) // 2 + low


class Columns(NamedTuple):
    """A tall matrix A.

    When many fits share A, the products of its columns are formed once, and each fit's
    normal matrix is one row of a single product over the whole batch.
    """

    values: Array  # (n, p)
    pairs: Array | None  # (n, p (p + 1) / 2): the lower triangle, row by row

    @classmethod
    def of(cls, values: Array, shared: bool) -> "Columns":
        n, p = values.shape
        if not shared or n * p * p // 2 > _MOST_PAIRS:
            return cls(values, None)
        products = [values[:, : j + 1] * values[:, j, None] for j in range(p)]
        return cls(values, jnp.concatenate(products, axis=1))

    def times(self, vector: Array) -> Array:
        """A v."""
        return dot(vector, self.values.T)

    def sums(self, weights: Array) -> Array:
        """A' w."""
        return dot(weights, self.values)

    def gram(self, weights: Array) -> Array:
        """A' diag(w) A."""
        if self.pairs is None:
            return dot(self.values.T * weights, self.values)
        return dot(weights, self.pairs)[_pair_index(self.values.shape[1])]

    def quadratic(self, matrix: Array) -> Array:
        """The diagonal of A M A'."""
        if self.pairs is None:
            return jnp.sum(dot(self.values, matrix) * self.values, axis=1)
        rows, columns = np.tril_indices(len(matrix))
        return dot((2 * matrix - jnp.diag(jnp.diagonal(matrix)))[rows, columns], self.pairs.T)


def invert(matrix: Array) -> tuple[Array, Array]:
    """Invert a positive semi-definite matrix by sweeping, and say whether it has full rank.

    A direction that the earlier ones explain is left out, so the result is always finite.
    """
    index = jnp.arange(len(matrix))
    smallest = negligible(matrix) * jnp.diagonal(matrix)

    def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        swept, full_rank = state
        here = index == k
        usable = swept[k, k] > smallest[k]
        scale = jnp.where(usable, 1 / jnp.where(usable, swept[k, k], 1), 0)
        column = jnp.where(here, -1, swept[k])
        rest = jnp.where(here[:, None] | here, 0, swept)
        return rest - column[:, None] * column * scale, full_rank & usable

    swept, full_rank = lax.fori_loop(0, len(matrix), sweep, (matrix, jnp.array(True)))
    # Rounding can lift a zero pivot that follows a small one. The variance inflation factors
    # do not depend on the order of the pivots.
    return -swept, full_rank & (-jnp.diagonal(swept) * smallest < 1).all()
