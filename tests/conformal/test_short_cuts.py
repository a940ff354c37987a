"""The short cuts of `leverage` against the direct fits that define it."""

import numpy as np
import pytest

import cpme
from cpme.conformal.methods import Leverage
from experiments import five_tables, limits
from tests.samples import KNOTS, POOLED, censored, sample, two_covariates, weighted

pytestmark = pytest.mark.filterwarnings("ignore::cpme.CpmeWarning")
slow = pytest.mark.exhaustive


def outliers(data, rng):
    return data.replace(y=data.y + (rng.random(len(data)) < 0.04) * rng.normal(0, 30, len(data)))


def thin(data, rng):
    """Only three training rows lie beyond the last knot."""
    beyond = np.flatnonzero(data.x[16:] > KNOTS[-1]) + 16
    x = data.x.copy()
    x[beyond[3:]] = rng.uniform(0, KNOTS[-1], len(beyond[3:]))
    return data.replace(x=x)


def far_x(data, rng):
    x = data.x.copy()
    x[[0, 1, 2, 3, 20]] = 12, 20, -15, 300, 25
    return data.replace(x=x)


def ties(data, rng):
    return data.replace(x=data.x.round(), y=data.y.round(), x_err=0.1, y_err=0.5)


HARD = {
    "plain": lambda data, rng: data,
    "outliers": outliers,
    "thin": thin,
    "far x": far_x,
    "ties": ties,
    "large x bars": lambda data, rng: data.replace(x_err=8 * data.x_err[0]),
}


@pytest.fixture
def searched(monkeypatch):
    """Counts the new points that are left to the direct search."""
    counts, scanned = [], Leverage.scanned

    def counting(self, points, progress):
        counts.append(0 if self.problem.options.direct else len(points))
        return scanned(self, points, progress)

    monkeypatch.setattr(Leverage, "scanned", counting)
    return counts


def assert_contains_and_is_close(model, data, confidence=0.9, **options):
    train, new = data[16:], data[:16]
    fast = cpme.predict(model, train, new, confidence, **options)
    direct = cpme.predict(model, train, new, confidence, direct=True, **options)
    spread = cpme.fit(model, train).spread(new)
    for ours, theirs, sigma in zip(fast.pieces, direct.pieces, spread, strict=True):
        assert ours.shape == theirs.shape
        assert (np.isinf(ours) == np.isinf(theirs)).all()
        with np.errstate(invalid="ignore"):
            excess = np.nan_to_num((ours - theirs) * [-1, 1] / sigma)
        assert ((excess > -1e-9) & (excess <= 1e-3)).all(), excess


@pytest.mark.parametrize("n", [96, pytest.param(44, marks=slow), pytest.param(700, marks=slow)])
@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 9), marks=slow)])
@pytest.mark.usefixtures("each_back_end")
def test_a_fast_set_hugs_the_direct_one(n, seeds, searched):
    for seed in seeds:
        for i, harder in enumerate(HARD.values()):
            data = harder(sample(10 * seed + i, n + 16), np.random.default_rng(seed))
            assert_contains_and_is_close(POOLED, data, tails="equal", by_region=i == 0)
    assert sum(searched) < 0.5 * 16 * len(HARD) * len(seeds)  # or nothing would have been tested


@pytest.mark.usefixtures("each_back_end")
def test_an_end_in_a_thin_region_is_confirmed():
    """Here a direct fit stops so far from its root that its end lies beyond the solver's margin."""
    data = thin(sample(52, 716), np.random.default_rng(5))
    assert_contains_and_is_close(POOLED, data, tails="equal")


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 9), marks=slow)])
@pytest.mark.usefixtures("each_back_end")
def test_with_limits_and_weights(seeds, searched):
    for seed in seeds:
        data = weighted(sample(seed, 112))
        data = censored(data, seed, spared=16)
        assert_contains_and_is_close(POOLED, data, 0.8)
    assert sum(searched) < 8 * len(seeds)


@slow
@pytest.mark.parametrize("tails", ["symmetric", "upper", "lower"])
def test_with_several_covariates(tails, searched):
    model = cpme.Model(
        [cpme.Spline(KNOTS), cpme.Spline()], products=[cpme.Product(1, 0, [2, 5, 8])], ridge=[0, 2]
    )
    for seed in range(4):
        data = two_covariates(seed, 200)
        data = data.replace(x_err=0, y_err=0, corr=0) if seed % 2 else data.replace(corr=0.4)
        assert_contains_and_is_close(model, data, tails=tails)
    assert sum(searched) < 16


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 7), marks=slow)])
@slow
@pytest.mark.usefixtures("each_back_end")
def test_a_long_table_is_expanded(seeds, searched, monkeypatch):
    from cpme.conformal.methods._following import _Ends

    left, over_all_rows = [], _Ends.over_all_rows

    def counting(self, todo, progress):
        left.append(len(todo))
        over_all_rows(self, todo, progress)

    monkeypatch.setattr(_Ends, "over_all_rows", counting)
    for seed in seeds:
        harder = list(HARD.values())[seed % len(HARD)]
        data = harder(sample(seed, 8016), np.random.default_rng(seed))
        assert_contains_and_is_close(POOLED, weighted(data) if seed % 2 else data)
    assert sum(left) < 16 * len(seeds)


