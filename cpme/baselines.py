"""Conformal prediction that ignores the error bars: the yardstick for cpme's own sets.

It is full conformal prediction for least squares on the model's basis, scored by studentised
residuals. It has the same coverage guarantee as `cpme.predict` and spends no point on
calibration, so what differs between the two is the use of the error bars and of a scatter
that varies with x.

No search is needed. Let the new y lie d above the training fit. In the fit to all n + 1
points, every studentised residual is linear in d; scale them so that the new point's is d and
point i's is a_i + b_i d. Cauchy-Schwarz gives |b_i| <= 1, so the two cross once, at
a_i / (1 - b_i), and are opposite once, at -a_i / (1 + b_i). An interval's ends are order
statistics of these crossings.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cpme.errors import InputError, one_of

if TYPE_CHECKING:
    from cpme.data import Data
    from cpme.model import Model

__all__ = ["Intervals", "ignore_errors", "least_squares_intervals"]

_TAILS = ("symmetric", "equal", "upper", "lower")
_PAIRS_AT_ONCE = 250_000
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
    model: "Model",
    train: "Data",
    new: "Data",
    confidence: float | Sequence[float] = 0.95,
    *,
    tails: str = "symmetric",
    regions: tuple[ArrayLike, ArrayLike] | None = None,
) -> Intervals:
    """Predict as `cpme.predict` does, on the same basis, but as if every x and y were exact.

    `regions` holds a label for each training point and one for each new point; a new point is
    then ranked only among the training points that share its label.
    """
    from cpme.frame import Frame

    features = Frame.of(model, train).features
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
    levels = np.asarray(confidence, dtype=float)
    if not np.all((levels > 0) & (levels < 1)):
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence}.")
    one_of("tails", tails, _TAILS)
    old, new, y = (np.asarray(values, dtype=float) for values in (design, new_design, y))
    if regions is None:
        regions = np.zeros(len(old)), np.zeros(len(new))
    old_region, new_region = map(np.asarray, regions)

    left, singular, right = np.linalg.svd(old, full_matrices=False)
    kept = singular > _ROUNDING * singular[0]
    left, singular, right = left[:, kept], singular[kept], right[kept]
    white = new @ right.T / singular
    estimate, residual = white @ (left.T @ y), y - left @ (left.T @ y)

    ends = np.empty((2, len(new), levels.size))
    for label in np.unique(new_region):
        peers, rows = old_region == label, np.flatnonzero(new_region == label)
        ranks = [_rank(level, int(peers.sum()), tails) for level in levels.ravel()]
        peer_left, peer_residual = left[peers], residual[peers]
        step = max(1, _PAIRS_AT_ONCE // (len(peer_left) + 1))
        for chunk in np.split(rows, range(step, len(rows), step)):
            below, above = _crossings(peer_left, peer_residual, white[chunk], tails)
            ends[0, chunk] = -_order_statistics(-below, ranks)
            ends[1, chunk] = _order_statistics(above, ranks)

    # A point outside the span of the training rows is fitted exactly, whatever its y.
    outside = np.linalg.norm(new - new @ right.T @ right, axis=1)
    free = outside > math.sqrt(_ROUNDING) * np.linalg.norm(new, axis=1)
    ends[0, free | (tails == "upper")] = -np.inf
    ends[1, free | (tails == "lower")] = np.inf
    lower, upper = (ends + estimate[:, None]).reshape(2, len(new), *levels.shape)
    return Intervals(estimate, lower, upper)


def _rank(confidence: float, n: int, tails: str) -> int:
    """Which of n crossings, counted from 1, ends the interval; n + 1 stands for infinity."""
    alpha = 1 - Fraction(confidence).limit_denominator(10**12)
    return math.ceil((1 - alpha / (2 if tails == "equal" else 1)) * (n + 1))


def _crossings(
    left: np.ndarray, residual: np.ndarray, white: np.ndarray, tails: str
) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest d at which each training point is as extreme as each new one."""
    stretch = np.sqrt(1 + np.sum(white**2, axis=1))[:, None]
    pull = white @ left.T / stretch
    slack = 1 - np.sum(left**2, axis=1)
    spread = np.sqrt(np.maximum(slack, _ROUNDING) + pull**2)
    with np.errstate(divide="ignore", invalid="ignore"):
        equal = residual * stretch / (spread + pull)
        below = above = equal
        if tails == "symmetric":
            opposite = residual * stretch / (pull - spread)
            below, above = np.minimum(equal, opposite), np.maximum(equal, opposite)
    # A point that the training fit must pass through ties with any new point that pulls on it.
    tied = (slack < _ROUNDING) & (np.abs(pull) > math.sqrt(_ROUNDING))
    return np.where(tied, -np.inf, below), np.where(tied, np.inf, above)


def _order_statistics(values: np.ndarray, ranks: list[int]) -> np.ndarray:
    padded = np.pad(values, ((0, 0), (0, 1)), constant_values=np.inf)
    return np.sort(padded, axis=1)[:, np.subtract(ranks, 1)]
