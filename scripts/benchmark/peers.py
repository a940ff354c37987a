"""The same planets in other hands. Each job includes its own fitting, as cpme's do."""

import warnings
from typing import Any

import numpy as np

from scripts.benchmark.work import CONFIDENCE, KNOTS, Setup, Work
from tests import numpy_loop

_FORECASTER_DRAWS = 1000  # radii for each planet: 25 in each tail of a 95% interval


def loop(setup: Setup) -> Work:
    """One p-value of the paper's score."""
    train, test = (numpy_loop.from_data(setup.planets(part)) for part in ("train", "test"))
    points = [np.r_[old, new[:1]] for old, new in zip(train, test, strict=True)]
    return Work(lambda: numpy_loop.p_value(points, KNOTS), 1)


def _spline(setup: Setup) -> tuple[Any, Any, Any, Any]:
    train, test = setup.planets("train"), setup.planets("test")
    return numpy_loop.features(train.x, KNOTS), train.y, numpy_loop.features(test.x, KNOTS), test.y


def mapie(setup: Setup, jackknife: bool) -> Work:
    from mapie.regression import CrossConformalRegressor
    from sklearn.linear_model import LinearRegression
    from sklearn.model_selection import KFold, LeaveOneOut

    features, y, new, truth = _spline(setup)
    folds = LeaveOneOut() if jackknife else KFold(10, shuffle=True, random_state=0)

    def run() -> Any:
        regressor = CrossConformalRegressor(LinearRegression(), CONFIDENCE, method="plus", cv=folds)
        return regressor.fit_conformalize(features, y).predict_interval(new)[1][:, :, 0].T

    return Work(run, len(truth), truth)


def crepes(setup: Setup) -> Work:
    """Split conformal prediction, normalised by the residuals of the nearest neighbours."""
    from crepes import WrapRegressor
    from crepes.extras import DifficultyEstimator
    from sklearn.linear_model import LinearRegression

    features, y, new, truth = _spline(setup)
    fit, held = np.array_split(np.random.default_rng(0).permutation(len(y)), 2)

    def run() -> Any:
        regressor = WrapRegressor(LinearRegression())
        regressor.fit(features[fit], y[fit])
        residuals = y[fit] - regressor.predict(features[fit])
        difficulty = DifficultyEstimator().fit(X=features[fit], residuals=residuals)
        regressor.calibrate(features[held], y[held], de=difficulty)
        return regressor.predict_int(new, confidence=CONFIDENCE).T

    return Work(run, len(truth), truth)


def online_cp(setup: Setup) -> Work:
    from online_cp import ConformalRidgeRegressor

    features, y, new, truth = _spline(setup)

    def run() -> Any:
        regressor = ConformalRidgeRegressor(a=1e-6)
        regressor.learn_initial_training_set(features, y)
        sets: list[Any] = [regressor.predict(row, epsilon=1 - CONFIDENCE) for row in new]
        return [found.lower for found in sets], [found.upper for found in sets]

    return Work(run, len(truth), truth)


def forecaster(setup: Setup) -> Work:
    """Its relation was fitted in advance, to other objects than the training planets."""
    from forecaster import Rpost2M

    test = setup.planets("test")
    sigma = np.mean(np.asarray(test.x_err), axis=0)
    draws = np.random.default_rng(0).normal(size=(_FORECASTER_DRAWS, len(test)))
    tails = [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]

    def run() -> Any:
        warnings.filterwarnings("ignore", "Large input array")  # it announces its own threads
        np.random.seed(0)  # noqa: NPY002 (Forecaster draws from the global generator)
        masses = [Rpost2M(radii, unit="Earth") for radii in (10 ** (test.x + sigma * draws)).T]
        return np.quantile(np.log10(masses), tails, axis=1)

    return Work(run, len(test), test.y)
