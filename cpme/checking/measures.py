"""How sets are judged against the values that were observed."""

import numpy as np
from numpy.typing import ArrayLike


def interval_score(
    lower: np.ndarray, upper: np.ndarray, y: np.ndarray, confidence: float, tails: str
) -> np.ndarray:
    """Width plus 2/alpha times the distance by which y falls outside; smaller is better.

    A one-sided set has no width, so it gets the quantile score of its bound, over alpha. An
    empty set scores infinity.

    >>> one = np.ones(2)
    >>> interval_score(-one, one, np.array([0, 2]), 0.5, "symmetric")
    array([2., 6.])
    """
    alpha = 1 - confidence
    below, above = np.maximum(lower - y, 0), np.maximum(y - upper, 0)
    if tails == "upper":
        score = upper - y + above / alpha
    elif tails == "lower":
        score = y - lower + below / alpha
    else:
        score = upper - lower + 2 / alpha * (below + above)
    return np.where(np.isnan(lower), np.inf, score)


def width(lower: np.ndarray, upper: np.ndarray, estimate: np.ndarray, tails: str) -> np.ndarray:
    """Width of the hull, or for a one-sided set the distance from the estimate to its bound."""
    span = (estimate if tails == "lower" else upper) - (estimate if tails == "upper" else lower)
    return np.where(np.isnan(span), 0.0, span)


def binomial_band(n: ArrayLike, confidence: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The central 95% range of the share of n points covered, if each is with this chance.

    >>> [float(end) for end in binomial_band(100, 0.9)]
    [0.84, 0.95]
    """
    from scipy.stats import binom

    low, high = binom.interval(0.95, n, confidence)
    return low / n, high / n


def chance_of_so_few(covered: ArrayLike, n: ArrayLike, confidence: float) -> np.ndarray:
    """The chance that at most `covered` of n points are covered."""
    from scipy.stats import binom

    return binom.cdf(np.round(np.asarray(covered, dtype=float)), n, confidence)
