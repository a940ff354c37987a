import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme.models._columns import folds
from tests.models.samples import censored, in_other_units, kink, line, noisy, rms, saddle

MIXTURE = cpme.Mixture()


@pytest.fixture(scope="module")
def learned():
    return MIXTURE.learn(noisy(kink, 500), 0)


def test_it_follows_a_kink_and_the_y_bars(learned):
    x, y_err = np.linspace(-1.7, 1.7, 12)[:, None], np.resize([0.06, 0.29], 12)
    new = cpme.Data(x, x_err=0.04, y_err=y_err)
    law = learned.law(new)
    assert learned.status == "converged"
    assert rms(law.centre() - kink(x)) < 0.08
    assert law.spread()[1::2].mean() > 1.4 * law.spread()[::2].mean()


def test_the_true_y_has_the_scatter_and_the_x_error_but_not_the_y_error():
    learned = MIXTURE.learn(noisy(line, 1500, x_bars=(0.02, 0.4), y_bars=(0.02, 0.5)), 0)
    new = cpme.Data(np.linspace(-1, 1, 9)[:, None], x_err=0.2, y_err=0.4)
    assert_allclose(learned.true_law(new).spread().mean(), np.hypot(0.15, 0.14), rtol=0.1)
    assert_allclose(learned.law(new).spread().mean(), np.sqrt(0.15**2 + 0.14**2 + 0.16), rtol=0.1)


def test_a_row_is_forecast_by_itself_and_without_its_y(learned):
    new = noisy(kink, 30, seed=1)
    together = learned.law(new).normal_score(new.y)
    stored = pickle.loads(pickle.dumps(learned))
    alone = [stored.law(new[i].replace(y=None)).normal_score(new.y[i])[0] for i in range(30)]
    assert_allclose(alone, together, atol=1e-10)
    assert learned.law(new[:0]).at_score(2.0).shape == (0,)


def test_a_missing_bar_counts_as_a_usual_one(learned):
    def spread(y_err):
        return learned.law(cpme.Data([[-0.8]], x_err=0.05, y_err=y_err)).spread()

    assert spread(0.1) < spread(np.nan) == spread(None) < spread(0.25)


@pytest.mark.parametrize("x", [30.0, -1e5, 1e200])
def test_a_far_x_gets_a_wide_finite_law(learned, x):
    spread = learned.law(cpme.Data([[x]], x_err=0.05, y_err=0.1)).spread()
    assert 1 < spread < np.inf


def test_units_and_origins_do_not_matter():
    data = censored(noisy(saddle, 100, d=2), 2.0)
    other = in_other_units(data, np.array([1e12, 3e-9]), 2e-20)
    first, second = (MIXTURE.learn(d, 0).law(d).normal_score(d.y) for d in (data, other))
    assert_allclose(first, second, atol=1e-6)


@pytest.mark.parametrize(("quoted", "trust"), [(0.5, 4.0), (1.0, 1.0), (2.0, 0.25)])
def test_it_learns_how_far_to_trust_the_bars(quoted, trust):
    data = noisy(line, 600, y_bars=(0.01, 1.0), scatter=0.1)
    data = data.replace(x_err=quoted * data.x_err[0], y_err=quoted * data.y_err[0])
    found = cpme.Mixture(components=1).learn(data, 0)
    assert found.members[found.weights.argmax()].trust == trust


def test_a_larger_bar_than_any_in_training_counts_in_full():
    exact = noisy(line, 200, x_bars=(0, 0), y_bars=(0, 0))
    found = cpme.Mixture(components=1).learn(exact, 0)
    assert [member.trust for member in found.members] == [0]
    spread = found.law(cpme.Data([[0.2]] * 3, x_err=[0, 0.4, 0], y_err=[0, 0, 0.6])).spread()
    assert_allclose(spread, [0.15, 1.2 * np.hypot(0.15, 0.7 * 0.4), np.hypot(0.15, 0.6)], rtol=0.12)


def test_bars_that_are_far_too_large_still_mark_the_worst_rows():
    data = noisy(line, 1500, x_bars=(0, 0), y_bars=(0.02, 0.3), scatter=0.1)
    found = cpme.Mixture(components=1).learn(data.replace(y_err=10 * data.y_err[0]), 0)
    assert found.members[found.weights.argmax()].trust == 0
    new = cpme.Data([[0.2]] * 2, x_err=0, y_err=[0.9, 2.7])
    small, large = found.law(new).spread()
    assert_allclose(large / small, 2.7 / 1.6, rtol=0.05)  # at most as the bar, above its median
    assert np.ptp(found.true_law(new).spread()) == 0


def test_limits_are_not_taken_for_values():
    x = np.array([[-1.5], [1.0]])  # the first lies 0.65 below the limit
    found = MIXTURE.learn(censored(noisy(line, 400), 2.6), 0).law(cpme.Data(x, None, 0.05, 0.1))
    assert_allclose(found.centre(), line(x), atol=0.25)


