"""Numbers such as -999 that stand for a missing value without the file saying so."""

import re

import numpy as np

_CUSTOMARY = re.compile(r"-9+(\.9+)?|99+(\.9+)?|-12345?|-32768|-2147483648|-?1e\+[2-9]\d")
_ROUND = re.compile(r"-?0|-1|-?10+|-?(\d)\1*\.?\1+")
_NINES = re.compile(r"-9+(\.9+)?|99+(\.9+)?|9\.99+")


def likely_markers(values: np.ndarray) -> list[float]:
    """Values that look like stand-ins for a missing number.

    >>> likely_markers(np.array([2.1, 2.4, -999.0, 1.9])), likely_markers(np.arange(90.0, 100))
    ([-999.0], [])
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    with np.errstate(over="ignore"):
        found = _far_and_customary(distinct)
        for rule in (_piles_of_nines, _piles_apart, _pile_at_the_floor):
            rest = ~np.isin(distinct, found)
            found += rule(distinct[rest], counts[rest])
    return sorted(value + 0.0 for value in found)


def _far_and_customary(distinct: np.ndarray) -> list[float]:
    """Even one -999 or 99.99, if it is far from the rest or the only kind of negative value."""
    ends = {*distinct[:3], *distinct[-3:]}
    suspects = [v for v in sorted(ends) if _CUSTOMARY.fullmatch(f"{v:.10g}")]
    rest = distinct[~np.isin(distinct, suspects)]
    if len(rest) < 2:
        return []
    span = rest[-1] - rest[0]
    return [
        float(v)
        for v in suspects
        if max(rest[0] - v, v - rest[-1]) > 2 * span or (v < 0 <= rest[0] and len(rest) >= 10)
    ]


def _piles_of_nines(distinct: np.ndarray, counts: np.ndarray) -> list[float]:
    """A value such as -9.99 that is repeated beyond the rest, or far more often than any other."""
    nines = np.zeros(len(distinct), bool)
    for i in np.flatnonzero(counts > 1):
        nines[i] = bool(_NINES.fullmatch(f"{distinct[i]:.10g}"))
    rest = distinct[~nines]
    if len(rest) < 5:
        return []
    gaps = np.maximum(rest[0] - distinct, distinct - rest[-1])
    beyond = (gaps > (rest[-1] - rest[0]) / 4) & (gaps > np.diff(rest).max())
    heaped = counts >= 4 * counts[~nines].max()
    return distinct[nines & (beyond | heaped)].tolist()


def _piles_apart(distinct: np.ndarray, counts: np.ndarray) -> list[float]:
    """A value that is repeated well clear of a quantity whose other values seldom repeat.

    A catalogue may also cap a quantity, or give a default error. So a value that is neither round
    nor a run of one digit must lie further off.
    """
    found = []
    for end, others in ((0, slice(1, None)), (-1, slice(-1))) if len(distinct) > 10 else ():
        rest = distinct[others]
        gap = max(rest[0] - distinct[end], distinct[end] - rest[-1])
        spans = 1 if _ROUND.fullmatch(f"{distinct[end]:.10g}") else 4
        piled = counts[end] >= 3 * np.quantile(counts[others], 0.9)
        if piled and gap > spans * (rest[-1] - rest[0]):
            found.append(float(distinct[end]))
    return found


def _pile_at_the_floor(distinct: np.ndarray, counts: np.ndarray) -> list[float]:
    """0 and -1 are ordinary numbers too: suspect a pile of them, apart from a measured quantity."""
    if len(distinct) <= 10 or distinct[0] not in (0, -1) or distinct[1] <= 0:
        return []
    # Small values that were rounded to 0 leave as large a pile on the next step up.
    piled = counts[0] >= max(3, 0.02 * counts.sum(), counts[1] + 1) and np.any(distinct % 1)
    apart = distinct[1] - distinct[0] > (np.quantile(distinct[1:], 0.1) - distinct[1]) / 2
    return [float(distinct[0])] if piled and apart else []
