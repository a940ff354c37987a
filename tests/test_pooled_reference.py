"""The pooled score against an independent version. The exact test cannot see a wrong score."""

from dataclasses import replace

import numpy as np
import pytest

import cpme
from tests import numpy_pooled
from tests.samples import KNOTS, POOLED, sample, two_covariates

CONVERGED = replace(POOLED, tol=1e-12)
NEAR = 2e-3  # of a set's width


def plain():
    return CONVERGED, sample(0, 25), [KNOTS]


def correlated():
    model, data, knots = plain()
    return model, data.replace(corr=np.linspace(-0.8, 0.8, 25)), knots


def plane():
    model = replace(CONVERGED, basis=[cpme.Spline(KNOTS), cpme.Spline()])
    return model, two_covariates(0, 25), [KNOTS, ()]


def gaps():
    model, data, knots = plain()
    x_gap, y_gap = (np.where(np.arange(25) % k == 0, np.nan, 1) for k in (5, 3))
    bars = {"x_err": data.x_err[0] * x_gap, "y_err": data.y_err[0] * y_gap}
    model = replace(model, max_iter=2000)  # one deleted fit nears so tight a tol only slowly
    return model, data.replace(**bars, corr=np.where(np.arange(25) % 2, 0.4, np.nan)), knots


def limits(bar=np.nan):
    """Four upper limits and a lower one."""
    model, data, knots = plain()
    limit = np.zeros(25, int)
    limit[[1, 4, 9, 13, 17]] = 1, 1, -1, 1, 1
    y = data.y + limit * np.linspace(-0.5, 1.5, 25)
    return model, data.replace(y=y, y_err=np.where(limit, bar, data.y_err[0]), limit=limit), knots


def limits_with_bars():
    return limits(0.4)


def weights(case=plain):
    model, data, knots = case()
    return model, data.replace(weight=np.exp(np.sin(data.x))), knots


def weights_and_limits():
    return weights(limits)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


@pytest.mark.parametrize("case", [plain, limits, slow(gaps), slow(correlated), slow(plane)])
@pytest.mark.usefixtures("each_back_end")
def test_the_fit_and_the_scores_of_unseen_points(case):
    model, data, knots = case()
    table = numpy_pooled.from_data(data)
    ours, theirs = cpme.fit(model, data[:20]), numpy_pooled.Fit(table.take(slice(20)), knots)
    np.testing.assert_allclose(ours.beta, theirs.beta, atol=1e-4)
    np.testing.assert_allclose(ours.residuals(data), theirs.signed_scores(table), atol=1e-4)


@pytest.mark.parametrize(
    ("case", "method", "options"),
    [
        (plain, "leverage", {}),
        (plain, "refit", {}),
        (weights_and_limits, "leverage", {}),
        slow(plain, "leverage", {"tails": "equal"}),
        slow(correlated, "leverage", {}),
        slow(plane, "leverage", {}),
        slow(plane, "refit", {"tails": "equal"}),
        slow(gaps, "leverage", {}),
        slow(gaps, "refit", {}),
        slow(weights, "leverage", {}),
        slow(weights_and_limits, "refit", {}),
        slow(limits, "leverage", {"tails": "equal"}),
        slow(limits_with_bars, "leverage", {"limits": "worst-case"}),
        slow(limits_with_bars, "leverage", {"limits": "worst-case", "tails": "equal"}),
        slow(limits_with_bars, "refit", {"limits": "worst-case"}),
    ],
)
def test_a_set_ends_where_the_independent_p_value_crosses_alpha(case, method, options):
    model, data, knots = case()
    alpha = 0.45 if "limits" in options else 0.25
    table, arguments = numpy_pooled.from_data(data), (model, data[:-1], data[-1:])
    sets = cpme.predict(*arguments, 1 - alpha, method=method, **options)
    step = NEAR * (sets.upper - sets.lower)
    z = np.r_[sets.lower - step, sets.lower + step, sets.upper - step, sets.upper + step]
    expected = [numpy_pooled.p_value(table.last_at(one), knots, method, **options) for one in z]
    assert [p > alpha for p in expected] == [False, True, True, False]
    found = cpme.p_values(*arguments, z, method=method, **options)[0]
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.usefixtures("each_back_end")
def test_the_short_cut_for_many_points_finds_the_same_ends(censored):
    data = sample(1, 110)
    if censored:
        limit = (np.arange(110) % 5 == 0) & (np.arange(110) < 90)
        data = data.replace(y=data.y + limit, limit=limit, weight=np.exp(np.sin(data.x)))
    sets = cpme.predict(POOLED, data[:90], data[90:], 0.8)
    for i in range(3):
        table = numpy_pooled.from_data(data[np.r_[:90, 90 + i]])
        ends = np.repeat([sets.lower[i], sets.upper[i]], 2)
        z = ends + NEAR * np.ptp(ends) * np.array([-1, 1, -1, 1])
        expected = [numpy_pooled.p_value(table.last_at(one), [KNOTS], "leverage") for one in z]
        assert [p > 0.2 for p in expected] == [False, True, True, False]


def test_split_covers_although_the_table_is_sorted():
    """The noisy rows come first. Unshuffled, only quiet ones would calibrate, and cover half."""
    rng = np.random.default_rng(0)

    def table(n):
        x, noise = rng.uniform(0, 10, n), np.where(np.arange(n) < n // 2, 30, 0.1)
        return cpme.Data(x, x + noise * rng.normal(size=n), 0.1, 0.1)

    covered = []
    for seed in range(60):
        new = table(20)
        sets = cpme.predict(cpme.Model(), table(32), new, 0.8, method="split", seed=seed)
        covered.append(sets.contains(new.y).mean())
    assert np.mean(covered) > 0.8 - 3 * np.std(covered) / 60**0.5 > 0.7


def test_the_seed_alone_chooses_the_half_that_split_fits():
    data = sample(0, 32)
    first, again, other = (
        cpme.predict(POOLED, data[1:], data[:1], 0.8, method="split", seed=seed).estimate
        for seed in (0, 0, 1)
    )
    assert first == again != other
