"""How a set is judged against the value that was observed."""

import numpy as np
from numpy.typing import ArrayLike

from cpme.data import Floats


def interval_score(
    lower: Floats, upper: Floats, y: Floats, confidence: ArrayLike, tails: str = "symmetric"
) -> Floats:
    """Width plus 2/alpha times the distance by which y falls outside; smaller is better.

    A one-sided set has no width, so it gets the quantile score of its bound, over alpha. An
    empty set scores infinity.

    >>> one = np.ones(2)
    >>> interval_score(-one, one, np.array([0, 2]), 0.5)
    array([2., 6.])
    """
    alpha = 1 - np.asarray(confidence, dtype=float)
    below, above = np.maximum(lower - y, 0), np.maximum(y - upper, 0)
    if tails == "upper":
        score = upper - y + above / alpha
    elif tails == "lower":
        score = y - lower + below / alpha
    else:
        score = upper - lower + 2 / alpha * (below + above)
    return np.where(np.isnan(lower), np.inf, score)


def width(lower: Floats, upper: Floats, estimate: Floats, tails: str = "symmetric") -> Floats:
    """Width of the hull, or for a one-sided set the distance from the estimate to its bound."""
    span = (estimate if tails == "lower" else upper) - (estimate if tails == "upper" else lower)
    return np.where(np.isnan(span), 0.0, span)
