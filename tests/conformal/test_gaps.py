"""Missing error bars, far-off points and float32 leave the guarantee whole."""

import numpy as np
import pytest

import cpme
from cpme import Note
from cpme.conformal._exchange import readings
from cpme.conformal._observed import _union
from cpme.testing import check_validity
from tests.samples import PAPER, POOLED, sample, two_covariates

N = 20


def blanked(data, x=(), y=(), corr=None):
    """The data without the bars of some rows."""

    def without(values, rows):
        return np.where(np.isin(np.arange(len(data)), rows), np.nan, values)

    return data.replace(
        x_err=without(data.x_err[1], x),
        y_err=without(data.y_err[1], y),
        corr=None if corr is None else without(np.linspace(-0.6, 0.6, len(data)), corr),
    )


def gappy(seed):
    """Each kind of bar is missing from none, one, two, half, all but one or all of the rows."""
    rng = np.random.default_rng(seed)
    rows = [rng.permutation(N)[: rng.choice([0, 1, 2, N // 2, N - 1, N])] for _ in range(3)]
    data = blanked(sample(seed, N), *rows)
    return data.replace(y=data.y + 3 * np.isnan(data.y_err[0]) * rng.normal(size=N))


def far_off(data, x):
    """The first row moved far along the line."""
    first = np.arange(len(data)) == 0
    return data.replace(x=np.where(first, x, data.x), y=np.where(first, 2 * x, data.y))


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (POOLED, "leverage"),
        pytest.param(POOLED, "refit", marks=pytest.mark.exhaustive),
        pytest.param(PAPER, "refit", marks=pytest.mark.exhaustive),
    ],
)
def test_any_pattern_of_gaps(model, method):
    for seed in range(16):
        tails = ("symmetric", "equal")[seed % 2]
        data = gappy(seed)
        if model.scorer.needs_y_err and np.isfinite(data.y_err[0]).sum() == 1:
            with pytest.raises(cpme.InputError, match="training points have none"):
                check_validity(model, data, method=method, tails=tails)
        else:
            check_validity(model, data, method=method, tails=tails)


@pytest.mark.parametrize(
    "method", ["leverage", pytest.param("refit", marks=pytest.mark.exhaustive)]
)
@pytest.mark.parametrize(("degree", "precision"), [(2, "float64"), (1, "float32")])
@pytest.mark.exhaustive
def test_far_off_x(degree, precision, method):
    model = cpme.Model(cpme.Spline(degree=degree))
    for seed, x in enumerate([30, 100, 300, 1e3, 3e3, -3e3, 1e4, 1e5] * 2):
        data = sample(seed, N) if seed < 8 else blanked(sample(seed, N), [3, 4], [5, 6, 7])
        check_validity(model, far_off(data, x), method=method, precision=precision)


@pytest.mark.filterwarnings("ignore::cpme.CpmeWarning")
@pytest.mark.parametrize("x", [300, 3000])
def test_sets_and_p_values_agree_far_off(x):
    model, data = cpme.Model(cpme.Spline(degree=2)), far_off(sample(0, N), x)
    sets = cpme.predict(model, data[1:], data[0], 0.9)
    z = sets.estimate + np.r_[-1, 1][:, None] * np.logspace(1, 9, 12)
    p = cpme.p_values(model, data[1:], data[0], z.ravel())
    assert (sets.contains(z.reshape(1, -1)) == cpme.conformal.accepts(p, 0.9)).all()


def test_a_lone_gap_in_a_long_table_costs_one_rank_and_no_bars():
    data = blanked(sample(0, 100), y=[7])
    (reading,) = readings(data[:-1], data[-1])
    assert reading.train.y_err is not None
    assert np.flatnonzero(reading.lone).tolist() == [7]
    assert np.delete(check_validity(POOLED, data), 7).min() == 2 / 100


def test_bars_that_new_points_lack_are_set_aside_and_no_row_is():
    train, new = blanked(sample(0, 30), [1, 2, 3], [4, 5, 6]), cpme.Data([2.0, 5.0, 8.0])
    bare = cpme.predict(POOLED, cpme.Data(train.x, train.y), new, 0.8)
    sets = cpme.predict(POOLED, train, new, 0.8)
    np.testing.assert_array_equal(sets.upper, bare.upper)
    assert sets.effective_size.tolist() == [30] * 3
    assert sets.codes.tolist() == [Note.NO_X_BAR] * 3


def test_a_row_with_no_y_and_a_blank_bar_gets_the_sets_of_both_readings():
    data, rng = sample(0, 30), np.random.default_rng(0)
    for quiet in (True, False):  # each reading is once the wider
        blank = np.arange(30) % 2 == 0
        noise = 6 * (blank != quiet) * rng.normal(size=30)
        train = blanked(data, y=np.flatnonzero(blank)).replace(y=data.y + noise)
        new = cpme.Data([4.0, 6.0], x_err=0.1, y_err=np.nan)
        each_way = new.replace(y=[2, 3]), new.replace(y_err=None)
        both, gap, absent = (cpme.predict(POOLED, train, each, 0.8) for each in (new, *each_way))
        assert ((gap.width < absent.width) == quiet).all()
        np.testing.assert_allclose(both.lower, np.minimum(gap.lower, absent.lower))
        np.testing.assert_allclose(both.upper, np.maximum(gap.upper, absent.upper))
        assert both.codes.tolist() == [Note.GAP_LIKE_OTHERS] * 2
        z = np.linspace(-9, 15, 9)
        p_both, *p_each = (cpme.p_values(POOLED, train, each, z) for each in (new, *each_way))
        np.testing.assert_array_equal(p_both, np.maximum(*p_each))


def test_overlapping_pieces_are_joined_and_others_kept():
    pieces = np.array([[5, 7], [-np.inf, 3], [2, 4], [4, 4.5], [2, 2], [3, 9]])
    owner, ends = _union(np.array([1, 1, 1, 1, 0, 2]), pieces)
    assert owner.tolist() == [0, 1, 1, 2]
    assert ends.tolist() == [[2, 2], [-np.inf, 4.5], [5, 7], [3, 9]]


@pytest.mark.parametrize("bar", ["x_err", "y_err"])
def test_a_bar_unlike_any_in_training_is_told(bar):
    train = sample(0, 30)
    known = getattr(train, bar)[1]
    sizes = [15 * known.max(), 2 * known.max(), known.min() / 2]
    sets = cpme.predict(POOLED, train, sample(1, 3).replace(**{bar: sizes}), 0.8)
    assert sets.codes.tolist() == [Note.BAR_LARGER, Note(0), Note(0)]
    assert "guarantee does not reach" in sets.notes[0]
    alike = train.replace(**{bar: 0.3})
    new = sample(1, 3).replace(**{bar: [0.02, 0.2, 4.5]})
    codes = cpme.predict(POOLED, alike, new, 0.8).codes
    assert codes.tolist() == [Note.BAR_SMALLER, Note(0), Note.BAR_LARGER]
    with pytest.warns(cpme.CpmeWarning, match="For 1 of 3 p-values, an error bar is far larger"):
        cpme.p_values(POOLED, alike, new, [3.0])


def test_correlations_among_x_errors_that_one_table_lacks_are_set_aside():
    plain = two_covariates(0, 30)
    tied = plain.replace(x_corr=[[1, 0.6], [0.6, 1]])
    for train, new, kept in ((tied, tied, True), (tied, plain, False), (plain, tied, False)):
        (reading,) = readings(train, new[:3])
        assert (reading.train.x_corr is not None) == (reading.new.x_corr is not None) == kept


def test_each_new_row_gets_the_bars_that_it_shares():
    train, new = sample(0, 30), blanked(sample(1, 3), y=[1])
    sets = cpme.predict(POOLED, train, new, 0.8)
    assert sets.codes.tolist() == [Note(0), Note.NO_Y_BAR, Note(0)]
    for i, alone in enumerate([new[0], new[1].replace(y_err=None), new[2]]):
        assert sets.upper[i] == pytest.approx(cpme.predict(POOLED, train, alone, 0.8).upper[0])


def test_rows_without_a_bar_get_a_variance_of_their_own():
    data, rng = sample(0, 100), np.random.default_rng(0)
    noisy = np.arange(100) % 3 == 0
    data = blanked(data, y=np.flatnonzero(noisy))
    train = data.replace(y=data.y + 8 * noisy * rng.normal(size=100))
    sets = cpme.predict(POOLED, train, cpme.Data([5, 5], x_err=0.1, y_err=[0.5, np.nan]), 0.8)
    assert sets.width[1] > 4 * sets.width[0]
    assert sets.codes.tolist() == [Note(0), Note.GAP_LIKE_OTHERS]


@pytest.mark.parametrize("bar", ["x_err", "y_err"])
def test_an_exact_point_among_inexact_ones_is_told(bar):
    train, new = sample(0, 30), sample(1, 1).replace(**{bar: 0})
    assert "guarantee does not reach" in cpme.predict(POOLED, train, new, 0.8).notes[0]
    with pytest.warns(cpme.CpmeWarning, match="guarantee does not reach"):
        cpme.p_values(POOLED, train, new, new.y)
    some_exact = train.replace(**{bar: np.arange(30) % 2 * 0.1})
    assert not cpme.predict(POOLED, some_exact, new, 0.8).codes[0]


def test_groups_and_regions_together():
    data = sample(0, 31).replace(group=np.arange(31) % 2)
    sets = cpme.predict(POOLED, data[1:], data[0], 0.5, by_region="both")
    region = np.digitize(data.x, [3, 7])
    assert sets.effective_size == ((region == region[0]) & (data.group == 0)).sum() - 1
    check_validity(POOLED, data, by_region="both")


@pytest.mark.exhaustive
def test_pairs_of_unmeasured_rows_are_covered_where_blank_bars_are_the_noisy_ones():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        x, blank = rng.uniform(0, 10, 70 + 6), np.r_[rng.random(70) < 0.5, [True] * 6]
        y = 0.5 * x + rng.normal(0, np.where(blank, 2.5, 0.5))
        data = cpme.Data(x, y, y_err=np.where(blank, np.nan, 0.4))
        for pair in np.arange(70, 76).reshape(3, 2):
            sets = cpme.predict(cpme.Model(), data[:70], data[pair].replace(y=None), 0.9)
            covered += list(sets.contains(y[pair]))
    assert np.mean(covered) > 0.865  # three standard errors below 0.9; the quiet reading gives 0.8
