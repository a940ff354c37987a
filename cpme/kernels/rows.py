"""Points together with their features, computed once for all the fits that use them.

A fit runs over a tuple of such blocks and only ever adds them up. With the training points in
one block and a new point in another, the training features are shared by a whole batch, while
the fit still treats all n + 1 points alike.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cpme.kernels._linalg import Columns, dot, invert, negligible
from cpme.kernels.design import Design
from cpme.kernels.records import Points

_TILE = 512  # rows; every long padded length is a multiple
_FEWEST_TILES = 16  # a shorter block is as fast when taken whole


class Rows(NamedTuple):
    """One block of points."""

    points: Points
    features: Columns  # (n, p)
    slopes: tuple[Columns, ...]  # for each covariate, (n, p)
    ramps: Columns  # (n, m): what the log scatter is linear in; the design's, then `no_bar`

    @classmethod
    def of(cls, design: Design, points: Points, shared: bool = False) -> "Rows":
        """`shared` prepares the block for a batch of fits."""
        ramps = design.ramps(points.x)
        if points.no_bar is not None:
            ramps = jnp.concatenate([ramps, points.no_bar], axis=1)
        return cls(
            points,
            Columns.of(design.features(points.x), shared),
            tuple(Columns.of(slope, shared) for slope in design.slopes(points.x, points.q)),
            Columns.of(ramps, shared),
        )

    def without(self, index: Array) -> "Rows":
        """The same block with one row hidden from the fit."""
        return self._replace(points=self.points.hiding(jnp.atleast_1d(index)))

    def mean(self, values: Array) -> Array:
        """The mean of one value for each row, over the rows that the fit may see."""
        return self.kept(values).sum() / self.kept(1).sum()

    def kept(self, values: Any) -> Array:
        """`values`, with zero for the hidden rows."""
        return jnp.where(self.points.keep, values, jnp.zeros_like(self.points.y))

    def residuals(self, beta: Array) -> Array:
        return self.points.y - self.features.times(beta)

    def normal_equations(self, weights: Array) -> tuple[Array, Array]:
        """X' W X and X' W y."""
        if self.features.pairs is None:
            return self.features.gram(weights), self.features.sums(weights * self.points.y)
        products = self.features.values * self.points.y[:, None]
        return self.features.gram(weights), dot(weights, products)

    def least_squares(self, weights: Any = 1.0) -> Array:
        """The beta of weighted least squares on the kept rows; NaN if they do not determine it."""
        matrix, target = self.normal_equations(self.kept(weights))
        inverse, full_rank = invert(matrix)
        return jnp.where(full_rank, dot(inverse, target), jnp.nan)

    def x_variance(self, beta: Array, q: Array) -> Array:
        """The variance that x errors of variance `q` (n, d) add to a residual."""
        tilt = self.points.tilt
        return total(
            (slope.times(beta) - (0 if tilt is None else tilt[:, j])) ** 2 * q[:, j]
            for j, slope in enumerate(self.slopes)
        )


def total(parts: Iterable[Any], add: Callable[[Any, Any], Any] = jnp.add) -> Any:
    """Add up arrays, or tuples of arrays."""
    return reduce(lambda a, b: jax.tree.map(add, a, b), parts)


def summed(blocks: Sequence[Rows], sums: Callable[[Rows], Any]) -> Any:
    """Add up `sums`, a function that sums over rows, across all the blocks.

    A CPU takes a long block one tile at a time, so that a batch's arrays stay in its cache.
    """

    def by_tiles(block: Rows) -> Any:
        tiles = jax.tree.map(lambda field: field.reshape(-1, _TILE, *field.shape[1:]), block)
        return jax.tree.map(lambda parts: parts.sum(axis=0), lax.map(sums, tiles))

    def of_block(block: Rows) -> Any:
        tiles, rest = divmod(len(block.points.y), _TILE)
        if rest or tiles < _FEWEST_TILES:
            return sums(block)
        return lax.platform_dependent(block, cpu=by_tiles, default=sums)

    return total(of_block(block) for block in blocks)


def count(blocks: Sequence[Rows]) -> Array:
    """The number of rows that a fit sees, as a float."""
    return total(block.kept(1).sum() for block in blocks)


def moments(blocks: Sequence[Rows], column: Callable[[Points], Array]) -> tuple[Array, Array]:
    """The mean and the variance of a column over the rows that a fit sees."""
    n = count(blocks)
    mean = total(block.kept(column(block.points)).sum() for block in blocks) / n
    return mean, total(b.kept((column(b.points) - mean) ** 2).sum() for b in blocks) / n


def variance_floor(blocks: Sequence[Rows]) -> Array:
    """A variance too small to matter, which keeps exact data from dividing by zero."""
    _, variance = moments(blocks, lambda points: points.y)
    return negligible(variance) * variance + jnp.finfo(variance.dtype).tiny ** 0.25
