"""What a pooled fit takes from its rows before it iterates: scales, ranges and priors.

Each is a function of the fitted rows as a set and is free of units, so the scores are symmetric
in the rows wherever the iteration stops.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from cpme.kernels._linalg import invert, negligible, tiny
from cpme.kernels._namespace import Array, matvec, namespace
from cpme.kernels.design import Design
from cpme.kernels.rows import Rows

# Standard deviations of the Gaussian penalties, in units of log variance.
_LEVEL_SD = 6.0  # on the overall scatter, about that of ordinary least squares
_CHANGE_SD = 0.7  # on the change of the scatter across one region
_NO_BAR_SD = 3.0  # on the extra scatter of the rows that lack an error bar
_TRUST_SD = 1.0  # on the factor that multiplies the quoted errors
# No fitted variance falls far below this share of the squared mean residual, which keeps the
# weights within what the normal equations can bear.
_DYNAMIC_RANGE = 1e-5
# An x error cannot move a point by more than x varies: q saturates at this share of var(x).
_Q_LIMIT = 0.5
_LIMIT_WEIGHT = 1e-6  # in the starting fit, where it only decides what no detection does


class Scales(NamedTuple):
    """The constants that enter each row's variance."""

    q_limit: Array  # (d,)
    floor: Array
    typical_w: Array
    mean_ramps: Array | None  # (m,), without those that mark missing bars


class Constants(NamedTuple):
    """The scales and the priors of one fit.

    theta is tau and then log trust. The prior is on `mean` . theta, which is the average log
    scatter, and on each other entry times its `span`.
    """

    n: Array  # the number of rows
    scales: Scales
    low: Array  # (m,) of each ramp
    high: Array
    mean: Array  # (m + 1,)
    span: Array  # (m + 1,)
    typical: Array  # the variance of the starting fit's residuals, where the scatter is centred
    penalty: Array | None  # (p, p) on beta, in units of `typical`

    @property
    def first(self) -> np.ndarray:
        """Marks the first entry of theta."""
        return np.arange(self.span.shape[-1]) == 0

    @property
    def centre(self) -> Array:
        """The mean of theta's prior."""
        xp = namespace(self.span)
        return xp.where(self.first, xp.log(self.typical)[..., None], 0)

    @property
    def precision(self) -> np.ndarray:
        """One over the variance of each part of the prior."""
        assert self.scales.mean_ramps is not None
        shaping = self.scales.mean_ramps.shape[-1]
        flags = self.span.shape[-1] - 1 - shaping
        sd = [_LEVEL_SD, *[_CHANGE_SD] * (shaping - 1), *[_NO_BAR_SD] * flags, _TRUST_SD]
        return np.array(sd, self.span.dtype) ** -2


