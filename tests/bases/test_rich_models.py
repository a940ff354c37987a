"""Products, the ridge, categories and gaps, from `Data` to p-values and sets."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cpme
from cpme.testing import check_validity
from tests.bases.models import KNOT, NODES, hats, rich, table
from tests.kernels.test_export import lower_all, run_every_method

pytestmark = pytest.mark.filterwarnings("ignore::cpme.CpmeWarning")
DATA = table(0)
N = len(DATA)
slow = pytest.mark.exhaustive


@pytest.mark.parametrize("method", ["leverage", pytest.param("refit", marks=slow)])
@pytest.mark.parametrize("rare", [False, pytest.param(True, marks=slow)])
def test_every_rank_is_taken_once(method, rare):
    """With `rare`, one point alone has its level, and one alone has a gap."""
    x = DATA.x.copy()
    if rare:
        x[[4, 10, 17], 1] = 0.3, 1.2, 2.0
    else:
        x[0, 2] = 1
    p = check_validity(rich(), DATA.replace(x=x), method=method)
    assert_array_equal(np.sort(p), np.arange(1, N + 1) / N)


@slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("ridge", [0, [0, 30, 1]])
@pytest.mark.parametrize("method", ["leverage", "refit"])
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_exact_test(seed, ridge, method, precision):
    p = check_validity(rich(ridge), table(seed), method=method, tails="equal", precision=precision)
    assert p.min() <= 4 / N


@slow
def test_the_exact_test_within_chosen_regions():
    model = rich(scatter=[0, 2], regions=[1])
    p, gap = check_validity(model, DATA, by_region=True), np.isnan(DATA.x[:, 1])
    for among in (p[gap], p[~gap]):
        assert_array_equal(np.sort(among), np.arange(1, len(among) + 1) / len(among))


def test_units_origins_and_codes_change_nothing():
    data = DATA[1:]
    unit, origin = np.array([1e3, -0.01, -7]), np.array([2e4, 5, 3])
    x_err = data.x_err[0] * abs(unit)
    moved = cpme.Data(origin + unit * data.x, 9 + 1e-4 * data.y, x_err, 1e-4 * data.y_err[0])
    z = data.y[:4, None] + np.linspace(-3, 3, 8)
    p = cpme.p_values(rich(), data[4:], data[:4], z)
    model = rich(unit=unit[0], origin=origin[0])
    assert_array_equal(cpme.p_values(model, moved[4:], moved[:4], 9 + 1e-4 * z), p)
    assert len(np.unique(p)) > 8


@slow
def test_x_errors_reach_y_through_a_product():
    """y = a b: an error in a matters as b is large, and one in b as a is."""
    rng = np.random.default_rng(0)
    true = rng.uniform(-20, 20, (1500, 2))
    x_err = rng.uniform(0, 0.3, true.shape)
    x, y = true + x_err * rng.normal(size=true.shape), true.prod(axis=1) + rng.normal(size=1500)
    fit = cpme.fit(cpme.Model(products=[cpme.Product(1, by=0)]), cpme.Data(x, y, x_err))
    new = cpme.Data([[0, 15], [15, 0], [15, 0]], [1.0] * 3, [[0.2, 0], [0.2, 0], [0, 0.2]])
    spread = (new.y - fit.mean(new.x)) / fit.residuals(new)
    assert_allclose(spread, [10**0.5, 1, 10**0.5], rtol=0.12)


@slow
def test_a_fit_finds_planted_coefficients_and_can_be_pickled():
    data = table(1, 1500)[1:]
    size, bright, kind = data.x.T
    bright = np.where(np.isnan(bright), 1, bright)
    y = abs(size - KNOT) + bright * (hats(size, NODES) @ [1, -1, 2]) + kind
    noisy = y + np.random.default_rng(1).normal(0, 0.05, len(y))
    fit = pickle.loads(pickle.dumps(cpme.fit(rich(0.1), cpme.Data(data.x, noisy))))
    assert_allclose(fit.mean(data.x), y, atol=0.05)
    assert_allclose(fit.beta[3], 1, atol=0.02)  # the brightness, at the first node
    assert_allclose(fit.beta[6:8], [-2, 1], atol=0.02)  # and its change at the others


@slow
@pytest.mark.parametrize("method", ["leverage", "refit", "split", "jackknife+"])
def test_a_new_level_needs_a_ridge_for_a_bounded_set(method):
    data = table(2, 62)
    free, ridged = (
        cpme.predict(rich(ridge), data[2:], data[:2], 0.8, method=method) for ridge in (0, 2)
    )
    assert (free.lower[0], free.upper[0]) == (-np.inf, np.inf) and free.width[1] < 15
    assert (ridged.width < 15).all()
    for sets in (free, ridged):
        assert [cpme.Note.UNSEEN_LEVEL in code for code in sets.codes] == [True, False]


@slow
def test_knots_are_learned_beside_products_categories_and_gaps():
    rng = np.random.default_rng(0)
    x = np.c_[rng.uniform(0, 10, (240, 2)), np.arange(240) % 3]
    y = 2 * abs(x[:, 0] - 4) + x[:, 1] * (1 + 0.03 * x[:, 2]) + x[:, 2] + rng.normal(0, 0.1, 240)
    x[::12, 0], y[::12] = np.nan, x[::12, 1] + x[::12, 2]
    model = cpme.Model(
        [cpme.WithGaps(cpme.Spline("auto")), cpme.Spline(), cpme.Categorical()],
        products=[cpme.Product(1, by=2)],
        ridge=0.1,
    )
    sets = cpme.predict(model, cpme.Data(x[2:], y[2:]), cpme.Data(x[:2]), 0.9)
    assert isinstance(sets.model.bases[0], cpme.WithGaps) and sets.model.products == model.products
    assert min(abs(np.array(sets.model.bases[0].knots) - 4)) < 0.3
    assert (sets.width < 2).all()


@slow
def test_the_short_cut_agrees_with_direct_fits():
    data = table(3, 280)
    fast, direct = (
        cpme.predict(rich(), data[24:], data[:24], 0.9, direct=d) for d in (False, True)
    )
    assert_allclose([fast.lower, fast.upper], [direct.lower, direct.upper], atol=2e-3)


@slow
def test_programs_lower_for_cuda(calls):
    data = table(0, 32)[np.r_[1:5, 0, 5:32]]
    run_every_method(rich(), data, ["leverage", "split", "jackknife+"], precision="float32")
    assert len(lower_all(calls)) > 5
