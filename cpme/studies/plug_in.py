"""The customary interval: a Gaussian model with constant scatter, taken at its word."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

import cpme
from cpme.data import Floats
from cpme.errors import CpmeWarning, checked_confidence
from cpme.variables import bar_sizes

_MOST_ROUNDS = 200
_TOLERANCE = 1e-4  # on the change of any fitted value, in its standard deviations
_STEP = 1e-6  # of the range of x, for the slopes


def gaussian_plug_in(
    model: cpme.Model, train: cpme.Data, new: cpme.Data, confidence: float = 0.95
) -> tuple[Floats, Floats]:
    """Return the ends of `mu(x) +- z sqrt(s + w + mu'(x)^2 q)`, z being a normal quantile.

    w and q are the variances of the y and x errors. Weighted least squares for mu, on the model's
    basis, alternates with Gaussian maximum likelihood for the constant intrinsic variance s.
    This is a baseline: it has no coverage guarantee.

    >>> from cpme.studies import Simulator
    >>> train, new = Simulator()(0, 100).data, Simulator()(1, 19).data
    >>> lower, upper = gaussian_plug_in(cpme.Model(cpme.Spline([10, 25])), train, new, 0.9)
    >>> lower.shape, bool((lower < upper).all())
    ((19,), True)
    """
    from cpme.frame import Frame

    z = ndtri((1 + checked_confidence(confidence)) / 2)
    if new.y_err is None:  # the scatter must then absorb the y errors
        train = train.replace(y_err=None, corr=None)
    frame = Frame.of(model, train)
    steps = np.diag(_STEP * np.ptp(train.covariates, axis=0))
    design, y = frame.features(train), np.asarray(train.y)
    from_errors = _error_variance(frame.features, train, steps)
    beta = np.linalg.lstsq(design, y)[0]
    for done in range(_MOST_ROUNDS):
        known = from_errors(beta)
        scatter = _scatter(y - design @ beta, known)
        deviation = np.sqrt(scatter + known)
        change = np.linalg.lstsq(design / deviation[:, None], y / deviation)[0] - beta
        beta += change * (1 if done < 10 else 0.3)  # full steps can cycle when x errors rule
        if np.abs(design @ change / deviation).max() < _TOLERANCE:
            break
    else:
        warnings.warn("The fit of the plug-in interval did not converge.", CpmeWarning, 2)
    mean = frame.features(new) @ beta
    half_width = z * np.sqrt(scatter + _error_variance(frame.features, new, steps)(beta))
    return mean - half_width, mean + half_width


def _error_variance(
    features: Callable[[cpme.Data], Floats], data: cpme.Data, steps: Floats
) -> Callable[[Floats], Floats]:
    """The variance that the error bars give each residual, as a function of beta."""
    x = data.covariates
    rises = np.array([features(cpme.Data(x + h)) - features(cpme.Data(x - h)) for h in steps])
    x_bar, y_bar = bar_sizes(data.x_err, x).reshape(x.shape), bar_sizes(data.y_err, x[:, 0])
    corr = 0.0 if data.corr is None else data.corr.reshape(x.shape)

    def variance(beta: Floats) -> Floats:
        shift = (rises @ beta).T * x_bar / (2 * np.diag(steps))
        return np.maximum(y_bar**2 + (shift * (shift - 2 * corr * y_bar[:, None])).sum(axis=1), 0)

    return variance


def _scatter(residuals: Floats, known: Floats) -> float:
    """The most likely intrinsic variance, which cannot exceed the largest squared residual."""

    def deviance(log_scatter: float) -> float:
        eta = np.exp(log_scatter) + known
        return np.sum(np.log(eta) + residuals**2 / eta)

    # The likelihood can have two peaks, so a coarse scan comes first.
    scan = np.log(max(np.max(residuals**2), 1e-200)) - np.arange(30.0)
    best = min(scan, key=deviance)
    options = {"xatol": 1e-7}
    return np.exp(minimize_scalar(deviance, bounds=(best - 1, best + 1), options=options).x)
