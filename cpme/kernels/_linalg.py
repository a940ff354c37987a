"""Small dense algebra, arranged so that a batch of lanes takes a few large matrix products."""

from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from cpme.kernels._namespace import Array, dot, matvec, namespace, repeat

__all__ = ["Columns", "determined", "dot", "invert", "negligible", "tiny"]

_MOST_PAIRS = 2**25  # beyond this many elements, stored products cost more than they save


def negligible(like: Array) -> float:
    """The ratio of variances below which the smaller is mostly rounding error."""
    return float(np.finfo(like.dtype).eps) ** 0.75


def tiny(like: Array) -> float:
    """A positive number that stands in for 0, and whose square and reciprocal are still safe."""
    return float(np.finfo(like.dtype).tiny) ** 0.25


def determined(one_minus_leverage: Array) -> Array:
    """Whether the other rows still determine the fit at a row that is deleted."""
    return one_minus_leverage > float(np.finfo(one_minus_leverage.dtype).eps) ** 0.5


@cache
def _packing(p: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and column of each entry of a packed lower triangle; and each entry's place in it."""
    low, high = np.sort(np.indices((p, p), dtype=np.int32), axis=0)
    rows, columns = np.array(np.tril_indices(p), np.int32)
    return rows, columns, high * (high + 1) // 2 + low


class Columns(NamedTuple):
    """A tall matrix A, or one for each lane.

    When many fits share A, the products of its columns are formed once, and each fit's
    normal matrix is one row of a single product over the whole batch.
    """

    values: Array  # (n, p), or (lanes, n, p)
    pairs: Array | None = None  # (n, p (p + 1) / 2): the lower triangle, row by row

    @classmethod
    def of(cls, values: Array, shared: bool) -> "Columns":
        n, p = values.shape
        if not shared or n * p * p // 2 > _MOST_PAIRS:
            return cls(values)
        rows, columns, _ = _packing(p)
        return cls(values, (values.T[rows] * values.T[columns]).T)

    def times(self, vector: Array) -> Array:
        """A v."""
        return matvec(self.values, vector)

    def sums(self, weights: Array) -> Array:
        """A' w."""
        return matvec(self.values.mT, weights)

    def gram(self, weights: Array) -> Array:
        """A' diag(w) A."""
        if self.pairs is not None:
            return dot(weights, self.pairs)[..., _packing(self.values.shape[1])[2]]
        weighted = self.values.mT * weights[..., None, :]
        return weighted * self.values if weights.shape[-1] == 1 else dot(weighted, self.values)

    def quadratic(self, matrix: Array) -> Array:
        """The diagonal of A M A'."""
        if self.pairs is None:
            return (dot(matrix, self.values.mT) * self.values.mT).sum(axis=-2)
        rows, columns, _ = _packing(self.values.shape[1])
        twice = np.where(rows == columns, 1, 2).astype(matrix.dtype)
        return dot(matrix[..., rows, columns] * twice, self.pairs.T)


def invert(matrix: Array) -> tuple[Array, Array]:
    """Invert positive semi-definite matrices, and say whether each has full rank.

    A direction that the earlier ones explain is left out, so the result is always finite.
    """
    smallest = negligible(matrix) * matrix.diagonal(0, -2, -1)

    def well_posed(inverse: Array) -> Array:
        # Rounding can lift a zero pivot that follows a small one. The variance inflation factors
        # do not depend on the order of the pivots.
        return (inverse.diagonal(0, -2, -1) * smallest < 1).all(axis=-1)

    if namespace(matrix) is np:  # LAPACK is faster, but cannot say which lane is at fault
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(matrix)
            inverse = np.linalg.inv(matrix)
            if (full_rank := well_posed(abs(inverse))).all():
                return inverse, full_rank
    inverse, pivots_usable = _swept(matrix, smallest)
    return inverse, pivots_usable & well_posed(inverse)


def _swept(matrix: Array, smallest: Array) -> tuple[Array, Array]:
    """Sweep out each pivot above `smallest`, with the lanes last so that they are vectorised."""
    xp, lanes = namespace(matrix), matrix.shape[:-2]
    index = xp.arange(matrix.shape[-1]).reshape(-1, *[1] * len(lanes))
    smallest = xp.moveaxis(smallest, -1, 0)

    def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        swept, full_rank = state
        here = index == k
        usable = swept[k, k] > smallest[k]
        scale = xp.where(usable, 1 / xp.where(usable, swept[k, k], 1), 0)
        column = xp.where(here, -1, swept[k])
        rest = xp.where(here[:, None] | here, 0, swept)
        return rest - column[:, None] * (column * scale), full_rank & usable

    start = xp.moveaxis(matrix, (-2, -1), (0, 1)).copy(), xp.ones(lanes, bool)
    swept, full_rank = repeat(len(index), sweep, start)
    return -xp.moveaxis(swept, (0, 1), (-2, -1)), full_rank
