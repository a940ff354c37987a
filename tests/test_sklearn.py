import dataclasses
import pickle

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.table import MaskedColumn
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import cpme
from cpme.options import OPTIONS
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
    sets = cpme.predict(LINE, data[:90], data[90:], np.ravel(levels), tails="equal")
    assert intervals.shape == (10, 2, np.size(levels))
    np.testing.assert_allclose(intervals, np.stack([sets.lower, sets.upper], axis=1), rtol=1e-5)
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


def test_every_option_and_every_field_of_a_model_is_a_parameter():
    names = {option.name for option in OPTIONS} | {f.name for f in dataclasses.fields(cpme.Model)}
    own = {"confidence_level", "conformity_score", "random_state"}
    assert set(ConformalRegressor().get_params()) == names - {"score", "seed"} | own
    assert clone(ConformalRegressor(ridge=3, limits="worst-case")).ridge == 3
    with pytest.raises(TypeError, match=r"'tail'.*tails"):
        ConformalRegressor(tail="equal")


def test_a_mask_means_missing():
    hidden = np.arange(90) == 4
    with pytest.raises(cpme.InputError, match="x is NaN or infinite in row 4"):
        ConformalRegressor().fit(np.ma.array(X[:90], mask=hidden), Y[:90])
    with pytest.raises(cpme.InputError, match="y is NaN or infinite in row 4"):
        ConformalRegressor().fit(X[:90], MaskedColumn(Y[:90], mask=hidden))
    with pytest.raises(cpme.InputError, match="x is NaN or infinite in row 4"):
        fitted().predict(np.ma.array(X[:90], mask=hidden))
    masked = ConformalRegressor().fit(X[:90], Y[:90], x_err=np.ma.array(BAR[:90], mask=hidden))
    np.testing.assert_array_equal(np.isnan(masked.train_.x_err[0]), hidden)


def test_units_are_converted_to_those_of_the_fit():
    regressor = ConformalRegressor().fit(X[:90] * u.km, Y[:90] * u.s, BAR[:90] * u.km, 500 * u.ms)
    metres = 1000 * X[90:] * u.m
    got = regressor.predict_interval(metres, 1000 * BAR[90:], 500 * u.ms)[1]
    np.testing.assert_allclose(got, fitted().predict_interval(X[90:], BAR[90:], 0.5)[1], rtol=1e-5)
    score = regressor.score(metres, 1000 * Y[90:] * u.ms)
    assert score == pytest.approx(fitted().score(X[90:], Y[90:]))


def test_a_pickle_from_a_later_format_is_refused():
    state = ConformalRegressor().__getstate__()
    with pytest.raises(cpme.InputError, match="Upgrade"):
        ConformalRegressor().__setstate__(state | {"_format": state["_format"] + 1})


@pytest.mark.exhaustive
def test_columns_are_matched_by_name():
    frame = pd.DataFrame({"a": X[:, 0], "kind": np.where(BAR[:, 0] > 0.3, "big", "small")})
    y = Y + 5 * (frame["kind"] == "small")
    regressor = ConformalRegressor([cpme.Spline(), cpme.Categorical()]).fit(frame, y)
    small = frame["kind"] == "small"
    swapped = regressor.predict(frame.loc[small, ["kind", "a"]])
    np.testing.assert_allclose(swapped, regressor.predict(frame)[small])
    assert regressor.coef_ == pytest.approx([2, 5], abs=0.6)


@pytest.mark.exhaustive
def test_limits_and_weights_reach_the_library():
    limit, weight = Y < 5, X[:, 0] / 10
    data = cpme.Data(X[:, 0], np.maximum(Y, 5), limit=limit, weight=weight)
    regressor = ConformalRegressor(limits="worst-case")
    regressor.fit(X[:90], data.y[:90], limit=limit[:90], weight=weight[:90])
    sets = cpme.predict(LINE, data[:90], data[90:].replace(y=None), 0.9, limits="worst-case")
    got = regressor.predict_interval(X[90:], weight=weight[90:])[1]
    np.testing.assert_allclose(got[..., 0].T, [sets.lower, sets.upper])


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore")
def test_scikit_learn_s_own_checks():
    results = check_estimator(ConformalRegressor(), on_fail=None)
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}


def test_a_learned_model_learns_in_fit_and_is_pickled_with_what_it_learned(monkeypatch):
    data = cpme.Data(X[:, 0], Y, BAR[:, 0], 0.5)
    sets = cpme.predict(cpme.Mixture(2), data[:90], data[90:], 0.9)
    thawed = pickle.loads(pickle.dumps(clone(fitted(basis=cpme.Mixture(2)))))
    thawed = pickle.loads(pickle.dumps(thawed.fit(X[:90], Y[:90], x_err=BAR[:90], y_err=0.5)))
    monkeypatch.delattr(cpme.Mixture, "learn")
    intervals = thawed.predict_interval(X[90:], x_err=BAR[90:], y_err=0.5)[1]
    np.testing.assert_allclose(intervals[..., 0].T, [sets.lower, sets.upper])
    assert thawed.score(X[90:], Y[90:]) > 0.9 and not hasattr(thawed, "coef_")


def test_a_whole_model_takes_no_further_fields():
    assert fitted(basis=cpme.Model(ridge=3)).model_.ridge == 3
    with pytest.raises(cpme.InputError, match="leave out ridge"):
        fitted(basis=cpme.Auto(), ridge=3)
