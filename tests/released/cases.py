"""The made-up estimators and studies behind the fixtures. A release stored those it could."""

from pathlib import Path

import numpy as np
import pandas as pd
from astropy import units
from astropy.table import QTable

import cpme
from cpme.conformal.methods import Jackknife, Leverage, Refit, Split
from cpme.scores import Paper, Pooled
from cpme.sklearn import ConformalRegressor
from cpme.studies import PValues, Sets, Study, grid

KNOTS = (3.0, 7.0)
METHODS = [Jackknife, Leverage, Refit, Split]  # an estimator may hold any of these classes
RELEASES = {folder.name: folder for folder in sorted(Path(__file__).parent.glob("v*_*_*"))}


def wave(x):
    import jax.numpy as jnp

    return jnp.array([x, jnp.sin(x)])


def estimators():
    """Each estimator by name, with its number of covariates."""
    spline, in_metres = cpme.Spline(KNOTS), cpme.Spline([3000, 7000] * units.m)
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
        "frame": (
            ConformalRegressor(
                [spline, cpme.WithGaps(cpme.Legendre(2)), cpme.Categorical()],
                confidence_level=0.8,
                products=[cpme.Product(1, by=0, nodes=KNOTS), cpme.Product(0, by=2, ridge=9)],
                ridge=[0, 2, 3],
                scatter=[0],
                regions=[0],
            ),
            3,
        ),
        "units": (ConformalRegressor(in_metres, conformity_score=Pooled()), 1),
        "limits": (ConformalRegressor(spline, confidence_level=0.8, tails="equal"), 1),
        "weights": (ConformalRegressor(cpme.Spline("auto"), confidence_level=0.6), 1),
        "objects": (
            ConformalRegressor(confidence_level=0.3, conformity_score=Paper(), method=Split),
            1,
        ),
    }


def new_points(name, covariates):
    """The arguments of `predict_interval`."""
    x = np.array([[1.5, 0.3], [5.0, -1.0], [8.5, 0.8]])[:, :covariates]
    points = {"X": x, "x_err": 0.15, "y_err": 0.5}
    if name == "frame":
        columns = {"size": x[:, 0], "age": [0.3, np.nan, 0.8], "kind": ["disc", "dwarf", "disc"]}
        return {"X": pd.DataFrame(columns), "y_err": 0.5}
    if name == "units":  # the training points are in km and kg
        size = QTable({"size": 1000 * x[:, 0] * units.m})
        return {"X": size, "x_err": 150 * units.m, "y_err": 500 * units.g}
    more = {"groups": {"group": ["a", "b", "a"]}, "weights": {"weight": [0.5, 1.5, 2.0]}}
    return points | more.get(name, {})


def line(rng, n, noise=1.0):
    x = rng.uniform(0, 1, n)
    return cpme.Data(x, x + noise * rng.standard_normal(n), y_err=x)


def unit_band(model, train, new, confidence):
    return new.x - 1, new.x + 1


def studies():
    """Studies that fit with cpme's scores, and one of a user's own functions."""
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
    ridged = cpme.Model(cpme.WithGaps(spline), ridge=2)
    limits = [PValues("ridged", ridged), Sets("worst", ridged, confidence=0.5, limits="worst-case")]
    return {
        "limits": Study(grid(upper_limits=[0.2], n_train=30, n_test=4), limits, replicates=2),
        "fitted": Study(
            grid(errors=["gaussian", "t"], n_train=30, n_test=4), fitted, replicates=3, chunk_size=3
        ),
        "own": Study(
            grid(line, n_train=5, n_test=6, noise=[1, 2]), own, replicates=5, chunk_size=2
        ),
    }
