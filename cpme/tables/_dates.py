"""Columns that a file declares to be times. Read as numbers, they are modified Julian dates."""

import numpy as np
import pandas as pd

from cpme.tables._cells import is_number

MJD = "d since MJD 0"
JD = "d since JD 0"
_MJD_OF_1970 = 40587


def as_mjd(cells: np.ndarray) -> np.ndarray:
    """The cells, with each ISO date replaced by its modified Julian date.

    >>> as_mjd(np.array(["2000-01-01T12:00", "51000", ""], dtype=object)).tolist()
    ['51544.5', '51000', '']
    """
    dated = np.flatnonzero([not is_number(cell) for cell in cells])
    times = pd.to_datetime(cells[dated], format="ISO8601", errors="coerce", utc=True)
    days = (times.tz_localize(None).to_numpy() - np.datetime64("1970")) / np.timedelta64(1, "D")
    known = ~np.isnan(days)
    cells = cells.copy()
    cells[dated[known]] = [repr(day + _MJD_OF_1970) for day in days[known].tolist()]
    return cells
