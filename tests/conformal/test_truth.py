import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cpme
from cpme import Note
from cpme.conformal._truth import _mixture_bound
from experiments import true_y

LINE, Z90 = cpme.Model(), stats.norm.ppf(0.95)
NEW = cpme.Data([3.0, 5.0])


def line(n, bar, scatter=1.0, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, n)
    return cpme.Data(x, 2 * x + rng.normal(0, np.hypot(scatter, bar), n), y_err=bar)


def true(train, new=NEW, confidence=0.9, **options):
    return cpme.predict(LINE, train, new, confidence, target="true", **options)


def test_with_exact_y_it_is_the_conformal_set():
    train = line(30, 0.0)
    sets, observed = true(train), cpme.predict(LINE, train, NEW.replace(y_err=0), 0.9)
    assert_allclose([sets.lower, sets.upper], [observed.lower, observed.upper], atol=1e-4)
    assert list(sets.codes) == [Note.TRUE_Y] * 2
    assert "rests on the quoted y error bars and has no guarantee" in sets.notes[0]


def test_bars_that_hide_the_scatter_widen_it_and_are_noted():
    train = line(30, 7.0)
    sets = true(train)
    assert all(Note.SCATTER_UNDETERMINED in code for code in sets.codes)
    assert (sets.width > 2 * Z90).all()
    assert (sets.width < 0.7 * cpme.predict(LINE, train, NEW, 0.9).width).all()


def test_the_new_point_s_own_bar_plays_no_part():
    train = line(30, 1.0)
    assert_allclose(true(train, NEW.replace(y_err=[9, np.nan])).lower, true(train).lower)


def test_too_few_points_for_the_confidence_leave_it_unbounded():
    sets = true(line(30, 1.0), confidence=0.99)
    assert np.isinf([sets.lower, sets.upper]).all()
    assert Note.TOO_FEW | Note.TRUE_Y in sets.codes[0]


def test_no_new_points_give_no_sets():
    assert true(line(30, 1.0), NEW[:0]).lower.shape == (0,)


@pytest.mark.parametrize("rate", [1e-4, 0.05, 0.5, 0.8])
def test_the_bound_of_a_mixture_leaves_its_rate_outside(rate):
    variance, chance = np.array([[0.01, 1.0, 30.0]]), np.array([[0.5, 0.49, 0.01]])
    bound = _mixture_bound(variance, chance, rate)
    assert_allclose((chance * stats.norm.sf(bound / variance**0.5)).sum(), rate, rtol=1e-4)


def test_refusals():
    train = line(30, 1.0)
    with pytest.raises(cpme.InputError, match=r"need one, and 0 have\. Give y_err"):
        true(train.replace(y_err=None))
    with pytest.raises(cpme.InputError, match='score="pooled"'):
        cpme.predict(cpme.Model(score="paper"), train, NEW, target="true")


# With 4,000 points and bars as large as the scatter, a width's standard error is under 3%.
N, CLOSE = 4000, 0.1


@pytest.mark.exhaustive
def test_a_planted_scatter_is_found_at_every_level_and_on_each_side():
    train = line(N, 1.0)
    assert_allclose(true(train, confidence=[0.68, 0.9]).width, [[1.99, 2 * Z90]] * 2, rtol=CLOSE)
    bound = true(train, confidence=0.95, tails="upper")
    assert_allclose(bound.upper - 2 * NEW.x, Z90, rtol=CLOSE)
    assert (bound.lower == -np.inf).all()
    assert list(bound.codes) == [Note.TRUE_Y] * 2


@pytest.mark.exhaustive
@pytest.mark.parametrize("corr", [None, -0.6])
def test_the_x_error_stays_in_and_the_y_error_goes(corr):
    rng = np.random.default_rng(1)
    x, rho = rng.uniform(-50, 50, N), corr or 0
    dx, dy = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], N).T
    train = cpme.Data(x + dx / 2, 2 * x + rng.normal(size=N) + dy, 0.5, 1.0, corr=corr)
    assert_allclose(true(train, NEW.replace(x_err=0.5)).width, 2 * Z90 * 2**0.5, rtol=CLOSE)


@pytest.mark.exhaustive
def test_limits_and_gaps_do_not_bias_it():
    data, rng = line(N, 1.0), np.random.default_rng(2)
    bound = 2 * data.x + rng.normal(-1, 1, N)
    hidden = data.y < bound
    bars = np.where(hidden | (rng.random(N) < 0.2), np.nan, 1.0)
    sets = true(data.replace(y=np.maximum(data.y, bound), y_err=bars, limit=hidden))
    assert_allclose(sets.width, 2 * Z90, rtol=CLOSE)


@pytest.mark.exhaustive
def test_groups_and_weights_choose_the_scatter():
    wide = np.arange(N) % 2 == 1
    train = line(N, 1.0, scatter=np.where(wide, 3.0, 1.0))
    sets = true(train.replace(group=wide), NEW.replace(group=[False, True]), by_region=True)
    assert_allclose(sets.width, [2 * Z90, 6 * Z90], rtol=1.5 * CLOSE)
    weighted = true(train.replace(weight=1.0 * ~wide), NEW.replace(weight=1))
    assert_allclose(weighted.width, 2 * Z90, rtol=1.5 * CLOSE)


@pytest.mark.exhaustive
def test_a_hidden_row_has_little_say():
    train = line(90, 2.0)
    train = train.replace(y=train.y + 12 * (np.arange(90) == 0))
    hidden, absent = true(train, train[0], leave_out=[[0]]), true(train[1:], train[0])
    assert_allclose(hidden.estimate, absent.estimate, atol=1e-3)
    assert_allclose(hidden.width, absent.width, rtol=0.05)


@pytest.mark.exhaustive
def test_the_experiment_covers_when_the_bars_dominate():
    found = true_y.run([true_y.Noise("skewed", "varied", 3)], replicates=40, seed=1).iloc[0]
    assert found["coverage"] > 0.86
    assert found["score ratio"] < 0.7


@pytest.mark.exhaustive
def test_every_fifth_of_x_is_covered_where_bars_and_scatter_grow_along_it():
    found = true_y.along_x(replicates=120, seed=2, growing=("both",))
    assert found[[1, 2, 3, 4, 5]].to_numpy().min() >= 0.85
