"""What a pooled fit takes from its rows before it iterates: scales, ranges and priors.

Each is a function of the fitted rows as a set and is free of units, so the scores are symmetric
in the rows wherever the iteration stops.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from cpme.kernels._linalg import dot, invert, negligible
from cpme.kernels.design import Design
from cpme.kernels.rows import Rows, summed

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

    q_limit: Float[Array, " d"]
    floor: Float[Array, ""]
    typical_w: Float[Array, ""]
    mean_ramps: Float[Array, " m"] | None  # without those that mark gaps


class Constants(NamedTuple):
    """theta is tau and then log trust. Its prior is theta = centre + unit @ N(0, sd^2)."""

    n: Float[Array, ""]  # the number of rows
    scales: Scales
    low: Float[Array, " m"]
    high: Float[Array, " m"]
    centre: Float[Array, " m+1"]
    unit: Float[Array, "m+1 m+1"]
    to_unit: Float[Array, "m+1 m+1"]  # the inverse of `unit`
    sd: Float[Array, " m+1"]
    ridge: Float[Array, "p p"] | None


class Summary(NamedTuple):
    """Sums and extremes over some rows. The c columns are y, the y bar, then each x."""

    n: Float[Array, ""]  # the number of rows
    counts: Float[Array, " c"]  # of the rows that have each column
    means: Float[Array, " c"]
    squares: Float[Array, " c"]  # about the means
    ramps: Float[Array, " m"]
    low: Float[Array, " m"]
    high: Float[Array, " m"]
    gram: Float[Array, "p p"]
    matrix: Float[Array, "p p"]  # with `target`, the normal equations of the starting fit
    target: Float[Array, " p"]

    @classmethod
    def of(cls, rows: Rows) -> "Summary":
        points, detected = rows.points, _detected(rows)
        values = jnp.concatenate([jnp.stack([points.y, jnp.sqrt(points.w)]), points.x.T])
        barred = detected & (points.w > 0)
        has = jnp.concatenate([jnp.stack([detected, barred]), points.keep & ~jnp.isnan(points.x.T)])
        counts = has.sum(axis=1).astype(values.dtype)
        means = jnp.where(has, values, 0).sum(axis=1) / jnp.maximum(counts, 1)
        squares = (jnp.where(has, values - means[:, None], 0) ** 2).sum(axis=1)
        ramps = rows.ramps.values.T
        low = jnp.where(points.keep, ramps, jnp.inf).min(axis=1)
        high = jnp.where(points.keep, ramps, -jnp.inf).max(axis=1)
        one = rows.kept(1)
        matrix, target = rows.normal_equations(jnp.where(detected, one, _LIMIT_WEIGHT * one))
        gram = matrix if points.limit is None else rows.features.gram(one)
        ramp_sums = rows.ramps.sums(one)
        return cls(one.sum(), counts, means, squares, ramp_sums, low, high, gram, matrix, target)

    def merged(self, other: "Summary") -> "Summary":
        """The summary of both sets of rows."""
        counts, shift = self.counts + other.counts, other.means - self.means
        share = other.counts / jnp.maximum(counts, 1)
        return Summary(
            self.n + other.n,
            counts,
            self.means + shift * share,
            self.squares + other.squares + shift**2 * self.counts * share,
            self.ramps + other.ramps,
            jnp.minimum(self.low, other.low),
            jnp.maximum(self.high, other.high),
            self.gram + other.gram,
            self.matrix + other.matrix,
            self.target + other.target,
        )

    def start(self, design: Design) -> Float[Array, " p"]:
        """Ordinary least squares on the detections."""
        penalty = design.penalty(self.gram)
        return dot(
            invert(self.matrix if penalty is None else self.matrix + penalty)[0], self.target
        )

    def constants(self, design: Design, absolute: Array, flags: int) -> Constants:
        """`absolute` is the start's sum of absolute residuals; the last `flags` ramps mark gaps."""
        variances = self.squares / jnp.maximum(self.counts, 1)
        # The mean absolute residual, unlike the mean square, is a good start beside a wild outlier.
        typical = (absolute / jnp.maximum(self.counts[0], 1)) ** 2
        tiny = jnp.finfo(typical.dtype).tiny ** 0.25
        floor = _DYNAMIC_RANGE * typical + negligible(typical) * variances[0] + tiny
        mean = jnp.append(self.ramps / self.n, 0)
        scales = Scales(_Q_LIMIT * variances[2:], floor, self.means[1] ** 2, mean[: -1 - flags])

        span = jnp.append(jnp.where(self.high > self.low, self.high - self.low, 1), 1)
        first = jnp.arange(len(span)) == 0
        to_unit = jnp.where(first[:, None], mean, jnp.diag(span))
        unit = jnp.where(first[:, None], jnp.where(first, 1, -mean / span), jnp.diag(1 / span))
        sd = [_LEVEL_SD, *[_CHANGE_SD] * (len(span) - 2 - flags), *[_NO_BAR_SD] * flags, _TRUST_SD]
        prior = (
            jnp.where(first, jnp.log(typical + floor), 0),
            unit,
            to_unit,
            jnp.array(sd, span.dtype),
        )
        penalty = design.penalty(self.gram)
        ridge = None if penalty is None else penalty / (typical + floor)
        return Constants(self.n, scales, self.low, self.high, *prior, ridge)


def _detected(rows: Rows) -> Array:
    limit = rows.points.limit
    return rows.points.keep if limit is None else rows.points.keep & (limit == 0)


def flags_of(rows: Rows) -> int:
    """How many of the ramps mark missing error bars."""
    return 0 if rows.points.no_bar is None else rows.points.no_bar.shape[1]


def absolute_residuals(rows: Rows, beta: Array) -> Array:
    """Their sum over the kept detections."""
    return jnp.where(_detected(rows), jnp.abs(rows.residuals(beta)), 0).sum()


def start_and_constants(design: Design, blocks: Sequence[Rows]) -> tuple[Array, Constants]:
    """The starting beta and the constants of a fit to these blocks."""
    summary = reduce(Summary.merged, map(Summary.of, blocks))
    beta = summary.start(design)
    absolute = summed(blocks, lambda rows: absolute_residuals(rows, beta))
    return beta, summary.constants(design, absolute, flags_of(blocks[0]))
