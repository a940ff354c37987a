"""Find training rows that are copies of one another.

A copy of a point is easier to predict than a new object, so copies make sets too narrow and
cross-validation too kind.
"""

import numpy as np
from numpy.typing import NDArray

from cpme.data._data import Data
from cpme.data._objects import representatives

_FEWEST = 3  # copies, and
_LEAST_SHARE = 0.01  # of the rows: fewer may be a coincidence, and change coverage little
_OVER_CHANCE = 3.0


def copied_rows(data: Data) -> NDArray[np.intp]:
    """The rows that repeat an earlier row exactly; none if rounding can explain the repeats.

    Rounded values tie by chance, and then they differ by one step in y about twice as often as
    they tie. Copies tie without such near misses. Limits, which often share a value, do not count,
    and nor do the rows of one object.

    >>> x = np.sqrt(np.arange(10.0))
    >>> copied_rows(Data(np.r_[x, x[:4]], np.r_[x, x[:4]] ** 3))
    array([10, 11, 12, 13])
    """
    rows = np.sort(representatives(data, seed=0))
    rows = rows if data.limit is None else rows[data.limit[rows] == 0]
    if data.y is None or len(rows) < _FEWEST:
        return rows[:0]
    step = codes(data.y[rows])
    # A y with few values, such as a count, has too few neighbouring steps to judge by.
    if not _FEWEST <= step.max() <= len(rows) - 1 - _FEWEST:
        return rows[:0]
    place = codes(np.nan_to_num(data.covariates[rows], nan=np.inf))
    if data.group is not None:
        place = codes(np.c_[place, codes(data.group[rows].astype(str))])
    bars = np.column_stack([np.zeros(len(data)), *(data.x_err or ()), *(data.y_err or ())])[rows]
    whole = codes(np.c_[place, np.nan_to_num(bars, nan=np.inf)])
    first = np.unique(whole * (step.max() + 1) + step, return_index=True)[1]
    copies = np.delete(rows, first)
    if len(copies) < max(_FEWEST, _LEAST_SHARE * len(rows)):
        return rows[:0]
    # A bar that is computed from the values ties when they do, and differs in every near miss.
    # So bars are evidence only if they tell apart most of the rows whose values tie.
    without_bars, with_bars = _ties(place, step), _ties(whole, step)
    ties, by_chance = with_bars if 2 * with_bars[0] < without_bars[0] else without_bars
    return copies if ties > _OVER_CHANCE * by_chance + 4 * np.sqrt(by_chance) else rows[:0]


def _ties(rest: NDArray[np.int64], step: NDArray[np.int64]) -> tuple[float, float]:
    """Count the pairs that agree in everything, and half those that differ by one step in y."""
    distinct, counts = np.unique(rest * (step.max() + 2) + step, return_counts=True)
    near_misses = np.sum((counts[1:] * counts[:-1])[np.diff(distinct) == 1])
    return np.sum(counts * (counts - 1) / 2), near_misses / 2


def codes(values: np.ndarray) -> NDArray[np.int64]:
    """The rank of each value, or row of values, among the distinct ones."""
    found = np.zeros(len(values), np.int64)
    for column in values.T if values.ndim == 2 else [values]:  # far faster than unique(axis=0)
        own = np.unique(column, return_inverse=True)[1]
        found = np.unique(found * len(values) + own, return_inverse=True)[1]
    return found
