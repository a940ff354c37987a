"""cpme as a scikit-learn regressor, with the `predict_interval` of MAPIE 1."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

import cpme

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'cpme.sklearn needs scikit-learn 1.6 or later: run pip install ".[sklearn]" in a clone.'
    ) from error

__all__ = ["ConformalRegressor"]


class ConformalRegressor(RegressorMixin, BaseEstimator):
    """Regression with error bars on X and y, and prediction intervals of guaranteed coverage.

    `basis` is one basis for every feature, or a list with one for each; the default is a
    straight line. `confidence_level` is a number or a list, and `conformity_score` is the
    `score` of `cpme.Model` (a regressor's `score` is its R²). The rest are as in `cpme.Model`
    and `cpme.predict`. Fitting sets `coef_`, `intercept_`, `n_iter_`, `model_` and `train_`.

    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0, 10, (90, 1))
    >>> y = 2 * X[:, 0] + rng.normal(size=90)
    >>> regressor = ConformalRegressor().fit(X, y, x_err=0.1, y_err=0.5)
    >>> points, intervals = regressor.predict_interval(X[:10], x_err=0.1, y_err=0.5)
    >>> points.shape, intervals.shape
    ((10,), (10, 2, 1))
    """

    def __init__(
        self,
        basis: Any = None,
        *,
        confidence_level: float | Sequence[float] = 0.9,
        conformity_score: str = "pooled",
        method: str | None = None,
        by_region: bool = False,
        tails: str = "symmetric",
        tol: float | None = None,
        max_iter: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        device: str | None = None,
        precision: str = "float64",
        chunk_size: int | None = None,
    ) -> None:
        self.basis = basis
        self.confidence_level = confidence_level
        self.conformity_score = conformity_score
        self.method = method
        self.by_region = by_region
        self.tails = tails
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.device = device
        self.precision = precision
        self.chunk_size = chunk_size

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        x_err: Any = None,
        y_err: Any = None,
        corr: ArrayLike | None = None,
        group: ArrayLike | None = None,
    ) -> Self:
        """Fit, and keep the data, all of which also calibrate. Errors are as in `cpme.Data`."""
        X, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=2)
        basis = cpme.Spline() if self.basis is None else self.basis
        model = cpme.Model(basis, score=self.conformity_score, tol=self.tol, max_iter=self.max_iter)
        train = _data(X, y, x_err, y_err, corr, group)
        fitted = cpme.fit(model, train, device=self.device)
        self.model_, self.train_, self._fit, self._seed = model, train, fitted, self._draw_seed()
        self.intercept_, self.coef_ = float(fitted.beta[0]), fitted.beta[1:]
        self.n_iter_ = int(fitted.iterations)
        return self

    def fit_conformalize(self, X: ArrayLike, y: ArrayLike, **errors: Any) -> Self:
        """`fit`, under the name that MAPIE's cross-conformal regressors give it."""
        return self.fit(X, y, **errors)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the fitted mean, (n_samples,)."""
        check_is_fitted(self, "model_")
        return self._fit.mean(_flat(validate_data(self, X, reset=False)))

    def predict_interval(
        self,
        X: ArrayLike,
        x_err: Any = None,
        y_err: Any = None,
        corr: ArrayLike | None = None,
        group: ArrayLike | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return points, (n_samples,), and intervals, (n_samples, 2, n_confidence_levels).

        An interval is the hull of its set, and may be infinite; that of an empty set is NaN.
        """
        sets = self.predict_sets(X, x_err, y_err, corr, group)
        ends = np.stack([sets.lower, sets.upper], axis=1)
        return sets.estimate, ends.reshape(len(ends), 2, -1)

    def predict_sets(
        self,
        X: ArrayLike,
        x_err: Any = None,
        y_err: Any = None,
        corr: ArrayLike | None = None,
        group: ArrayLike | None = None,
    ) -> "cpme.PredictionSets":
        """Return the whole sets, with their pieces and notes.

        Errors that are left out are unknown, not zero: those of the training points are then
        set aside too, which keeps the guarantee. Give `x_err=0` for exact features.
        """
        check_is_fitted(self, "model_")
        new = _data(validate_data(self, X, reset=False), None, x_err, y_err, corr, group)
        train = self.train_
        if x_err is None:
            train = train.replace(x_err=None, corr=None)
        return cpme.predict(
            self.model_,
            train,
            new,
            self.confidence_level,
            method=self.method,
            by_region=self.by_region,
            tails=self.tails,
            seed=self._seed,
            device=self.device,
            precision=self.precision,
            chunk_size=self.chunk_size,
        )

    def _draw_seed(self) -> int:
        from sklearn.utils import check_random_state

        if isinstance(self.random_state, int | np.integer):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31 - 1))


def _flat(values: Any) -> Any:
    """With one feature, X and its errors may each be (n,) or (n, 1)."""
    if isinstance(values, tuple):
        return tuple(map(_flat, values))
    return np.asarray(values)[:, 0] if np.shape(values)[1:] == (1,) else values


def _data(X: Any, y: Any, x_err: Any, y_err: Any, corr: Any, group: Any) -> "cpme.Data":
    if X.shape[1] == 1:
        X, x_err, corr = _flat(X), _flat(x_err), _flat(corr)
    return cpme.Data(X, y, x_err=x_err, y_err=y_err, corr=corr, group=group)
