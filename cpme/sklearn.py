"""cpme as a scikit-learn regressor, with the `predict_interval` of MAPIE 1."""

import dataclasses
import inspect
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

import cpme
from cpme.conformal._lesson import taught
from cpme.data import _arrays as arrays
from cpme.model import AnyModel, Model
from cpme.options import OPTIONS, Options

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError(
        'cpme.sklearn needs scikit-learn 1.6 or later: run pip install ".[sklearn]" in a clone.'
    ) from error

__all__ = ["ConformalRegressor"]

PICKLE_FORMAT = 3  # 2 had no learned models, objects or x_cov; 1 no number, and fewer parameters

# The parameter for each field of `Model` and each option. A regressor's `score` is its R².
_RENAMED = {"score": "conformity_score", "seed": "random_state"}
_OF_MODEL = {
    _RENAMED.get(f.name, f.name): f for f in dataclasses.fields(Model) if f.name != "basis"
}
_OF_OPTIONS = {_RENAMED.get(option.name, option.name): option for option in OPTIONS}
_DEFAULTS: dict[str, Any] = {name: field.default for name, field in _OF_MODEL.items()} | {
    name: option.default for name, option in _OF_OPTIONS.items()
}


class ConformalRegressor(RegressorMixin, BaseEstimator):
    """Regression with error bars on X and y, and prediction intervals of guaranteed coverage.

    `basis` is one basis for every feature, or a list with one for each; the default is a
    straight line. Or it is a whole model, such as `cpme.Auto()`, which then learns once, in `fit`.
    `confidence_level` is a number or a list. The other parameters are the fields
    of `cpme.Model`, with `score` as `conformity_score`, and the options of `cpme.predict`, with
    `seed` as `random_state`.

    Fitting sets `model_`, `train_` and `n_iter_`, and for a `Model` also `coef_` and `intercept_`.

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
        **parameters: Any,
    ) -> None:
        if unknown := set(parameters) - set(_DEFAULTS):
            raise TypeError(
                f"ConformalRegressor got an unexpected keyword argument {min(unknown)!r}; it takes "
                f"basis, confidence_level, {', '.join(_DEFAULTS)}."
            )
        self.basis = basis
        self.confidence_level = confidence_level
        for name, value in (_DEFAULTS | parameters).items():
            setattr(self, name, value)

    # scikit-learn reads the parameters from the signature.
    __init__.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        list(inspect.signature(__init__).parameters.values())[:-1]
        + [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            for name, default in _DEFAULTS.items()
        ]
    )

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        x_err: Any = None,
        y_err: Any = None,
        corr: ArrayLike | None = None,
        group: ArrayLike | None = None,
        limit: Any = None,
        weight: ArrayLike | None = None,
        object_id: ArrayLike | None = None,
        x_cov: ArrayLike | None = None,
    ) -> Self:
        """Fit, and keep the data, all of which also calibrate. Arguments are as in `cpme.Data`."""
        validate_data(self, X, y, skip_check_array=True)
        if _is_plain(y):
            y = column_or_1d(check_array(y, ensure_2d=False, input_name="y"), warn=True)
        errors = {"x_err": x_err, "y_err": y_err, "corr": corr, "x_cov": x_cov}
        train = _data(X, y, **errors, group=group, limit=limit, weight=weight, object_id=object_id)
        train.measured_y()
        check_array(train.covariates, ensure_min_samples=2, ensure_all_finite=False)
        model, self._seed = self._model(), self._draw_seed()
        lesson = taught(model, train, Options.of(self._options()))[0] if model.learned else None
        fitted = cpme.fit(lesson or model, train, device=self.device)
        self.model_, self.train_, self._fit, self._lesson = model, train, fitted, lesson
        self.n_iter_, self.n_features_in_ = 1, train.covariates.shape[1]
        for name in ("intercept_", "coef_"):
            self.__dict__.pop(name, None)
        if isinstance(fitted, cpme.Fit):
            self.intercept_, self.coef_ = float(fitted.beta[0]), fitted.beta[1:]
            self.n_iter_ = int(fitted.iterations)
        return self

    def _model(self) -> AnyModel:
        if not isinstance(self.basis, AnyModel):
            given = {field.name: getattr(self, name) for name, field in _OF_MODEL.items()}
            return Model(cpme.Spline() if self.basis is None else self.basis, **given)
        for name in _OF_MODEL:
            if not np.array_equal(getattr(self, name), _DEFAULTS[name]):
                raise cpme.InputError(f"basis is a whole model here, so leave out {name}.")
        return self.basis

    def _options(self) -> dict[str, Any]:
        options = {option.name: getattr(self, name) for name, option in _OF_OPTIONS.items()}
        return options | {"seed": self._seed}

    def fit_conformalize(self, X: ArrayLike, y: ArrayLike, **errors: Any) -> Self:
        """`fit`, under the name that MAPIE's cross-conformal regressors give it."""
        return self.fit(X, y, **errors)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the fitted mean, (n_samples,)."""
        new = self._new(X)
        return self._fit.mean(new.headed_x)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the R² of the fitted mean."""
        check_is_fitted(self, "model_")
        return super().score(X, arrays.in_unit(y, self.train_.y_unit, "y"), sample_weight)

    def predict_interval(
        self,
        X: ArrayLike,
        x_err: Any = None,
        y_err: Any = None,
        corr: ArrayLike | None = None,
        group: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        object_id: ArrayLike | None = None,
        x_cov: ArrayLike | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return points, (n_samples,), and intervals, (n_samples, 2, n_confidence_levels).

        An interval is the hull of its set, and may be infinite; that of an empty set is NaN.
        """
        sets = self.predict_sets(X, x_err, y_err, corr, group, weight, object_id, x_cov)
        ends = np.stack([sets.lower, sets.upper], axis=1)
        return sets.estimate, ends.reshape(len(ends), 2, -1)

    def predict_sets(
        self,
        X: ArrayLike,
        x_err: Any = None,
        y_err: Any = None,
        corr: ArrayLike | None = None,
        group: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        object_id: ArrayLike | None = None,
        x_cov: ArrayLike | None = None,
    ) -> "cpme.PredictionSets":
        """Return the whole sets of `cpme.predict`, with their pieces and notes.

        Errors that are left out are unknown, not zero. Give `x_err=0` for exact features.
        """
        errors = {"x_err": x_err, "y_err": y_err, "corr": corr, "x_cov": x_cov}
        new = self._new(X, **errors, group=group, weight=weight, object_id=object_id)
        model = self._lesson or self.model_
        return cpme.predict(model, self.train_, new, self.confidence_level, **self._options())

    def _new(self, X: ArrayLike, **fields: Any) -> "cpme.Data":
        check_is_fitted(self, "model_")
        new = _data(X, None, **fields)
        names = list(getattr(self, "feature_names_in_", self.train_.columns))
        if None in names or not set(names) <= set(new.columns):
            shown = X if hasattr(X, "iloc") else new.covariates
            validate_data(self, shown, reset=False, skip_check_array=True)
        return new.like(self.train_)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_format": PICKLE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _DEFAULTS | ({"_lesson": None} if "model_" in state else {}) | state
        if (found := state.pop("_format", 1)) > PICKLE_FORMAT:
            raise cpme.InputError(
                f"This estimator was pickled in format {found}, and this cpme reads up to format "
                f"{PICKLE_FORMAT}. Upgrade cpme, or fit it again."
            )
        if found == 1 and "feature_names_in_" in state and "train_" in state:
            train = state["train_"]  # which did not hold the names
            named = dict(zip(state["feature_names_in_"], train.covariates.T, strict=True))
            state["train_"] = train.replace(x=named) if len(named) > 1 else train
        super().__setstate__(state)

    def _draw_seed(self) -> int:
        from sklearn.utils import check_random_state

        if isinstance(self.random_state, int | np.integer):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31 - 1))


def _is_plain(values: Any) -> bool:
    """Whether scikit-learn's own checks, which strip masks and units, would lose nothing."""
    return issparse(values) or (type(values) is np.ndarray and values.dtype.kind in "biufc")


def _data(X: Any, y: Any, **fields: Any) -> "cpme.Data":
    if _is_plain(X):
        X = check_array(X, ensure_all_finite="allow-nan", input_name="X")
    try:
        cells: Any = arrays.read(X, "X", labels=True)
    except cpme.InputError as error:
        if isinstance(error.__context__, TypeError):  # as scikit-learn's estimators do
            check_array(X, ensure_all_finite=False, input_name="X")
        raise
    check_array(cells.values, ensure_all_finite="allow-nan", input_name="X")
    if cells.values.shape[1] == 1:
        cells = cells._replace(values=cells.values[:, 0], units=np.ravel(cells.units))
    return cpme.Data(cells, y, **fields)
