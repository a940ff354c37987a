import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import cpme
from cpme.distributions import QuantileCurve

LINE = cpme.Model()


def skewed(seed, n):
    rng = np.random.default_rng(seed)
    x, bar = rng.uniform(0, 10, n), rng.uniform(0.1, 0.4, n)
    return cpme.Data(x, x + (1 + x / 10) * rng.exponential(size=n) + rng.normal(0, bar), y_err=bar)


TRAIN, NEW = skewed(0, 29), skewed(1, 3)


@pytest.fixture(scope="module")
def found():
    return cpme.distribution(LINE, TRAIN, NEW)


def test_quantiles_are_the_one_sided_bounds(found):
    upper = cpme.predict(LINE, TRAIN, NEW, 0.84, tails="upper").upper
    lower = cpme.predict(LINE, TRAIN, NEW, 0.84, tails="lower").lower
    expected = [upper, lower, upper, [-np.inf] * 3, [np.inf] * 3, [np.inf] * 3]
    assert_allclose(found.quantile([0.84, 0.16, 0.84, 0, 0.99, 1]).T, expected)


def test_the_cdf_at_each_point_s_own_y_takes_every_rank_once():
    """The exact form of "the CDF at a held-out y is uniform"."""
    data, n = skewed(2, 20), 20
    each = [
        cpme.distribution(LINE, data[np.arange(n) != i], data[i]).cdf(data.y[i]).item()
        for i in range(n)
    ]
    assert_allclose(np.sort(each), (np.arange(n) + 0.5) / n)


def test_the_cdf_rises_through_each_quantile(found):
    at = found.quantile([0.25, 0.75])
    assert_allclose(found.cdf(at - 1e-3), [[6.5 / 30, 22.5 / 30]] * 3)
    assert_allclose(found.cdf(at + 1e-3), [[7.5 / 30, 23.5 / 30]] * 3)
    assert_array_equal(found.cdf([-np.inf, np.nan, np.inf]), [[0, np.nan, 1]] * 3)


def test_samples_are_seeded_finite_and_follow_the_quantiles(found):
    samples, levels = found.sample(20_000, seed=1), [0.05, 0.16, 0.5, 0.9]
    assert np.isfinite(samples).all()
    below = (samples[:, :, None] <= found.quantile(levels)[:, None]).mean(axis=1)
    assert_allclose(below, [levels] * 3, atol=4 * (0.25 / 20_000) ** 0.5)
    assert_array_equal(samples, found.sample(20_000, seed=1))
    assert not np.isin(found.sample(5, seed=2), samples).any()
    assert abs(stats.spearmanr(samples[0], samples[1]).statistic) < 4 / 20_000**0.5


def test_beyond_the_outermost_quantile_the_tail_is_exponential():
    levels = np.array([0.001, 0.01, 0.23, 0.5, 0.77, 0.99, 0.999])
    values = np.r_[-np.inf, stats.laplace.ppf(levels[1:-1]), np.inf]
    curve, far = QuantileCurve.through(levels, values), np.array([1e-6, 0.5, 1 - 1e-4])
    assert_allclose(curve.quantile(far), stats.laplace.ppf(far), atol=1e-9)
    assert_allclose(curve.cdf(stats.laplace.ppf(far)), far)


def test_a_constant_y_gives_constant_samples():
    curve = QuantileCurve.through(np.array([0.1, 0.3, 0.5, 0.7, 0.9]), np.full(5, 2.0))
    assert_array_equal(curve.quantile(np.array([0.01, 0.5, 0.99])), 2)


def test_a_point_with_no_peers_gets_nan_and_a_warning():
    new = NEW.replace(group=["a", "new", "a"])
    lonely = cpme.distribution(LINE, TRAIN.replace(group="a"), new, by_region=True)
    with pytest.warns(cpme.CpmeWarning, match="NaN for new point 1"):
        assert_array_equal(np.isnan(lonely.sample(4)).all(axis=1), [False, True, False])
    assert cpme.Note.TOO_FEW in lonely.codes[1]


def test_z_is_converted_to_the_training_unit(found):
    in_km = cpme.distribution(LINE, TRAIN.replace(y=TRAIN.y * u.km), NEW)
    assert_allclose(in_km.cdf([4000, 8000] * u.m), found.cdf([4, 8]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda found: found.quantile([16, 84]), "from 0 to 1"),
        (lambda found: found.cdf(np.zeros((2, 2))), "z has shape"),
        (lambda found: found.sample(-1), "whole number"),
        (lambda found: found.sample(10**9), "at most"),
    ],
)
def test_refusals(found, call, message):
    with pytest.raises(cpme.InputError, match=message):
        call(found)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["leverage", "split", "jackknife+"])
def test_the_cdf_at_held_out_y_is_uniform(method):
    pairs = ((skewed([3, i], 90), skewed([4, i], 1)) for i in range(200))
    values = [cpme.distribution(LINE, *pair, method=method).cdf(pair[1].y).item() for pair in pairs]
    assert stats.kstest(values, "uniform").pvalue > 0.001


@pytest.mark.exhaustive
def test_samples_follow_the_cdf_between_the_quantiles_too():
    found = cpme.distribution(LINE, skewed(5, 300), skewed(6, 4))
    levels = np.arange(1, 100) / 100
    points = np.quantile(found.sample(100_000), levels, axis=1).T
    assert np.abs(found.cdf(points) - levels).max() < 0.035  # half the widest step between nodes


@pytest.mark.exhaustive
def test_limits_weights_and_hidden_rows_reach_the_bounds():
    data = skewed(7, 90)
    train = data.replace(y=np.maximum(data.y, 3), limit=data.y < 3, weight=1 + data.x)
    new, hidden = train[:3].replace(y=None), [[0], [1], [2]]
    found = cpme.distribution(LINE, train, new, leave_out=hidden)
    for i in range(3):
        sets = cpme.predict(LINE, train[np.arange(90) != i], new[i], 0.8, tails="lower")
        assert_allclose(found.quantile(0.2)[i], sets.lower, atol=3e-3)
    assert np.isfinite(found.sample(100)).all()
    with pytest.raises(cpme.InputError, match="no one distribution"):
        cpme.distribution(LINE, train, new, limits="worst-case").sample(1)


@pytest.mark.exhaustive
def test_the_true_y_has_a_distribution_too():
    found = cpme.distribution(LINE, skewed(8, 300), NEW, target="true")
    levels = [0.05, 0.16, 0.5, 0.7]
    assert_allclose(found.cdf(found.quantile(levels)), [levels] * 3, atol=1e-3)
    assert all("no guarantee" in note for note in found.notes)
