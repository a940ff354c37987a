"""Several rows for one object: the objects are exchangeable, and the rows are not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme import Note
from cpme.conformal._roles import Roles
from cpme.data._objects import representatives
from cpme.testing import check_validity
from tests.samples import POOLED, LeastSquares, censored, sample, two_covariates, weighted

LINE = cpme.Model()


def measured_again(data, seed):
    """Each row becomes an object of one to four rows, in random order."""
    rng = np.random.default_rng(seed)
    own = rng.permutation(np.repeat(np.arange(len(data)), rng.integers(1, 5, len(data))))
    rows, noise = data[own], 0.05 * rng.normal(size=(2, len(own)))
    return rows.replace(
        x=(rows.x.T + noise[0]).T, y=rows.y + noise[1], object_id=[f"s{k}" for k in own]
    )


DATA = measured_again(sample(0, 20), 0)
NEW = cpme.Data([2.0, 6.0], x_err=0.1, y_err=0.5)


@pytest.mark.parametrize(("method", "turns"), [("leverage", 20), ("split", 10)])
def test_the_objects_take_every_rank_once(method, turns):
    p = check_validity(LINE, DATA, method=method, seed=3)
    assert_allclose(np.sort(p[~np.isnan(p)]), np.arange(1, turns + 1) / turns)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["leverage", "split"])
def test_the_exact_test_with_gaps_limits_weights_and_groups(method):
    for seed in range(3):
        data = measured_again(weighted(censored(sample(seed, 24), seed)), seed)
        rng = np.random.default_rng(seed)
        bars = np.where(rng.random(len(data)) < 0.1, np.nan, data.x_err[1])
        data = data.replace(x_err=bars, group=rng.integers(0, 2, len(data)))
        check_validity(LINE, data, method=method, by_region=seed > 0, seed=seed)


@pytest.mark.exhaustive
def test_the_exact_test_with_learned_knots():
    p = check_validity(cpme.Model(cpme.Spline("auto")), measured_again(sample(1, 30), 1))
    assert_allclose(np.sort(p[~np.isnan(p)]), np.arange(1, 16) / 15)


class Nearest:
    """Interpolates its rows, so any leak of an object's other rows would show."""

    def fit(self, x, y):
        self.x, self.y = np.ravel(x), y

    def predict(self, x):
        return self.y[np.abs(x - self.x).argmin(axis=1)]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


@pytest.mark.parametrize(
    ("model", "objects", "ranked", "tails"),
    [
        (cpme.Learner(Nearest()), 24, 12, "symmetric"),
        (cpme.Learner(np.sqrt, prefit=True), 12, 12, "upper"),
        slow(cpme.Mixture(2), 40, 20, "shortest"),
        slow(cpme.Mixture(), 30, 15, "lower"),
        slow(cpme.Auto(), 20, 20, "symmetric"),
    ],
)
def test_the_objects_that_a_model_has_not_learned_from_take_every_rank_once(
    model, objects, ranked, tails
):
    data = measured_again(sample(2, objects), 2)
    p = check_validity(model, data.replace(x=np.abs(data.x)), tails=tails)
    p = np.sort(p[~np.isnan(p)])
    assert len(p) in (ranked, ranked + 1)  # the last object is new while the rest are divided
    assert_allclose(p, np.arange(1, len(p) + 1) / len(p))


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", [cpme.Model, cpme.Mixture])
def test_the_exact_test_where_auto_chooses(kind, monkeypatch):
    monkeypatch.setattr("cpme.models._auto._LEAST_RANKED", 10)
    monkeypatch.setattr(cpme.Mixture, "rows_to_learn", lambda self, n: n)
    rng = np.random.default_rng(3)
    x = rng.uniform(0, 10, 252)
    bend = 4 * np.abs(x - 4) if kind is cpme.Model else 9 * (np.sin(2 * x) > 0)
    data = measured_again(cpme.Data(x, bend + rng.normal(size=252), 0.1, 0.3), 3)
    assert type(cpme.predict(cpme.Auto(), data, NEW, 0.8).model) is kind
    p = check_validity(cpme.Auto(), data)
    assert_allclose(np.sort(p[~np.isnan(p)]), np.arange(1, 12) / 11)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "model",
    [LINE, cpme.Auto(), cpme.Mixture(1), cpme.Learner(LeastSquares())],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.parametrize("seed", range(2))
