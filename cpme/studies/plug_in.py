"""The customary interval: a Gaussian model with constant scatter, taken at its word."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_ndtr, ndtri

import cpme
from cpme.data import Floats
from cpme.errors import CpmeWarning, checked_confidence

if TYPE_CHECKING:
    from cpme.kernels import Design, Points
    from cpme.model import AnyModel

_MOST_ROUNDS = 200
_TOLERANCE = 1e-4  # on the change of any fitted value, in its standard deviations
_STEP = 1e-6  # for the slopes, in the frame's units of x
_LEAST_CURVATURE = 1e-6  # keeps a step finite where only loose limits determine the curve


def gaussian_plug_in(
    model: AnyModel, train: cpme.Data, new: cpme.Data, confidence: float = 0.95
) -> tuple[Floats, Floats]:
    r"""Return the ends of $\mu(x) \pm z \sqrt{s + w + \mu'(x)^2 q}$, z being a normal quantile.

    w and q are the variances of the y and x errors. Weighted least squares for mu, on the model's
    basis or else a line, alternates with Gaussian maximum likelihood for the constant intrinsic
    variance s. This is a baseline: it has no coverage guarantee.

    A limit counts by the probability of lying beyond it. Error bars are set aside where
    `cpme.predict` sets them aside, and a row that lacks one of the rest gets its mean square.

    >>> from cpme.studies import Simulator
    >>> train, new = Simulator()(0, 100).data, Simulator()(1, 19).data
    >>> lower, upper = gaussian_plug_in(cpme.Model(cpme.Spline([10, 25])), train, new, 0.9)
    >>> lower.shape, bool((lower < upper).all())
    ((19,), True)
    """
    import jax

    from cpme.conformal._exchange import readings

    z = ndtri((1 + checked_confidence(confidence)) / 2)
    outline = model.outline(train, new)
    mean, deviation = np.empty((2, len(new)))
    with jax.enable_x64(True):
        for reading in readings(train, new.like(train)):
            mean[reading.rows], deviation[reading.rows] = _law(outline, reading.train, reading.new)
    return mean - z * deviation, mean + z * deviation


def _law(model: cpme.Model, train: cpme.Data, new: cpme.Data) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of each new y."""
    from cpme.fitting._frame import Frame

    frame = Frame.of(model, train)
    points, targets = (frame.points(_filled(data, train)) for data in (train, new))
    beta, scatter = _fit(frame.design, frame.features(train), points)
    variance = scatter + _error_variance(frame.design, targets)(beta)
    return frame.unscaled(frame.features(new) @ beta), frame.y_scale * np.sqrt(variance)


def _filled(data: cpme.Data, train: cpme.Data) -> cpme.Data:
    """The data with each missing bar replaced by the root mean square of the training bars."""
    filled = {}
    for name in ("x_err", "y_err"):
        bars, known = getattr(data, name), getattr(train, name)
        if bars is not None and known is not None and np.isnan(bars).any():
            typical = np.sqrt(np.ma.masked_invalid(np.square(known)).mean(axis=(0, 1)))
            filled[name] = tuple(np.where(np.isnan(bars), np.ma.filled(typical, 0), bars))
    return data.replace(**filled) if filled else data


def _fit(design: Design, features: Floats, points: Points) -> tuple[Floats, float]:
    """beta and the intrinsic variance."""
    y, from_errors = points.y, _error_variance(design, points)
    limit = np.zeros(len(y)) if points.limit is None else points.limit
    beta = np.linalg.lstsq(features, y)[0]
    for done in range(_MOST_ROUNDS):
        known, residuals = from_errors(beta), y - features @ beta
        scatter = _scatter(residuals, known, limit)
        deviation = np.sqrt(scatter + known)
        pull, curvature = _derivatives(residuals / deviation, limit)
        scaled = features / deviation[:, None]
        matrix, gradient = scaled.T @ (curvature[:, None] * scaled), scaled.T @ pull
        if (penalty := design.penalty(scaled.T @ scaled)) is not None:
            matrix, gradient = matrix + np.asarray(penalty), gradient - np.asarray(penalty) @ beta
        change = np.linalg.lstsq(matrix, gradient)[0]
        beta += change * (1 if done < 10 else 0.3)  # full steps can cycle when x errors rule
        if np.abs(scaled @ change).max() < _TOLERANCE:
            break
    else:
        warnings.warn("The fit of the plug-in interval did not converge.", CpmeWarning, 4)
    return beta, scatter


def _derivatives(t: Floats, limit: Floats) -> tuple[Floats, Floats]:
    """The slope and minus the curvature, in its mean, of the log likelihood of a unit residual."""
    from cpme.kernels._censoring import hazard

    inward = limit * t
    pull = hazard(inward)
    curvature = np.clip(pull * (pull + inward), _LEAST_CURVATURE, 1)
    return np.where(limit, -limit * pull, t), np.where(limit, curvature, 1)


def _error_variance(design: Design, points: Points) -> Callable[[Floats], Floats]:
    """The variance that the error bars give each residual, as a function of beta."""
    x, q = points.x, points.q
    steps = _STEP * np.eye(x.shape[1])[:, None, :] * (q > 0)  # an exact x needs no slope
    rises = np.array([design.unmixed(x + h) - design.unmixed(x - h) for h in steps])
    slopes = rises @ design.mix / (2 * _STEP)
    tilt = 0 if points.tilt is None else points.tilt
    return lambda beta: points.w + (((slopes @ beta).T - tilt) ** 2 * q).sum(axis=1)


def _scatter(residuals: Floats, known: Floats, limit: Floats) -> float:
    """The most likely intrinsic variance."""
    seen, hidden = limit == 0, limit != 0
    squares, inward = residuals[seen] ** 2, (limit * residuals)[hidden]

    def deviance(log_scatter: Floats) -> Floats:
        eta = np.exp(log_scatter)[..., None] + known[seen]
        total = (np.log(eta) + squares / eta).sum(axis=-1)
        if len(inward):
            eta = np.exp(log_scatter)[..., None] + known[hidden]
            total -= 2 * log_ndtr(inward / np.sqrt(eta)).sum(axis=-1)
        return total

    # The likelihood can have two peaks, so a coarse scan comes first.
    scan = np.log(max(np.max(residuals**2), 1e-200)) - np.arange(30.0)
    best = scan[np.argmin(deviance(scan))]
    options = {"xatol": 1e-7}
    return np.exp(minimize_scalar(deviance, bounds=(best - 1, best + 1), options=options).x)
