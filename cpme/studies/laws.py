"""Spherical error laws with unit variance: a uniform direction times one radius.

The three errors of a point share the radius. They are uncorrelated, but independent only in the
Gaussian case: under a heavy-tailed law a point that is far off in x tends to be far off in y.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

LAWS = ("gaussian", "t", "gennorm")
DIMENSION = 3


def gaussian(rng: np.random.Generator, n: int) -> NDArray[np.float64]:
    """Standard normal errors, (n, 3): the squared radius is chi-squared."""
    return rng.standard_normal((n, DIMENSION))


def student_t(rng: np.random.Generator, n: int, df: float) -> NDArray[np.float64]:
    """Multivariate t errors, (n, 3): the squared radius is 3 (df - 2) / df times F(3, df)."""
    return gaussian(rng, n) * np.sqrt((df - 2) / rng.chisquare(df, (n, 1)))


def generalised_normal(rng: np.random.Generator, n: int, kurtosis: float) -> NDArray[np.float64]:
    """Errors, (n, 3), with density proportional to exp(-(r / scale)^(2 kurtosis)).

    (r / scale)^(2 kurtosis) is Gamma(3 / (2 kurtosis)). A parameter of 1 gives the Gaussian, and
    a smaller one heavier tails.
    """
    direction = gaussian(rng, n)
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    shape = DIMENSION / (2 * kurtosis)
    log_mean_square = gammaln(shape + 1 / kurtosis) - gammaln(shape)
    # Gamma(a) = Gamma(a + 1) U^(1/a), in logs, stays in range however extreme the parameter.
    log_gamma = np.log(rng.gamma(shape + 1, size=(n, 1))) - rng.exponential(size=(n, 1)) / shape
    return direction * math.sqrt(DIMENSION) * np.exp((log_gamma / kurtosis - log_mean_square) / 2)
