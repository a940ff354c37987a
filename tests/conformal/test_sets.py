import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme.conformal import accepts, search
from tests.samples import KNOTS, PAPER, PLANET_SPLINE, POOLED, planets, sample

TRAIN, NEW = sample(0, 32), sample(1, 4)


def ends(sets):
    return np.c_[sets.estimate, sets.lower, sets.upper]


def assert_agrees(model, confidence, grid, **options):
    sets = cpme.predict(model, TRAIN, NEW, confidence, **options)
    z = sets.estimate[:, None] + grid
    p = cpme.p_values(model, TRAIN, NEW, z, **options)
    assert (sets.contains(z) == accepts(p[..., None], confidence)).all()
    return sets


GRID = np.r_[np.linspace(-8, 8, 400), -1e9, -1e3, -40, 40, 1e3, 1e9]


@pytest.mark.parametrize(
    "method", ["leverage", "split", pytest.param("jackknife+", marks=pytest.mark.exhaustive)]
)
@pytest.mark.parametrize("tails", ["symmetric", "equal", "upper", "lower"])
@pytest.mark.parametrize("by_region", [False, True])
def test_pooled_sets_agree_with_p_values(method, tails, by_region):
    assert_agrees(POOLED, [0.1, 0.6, 0.9], GRID, method=method, tails=tails, by_region=by_region)


@pytest.mark.filterwarnings("ignore::cpme.CpmeWarning")
@pytest.mark.parametrize(
    ("model", "method"),
    [(POOLED, "refit"), *((PAPER, m) for m in ("refit", "leverage", "split", "jackknife+"))],
)
def test_other_sets_agree_with_p_values(model, method):
    assert_agrees(model, [0.1, 0.6, 0.9], GRID[::-4] if method == "refit" else GRID, method=method)


def test_ends_are_outside_by_less_than_the_tolerance():
    sets = cpme.predict(POOLED, TRAIN, NEW, 0.9)
    inward = 1e-6 * sets.width
    z = np.c_[sets.lower - 1e-12, sets.lower + inward, sets.upper - inward, sets.upper + 1e-12]
    assert (accepts(cpme.p_values(POOLED, TRAIN, NEW, z), 0.9) == [False, True, True, False]).all()


def test_the_search_finds_pieces_and_a_hole_between_its_candidates():
    def gaps(point, z):
        hole = np.abs(z - 1.05) - 0.1
        return np.where(point == 0, np.minimum(hole, 3 - z), -1.0)[:, None, None]

    crossings = search.find_crossings(gaps, np.arange(2), POOLED.scorer.scan, np.dtype(float), 1)
    owner, pieces = search.intersect(crossings, 1, 1)
    assert owner.tolist() == [0, 0]
    assert_allclose(pieces, [[-np.inf, 0.95], [1.15, 3]], atol=1e-5)


def test_a_finer_scan_keeps_the_coarse_candidates():
    coarse, fine = (search.scan_positions(PAPER.scorer.scan, np.dtype(float), r) for r in (1, 3))
    assert_allclose(fine[::3], coarse)


@pytest.mark.parametrize(("n", "confidence"), [(9, 0.9), (19, 0.95), (99, 0.99)])
def test_the_fewest_points_for_a_confidence(n, confidence):
    data, new = sample(n, n), NEW.replace(x=[4, 4.5, 5, 5.5])
    assert np.isfinite(cpme.predict(cpme.Model(), data, new, confidence).width).all()
    sets = cpme.predict(cpme.Model(), data[1:], new, confidence)
    assert all(piece.tolist() == [[-np.inf, np.inf]] for piece in sets.pieces)
    assert f"needs at least {n} training points and there are {n - 1}" in sets.notes[0]


def test_an_unseen_group_gets_the_whole_line():
    train, new = TRAIN.replace(group="a"), NEW.replace(group=["a", "a", "a", "b"])
    sets = cpme.predict(POOLED, train, new, 0.9, by_region=True)
    assert np.isfinite(sets.width).tolist() == [True, True, True, False]
    assert "in this region or group and there are 0" in sets.notes[3]


def test_one_sided_bounds_and_equal_tails():
    upper, lower = (cpme.predict(POOLED, TRAIN, NEW, 0.9, tails=t) for t in ("upper", "lower"))
    assert (upper.lower == -np.inf).all()
    assert (lower.upper == np.inf).all()
    assert not upper.notes.any()
    both = cpme.predict(POOLED, TRAIN, NEW, 0.8, tails="equal")
    assert_allclose([both.lower, both.upper], [lower.lower, upper.upper], atol=1e-5)


def test_several_confidences_add_a_last_axis():
    sets = cpme.predict(POOLED, TRAIN, NEW, [0.1, 0.6, 0.9])
    single = cpme.predict(POOLED, TRAIN, NEW, 0.9)
    assert sets.lower.shape == sets.contains(NEW.y).shape == sets.notes.shape == (4, 3)
    assert_allclose(sets.pieces[1][2], single.pieces[1], atol=1e-5)
    assert_allclose(sets.interval_score(NEW.y)[:, 2], single.interval_score(NEW.y), atol=1e-4)
    assert sets.to_frame().loc[1, "confidence"].tolist() == [0.1, 0.6, 0.9]
    assert list(single.to_frame()) == ["estimate", "lower", "upper", "pieces", "note"]