class Summary(NamedTuple):
    """Sums and extremes over some rows. The c columns are y, the y bar, then each x."""

    n: Array  # the number of rows
    counts: Array  # (c,) of the rows that have each column
    means: Array  # (c,)
    squares: Array  # (c,) about the means
    ramps: Array  # (m,)
    low: Array  # (m,)
    high: Array  # (m,)
    gram: Array  # (p, p)
    matrix: Array  # (p, p): with `target`, the normal equations of the starting fit
    target: Array  # (p,)

    @classmethod
    def of(cls, rows: Rows) -> "Summary":
        points, detected, one = rows.points, _detected(rows), rows.kept(1)
        xp, keep = namespace(one), points.keep[..., None, :]
        values = xp.concat([xp.stack([points.y, points.w**0.5], axis=-2), points.x.mT], axis=-2)
        has_y = xp.stack([detected, detected & (points.w > 0)], axis=-2)
        has = xp.concat([has_y, keep & ~xp.isnan(points.x.mT)], axis=-2)
        counts = has.sum(axis=-1).astype(values.dtype)
        means = xp.where(has, values, 0).sum(axis=-1) / xp.maximum(counts, 1)
        matrix, target = rows.normal_equations(xp.where(detected, one, _LIMIT_WEIGHT * one))
        ramps = rows.ramps.values.mT.copy()  # contiguous along the rows
        return cls(
            n=one.sum(axis=-1),
            counts=counts,
            means=means,
            squares=(xp.where(has, values - means[..., None], 0) ** 2).sum(axis=-1),
            ramps=rows.ramps.sums(one),
            low=xp.where(keep, ramps, xp.inf).min(axis=-1),
            high=xp.where(keep, ramps, -xp.inf).max(axis=-1),
            gram=matrix if points.limit is None else rows.features.gram(one),
            matrix=matrix,
            target=target,
        )

    def merged(self, other: "Summary") -> "Summary":
        """The summary of both sets of rows."""
        xp = namespace(self.counts, other.counts)
        counts, shift = self.counts + other.counts, other.means - self.means
        share = other.counts / xp.maximum(counts, 1)
        return Summary(
            n=self.n + other.n,
            counts=counts,
            means=self.means + shift * share,
            squares=self.squares + other.squares + shift**2 * self.counts * share,
            ramps=self.ramps + other.ramps,
            low=xp.minimum(self.low, other.low),
            high=xp.maximum(self.high, other.high),
            gram=self.gram + other.gram,
            matrix=self.matrix + other.matrix,
            target=self.target + other.target,
        )

    def start(self, penalty: Array | None) -> Array:
        """Fit the detections by ordinary least squares."""
        matrix = self.matrix if penalty is None else self.matrix + penalty
        return matvec(invert(matrix)[0], self.target)

    def constants(self, penalty: Array | None, absolute: Array, flags: int) -> Constants:
        """`absolute` is the start's sum of absolute residuals, and `flags` is `flags_of` a row."""
        xp = namespace(absolute)
        variances = self.squares / xp.maximum(self.counts, 1)
        # The mean absolute residual, unlike the mean square, is a good start beside a wild outlier.
        typical = (absolute / xp.maximum(self.counts[..., 0], 1)) ** 2
        floor = _DYNAMIC_RANGE * typical + negligible(typical) * variances[..., 0] + tiny(typical)
        mean, zero = self.ramps / self.n[..., None], xp.zeros_like(self.ramps[..., :1])
        return Constants(
            n=self.n,
            scales=Scales(
                q_limit=_Q_LIMIT * variances[..., 2:],
                floor=floor,
                typical_w=self.means[..., 1] ** 2,
                mean_ramps=mean[..., : mean.shape[-1] - flags],
            ),
            low=self.low,
            high=self.high,
            mean=xp.concat([mean, zero], axis=-1),
            span=xp.concat(
                [xp.where(self.high > self.low, self.high - self.low, 1), zero + 1], axis=-1
            ),
            typical=typical + floor,
            penalty=penalty,
        )


def _detected(rows: Rows) -> Array:
    limit = rows.points.limit
    return rows.points.keep if limit is None else rows.points.keep & (limit == 0)


def flags_of(rows: Rows) -> int:
    """How many of the ramps, at their end, mark missing error bars."""
    return 0 if rows.points.no_bar is None else rows.points.no_bar.shape[-1]


def absolute_residuals(rows: Rows, beta: Array) -> Array:
    """Sum the absolute residuals of the kept detections."""
    return (abs(rows.residuals(beta)) * _detected(rows)).sum(axis=-1)


def start_and_constants(design: Design, blocks: Sequence[Rows]) -> tuple[Array, Constants]:
    """The starting beta and the constants of a fit to these blocks."""
    summary = reduce(Summary.merged, map(Summary.of, blocks))
    penalty = design.penalty(summary.gram)
    beta = summary.start(penalty)
    absolute = sum(absolute_residuals(rows, beta) for rows in blocks)
    return beta, summary.constants(penalty, absolute, flags_of(blocks[0]))
