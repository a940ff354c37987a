"""Find training rows that are copies of one another.

A copy of a point is easier to predict than a new object, so copies make sets too narrow and
cross-validation too kind.
"""

import numpy as np
from numpy.typing import NDArray

from cpme.data._data import Data

_FEWEST = 3  # copies, and
_LEAST_SHARE = 0.01  # of the rows: fewer may be a coincidence, and change coverage little
_OVER_CHANCE = 3.0


def copied_rows(data: Data) -> NDArray[np.intp]:
    """The rows that repeat an earlier row exactly; none if rounding can explain the repeats.

    Rounded values tie by chance, and then they differ by one step in y about twice as often as
    they tie. Copies tie without such near misses. Limits, which often share a value, do not count.

    >>> x = np.sqrt(np.arange(10.0))
    >>> copied_rows(Data(np.r_[x, x[:4]], np.r_[x, x[:4]] ** 3))
    array([10, 11, 12, 13])
    """
    rows = np.arange(len(data)) if data.limit is None else np.flatnonzero(data.limit == 0)
    if data.y is None or len(rows) < _FEWEST:
        return rows[:0]
    rest = np.column_stack([data.covariates, *(data.x_err or ()), *(data.y_err or ())])[rows]
    if data.group is not None:
        rest = np.column_stack([rest, _codes(data.group[rows].astype(str))])
    step = _codes(data.y[rows])
    key = _codes(np.nan_to_num(rest, nan=np.inf)) * (step.max() + 2) + step
    distinct, first, counts = np.unique(key, return_index=True, return_counts=True)
    copies = np.delete(rows, first)
    ties = np.sum(counts * (counts - 1) / 2)
    by_chance = np.sum((counts[1:] * counts[:-1])[np.diff(distinct) == 1]) / 2
    # A y with few values, such as a count, has too few neighbouring steps to judge by.
    if step.max() < _FEWEST or len(copies) < max(_FEWEST, _LEAST_SHARE * len(rows)):
        return rows[:0]
    return copies if ties > _OVER_CHANCE * by_chance + 4 * np.sqrt(by_chance) else rows[:0]


def _codes(values: np.ndarray) -> NDArray[np.int64]:
    """The rank of each value, or row of values, among the distinct ones."""
    return np.unique(values, axis=0, return_inverse=True)[1].ravel().astype(np.int64)