def test_pieces_holes_and_empty_sets_are_reported_as_they_are():
    pieces = np.array([[-np.inf, 0], [1, 2], [0, 1]])
    sets = replace(cpme.predict(POOLED, TRAIN, NEW[:3], 0.9), _owner=np.r_[0, 0, 2], _ends=pieces)
    assert [len(piece) for piece in sets.pieces] == [2, 0, 1]
    assert_allclose(np.c_[sets.lower, sets.upper], [[-np.inf, 2], [np.nan, np.nan], [0, 1]])
    assert sets.contains(0.5).tolist() == [False, False, True]
    assert_allclose(sets.interval_score([0, 0, 1.5]), [np.inf, np.inf, 11])
    assert sets.transform(lambda y: 10**y).pieces[0].tolist() == [[0, 1], [10, 100]]
    assert pickle.loads(pickle.dumps(sets)).upper[0] == 2
    with pytest.raises(ValueError, match="increasing"):
        sets.transform(np.negative)


@pytest.mark.parametrize("tails", ["upper", "lower"])
def test_a_one_sided_set_gets_the_quantile_score(tails):
    sets = cpme.predict(POOLED, TRAIN, NEW, 0.9, tails=tails)
    inward = -1 if tails == "upper" else 1
    assert_allclose(sets.interval_score(getattr(sets, tails) + 2 * inward), 2)
    assert_allclose(sets.interval_score(getattr(sets, tails) - 2 * inward), -2 + 2 / 0.1)


def test_the_papers_sets_are_unbounded_and_say_so():
    sets = cpme.predict(PAPER, TRAIN, NEW, 0.9)
    assert np.isinf(sets.width).all()
    assert all("unbounded: the paper's score" in note for note in sets.notes)


def test_unchanged_by_the_order_of_rows_and_by_batching():
    expected = ends(cpme.predict(POOLED, TRAIN, NEW, 0.9))
    shuffled = TRAIN[np.random.default_rng(0).permutation(len(TRAIN))]
    assert_allclose(ends(cpme.predict(POOLED, shuffled, NEW, 0.9)), expected, atol=1e-5)
    singly = [ends(cpme.predict(POOLED, TRAIN, NEW[i], 0.9)) for i in range(len(NEW))]
    assert_allclose(np.concatenate(singly), expected, atol=1e-5)
    assert_allclose(ends(cpme.predict(POOLED, TRAIN, NEW, 0.9, chunk_size=3)), expected, atol=1e-5)


@pytest.mark.parametrize("degree", [1, pytest.param(3, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize(
    ("x_unit", "y_unit", "offset"), [(1e-9, 1e12, 0), (1e12, 1e-9, 0), (1e12, 1e12, 0), (1, 1, 1e6)]
)
def test_unchanged_by_units_and_offsets(degree, x_unit, y_unit, offset):
    def convert(data):
        x_err, y_err = np.multiply(data.x_err, x_unit), np.multiply(data.y_err, y_unit)
        return cpme.Data(data.x * x_unit + offset, data.y * y_unit, tuple(x_err), tuple(y_err))

    expected = cpme.predict(cpme.Model(cpme.Spline(KNOTS, degree)), TRAIN, NEW, 0.8)
    model = cpme.Model(cpme.Spline(np.multiply(KNOTS, x_unit) + offset, degree))
    found = cpme.predict(model, convert(TRAIN), convert(NEW), 0.8)
    assert_allclose(ends(found) / y_unit, ends(expected), atol=1e-5)


def test_without_a_new_y_error_every_y_error_is_dropped():
    bare = NEW.replace(y=None, y_err=None)
    expected = cpme.predict(POOLED, TRAIN.replace(y_err=None), bare, 0.9)
    assert (ends(cpme.predict(POOLED, TRAIN, bare, 0.9)) == ends(expected)).all()
    with pytest.raises(ValueError, match="needs a y error bar"):
        cpme.predict(PAPER, TRAIN, bare)


def test_a_distant_y_cannot_talk_its_way_into_a_thin_region():
    for seed in range(20):
        new = sample(100 + seed, 4)
        p = cpme.p_values(POOLED, sample(seed, 30), new, [-1e6, -1e3, 1e3, 1e6])
        assert not accepts(p, 0.9).any()


@pytest.mark.exhaustive
def test_leverage_is_close_to_refit():
    train, z = sample(2, 99), NEW.y[:, None] + [-1, 0, 1]
    fast, slow = (cpme.p_values(POOLED, train, NEW, z, method=m) for m in ("leverage", "refit"))
    assert np.abs(fast - slow).max() <= 0.031


@pytest.mark.parametrize("step", [20, pytest.param(1, marks=pytest.mark.exhaustive)])
def test_float32_moves_the_planets_ends_little(data_dir, step):
    train, test = planets(data_dir, "train"), planets(data_dir, "test")[::step]
    double = cpme.predict(cpme.Model(PLANET_SPLINE), train, test)
    single = cpme.predict(cpme.Model(PLANET_SPLINE), train, test, precision="float32")
    assert np.abs(ends(single) - ends(double)).max() < 0.01


@pytest.mark.exhaustive
def test_a_planets_set_is_unbounded_with_the_papers_score(data_dir):
    train, test = planets(data_dir, "train"), planets(data_dir, "test")
    paper = cpme.predict(cpme.Model(PLANET_SPLINE, "paper"), train, test[0])
    assert np.isinf(paper.width).all()
