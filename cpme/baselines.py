"""Conformal prediction that ignores the error bars: the yardstick for cpme's own sets.

It is full conformal prediction for least squares on the model's basis, scored by studentised
residuals. It has the same coverage guarantee as `cpme.predict` and spends no point on
calibration, so what differs between the two is the use of the error bars and of a scatter
that varies with x.

No search is needed. Let the new y lie d above the training fit. In the fit to all n + 1
points, every studentised residual is linear in d; scale them so that the new point's is d and
point i's is a_i + b_i d. Cauchy-Schwarz gives |b_i| <= 1, so the two cross once, at
a_i / (1 - b_i), and are opposite once, at -a_i / (1 + b_i). An interval's ends are order
statistics of these crossings. Each crossing lies close to a_i, so only the few points whose a_i
is near that order statistic need to be computed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cpme.errors import checked_confidence
from cpme.options import Options

if TYPE_CHECKING:
    from cpme.data import Data
    from cpme.model import AnyModel

__all__ = ["Intervals", "ignore_errors", "least_squares_intervals"]

_PAIRS_AT_ONCE = 1_000_000
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Intervals:
    """`estimate` is (n_new,); `lower` and `upper` gain a last axis for several confidences."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @property
    def width(self) -> np.ndarray:
        return self.upper - self.lower

    def contains(self, y: ArrayLike) -> np.ndarray:
        """Say whether each interval holds its point's `y`, which is (n_new,)."""
        values = np.asarray(y, dtype=float).reshape(-1, *[1] * (self.lower.ndim - 1))
        return (self.lower <= values) & (values <= self.upper)


def ignore_errors(
    model: "AnyModel",
    train: "Data",
    new: "Data",
    confidence: float | Sequence[float] = 0.95,
    *,
    tails: str = "symmetric",
    regions: tuple[ArrayLike, ArrayLike] | None = None,
) -> Intervals:
    """Predict as `cpme.predict` does, on the same basis, but as if every x and y were exact.

    Weights and a ridge are ignored too, and a limit is taken for a detection. With `object_id`,
    one row stands for each object. A model that has no basis, such as `Mixture`, gets a line.
    `regions` holds a label for each training point and one for each new point; a new point is
    then ranked only among the training points that share its label.
    """
    from cpme.data._objects import representatives
    from cpme.fitting._frame import Frame

    if train.object_id is not None:
        rows = representatives(train, seed=0)
        train, regions = train[rows], regions and (np.asarray(regions[0])[rows], regions[1])
    features = Frame.of(model.outline(train, new), train, strict=not model.learned).features
    assert train.y is not None
    return least_squares_intervals(
        features(train), train.y, features(new), confidence, tails=tails, regions=regions
    )


def least_squares_intervals(
    design: ArrayLike,
    y: ArrayLike,
    new_design: ArrayLike,
    confidence: float | Sequence[float] = 0.95,
    *,
    tails: str = "symmetric",
    regions: tuple[ArrayLike, ArrayLike] | None = None,
) -> Intervals:
    """`ignore_errors` for design matrices (n, p) and (n_new, p), intercept included.

    >>> y = [1.0, 2, 3, 4, 5, 6, 7, 8, 9]
    >>> found = least_squares_intervals(np.ones((9, 1)), y, [[1.0]], 0.8, tails="equal")
    >>> found.lower.round(6), found.upper.round(6)
    (array([1.]), array([9.]))
    """
    from cpme.conformal._levels import Levels

    shape = np.shape(checked_confidence(confidence, several=True))
    levels = Levels.of(confidence, Options(tails=tails).tails)
    old, new, y = (np.asarray(values, dtype=float) for values in (design, new_design, y))
    if regions is None:
        regions = np.zeros(len(old)), np.zeros(len(new))
    old_region, new_region = map(np.asarray, regions)

    left, singular, right = np.linalg.svd(old, full_matrices=False)
    kept = singular > _ROUNDING * singular[0]
    left, singular, right = left[:, kept], singular[kept], right[kept]
    white = new @ right.T / singular
    estimate, residual = white @ (left.T @ y), y - left @ (left.T @ y)

    stretch = np.sqrt(1 + np.sum(white**2, axis=1))
    ends = np.empty((2, len(new), len(levels.rates)))
    for label in dict.fromkeys(new_region.tolist()):
        peers, rows = old_region == label, np.flatnonzero(new_region == label)
        rows, needed = rows[np.argsort(stretch[rows])], levels.needed(peers.sum() + 1)
        step = max(1, _PAIRS_AT_ONCE // (peers.sum() + 1))
        for end, side in enumerate((-1, 1)):
            crossings = _Crossings.of(
                left[peers], side * residual[peers], tails in ("symmetric", "shortest")
            )
            for chunk in np.split(rows, range(step, len(rows), step)):
                directions = white[chunk] / stretch[chunk, None]
                found = np.transpose([crossings.largest(k, directions) for k in needed])
                ends[end, chunk] = side * stretch[chunk, None] * found

    # A point outside the span of the training rows is fitted exactly, whatever its y.
    outside = np.linalg.norm(new - new @ right.T @ right, axis=1)
    free = outside > math.sqrt(_ROUNDING) * np.linalg.norm(new, axis=1)
    ends[0, free | (tails == "upper")] = -np.inf
    ends[1, free | (tails == "lower")] = np.inf
    lower, upper = (ends + estimate[:, None]).reshape(2, len(new), *shape)
    return Intervals(estimate, lower, upper)


class _Crossings(NamedTuple):
    """The greatest d at which each training point is as extreme as a new one.

    Over the new point's `stretch`, it is size * exp(-asinh(lean . direction)).
    """

    size: np.ndarray  # (n,) the studentised residuals of the training fit
    lean: np.ndarray  # (n, p)
    pinned: np.ndarray  # (n,) the training fit must pass through these points

    @classmethod
    def of(cls, left: np.ndarray, residual: np.ndarray, symmetric: bool) -> "_Crossings":
        slack = 1 - np.sum(left**2, axis=1)
        scale = np.maximum(slack, _ROUNDING) ** -0.5
        if symmetric:
            scale = np.copysign(scale, residual)
        return cls(residual * scale, left * scale[:, None], slack < _ROUNDING)

    def largest(self, k: int, directions: np.ndarray) -> np.ndarray:
        """The k-th largest crossing for each new point; infinite for k = 0."""
        if k == 0:
            return np.full(len(directions), np.inf)
        reach = np.linalg.norm(self.lean, axis=1) * np.linalg.norm(directions, axis=1).max()
        factor = (reach + np.hypot(1, reach)) * (1 + _ROUNDING)
        one, other = self.size * factor, self.size / factor
        low, high = np.minimum(one, other), np.where(self.pinned, np.inf, np.maximum(one, other))
        above = low > np.partition(high, -k)[-k]
        near = ~above & (high >= np.partition(low, -k)[-k])
        pull = directions @ self.lean[near].T
        values = self.size[near] * np.exp(-np.arcsinh(pull))
        # A pinned point ties with any new point that pulls on it.
        values[self.pinned[near] & (np.abs(pull) > 1)] = np.inf
        place = above.sum() - k
        return np.partition(values, place, axis=1)[:, place]
