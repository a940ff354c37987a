"""What chance alone does to a coverage."""

import numpy as np
from numpy.typing import ArrayLike


def binomial_band(n: int, confidence: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The central 95% range of the share of n points covered, if each is with this chance.

    >>> [float(end) for end in binomial_band(100, 0.9)]
    [0.84, 0.95]
    """
    at_most = chance_of_so_few(np.arange(n + 1), n, np.asarray(confidence)[..., None])
    return (at_most < 0.025).sum(axis=-1) / n, (at_most < 0.975).sum(axis=-1) / n


def chance_of_so_few(covered: ArrayLike, n: ArrayLike, confidence: ArrayLike) -> np.ndarray:
    """The chance that at most `covered` of n points are covered."""
    from scipy.special import bdtr  # scipy.stats takes far longer to import

    return bdtr(np.round(np.asarray(covered, dtype=float)), n, confidence)


def effective_size(weight: np.ndarray) -> int:
    """How many equal points give as precise a mean as points of these weights (Kish).

    >>> effective_size(np.array([1, 1, 1, 0])), effective_size(np.array([1, 1, 100]))
    (3, 1)
    """
    share = weight / weight.sum()
    return round(1 / np.sum(share**2))