@pytest.mark.exhaustive
def test_a_long_table_whose_fit_converges_slowly_keeps_the_short_cut(data_dir, searched):
    plane = limits.real_tables(data_dir)["fundamental plane"]
    bounds = limits.censored(plane, 0.2, np.random.default_rng(0))
    data = limits.with_typical_bars(bounds).replace(limit=None)
    assert cpme.fit(cpme.Model(), data[16:]).iterations >= 24  # too many for a short table
    assert_contains_and_is_close(cpme.Model(), data)
    assert sum(searched) == 0


def test_a_fit_that_settles_late_keeps_the_short_cut(data_dir, searched):
    data = five_tables.candels(data_dir)
    data = data[np.random.default_rng(1).permutation(len(data))[:516]]
    assert cpme.fit(cpme.Model(), data[16:]).iterations >= 24
    assert_contains_and_is_close(cpme.Model(), data)
    assert sum(searched) == 0


@pytest.mark.parametrize("harder", ["plain", "far x"])
def test_progress_only_advances(harder, searched):
    data, seen = HARD[harder](sample(3, 96 + 160), None), []
    data = data.replace(x=np.minimum(data.x, 40))
    cpme.predict(POOLED, data[160:], data[:160], 0.9, progress=lambda *both: seen.append(both))
    assert (sum(searched) > 0) == (harder == "far x")
    assert seen == sorted(seen)
    assert seen[-1] == (160, 160)
    assert seen.count((160, 160)) == 1


@pytest.fixture
def lanes(monkeypatch):
    """Counts the candidates that a short cut leaves to direct fits."""
    counts, tally = [], Leverage.tally

    def counting(self, point, z, progress=None):
        counts.append(0 if self.problem.options.direct else len(z))
        return tally(self, point, z, progress)

    monkeypatch.setattr(Leverage, "tally", counting)
    return counts


@slow
def test_a_long_table_gives_the_direct_p_values(lanes):
    for seed, harder in enumerate(HARD.values()):
        rng = np.random.default_rng(seed)
        train, new = harder(sample(seed, 7016), rng)[16:], harder(sample(seed + 9, 256), rng)
        fast, direct = (
            cpme.p_values(POOLED, train, new, new.y[:, None], direct=flag) for flag in (False, True)
        )
        np.testing.assert_array_equal(fast, direct)
    assert sum(lanes) < 0.5 * 256 * len(HARD)


@pytest.mark.parametrize("tails", ["equal", pytest.param("symmetric", marks=slow)])
@pytest.mark.usefixtures("each_back_end")
def test_a_long_scan_gives_the_direct_p_values(tails, lanes):
    for seed, harder in enumerate(HARD.values()):
        rng = np.random.default_rng(seed)
        data = harder(sample(seed, 112), rng)
        z = data.y[0] + np.r_[rng.normal(0, 3, 1500), -1e4, 0, 0, 1e7]
        fast, direct = (
            cpme.p_values(POOLED, data[16:], data[0], z, tails=tails, direct=flag)
            for flag in (False, True)
        )
        np.testing.assert_array_equal(fast, direct)
    assert sum(lanes) < 0.5 * 1500 * len(HARD)


@pytest.mark.parametrize(("new_points", "method"), [(2, "split"), (16, "leverage")])
def test_leaving_rows_out_is_predicting_without_them(new_points, method):
    train = sample(0, 96)
    hidden = [[i, i + 40] if i % 2 else [] for i in range(new_points)]
    options = {"method": method, "tails": "equal"}
    sets = cpme.predict(POOLED, train, train[:new_points], 0.9, leave_out=hidden, **options)
    for i in (0, 1, new_points - 1):
        rest = train[np.delete(np.arange(96), hidden[i])]
        alone = cpme.predict(POOLED, rest, train[i], 0.9, **options)
        assert sets.estimate[i] == pytest.approx(alone.estimate[0], abs=1e-4)
        assert 0 <= sets.width[i] - alone.width[0] + 1e-9 < 1e-3 * alone.width[0]
        assert sets.effective_size[i] == alone.effective_size[0]


def test_a_point_that_needs_its_own_row_is_unbounded():
    train = sample(0, 30)
    model = cpme.Model(cpme.Spline([KNOTS[0], np.sort(train.x)[-2:].mean()]))
    sets = cpme.predict(model, train, train[:2], 0.8, leave_out=[[], [train.x.argmax()]])
    assert (sets.lower[1], sets.upper[1], sets.codes[1]) == (
        -np.inf,
        np.inf,
        cpme.Note.UNDETERMINED,
    )
    with pytest.raises(cpme.InputError, match="from 0 to 29, for each of the 2"):
        cpme.predict(model, train, train[:2], leave_out=[[30], []])
