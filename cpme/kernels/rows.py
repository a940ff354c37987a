"""Points together with their features, computed once for all the fits that use them.

A fit runs over a list of such blocks and only ever adds them up. With the training points in
one block and each lane's new point in another, the training features are shared by a whole batch,
while the fit still treats all n + 1 points alike.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from operator import add
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from cpme.kernels._linalg import Columns, invert
from cpme.kernels._namespace import Array, dot, matvec, namespace
from cpme.kernels.design import Design
from cpme.kernels.records import Points

Sums = TypeVar("Sums")


class Rows(NamedTuple):
    """One block of points. Each method also takes arrays with a leading axis of lanes."""

    points: Points
    features: Columns  # (n, p)
    slopes: Columns  # (d n, p): along the first covariate for every row, then the second, ...
    ramps: Columns  # (n, m): what the log scatter is linear in; the design's, then `no_bar`

    @classmethod
    def of(cls, design: Design, points: Points, shared: bool = False) -> "Rows":
        """Evaluate the design at these points. `shared` prepares them for a batch of fits."""
        xp, ramps = namespace(points.x), design.ramps(points.x)
        if points.no_bar is not None:
            ramps = xp.concat([ramps, points.no_bar], axis=1)
        return cls(
            points=points,
            features=Columns.of(design.features(points.x), shared),
            slopes=Columns(xp.concat(design.slopes(points.x, points.q))),
            ramps=Columns.of(ramps, shared),
        )

    def as_lanes(self) -> "Rows":
        """Make each row a lane of its own, which holds a block of that one row."""
        n, d = self.points.x.shape
        return Rows(
            points=self.points.take((slice(None), None)),
            features=Columns(self.features.values[:, None]),
            slopes=Columns(self.slopes.values.reshape(d, n, -1).swapaxes(0, 1)),
            ramps=Columns(self.ramps.values[:, None]),
        )

    def in_lanes(self, select: Callable) -> "Rows":
        """Apply `select` to whatever differs between the lanes."""
        if self.features.values.ndim == 3:
            return select(self)
        keep = self.points.keep
        return self if keep.ndim == 1 else self.with_points(keep=select(keep))

    def with_points(self, **fields: Array) -> "Rows":
        """Replace fields of the points that the features do not depend on."""
        return self._replace(points=self.points._replace(**fields))

    def hiding(self, rows: Array | None) -> "Rows":
        """Hide some rows from the fit, by number: (h,), or (lanes, h). -1 hides none."""
        return self._replace(points=self.points.hiding(rows))

    def without(self, index: Array) -> "Rows":
        """Hide one row from the fit, or one for each lane."""
        return self.hiding(namespace(index).asarray(index)[..., None])

    def mean(self, values: Array) -> Array:
        """The mean of one value for each row, over the rows that the fit may see."""
        return self.kept(values).sum(axis=-1) / self.kept(1).sum(axis=-1)

    def kept(self, values: Array) -> Array:
        """`values`, with zero for the hidden rows."""
        keep, y = self.points.keep, self.points.y
        xp = namespace(keep, y, values)
        if xp is np and np.ndim(values) >= keep.ndim and keep.all():
            return values
        return xp.where(keep, values, xp.zeros_like(y))

    def residuals(self, beta: Array) -> Array:
        """y less the mean."""
        return self.points.y - self.features.times(beta)

    def normal_equations(self, weights: Array) -> tuple[Array, Array]:
        """X' W X and X' W y."""
        products = self.features.values * self.points.y[..., None]
        return self.features.gram(weights), matvec(products.mT, weights)

    def least_squares(self, weights: Array = 1.0) -> Array:
        """The beta of weighted least squares on the kept rows; NaN if they do not determine it."""
        matrix, target = self.normal_equations(self.kept(weights))
        inverse, full_rank = invert(matrix)
        return namespace(inverse).where(full_rank, dot(inverse, target), np.nan)

    def x_variance(self, beta: Array, q: Array) -> Array:
        """The variance that x errors of variance `q` (n, d) add to a residual."""
        n, d = self.points.x.shape[-2:]
        slopes, tilt, corr = self.slopes.times(beta), self.points.tilt, self.points.x_corr
        slopes = slopes.reshape(*slopes.shape[:-1], d, n)
        if tilt is not None:
            slopes = slopes - tilt.mT
        if corr is None:
            parts = slopes**2 * q.mT
            return parts[..., 0, :] if d == 1 else parts.sum(axis=-2)
        moves = slopes * q.mT**0.5
        together = sum((moves * corr[..., j].mT).sum(axis=-2) * moves[..., j, :] for j in range(d))
        return namespace(together).maximum(together, 0)


def total(parts: Iterable[Sums]) -> Sums:
    """Add up arrays, or tuples of arrays."""
    return reduce(lambda a, b: jax.tree.map(add, a, b), parts)
