import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score

import cpme
from cpme.sklearn import ConformalRegressor

rng = np.random.default_rng(0)
X = rng.uniform(0, 10, (100, 1))
BAR = rng.uniform(0.05, 0.5, (100, 1))
Y = 1 + 2 * X[:, 0] + rng.normal(size=100)
LINE = cpme.Model(cpme.Spline())


def fitted(**parameters):
    return ConformalRegressor(**parameters).fit(X[:90], Y[:90], x_err=BAR[:90], y_err=0.5)


@pytest.mark.parametrize("levels", [0.9, [0.8, 0.9]])
def test_intervals_are_the_library_s_in_mapie_s_shape(levels):
    regressor = fitted(confidence_level=levels, tails="equal")
    points, intervals = regressor.predict_interval(X[90:], x_err=BAR[90:, 0], y_err=0.5)
    data = cpme.Data(X[:, 0], Y, BAR[:, 0], 0.5)
    sets = cpme.predict(LINE, data[:90], data[90:], 0.9, tails="equal")
    assert intervals.shape == (10, 2, np.size(levels))
    np.testing.assert_allclose(intervals[..., -1].T, [sets.lower, sets.upper], rtol=1e-5)
    np.testing.assert_allclose(points, regressor.predict(X[90:]), rtol=1e-6)


def test_errors_left_out_are_unknown_not_zero():
    unknown = fitted().predict_interval(X[90:])[1]
    never = ConformalRegressor().fit_conformalize(X[:90], Y[:90]).predict_interval(X[90:])[1]
    np.testing.assert_allclose(unknown, never)
    assert not np.allclose(unknown, fitted().predict_interval(X[90:], x_err=0)[1])


def test_it_survives_clone_and_pickle():
    regressor = fitted(basis=cpme.Spline([5]), confidence_level=[0.8, 0.9])
    expected = regressor.predict_interval(X[90:])[1]
    thawed, twin = pickle.loads(pickle.dumps(regressor)), clone(regressor)
    np.testing.assert_array_equal(thawed.predict(X), regressor.predict(X))
    with pytest.raises(NotFittedError):
        twin.predict_interval(X[90:])
    twin.fit(X[:90], Y[:90], x_err=BAR[:90], y_err=0.5)
    for copy in (thawed, twin):
        np.testing.assert_array_equal(copy.predict_interval(X[90:])[1], expected)


def test_coefficients_are_those_of_the_line():
    regressor = fitted()
    np.testing.assert_allclose(regressor.predict(X), regressor.intercept_ + X @ regressor.coef_)
    assert regressor.coef_ == pytest.approx([2], abs=0.15)


def test_model_selection_splits_the_error_bars_too():
    errors = {"x_err": BAR, "y_err": np.full(100, 0.5)}
    assert cross_val_score(ConformalRegressor(), X, Y, cv=10, params=errors).mean() > 0.9


def test_feature_names_are_checked():
    regressor = ConformalRegressor().fit(pd.DataFrame({"radius": X[:90, 0]}), Y[:90])
    with pytest.raises(ValueError, match="feature names"):
        regressor.predict_interval(pd.DataFrame({"period": X[90:, 0]}))
