"""Planted answers come back."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cpme
from tests.samples import KNOTS, PAPER, POOLED, curve, sample, spread_x, two_covariates

N = 2000


def test_mean_and_scatter():
    rng = np.random.default_rng(0)
    x, y_err = rng.uniform(0, 10, N), rng.uniform(0, 0.5, N)
    y = curve(x) + np.hypot(0.2 * np.exp(x / 5), y_err) * rng.normal(size=N)
    data = cpme.Data(x, y, y_err=y_err)
    fit = pickle.loads(pickle.dumps(cpme.fit(POOLED, data)))
    assert fit.converged
    assert_allclose(fit.beta, [1, 2, -3, 4], atol=0.2)
    assert_allclose(fit.scatter([2, 5, 8]), 0.2 * np.exp([0.4, 1, 1.6]), rtol=0.15)
    assert fit.scatter([20]) == fit.scatter([30])
    assert fit.residuals(data).std() == pytest.approx(1, abs=0.03)
    assert fit.region(cpme.Data([3, 3.1, 9])).tolist() == [0, 1, 2]


def test_the_papers_score_has_no_scatter():
    with pytest.raises(ValueError, match="pooled"):
        cpme.fit(PAPER, sample(0, 30)).scatter([1])


def test_two_covariates():
    fit = cpme.fit(cpme.Model([cpme.Spline(KNOTS), cpme.Spline()]), two_covariates(0, N))
    assert_allclose(fit.beta, [1, 2, -3, 4, 3], atol=0.2)


def test_error_bars_quoted_far_too_large_do_no_harm():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, N + 200)
    y = curve(x) + 0.3 * rng.normal(size=len(x))
    data = cpme.Data(
        x, y, x_err=10 ** rng.uniform(-2, 1.5, len(x)), y_err=rng.uniform(0, 3, len(x))
    )
    scores = [
        cpme.predict(POOLED, d[:N], d[N:], 0.9, method="split").interval_score(y[N:]).mean()
        for d in (data, cpme.Data(x, y))
    ]
    assert scores[0] < 1.03 * scores[1]


def test_a_planted_correlation_narrows_the_intervals():
    rng = np.random.default_rng(0)
    x, corr = rng.uniform(0, 10, N + 500), rng.choice([-0.95, 0.95], N + 500)
    first, second = rng.normal(size=(2, len(x)))
    y = 2 * x + 0.6 * (corr * first + np.sqrt(1 - corr**2) * second)
    data = cpme.Data(x + 0.3 * first, y, 0.3, 0.6, corr=corr)
    told, untold = (
        cpme.predict(cpme.Model(), d[:N], d[N:], 0.9, method="split")
        for d in (data, data.replace(corr=None))
    )
    assert told.width.mean() < 0.85 * untold.width.mean()
    assert told.contains(y[N:]).mean() == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("knots", [(), (6.2,), (3, 7), (2, 4.5, 8)])
def test_planted_knots_and_their_number(knots):
    rng = np.random.default_rng(len(knots))
    x = spread_x(rng, 120)
    y = (
        x
        + np.maximum(x[:, None] - knots, 0) @ [-3, 4, -2][: len(knots)]
        + 0.05 * rng.normal(size=120)
    )
    found = cpme.fit_knots(cpme.Data(x + 0.01 * rng.normal(size=120), y, 0.01, 0.03))
    assert len(found.knots) == len(knots)
    assert_allclose(found.knots, knots, atol=0.05)


def test_a_given_number_of_knots():
    assert len(cpme.fit_knots(sample(0, 120), n_knots=1).knots) == 1
    with pytest.raises(cpme.InputError, match="room for only"):
        cpme.fit_knots(sample(0, 12), n_knots=3)


def test_learned_knots_beside_another_covariate():
    fit = cpme.fit(cpme.Model([cpme.Spline("auto"), cpme.Spline()]), two_covariates(0, 120))
    assert_allclose(fit.model.bases[0].knots, KNOTS, atol=0.6)
    assert fit.model.bases[1] == cpme.Spline()
