r"""A test of whether the mean leaves a pattern in the residuals.

It is a score test for a few added features Z. With r the residuals of weighted least squares on
the basis, and Z cleared of the basis, the statistic is $s^T V^{-1} s$, where $s = \sum_i r_i Z_i$
and $V = \sum_i r_i^2 Z_i Z_i^T$. Because V is made of the residuals themselves, the test does not
rely on the error bars, the model of the scatter or normal tails. A real pattern inflates V and so
hides itself; up to a third of each $r_i^2$ is therefore the squared deleted residual of the richer
fit. A small table gets less of that, since it would raise the rate of false alarms there.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chndtr

from cpme.bases import Categorical, plain
from cpme.checking import _hidden as hidden
from cpme.data import Data, Floats
from cpme.fitting._frame import Frame
from cpme.model import Model, bases_for
from cpme.variables import bar_sizes

LEVEL = 0.01  # the most that the chance of a false alarm may be
_BENDS = 3  # features added for each covariate
_WAVES = 24
_SMALL_TABLE = 120
_FAR = 2.0  # median residuals; a point beyond them loses weight, as in Huber's estimator
# Patterns that explain no more than this much of the variance belong to the null hypothesis:
_NEGLIGIBLE = 0.01  # of all of it, or a large table would fail every model;
_FROM_X_ERRORS = 0.2  # and of the part due to x errors, which bend even a true straight line.


class LackOfFit(NamedTuple):
    """The strongest pattern in the residuals."""

    p_value: float = 1.0  # allowing for the number of patterns looked for
    covariates: tuple[int, ...] = ()  # a bend along one column of x, or an interaction of two
    share: float = 0.0  # of the variance of the weighted residuals that it explains

    @property
    def found(self) -> bool:
        """Whether it is significant at `LEVEL`."""
        return self.p_value < LEVEL


def lack_of_fit(model: Model, data: Data, mean: Floats, spread: Floats) -> LackOfFit:
    """Test a model whose knots are known. `mean` and `spread` are each point's held-out ones."""
    return _strongest(model, data, mean, spread, Frame.of(model, data, strict=False))


def lack_of_fit_in_scores(outline: Model, data: Data, scores: Floats) -> LackOfFit:
    """Test a model that has no basis, by its held-out normal scores. Even a slope counts."""
    zero = np.zeros(len(data))
    return _strongest(outline, data.replace(y=scores, y_err=None, corr=None), zero, zero + 1, None)


def _strongest(
    model: Model, data: Data, mean: Floats, spread: Floats, frame: Frame | None
) -> LackOfFit:
    assert data.y is not None
    y, information = data.y.copy(), np.ones(len(data))
    if data.limit is not None:  # one Newton step of the censored likelihood
        rows = data.limit != 0
        shift, information[rows] = hidden.moments(((y - mean) / spread)[rows], data.limit[rows])
        y[rows] = mean[rows] + spread[rows] * shift / information[rows]
    # Any weights keep the level. The floor is for scores whose spread leaves out the scatter.
    variance = spread**2 + np.median((y - mean) ** 2)
    usable = np.isfinite(variance) & (variance > 0)
    if not usable.all():
        return LackOfFit()
    root = np.sqrt(information / variance)
    size = root * np.abs(y - mean)
    if data.limit is None and (far := _FAR * np.median(size)) > 0:  # limits make residuals skew
        root *= np.sqrt(far / np.maximum(size, far))
    features = np.ones((len(data), 1)) if frame is None else frame.features(data)
    beta = np.linalg.lstsq(features * root[:, None], y * root)[0].astype(float)
    basis = _directions(features * root[:, None])
    residual = root * (y - features @ beta)
    total = residual @ residual
    if total <= 1e-22 * np.sum((root * y) ** 2):  # only rounding is left
        return LackOfFit()
    of_x_errors = 0.0 if frame is None else _x_variance(model, frame, beta, data)
    from_x = min(1.0, np.sum(root**2 * of_x_errors) / total)
    tolerated = information.sum() * (_NEGLIGIBLE + _FROM_X_ERRORS * from_x)

    tests, richer = [], min(1, len(data) / _SMALL_TABLE) / 3
    for covariates, added in _patterns(model, data.covariates):
        added = added * root[:, None]
        z = _directions(added - basis @ (basis.T @ added), float(np.linalg.norm(added)))[:, :_BENDS]
        if z.size:
            pattern = residual @ z
            left = 1 - np.sum(basis**2, axis=1) - np.sum(z**2, axis=1)
            deleted = (residual - z @ pattern) / np.maximum(left, 1e-6)
            v = z.T * ((1 - richer) * residual**2 + richer * deleted**2) @ z
            p = 1 - chndtr(pattern @ np.linalg.lstsq(v, pattern)[0], len(v), tolerated)
            tests.append(LackOfFit(p, covariates, float(pattern @ pattern / total)))
    worst = min(tests, key=lambda test: (test.p_value, -test.share), default=LackOfFit())
    return worst._replace(p_value=float(min(1, worst.p_value * max(len(tests), 1))))


def _directions(matrix: Floats, size: float | None = None) -> Floats:
    """Orthonormal columns that span the matrix, the most important first."""
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, singular > 1e-9 * (singular[0] if size is None else size)]


def _measured(model: Model, x: Floats) -> list[int]:
    """The columns of x that are quantities, and not categories."""
    bases = bases_for(model, x.shape[1])
    return [j for j, basis in enumerate(bases) if not isinstance(plain(basis), Categorical)]


def _patterns(model: Model, x: Floats) -> Iterator[tuple[tuple[int, ...], Floats]]:
    """Features of the ranks of x, so that a long tail counts for no more than its points."""
    ranks = pd.DataFrame(x).rank(pct=True).to_numpy()
    measured, waves = _measured(model, x), np.arange(1, _WAVES + 1)
    for j in measured:
        yield (j,), np.nan_to_num(np.cos(np.pi * waves * ranks[:, [j]]) / waves**2)
    joined = [{product.covariate, product.by} for product in model.products]
    for i, j in combinations(range(x.shape[1]), 2):
        if {i, j} not in joined and (i in measured or j in measured):
            first, second = (
                np.nan_to_num(ranks[:, [k]] - 0.5) if k in measured else _indicators(x[:, k])
                for k in (i, j)
            )
            yield (i, j), first * second


def _indicators(levels: Floats) -> Floats:
    each = levels[:, None] == np.unique(levels)
    return each - each.mean(axis=0)


def _x_variance(model: Model, frame: Frame, beta: Floats, data: Data) -> Floats:
    """The variance that each point's x errors add to its residual, by finite differences."""
    x, total = data.covariates, np.zeros(len(data))
    bars = np.nan_to_num(bar_sizes(data.x_err, x))
    for j in _measured(model, x):
        if bars[:, j].any():
            means = []
            for sign in (-1, 1):
                moved = x.copy()
                moved[:, j] += sign * bars[:, j]
                moved[:, j] = moved[:, j].clip(np.nanmin(x[:, j]), np.nanmax(x[:, j]))
                at = data.replace(x=moved.reshape(data.x.shape))
                means.append(frame.features(at) @ beta)
            total += ((means[1] - means[0]) / 2) ** 2
    return total
