"""Columns of dates. Read as numbers, they are modified Julian dates."""

import re

import numpy as np
import pandas as pd

from cpme.tables._measurements import is_value

MJD = "d since MJD 0"
JD = "d since JD 0"
_MJD_OF_1970 = 40587
# With the year first there is no doubt about which is the month.
_DATE = re.compile(r"\s*\d{4}([-/])\d\d?\1\d\d?(?:[T ]\d\d:\d\d[\d:.]*(?: ?(?:Z|[-+][\d:]+))?)?\s*")


def is_date(cell: str) -> bool:
    """Whether a cell is written as an ISO date, with or without a time."""
    return _DATE.fullmatch(cell) is not None


def as_mjd(cells: np.ndarray) -> np.ndarray:
    """The cells, with each ISO date replaced by its modified Julian date.

    A bare number among dates could be a year or a spreadsheet's count of days: it is unreadable.

    >>> as_mjd(np.array(["2000-01-01T12:00", "2001", ""], dtype=object)).tolist()
    ['51544.5', '2001, not a date', '']
    """
    dated = np.flatnonzero([is_date(cell) for cell in cells])
    if not len(dated):
        return cells
    texts = [cell.strip() for cell in cells[dated]]
    times = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    days = (times.tz_localize(None).to_numpy() - np.datetime64("1970")) / np.timedelta64(1, "D")
    known = ~np.isnan(days)
    cells = np.array([f"{c}, not a date" if is_value(c) else c for c in cells], dtype=object)
    cells[dated[known]] = [repr(day + _MJD_OF_1970) for day in days[known].tolist()]
    return cells