def test_a_gap_widens_the_law_and_a_label_shifts_it():
    data, kinds = noisy(lambda x: x @ [0.7, 0.5], 300, d=2), np.resize(["b", "a", "c"], 300)
    table = pd.DataFrame(data.x, columns=["u", "v"]).assign(kind=kinds)
    table.loc[::7, "v"] = np.nan
    train = cpme.Data(table, data.y + 2 * (kinds == "b") - 3 * (kinds == "c"))
    new = pd.DataFrame({"u": 1.0, "v": [0, 0, np.nan, 0], "kind": ["b", "c", "b", "unseen"]})
    law = MIXTURE.learn(train, 0).law(cpme.Data(new).like(train))
    assert_allclose(law.centre()[:3], [2.7, -2.3, 2.7], atol=0.25)
    assert_allclose(law.spread()[[0, 2]], [0.25, np.hypot(0.25, 0.5 * 4 / 12**0.5)], rtol=0.3)
    assert law.spread()[3] > 1


def test_idle_covariates_are_left_out_and_skewed_ones_straightened():
    data = noisy(kink, 400, d=5, y_bars=(0, 0), x_bars=(0, 0))
    x = np.c_[data.x[:, 1:], np.exp(2 * data.x[:, 0])]
    columns = MIXTURE.learn(cpme.Data(x, data.y), 0).columns
    assert columns.kept.tolist() == list(columns.bends) == [4]


def test_a_bar_that_tells_of_y_is_used_unless_it_is_missing_or_unlike_any_in_training():
    data = noisy(line, 400, x_bars=(0.01, 0.05), y_bars=(0.05, 0.1))
    assert MIXTURE.learn(data, 0).columns.kept.tolist() == [0]
    data = data.replace(y=data.y + 1.5 * np.log(data.x_err[0][:, 0] / 0.03), corr=0.3)
    law = MIXTURE.learn(data, 0).law(cpme.Data([[0.5]] * 5, x_err=[0.015, 0.045, np.nan, 0, 0.2]))
    assert_allclose(law.centre()[:2], 3.35 + 1.5 * np.log([0.5, 1.5]), atol=0.1)
    assert_allclose(law.centre()[2:], 3.22, atol=0.25)  # the mean over all bars
    assert law.spread()[:2].max() < 0.3 and law.spread()[2:].min() > 0.55


def test_a_y_bar_never_tells_of_y():
    """One that was computed from y would give it away, and a new row has none such."""
    data = noisy(line, 300, scatter=0.5)
    learned = MIXTURE.learn(data.replace(y_err=0.01 * np.exp(data.y - line(data.x))), 0)
    low, high = learned.law(cpme.Data([[0.5]] * 2, x_err=0.05, y_err=[0.005, 0.02])).centre()
    assert abs(high - low) < 0.05


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (cpme.Data(np.arange(30.0), np.full(30, 4.0)), "failed"),
        (cpme.Data(np.arange(30.0), np.arange(30.0), limit=1), "failed"),
        (cpme.Data(np.arange(30.0), np.arange(30.0), object_id="one"), "failed"),
        (cpme.Data([2.0], [3.0]), "failed"),
        (cpme.Data([2.0], [3.0])[:0], "failed"),
        (cpme.Data([2.0, 4.0, 5.0], [3.0, 1.0, 7.0], 0.1), "converged"),
        (cpme.Data(np.full(30, 2.0), np.arange(30.0)), "converged"),
        (cpme.Data(np.c_[np.arange(30.0), np.arange(30.0)], 3 * np.arange(30.0)), "converged"),
        (cpme.Data(np.c_[np.arange(30.0), np.full(30, np.nan)], np.arange(30) % 2), "converged"),
        (cpme.Data(np.arange(99.0), np.r_[np.sin(np.arange(98)), 1e30], 1e-30, 1e-9), "converged"),
        (cpme.Data(np.r_[np.arange(98), 1e30], np.sin(np.arange(99)), 1e30, 0.2), "converged"),
    ],
)
def test_a_degenerate_table_gets_a_status_and_a_law(data, status):
    found = MIXTURE.learn(data, 0)
    new = cpme.Data(np.full((1, data.covariates.shape[1]), 2.5))
    lower, upper = found.law(new).at_score([[-2, 2]])[0]
    assert found.status == status and -np.inf < lower < upper < np.inf


def test_the_rows_of_an_object_share_a_fold():
    fold = folds(noisy(line, 60).replace(object_id=np.arange(60) % 20), 0).reshape(3, 20)
    assert (fold == fold[0]).all() and np.bincount(fold[0]).tolist() == [4] * 5


def test_the_rows_that_are_ranked():
    ranked = [n - MIXTURE.rows_to_learn(n) for n in (20, 100, 400, 2500, 100_000)]
    assert ranked == [10, 40, 100, 350, 80_000]


@pytest.mark.parametrize("components", [0, 2.5, True, "3"])
def test_a_bad_size_is_refused(components):
    with pytest.raises(cpme.InputError, match="components must be a whole number"):
        cpme.Mixture(components)
