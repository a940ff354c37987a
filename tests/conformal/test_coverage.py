"""Seeded simulations for what the exact test cannot reach: split, jackknife+, learned knots."""

import numpy as np
import pytest
from scipy import stats

import cpme
from cpme.conformal import accepts, replicated_p_values
from tests.samples import KNOTS, PAPER, POOLED, sample

pytestmark = pytest.mark.filterwarnings("ignore::cpme.CpmeWarning")
MODELS = [POOLED, pytest.param(PAPER, marks=pytest.mark.exhaustive)]


def coverages(model, replicates, n, **options):
    """The share of 32 new points that an 80% set covers, for each of many training sets."""
    shares = []
    for seed in range(replicates):
        data = sample(seed, n + 32, independent=True)
        p = cpme.p_values(model, data[:n], data[n:], data.y[n:, None], seed=seed, **options)
        shares.append(accepts(p, 0.8).mean())
    return np.array(shares)


def assert_near(shares, low, high):
    margin = stats.t.ppf(1 - 1e-4, len(shares) - 1) * stats.sem(shares)
    assert margin < 0.06
    assert low - margin <= shares.mean() <= high + margin


@pytest.mark.parametrize("model", MODELS, ids=["pooled", "paper"])
@pytest.mark.parametrize(("by_region", "fewest"), [(False, 25), (True, 8)])
@pytest.mark.exhaustive
def test_split(model, by_region, fewest):
    assert_near(
        coverages(model, 300, 60, method="split", by_region=by_region), 0.8, 0.8 + 1 / fewest
    )


@pytest.mark.parametrize("model", MODELS, ids=["pooled", "paper"])
@pytest.mark.exhaustive
def test_jackknife(model):
    # Only 60% is proven, but a stable fit comes close to the nominal level.
    assert_near(coverages(model, 200, 60, method="jackknife+"), 0.78, 0.85)


@pytest.mark.exhaustive
def test_learned_knots():
    model = cpme.Model(cpme.Spline("auto"))
    assert_near(coverages(model, 60, 60), 0.8, 0.8 + 1 / 31)


def test_rows_that_chose_the_knots_are_not_ranked():
    data = sample(0, 61)
    p = cpme.p_values(cpme.Model(cpme.Spline("auto")), data[:60], data[60], [1e3])
    assert p[0, 0] == 1 / 31


def test_jackknife_is_its_definition():
    train, new = sample(0, 30), sample(1, 3)
    lows, highs = [], []
    for i in range(30):
        fit = cpme.fit(POOLED, train[np.arange(30) != i])
        mean = fit.mean(new.x)
        reach = abs(fit.residuals(train[i])) / fit.residuals(new.replace(y=mean + 1))
        lows.append(mean - reach)
        highs.append(mean + reach)
    sets = cpme.predict(POOLED, train, new, 0.8, method="jackknife+")
    np.testing.assert_allclose(sets.lower, np.sort(lows, axis=0)[5], atol=1e-6)  # floor(0.2 * 31)
    np.testing.assert_allclose(sets.upper, np.sort(highs, axis=0)[-6], atol=1e-6)


def test_split_keeps_a_thin_region_in_its_fit():
    data = sample(0, 60)
    model = cpme.Model(cpme.Spline([KNOTS[0], np.sort(data.x)[-4]]))
    for seed in range(10):
        sets = cpme.predict(model, data, data[:2], 0.5, method="split", seed=seed)
        assert np.isfinite(sets.estimate).all()


@pytest.mark.parametrize(("model", "chunk_size"), [(POOLED, 8), (PAPER, None)])
def test_replicates_match_single_calls(model, chunk_size):
    trains, news = [sample(i, 30) for i in range(3)], [sample(9 + i, 4) for i in range(3)]
    trains[1] = trains[1].replace(x=trains[1].x / 10)  # no point beyond either knot
    found = replicated_p_values(model, trains, news, chunk_size=chunk_size)
    for i in (0, 2):
        for by_region, p in ((False, found.marginal), (True, found.by_region)):
            alone = cpme.p_values(
                model, trains[i], news[i], news[i].y[:, None], by_region=by_region
            )
            assert (p[i] == alone[:, 0]).all()
    assert (found.failed > 0).all(axis=1).tolist() == [False, True, False]
    assert (found.marginal[1] == 1).all()
