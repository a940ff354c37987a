"""The mixture's equations, against a slow version and a planted answer."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme._backend.executor import Executor
from cpme.models import _deconvolution as equations
from cpme.models._columns import Columns
from cpme.models._search import Fitter
from cpme.models._widening import Widening
from tests import numpy_mixture
from tests.models.samples import censored, kink, noisy

N, D, K, PRIOR_ROWS = 14, 3, 3, 0.7
RANDOM = np.random.default_rng(0)


def covariances(*shape):
    roots = RANDOM.normal(size=(*shape, D, D + 2))
    return roots @ roots.mT / 6


PARTS = equations.Components(
    RANDOM.uniform(2, 9, (2, K)), RANDOM.normal(size=(2, K, D)), covariances(2, K)
)
VALUES, ERRORS, PRIOR = RANDOM.normal(size=(N, D)), covariances(N) / 2, covariances()
USED = np.array([np.arange(N) % 4 > 0, np.arange(N) % 3 > 0], float)
LIMITS = np.resize([0, 1, 0, -1, 0], N)
GAPPY = np.where(np.arange(N)[:, None] % 5 == [1, 2, 9], np.nan, VALUES)


def rows_of(values, errors, limits):
    gaps = np.isnan(values)
    cov = errors + 1e10 * gaps[:, None] * np.eye(D)
    return equations.Rows(np.nan_to_num(values).T, cov.T, USED, limits if limits.any() else None)


@pytest.mark.parametrize(
    ("expect", "values", "errors", "limits"),
    [
        (equations.exact_moments, VALUES, 0 * ERRORS, 0 * LIMITS),
        (equations.moments, VALUES, ERRORS, 0 * LIMITS),
        (equations.moments, GAPPY, ERRORS, LIMITS),
    ],
    ids=["exact", "errors", "gaps and limits"],
)
def test_a_step_matches_the_slow_one(expect, values, errors, limits):
    sums = expect(PARTS, rows_of(values, errors, limits))
    found = equations.updated(PARTS, sums, PRIOR, PRIOR_ROWS)
    for i, used in enumerate(USED > 0):
        rows = values[used], errors[used], limits[used]
        slow = numpy_mixture.em_step(*(field[i] for field in PARTS), *rows, PRIOR, PRIOR_ROWS)
        for fast, wanted in zip(found, slow, strict=True):
            assert_allclose(fast[i], wanted, atol=1e-7)


def test_the_law_of_y_matches_the_slow_one():
    x = GAPPY[:, :-1]
    rows = rows_of(GAPPY, ERRORS, 0 * LIMITS)
    found = np.array(equations.conditional(PARTS, rows, (~np.isnan(x)).sum(axis=1)))
    for row in range(N):
        slow = numpy_mixture.law(*(field[1] for field in PARTS), x[row], ERRORS[row])
        assert_allclose(found[:, 1, :, row], slow, atol=1e-7)


def test_a_forecaster_matches_the_slow_law_in_the_users_units():
    data = noisy(kink, 200, d=2, x_bars=(0.3, 0.4), y_bars=(0.2, 0.25))
    data = data.replace(corr=[0.3, -0.4], x_corr=[[1, 0.2], [0.2, 1]], y=data.y + data.x[:, 1])
    learned = replace(cpme.Mixture(components=2).learn(data, 0), widening=Widening())
    new = data[:5].replace(x_err=[0.31, 0.36], y_err=0.22)  # none larger than is usual
    centre, scale = learned.columns.centre, learned.columns.scale
    corr = np.array([[1, 0.2, 0.3], [0.2, 1, -0.4], [0.3, -0.4, 1]])
    assert any(member.trust for member in learned.members)
    for row, y in enumerate(new.y):
        bars, density = np.r_[new.x_err[0][row], new.y_err[0][row]], 0
        for (parts, trust, view), share in zip(learned.members, learned.weights, strict=True):
            assert view.kept.tolist() == [0, 1]
            for counts, means, covs in zip(*parts, strict=True):
                mixture = counts, centre + scale * means, covs * np.outer(scale, scale)
                errors = trust * corr * np.outer(bars, bars)
                w, m, v = numpy_mixture.law(*mixture, new.x[row], errors)
                density += (
                    share / 5 * w @ (np.exp(-((y - m) ** 2) / v / 2) / (2 * np.pi * v) ** 0.5)
                )
        assert_allclose(learned.law(new[row]).log_density(y), np.log(density), atol=1e-6)


def test_a_planted_mixture_is_recovered_through_errors_gaps_and_limits():
    random, n = np.random.default_rng(1), 4000
    means = np.array([[-2.0, 3.0, 5.0], [2.5, 1.0, 7.0]])
    covs = np.array([np.full((3, 3), 0.4), np.outer([1, -1, -1], [1, -1, -1]) * 0.25])
    covs += 0.15 * np.eye(3)
    second = random.random(n) < 0.3
    true = np.where(
        second[:, None], *(random.multivariate_normal(means[k], covs[k], n) for k in (1, 0))
    )
    bars = random.uniform(0.2, 0.9, (n, 3))  # these alone would add 0.34 to each variance
    seen = random.normal(true, bars)
    seen[::6, 1] = np.nan
    data = censored(cpme.Data(seen[:, :2], seen[:, 2], bars[:, :2], bars[:, 2]), 4.6)
    columns = Columns.of(data)
    eager = Executor(jax.devices()[0], np.dtype(float), None, "numpy")
    parts = Fitter(data, columns, 0, eager).trial(2, 1.0).member.parts
    for count, mean, cov in zip(*parts, strict=True):
        order = np.argsort(mean[:, 0])
        assert_allclose(count[order] / count.sum(), [0.7, 0.3], atol=0.03)
        assert_allclose(columns.centre + columns.scale * mean[order], means, atol=0.1)
        assert_allclose(cov[order] * np.outer(columns.scale, columns.scale), covs, atol=0.1)


@pytest.mark.parametrize(
    "program", [equations.moments, equations.exact_moments, equations.conditional]
)
def test_the_equations_lower_for_cuda(program):
    seen = [np.full(N, D - 1)] if program is equations.conditional else []
    with jax.enable_x64(True):
        lowered = jax.export.export(program.compiled, platforms=["cuda"])
        text = lowered(PARTS, rows_of(GAPPY, ERRORS, LIMITS), *seen).mlir_module()
    assert "xf64>" in text and "callback" not in text


@pytest.mark.exhaustive
def test_a_gpu_compiles_the_steps_and_gets_the_same_law(calls, monkeypatch):
    data = censored(noisy(kink, 60), 3.5)
    eager = cpme.Mixture(2).learn(data, 0).law(data)
    calls.clear()
    monkeypatch.setattr(Executor, "is_cpu", False)
    compiled = cpme.Mixture(2).learn(data, 0, Executor.of(precision="float32")).law(data)
    assert isinstance(calls[equations.moments, "float64"][1].value, jax.Array)
    assert_allclose(compiled.normal_score(data.y), eager.normal_score(data.y), atol=1e-7)