def test_the_exact_test_with_covariances_and_every_other_field(model, seed):
    data, rng = weighted(two_covariates(seed, 36)), np.random.default_rng(seed)
    bars = np.where(rng.random(36) < 0.1, np.nan, 0.4)
    data = data.replace(x_corr=[[1, 0.6], [0.6, 1]], corr=None, y_err=bars)
    data = data.replace(group=rng.integers(0, 2, 36), limit=rng.random(36) < 0.15)
    p = check_validity(model, measured_again(data, seed), by_region=seed > 0, seed=seed)
    assert np.nanmin(p) < 0.3


@pytest.mark.parametrize("ranked", [True, False])
def test_only_a_gap_in_a_ranked_row_changes_the_model_that_auto_fits(ranked):
    data = measured_again(two_covariates(0, 14), 0)
    picked, x = np.isin(np.arange(len(data)), representatives(data, 0)), data.x.copy()
    x[np.argmax(picked == ranked), 1] = np.nan
    sets = cpme.predict(cpme.Auto(), data.replace(x=x), two_covariates(1, 1), 0.8)
    assert isinstance(sets.model.bases[-1], cpme.WithGaps) == ranked
    check_validity(cpme.Auto(), data.replace(x=x))


def test_the_exact_test_sees_an_object_s_other_rows_in_the_fit(monkeypatch):
    def leaky(train, seed):
        picked = representatives(train, seed)
        rows = np.r_[picked, np.delete(np.arange(len(train)), picked)]
        return Roles(rows, np.arange(len(picked), len(rows)))

    monkeypatch.setattr(Roles, "all_ranked", leaky)
    with pytest.raises(AssertionError, match="Coverage is not guaranteed"):
        check_validity(POOLED, measured_again(sample(0, 10), 0))


def test_a_split_fits_every_row_of_its_half_and_no_other():
    roles = Roles.divided(DATA, np.zeros(len(DATA), int), seed=2)
    learned = DATA.object_id[roles.rows[roles.aside]]
    ranked = DATA.object_id[np.delete(roles.rows, roles.aside)]
    assert len(ranked) == len(set(ranked)) == len(set(learned)) == 10
    assert not set(ranked) & set(learned)
    assert len(learned) == np.isin(DATA.object_id, learned).sum()


def test_each_row_of_an_object_is_picked_as_often():
    data = cpme.Data(np.arange(4.0), object_id=["a", "b", "a", "a"])
    counts = np.bincount(np.ravel([representatives(data, seed) for seed in range(900)]))
    assert_allclose(counts, [300, 900, 300, 300], atol=45)  # three standard deviations


def test_the_sets_are_those_of_one_row_each_and_the_notes_count_objects():
    sets = cpme.predict(LINE, DATA, NEW, [0.8, 0.99], seed=4)
    single = DATA[representatives(DATA, 4)].replace(object_id=None)
    assert_allclose(sets.lower, cpme.predict(LINE, single, NEW, [0.8, 0.99]).lower)
    assert sets.effective_size.tolist() == [20, 20]
    assert "99 training objects and there are 20" in sets.notes[0, 1]


@pytest.mark.parametrize("method", ["leverage", "split"])
def test_a_row_that_is_left_out_takes_its_object_along(method):
    rows = [len(DATA) - 1, len(DATA) - 2]
    sets = cpme.predict(LINE, DATA, DATA[rows], 0.8, leave_out=[rows[0], []], method=method)
    rest = DATA[DATA.object_id != DATA.object_id[rows[0]]]
    alone = cpme.predict(LINE, rest, DATA[rows[0]], 0.8, method=method)
    assert_allclose(sets.upper[0], alone.upper[0], atol=1e-3 * alone.width[0])
    assert [Note.KNOWN_OBJECT in code for code in sets.codes] == [False, True]


def test_too_few_objects_for_the_model_are_refused_as_such():
    x = np.linspace(2, 9, 12)
    data = cpme.Data(x, np.sin(x), object_id=np.arange(12) % 2)
    with pytest.raises(cpme.InputError, match=r"one row of each object.*there are only 2"):
        cpme.predict(cpme.Model(cpme.Spline(degree=2)), data, cpme.Data([3.0]))
