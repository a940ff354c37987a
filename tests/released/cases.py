"""The made-up inputs behind the fixtures, in the interface of release 0.1.0."""

import numpy as np

import cpme
from cpme.sklearn import ConformalRegressor
from cpme.studies import PValues, Sets, Study, grid

KNOTS = (3.0, 7.0)


def wave(x):
    import jax.numpy as jnp

    return jnp.array([x, jnp.sin(x)])


def estimators():
    """Each estimator by name, with its number of covariates."""
    spline = cpme.Spline(KNOTS)
    return {
        "pooled": (ConformalRegressor(spline, confidence_level=[0.8, 0.9]), 1),
        "paper": (
            ConformalRegressor(
                spline, confidence_level=[0.3, 0.9], conformity_score="paper", method="split"
            ),
            1,
        ),
        "bspline": (ConformalRegressor(cpme.BSpline(KNOTS, 1), tails="equal"), 1),
        "covariates": (ConformalRegressor([spline, cpme.Spline()]), 2),
        "groups": (ConformalRegressor(spline, confidence_level=0.8, by_region=True), 1),
        "legendre": (ConformalRegressor(cpme.Legendre(3), method="jackknife+"), 1),
        "bernstein": (ConformalRegressor(cpme.Bernstein(3), method="split", random_state=3), 1),
        "own_basis": (ConformalRegressor(cpme.Basis(wave), tol=1e-6, max_iter=80), 1),
    }


def new_points(name, covariates):
    """The arguments of `predict_interval`."""
    x = np.array([[1.5, 0.3], [5.0, -1.0], [8.5, 0.8]])[:, :covariates]
    groups = {"group": ["a", "b", "a"]} if name == "groups" else {}
    return {"X": x, "x_err": 0.15, "y_err": 0.5} | groups


def line(rng, n, noise=1.0):
    x = rng.uniform(0, 1, n)
    return cpme.Data(x, x + noise * rng.standard_normal(n), y_err=x)


def unit_band(model, train, new, confidence):
    return new.x - 1, new.x + 1


def studies():
    """One study that fits with cpme's scores, and one of a user's own functions."""
    spline = cpme.Spline([10, 25])
    pooled = cpme.Model(spline)
    fitted = [
        PValues("pooled", pooled),
        PValues("paper", cpme.Model(spline, score="paper", tol=0.02), replicates=2),
        Sets("equal", pooled, confidence=0.8, tails="equal", replicates=2),
        Sets("blind", cpme.Model(cpme.BSpline([10, 25], 1)), predictor="least_squares"),
        Sets("plug_in", pooled, predictor="plug_in"),
    ]
    own = [Sets("band", cpme.Model([cpme.Legendre(2)]), predictor=unit_band)]
    return {
        "fitted": Study(
            grid(errors=["gaussian", "t"], n_train=30, n_test=4), fitted, replicates=3, chunk_size=3
        ),
        "own": Study(
            grid(line, n_train=5, n_test=6, noise=[1, 2]), own, replicates=5, chunk_size=2
        ),
    }
