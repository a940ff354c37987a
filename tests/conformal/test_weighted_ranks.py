"""Limits and weights: the exact test, and agreement between sets and p-values."""

import numpy as np
import pytest

import cpme
from cpme import Note
from cpme.conformal import accepts, replicated_p_values
from cpme.testing import check_validity
from tests.samples import PAPER, POOLED, censored, sample, weighted

slow = pytest.mark.exhaustive


@pytest.mark.parametrize("method", ["leverage", pytest.param("refit", marks=slow)])
@pytest.mark.parametrize("limits", ["model", "worst-case"])
def test_detections_keep_the_guarantee(method, limits):
    for seed, tails in enumerate(["symmetric", "equal", "upper", "lower"]):
        data = censored(weighted(sample(seed, 24)), seed)
        p = check_validity(POOLED, data, method=method, limits=limits, tails=tails)
        assert np.isnan(p).tolist() == (data.limit != 0).tolist()
        assert limits != "model" or len(np.unique(p)) > 6  # the ranks do vary


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (POOLED, "leverage"),
        (PAPER, "refit"),
        pytest.param(POOLED, "refit", marks=slow),
        pytest.param(PAPER, "leverage", marks=slow),
    ],
)
def test_a_weighted_p_value_is_the_weight_of_the_stranger_points(model, method):
    data = weighted(sample(0, 20))
    p = check_validity(model, data, method=method)
    order = np.argsort(check_validity(model, data.replace(weight=None), method=method))
    np.testing.assert_allclose(p[order], np.cumsum(data.weight[order]) / data.weight.sum())


def test_no_limits_and_equal_weights_change_nothing():
    train, new = sample(0, 30), sample(1, 2)
    plain = cpme.predict(POOLED, train, new, 0.8)
    same = cpme.predict(POOLED, train.replace(limit=0, weight=3), new.replace(weight=3), 0.8)
    np.testing.assert_array_equal([same.lower, same.upper], [plain.lower, plain.upper])


@pytest.mark.parametrize(
    ("method", "limits", "tails"),
    [
        ("leverage", "model", "equal"),
        ("split", "model", "symmetric"),
        ("split", "worst-case", "upper"),
        ("jackknife+", "model", "equal"),
        pytest.param("refit", "model", "symmetric", marks=slow),
        pytest.param("jackknife+", "worst-case", "upper", marks=slow),
    ],
)
def test_sets_are_the_accepted_candidates(method, limits, tails):
    train, new = censored(weighted(sample(0, 32)), 0, lower=False), weighted(sample(1, 2))
    options = {"method": method, "limits": limits, "tails": tails}
    sets = cpme.predict(POOLED, train, new, 0.6, **options)
    assert np.isfinite(sets.upper).all()
    lower = np.where(np.isfinite(sets.lower), sets.lower, sets.estimate - 9)
    z = np.c_[lower, sets.upper].repeat(2, axis=1) + 1e-4 * np.array([-1, 1, -1, 1])
    assert (accepts(cpme.p_values(POOLED, train, new, z, **options), 0.6) == sets.contains(z)).all()


def test_the_worst_case_holds_whatever_the_limits_hide():
    """Under `split`, no value behind the held-out limits gives a larger p-value."""
    whole, new = sample(0, 32).replace(y_err=None), sample(1, 2).replace(y_err=None)
    held_out = np.random.default_rng(0).permutation(32)[16:22]  # as seed 0 splits them
    limit = np.isin(np.arange(32), held_out)
    z = new.y[:, None] + np.linspace(-6, 6, 41)
    options = {"method": "split", "tails": "equal", "limits": "worst-case"}
    worst = cpme.p_values(POOLED, whole.replace(limit=limit), new, z, **options)
    each = [
        cpme.p_values(POOLED, whole.replace(y=whole.y - depth * limit), new, z, **options)
        for depth in (0, 0.5, 2, 100)
    ]
    assert (worst >= np.max(each, axis=0)).all()
    np.testing.assert_array_equal(worst[:, [0, -1]], np.max(each, axis=0)[:, [0, -1]])


def test_unbounded_sets_say_why():
    train, new = sample(0, 32), sample(1, 2)
    sets = cpme.predict(POOLED, weighted(train), new.replace(weight=[1, 500]), 0.8)
    assert sets.codes.tolist() == [Note(0), Note.TOO_FEW_EFFECTIVE]
    weight = weighted(train).weight
    np.testing.assert_allclose(sets.effective_size, weight.sum() ** 2 / (weight**2).sum())
    limited = censored(train, 0, lower=False)
    sets = cpme.predict(POOLED, limited, new, 0.8, limits="worst-case", tails="equal")
    assert np.isneginf(sets.lower).all() and np.isfinite(sets.upper).all()
    assert all(Note.TOO_MANY_LIMITS in code for code in sets.codes)


@slow
def test_replicates_take_limits_and_weights():
    trains = [censored(weighted(sample(i, 30)), i) for i in range(2)] + [weighted(sample(2, 30))]
    news = [weighted(sample(9 + i, 4)) for i in range(3)]
    found = replicated_p_values(POOLED, trains, news).marginal
    for train, new, p in zip(trains, news, found, strict=True):
        np.testing.assert_allclose(p, cpme.p_values(POOLED, train, new, new.y[:, None])[:, 0], 1e-6)


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (PAPER, {"limit": np.arange(30) < 3}, 'cannot take limits.*score="pooled"'),
        (POOLED, {"limit": 1}, "Every training row is a limit"),
        (POOLED, {"weight": np.arange(30)}, "new points have no weights"),
    ],
)
def test_refusals(model, change, message):
    with pytest.raises(cpme.InputError, match=message):
        cpme.predict(model, sample(0, 30).replace(**change), sample(1, 1))
