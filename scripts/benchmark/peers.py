"""The same tables in other hands. Each job includes its own fitting, as cpme's do."""

import warnings
from typing import Any

import numpy as np

from scripts.benchmark.inputs import CONFIDENCE, KNOTS, Setup, Work, galaxies, planets
from tests import numpy_loop

_TAILS = [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]
_FORECASTER_DRAWS = 1000  # radii for each planet: 25 in each tail of a 95% interval


def loop(setup: Setup) -> Work:
    """One p-value of the paper's score."""
    from scripts.benchmark.jobs import planet_data

    train, test = (numpy_loop.from_data(planet_data(setup, part)) for part in ("train", "test"))
    points = [np.r_[old, new[:1]] for old, new in zip(train, test, strict=True)]
    return Work(run=lambda: numpy_loop.p_value(points, KNOTS))


def _spline(setup: Setup, part: str) -> tuple[np.ndarray, np.ndarray]:
    """The features of the planets' spline, and their log masses."""
    radius, mass = np.log10(planets(setup, part)[["pl_rade", "pl_bmasse"]].to_numpy()).T
    return numpy_loop.features(radius, KNOTS), mass


def mapie(setup: Setup, jackknife: bool = False) -> Work:
    """CV+ with ten folds, or the jackknife+."""
    from mapie.regression import CrossConformalRegressor
    from sklearn.linear_model import LinearRegression
    from sklearn.model_selection import KFold, LeaveOneOut

    (features, y), (new, truth) = _spline(setup, "train"), _spline(setup, "test")
    folds = LeaveOneOut() if jackknife else KFold(10, shuffle=True, random_state=0)

    def run() -> Any:
        regressor = CrossConformalRegressor(LinearRegression(), CONFIDENCE, method="plus", cv=folds)
        return regressor.fit_conformalize(features, y).predict_interval(new)[1][:, :, 0].T

    return Work(run=run, units=len(truth), truth=truth)


def crepes(setup: Setup) -> Work:
    """Split conformal prediction, normalised by the residuals of the nearest neighbours."""
    from crepes import WrapRegressor
    from crepes.extras import DifficultyEstimator
    from sklearn.linear_model import LinearRegression

    (features, y), (new, truth) = _spline(setup, "train"), _spline(setup, "test")
    fit, held = np.array_split(np.random.default_rng(0).permutation(len(y)), 2)

    def run() -> Any:
        regressor = WrapRegressor(LinearRegression())
        regressor.fit(features[fit], y[fit])
        residuals = y[fit] - regressor.predict(features[fit])
        difficulty = DifficultyEstimator().fit(X=features[fit], residuals=residuals)
        regressor.calibrate(features[held], y[held], de=difficulty)
        return regressor.predict_int(new, confidence=CONFIDENCE).T

    return Work(run=run, units=len(truth), truth=truth)


def online_cp(setup: Setup) -> Work:
    """Full conformal prediction with a negligible ridge."""
    from online_cp import ConformalRidgeRegressor

    (features, y), (new, truth) = _spline(setup, "train"), _spline(setup, "test")

    def run() -> Any:
        regressor = ConformalRidgeRegressor(a=1e-6)
        regressor.learn_initial_training_set(features, y)
        sets: list[Any] = [regressor.predict(row, epsilon=1 - CONFIDENCE) for row in new]
        return [found.lower for found in sets], [found.upper for found in sets]

    return Work(run=run, units=len(truth), truth=truth)


def forecaster(setup: Setup) -> Work:
    """Its relation was fitted in advance, to other objects than the training planets."""
    from forecaster import Rpost2M

    from scripts.benchmark.jobs import planet_data

    test = planet_data(setup, "test")
    sigma = np.mean(np.asarray(test.x_err), axis=0)
    draws = np.random.default_rng(0).normal(size=(_FORECASTER_DRAWS, len(test)))

    def run() -> Any:
        warnings.filterwarnings("ignore", "Large input array")  # it announces its own threads
        np.random.seed(0)  # noqa: NPY002 (Forecaster draws from the global generator)
        masses = [Rpost2M(radii, unit="Earth") for radii in (10 ** (test.x + sigma * draws)).T]
        return np.quantile(np.log10(masses), _TAILS, axis=1)

    return Work(run=run, units=len(test), truth=test.y)


def forest(setup: Setup) -> Work:
    """A quantile forest of 100 trees with the bars as features, calibrated out of bag."""
    from quantile_forest import RandomForestQuantileRegressor

    (x, x_err, y), (new_x, new_err, _) = galaxies(setup, 2_000, 0), galaxies(setup, 1_500, 1)
    features, new = np.c_[x, x_err], np.c_[new_x, new_err]

    def run() -> Any:
        regressor = RandomForestQuantileRegressor(min_samples_leaf=5, n_jobs=-1, random_state=0)
        lower, upper = regressor.fit(features, y).predict(features, _TAILS, oob_score=True).T
        margin = np.quantile(np.maximum(lower - y, y - upper), CONFIDENCE)
        return (regressor.predict(new, _TAILS) + margin * np.array([-1, 1])).T

    return Work(run=run)
