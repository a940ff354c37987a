"""What a limit may hide, according to the fit: a normal variable, cut off at the limit.

Everything here is in standard deviations from the fitted mean. `limit` is +1 where the hidden
value lies below `bound`, and -1 where it lies above.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from cpme.data import Floats
from cpme.kernels._censoring import hazard


def quantiles(bound: Floats, limit: np.ndarray, k: int) -> Floats:
    """(n, k): equally likely values that stand for each hidden one.

    >>> quantiles(np.zeros(2), np.array([1, -1]), 1).round(3)
    array([[-0.674],
           [ 0.674]])
    """
    log_chance = log_ndtr(limit * bound)[:, None] + np.log((np.arange(k) + 0.5) / k)
    return limit[:, None] * ndtri_exp(log_chance)


def moments(bound: Floats, limit: np.ndarray) -> tuple[Floats, Floats]:
    """The mean of each hidden value, and the share of its variance that the limit removes."""
    u = np.clip(limit * bound, -1e3, 6)
    pull = hazard(u)
    return -limit * pull, np.minimum(pull * (pull + u), 1)
