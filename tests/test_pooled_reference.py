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


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


@pytest.mark.parametrize("case", [plain, slow(correlated), slow(plane)])
def test_the_fit_and_the_scores_of_unseen_points(case):
    model, data, knots = case()
    table = numpy_pooled.from_data(data)
    ours, theirs = cpme.fit(model, data[:20]), numpy_pooled.Fit(table.take(slice(20)), knots)
    np.testing.assert_allclose(ours.beta, theirs.beta, atol=1e-4)
    np.testing.assert_allclose(ours.residuals(data), theirs.signed_scores(table), atol=1e-4)


@pytest.mark.parametrize(
    ("case", "method", "tails"),
    [
        (plain, "leverage", "symmetric"),
        (plain, "refit", "symmetric"),
        slow(plain, "leverage", "equal"),
        slow(correlated, "leverage", "symmetric"),
        slow(plane, "leverage", "symmetric"),
        slow(plane, "refit", "equal"),
    ],
)
def test_a_set_ends_where_the_independent_p_value_crosses_alpha(case, method, tails):
    model, data, knots = case()
    table, arguments = numpy_pooled.from_data(data), (model, data[:-1], data[-1:])
    sets = cpme.predict(*arguments, 0.75, method=method, tails=tails)
    step = NEAR * (sets.upper - sets.lower)
    z = np.r_[sets.lower - step, sets.lower + step, sets.upper - step, sets.upper + step]
    expected = [numpy_pooled.p_value(table.last_at(one), knots, method, tails) for one in z]
    assert [p > 0.25 for p in expected] == [False, True, True, False]
    np.testing.assert_allclose(
        cpme.p_values(*arguments, z, method=method, tails=tails)[0], expected
    )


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
