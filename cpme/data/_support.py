"""Find the new points that the training rows say little about."""

import numpy as np
from numpy.typing import NDArray

from cpme.data._arrays import Floats
from cpme.data._data import Data

_FAR_OUTSIDE = 0.1  # of the training range
_LEAST_FACTOR, _MOST_FACTOR = 4.0, 10.0  # beyond the training bars
_TAIL_ROWS, _TAIL_LENGTHS = 20, 7.0
_NEIGHBOURS = 30


def far_outside(train: Data, new: Data) -> NDArray[np.bool_]:
    """(new points, d): where x is far outside the training range."""
    low, high = np.fmin.reduce(train.covariates), np.fmax.reduce(train.covariates)
    return np.maximum(low - new.covariates, new.covariates - high) > _FAR_OUTSIDE * (high - low)


def unlike_bars(known: Floats, bars: Floats) -> NDArray[np.int_]:
    """Mark the positive bars that are far larger (+1) or smaller (-1) than any `known` one.

    Far is a factor of 4, or more where the known bars thin out slowly: then a new extreme is no
    surprise. But a bar ten times the largest always counts.

    >>> unlike_bars(np.linspace(1, 2, 40), np.array([0.2, 0.5, 5, 9, np.nan]))
    array([-1,  0,  0,  1,  0])
    """
    known = np.sort(known[~np.isnan(known)])
    if not len(known):
        return np.zeros(len(bars), int)
    logs = np.log(known[known > 0])
    largest = known[-1] * min(_factor(logs[::-1]), _MOST_FACTOR)
    return np.select([bars > largest, (bars > 0) & (bars < known[0] / _factor(logs))], [1, -1])


def _factor(inward: Floats) -> float:
    """How far past the first of some sorted logarithms the next extreme could well lie."""
    k = min(_TAIL_ROWS, len(inward) // 3)
    length = abs(inward[:k].mean() - inward[k]) if k else 1.0  # Hill's estimate
    return max(_LEAST_FACTOR, np.exp(min(_TAIL_LENGTHS * length, 100)))


def behind_limits(train: Data, new: Data, lower: Floats, upper: Floats) -> NDArray[np.bool_]:
    """(new points, levels): the sets with an end that most nearby training rows cannot test.

    Those rows are limits that leave open on which side of that end their value lies. With several
    covariates, nearness is measured along the direction in which y grows.
    """
    if train.limit is None or not train.limit.any():
        return np.zeros(lower.shape, bool)
    y, filled = train.measured_y(), np.ma.masked_invalid(train.covariates)
    centre, scale = filled.mean(axis=0).filled(0), filled.std(axis=0).filled(1)
    x, new_x = (
        np.nan_to_num((data.covariates - centre) / np.where(scale > 0, scale, 1))
        for data in (train, new)
    )
    direction = np.linalg.lstsq(x, y - y.mean())[0] if x.shape[1] > 1 else np.ones(1)
    order, k = np.argsort(x @ direction), max(1, min(_NEIGHBOURS, len(y) // 3))
    first = np.clip(
        np.searchsorted(x[order] @ direction, new_x @ direction) - k // 2, 0, len(y) - k
    )
    untested = np.zeros((2, *lower.shape), int)
    for near in (order[first + step, None] for step in range(k)):
        untested[0] += (train.limit[near] > 0) & (y[near] > lower) & np.isfinite(lower)
        untested[1] += (train.limit[near] < 0) & (y[near] < upper) & np.isfinite(upper)
    return untested.max(axis=0) > k / 2
