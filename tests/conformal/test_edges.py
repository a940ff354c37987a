"""Awkward requests get the right answer, or an error that names the cure."""

import numpy as np
import pytest

import cpme
from cpme.conformal import _duration as duration
from tests.samples import KNOTS, POOLED, sample

TRAIN, NEW = sample(0, 32), sample(1, 4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"confidence": 95}, "for 95%, give 0.95"),
        ({"confidence": 1}, "between 0 and 1"),
        ({"confidence": np.nan}, "between 0 and 1"),
        ({"confidence": []}, "flat list"),
        ({"confidence": "high"}, "confidence must hold real numbers"),
        ({"method": "bootstrap"}, "one of 'refit', 'leverage'"),
        ({"tails": "both"}, "one of 'symmetric'"),
        ({"by_region": "kind"}, r"Data\(group="),
        ({"by_region": True, "new": NEW.replace(group="a")}, "Give group= to both"),
        ({"precision": "half"}, "one of 'float64'"),
        ({"device": "cpu:99"}, "it sees"),
        ({"device": "abacus"}, "no device 'abacus'"),
        ({"chunk_size": 0}, "1 or more"),
        ({"seed": -1}, "0 or more"),
        ({"model": cpme.Spline()}, r"Model\(basis\)"),
        ({"new": [1.0]}, "new must be a cpme.Data"),
        ({"new": cpme.Data([[1.0, 2.0]])}, "2 column"),
        ({"train": TRAIN.replace(y=None)}, "has no y"),
        ({"train": TRAIN[:0]}, "no rows"),
        ({"train": cpme.Data([1, 5, 9], [1, 2, 3])}, "4 parameters: there are only 3"),
        ({"train": TRAIN.replace(x=np.tile([1, 5, 9, 9], 8))}, "3 distinct x"),
        ({"train": TRAIN.replace(x=np.full(32, 5)), "model": cpme.Model()}, "same in every row"),
        ({"model": cpme.Model(cpme.Spline([3, 70]))}, "beyond knot 70.*Remove the knot"),
        ({"model": cpme.Model([cpme.Spline()] * 2)}, "2 bases but x has 1"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(cpme.InputError, match=message):
        cpme.predict(**({"model": POOLED, "train": TRAIN, "new": NEW} | change))


@pytest.mark.parametrize(
    ("z", "message"), [([1, np.nan], "row 1"), (np.ones((3, 2)), r"\(4, n_z\)")]
)
def test_bad_candidates(z, message):
    with pytest.raises(cpme.InputError, match=message):
        cpme.p_values(POOLED, TRAIN, NEW, z)


def test_absurd_candidates_are_rejected_without_overflow():
    assert (cpme.p_values(POOLED, TRAIN, NEW, [-1e300, 1e30, 1e300]) < 0.1).all()


def test_no_new_points():
    assert cpme.p_values(POOLED, TRAIN, NEW[:0], [1.0]).shape == (0, 1)
    sets = cpme.predict(POOLED, TRAIN, NEW[:0])
    assert (len(sets.to_frame()), sets.pieces, sets.contains([]).shape) == (0, [], (0,))


def test_an_empty_inner_region_is_bridged():
    train = sample(0, 50)
    train = train[(train.x < KNOTS[0]) | (train.x > KNOTS[1])]
    new = cpme.Data([5.0], x_err=0.1, y_err=0.5)
    assert np.isfinite(cpme.predict(POOLED, train, new, 0.9).width).all()
    assert np.isinf(cpme.predict(POOLED, train, new, 0.9, by_region=True).width).all()


@pytest.mark.parametrize("method", ["leverage", "refit", "jackknife+"])
def test_a_region_with_one_point_is_reported(method):
    model = cpme.Model(cpme.Spline([3, np.sort(TRAIN.x)[-2]]))
    new = cpme.Data([5.0], x_err=0.1, y_err=0.5)
    sets = cpme.predict(model, TRAIN, new, 0.9, method=method)
    assert np.isfinite(sets.width).all()
    assert "one point alone determines" in sets.notes[0]
    with pytest.warns(cpme.CpmeWarning, match="deleted fits failed"):
        cpme.p_values(model, TRAIN, new, [5.0], method=method)


def test_fits_that_stop_early_are_reported():
    model = cpme.Model(cpme.Spline(KNOTS), max_iter=1)
    assert all("reached max_iter" in note for note in cpme.predict(model, TRAIN, NEW, 0.9).notes)
    assert cpme.fit(model, TRAIN).status == "max_iter"


def test_extrapolation_gets_a_note_and_a_wider_set():
    sets = cpme.predict(POOLED, TRAIN, cpme.Data([9, 25, 1e9], x_err=0.1, y_err=0.5), 0.8)
    assert ["far outside" in note for note in sets.notes] == [False, True, True]
    assert sets.width[0] < sets.width[1] < sets.width[2]


def test_a_missing_x_error_gets_a_note():
    assert "no x error bar" in cpme.predict(POOLED, TRAIN, NEW.replace(x_err=None), 0.9).notes[0]


@pytest.mark.parametrize("slope", [0, 2])
def test_exact_data_gives_a_point(slope):
    sets = cpme.predict(POOLED, cpme.Data(TRAIN.x, 1 + slope * TRAIN.x), cpme.Data([5.0]), 0.9)
    assert sets.contains([1 + slope * 5.0]).all()
    assert sets.width[0] < 1e-6


def test_a_long_refit_job_says_so_before_it_starts(monkeypatch):
    monkeypatch.setattr(duration, "LONG_SECONDS", 1e-9)
    done = []
    with pytest.raises(cpme.CpmeWarning, match=r'take roughly \d+ .*method="leverage"'):
        cpme.predict(POOLED, TRAIN, NEW, method="refit", progress=lambda *a: done.append(a))
    assert not done


def test_an_absurd_y_at_the_end_of_the_data_cannot_drag_the_mean_to_itself():
    """A precise x just below the lowest training x, beside points whose x errors are larger."""
    rng = np.random.default_rng(0)
    x = np.linspace(0.4, 40, 96)
    train = cpme.Data(x, 5 * x + rng.normal(size=96) * (1 + x / 5), 0.2 * np.sqrt(x), 0.1 * x)
    new = cpme.Data([0.01], x_err=0.003, y_err=0.01)
    p = cpme.p_values(cpme.Model(cpme.Spline([10, 25])), train, new, [-1e7, -1e4, 1e4, 1e7])
    assert p.max() < 0.05
