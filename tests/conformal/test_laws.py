"""Sets from a law that was learned on other rows: one split, CV+, and the shortest sets."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import cpme
from cpme import Note
from cpme.conformal._lesson import taught
from cpme.models import Forecaster, Learned, Normals
from cpme.options import Options
from cpme.testing import check_validity

TAILS = ["symmetric", "equal", "upper", "lower", "shortest"]


@dataclass(frozen=True)
class TwoPeaks(Learned):
    """Learns only a centre. Its law has a peak 3 + x to either side of that."""

    lessons: list = field(default_factory=list, compare=False)
    status: str = "converged"

    def learn(self, data, seed, executor=None, progress=None):
        self.lessons.append(data)
        return _Peaks(self, self.status, np.mean(data.y - 0.2 * (3 + data.x)))


@dataclass(frozen=True)
class _Peaks(Forecaster):
    model: TwoPeaks
    status: str
    centre: float

    def law(self, data, sd=0.7):
        mean = self.centre + (3 + data.x[:, None]) * [-1, 1]
        return Normals(np.tile([0.4, 0.6], (len(data), 1)), mean, np.full(mean.shape, sd))

    def true_law(self, data):
        return self.law(data, sd=0.2)


def two_peaks(n, seed, **fields):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 2, n)
    y = 5 + (3 + x) * rng.choice([-1, 1], n, p=[0.4, 0.6]) + 0.7 * rng.normal(size=n)
    return cpme.Data(x, y, y_err=0.3, **fields)


def line(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, n)
    return cpme.Data(x, 2 + 3 * x + rng.normal(size=n), x_err=0.1, y_err=rng.uniform(0.2, 0.9, n))


TRAIN, NEW = two_peaks(120, 0), two_peaks(6, 1)


@pytest.mark.parametrize("method", [None, "cv+"])
@pytest.mark.parametrize("tails", TAILS)
@pytest.mark.parametrize("kind", ["plain", "limits", "weights", "groups"])
def test_a_set_holds_just_the_candidates_whose_p_value_passes(kind, tails, method):
    def table(n, seed):
        rng = np.random.default_rng(seed)
        fields = {
            "limits": {"limit": rng.choice([0, 0, 0, 1, -1], n) * (n > 10)},
            "weights": {"weight": rng.uniform(0.5, 2, n)},
            "groups": {"group": rng.choice(["a", "b"], n)},
        }
        return two_peaks(n, seed, **fields.get(kind, {}))

    tables, z = (TwoPeaks(), table(200, 0), table(5, 1)), np.linspace(-6, 16, 1201)
    options = {"tails": tails, "method": method, "by_region": kind == "groups"}
    inside = cpme.predict(*tables, [0.6, 0.8], **options).contains(np.tile(z, (5, 1)))
    p = cpme.p_values(*tables, z, **options)
    assert_array_equal(inside, cpme.conformal.accepts(p[..., None], [0.6, 0.8]))
    assert inside.any(axis=1).all() and not inside.all(axis=1).any()


def test_the_bound_is_the_order_statistic_of_the_rows_that_were_not_learned_from():
    model = TwoPeaks()
    sets = cpme.predict(model, TRAIN, NEW, 0.8, tails="upper")
    (aside,) = model.lessons
    ranked = TRAIN[~np.isin(TRAIN.x, aside.x)]

    def chance(x, y):
        z = y - np.mean(aside.y - 0.2 * (3 + aside.x))
        return 0.4 * norm.cdf(z, -3 - x, 0.7) + 0.6 * norm.cdf(z, 3 + x, 0.7)

    assert (len(aside), len(ranked), sets.effective_size[0]) == (80, 40, 40)
    assert_allclose(chance(NEW.x, sets.upper), np.sort(chance(ranked.x, ranked.y))[32], rtol=1e-6)


def test_cv_plus_gives_the_ends_that_barber_and_others_define():
    train, new = line(49, 0), line(4, 1)
    sets = cpme.predict(cpme.Model(), train, new, 0.8, method="cv+")
    fold = taught(cpme.Model(), train, Options(method="cv+"))[0].fold
    assert sorted(np.bincount(fold)) == [9, 10, 10, 10, 10]
    lows, highs = [], []
    for k in range(5):
        fit = cpme.fit(cpme.Model(), train[fold != k])
        reach = np.abs(fit.residuals(train[fold == k]))[:, None] * fit.spread(new)
        lows, highs = [*lows, *(fit.mean(new) - reach)], [*highs, *(fit.mean(new) + reach)]
    assert_allclose(sets.lower, np.sort(lows, axis=0)[9], atol=1e-5)
    assert_allclose(sets.upper, np.sort(highs, axis=0)[39], atol=1e-5)


@pytest.mark.parametrize("method", [None, "cv+"])
def test_the_shortest_set_leaves_out_the_gap_between_two_peaks(method):
    train, new = two_peaks(2000, 0), two_peaks(3000, 1)
    equal, shortest = (
        cpme.predict(TwoPeaks(), train, new, 0.9, tails=tails, method=method)
        for tails in ("equal", "shortest")
    )
    assert abs(shortest.contains(new.y).mean() - 0.9) < 0.055  # three standard errors
    assert_allclose(shortest.length.mean(), 2 * 2 * 1.645 * 0.7, rtol=0.15)
    assert_array_equal(equal.length, equal.width)
    assert Note.SEVERAL_PIECES in shortest.codes[0]
    row = shortest.to_frame().iloc[7]
    assert_array_equal(
        row[["lower_1", "upper_1", "lower_2", "upper_2"]], shortest.pieces[7].ravel()
    )
    assert_allclose(row["length"], np.diff(shortest.pieces[7]).sum())


def test_the_shortest_set_of_a_model_is_its_symmetric_one():
    tables = cpme.Model(), line(60, 0), line(3, 1)
    assert_array_equal(cpme.predict(*tables, tails="shortest").upper, cpme.predict(*tables).upper)


@pytest.mark.parametrize("tails", TAILS)
def test_the_exact_test(tails):
    p = check_validity(TwoPeaks(), two_peaks(25, 2), tails=tails)
    assert np.count_nonzero(~np.isnan(p)) == 13 and np.nanmin(p) < 0.16


@pytest.mark.parametrize("tails", ["symmetric", "lower", "shortest"])
def test_values_behind_limits_are_covered_if_the_law_is_right(tails):
    full, new = two_peaks(3000, 0), two_peaks(200, 1)
    limited = full.replace(y=np.maximum(full.y, 2), limit=full.y < 2)

    class Known(TwoPeaks):
        def learn(self, data, seed, executor=None, progress=None):
            return _Peaks(self, "converged", 5.0)

        def rows_to_learn(self, n):
            return 0

    seen, modelled = (cpme.predict(Known(), t, new, 0.9, tails=tails) for t in (full, limited))
    assert_allclose(modelled.lower, seen.lower, atol=0.06)
    worst = cpme.predict(Known(), limited, new, 0.9, tails=tails, limits="worst-case")
    assert (worst.lower == -np.inf).all() and Note.TOO_MANY_LIMITS in worst.codes[0]


def test_an_object_is_either_learned_from_or_ranked():
    model, train = TwoPeaks(), two_peaks(300, 0, object_id=np.arange(300) % 100)
    assert cpme.predict(model, train, NEW, 0.8).effective_size[0] == 40
    cpme.predict(model, train, NEW, 0.8, method="cv+")
    assert [len(data) for data in model.lessons] == [180] + 5 * [240]
    assert [len(set(data.object_id)) for data in model.lessons] == [60] + 5 * [80]


def test_a_row_that_is_left_out_is_not_learned_from():
    model = TwoPeaks()
    sets = cpme.predict(model, TRAIN, NEW[:2], 0.8, leave_out=[[3, 8], []])
    rest = TRAIN[np.delete(np.arange(120), [3, 8])]
    assert sets.upper[0] == cpme.predict(model, rest, NEW[0], 0.8).upper[0]
    assert sets.upper[1] == cpme.predict(model, TRAIN, NEW[1], 0.8).upper[0]


def test_a_distribution_learns_once():
    model = TwoPeaks()
    found = cpme.distribution(model, TRAIN, NEW)
    assert_allclose(np.diag(found.cdf(found.quantile(0.8)[:, 0] - 1e-4)), 32.5 / 41)
    found.sample(5)
    assert len(model.lessons) == 1


def test_the_set_for_the_true_y_comes_from_the_law_without_the_y_error():
    observed, true = (
        cpme.predict(TwoPeaks(), TRAIN, NEW, 0.8, target=t) for t in ("observed", "true")
    )
    peak = observed.estimate + 0.8 * (3 + NEW.x)
    assert_allclose((true.upper - peak) / (observed.upper - peak), 0.2 / 0.7)
    assert true.codes[0] == Note.TRUE_Y


@pytest.mark.parametrize(
    ("status", "code", "words"),
    [("failed", Note.FAILED_FITS, "set aside failed"), ("max_iter", Note.UNCONVERGED, "settled")],
)
def test_a_poor_fit_is_a_note(status, code, words):
    sets = cpme.predict(TwoPeaks(status=status), TRAIN, NEW, 0.8)
    assert sets.codes[0] == code and words in sets.notes[0]


@pytest.mark.parametrize("method", [None, "cv+"])
@pytest.mark.parametrize("tails", ["symmetric", "shortest"])
def test_too_few_ranked_rows_give_the_whole_line(tails, method):
    sets = cpme.predict(TwoPeaks(), TRAIN[:12], NEW, 0.95, tails=tails, method=method)
    assert_array_equal(sets.pieces[0], [[-np.inf, np.inf]])
    assert Note.TOO_FEW in sets.codes[0]


def test_methods_that_cannot_apply_are_refused():
    with pytest.raises(cpme.InputError, match='"leverage" needs a Model'):
        cpme.predict(cpme.Mixture(), TRAIN, NEW, method="leverage")
    with pytest.raises(cpme.InputError, match="linear in y"):
        cpme.predict(cpme.Model(score="paper"), line(20, 0), line(2, 1), method="cv+")


def test_progress_runs_once_from_learning_to_the_last_set():
    seen = []
    cpme.predict(cpme.Mixture(2), TRAIN, NEW, progress=lambda done, of: seen.append(done / of))
    assert seen == sorted(seen) and seen[0] < 0.8 and seen[-1] == 1


def test_auto_is_the_default_model_on_a_short_table_and_ranks_fewer_rows_on_a_long_one():
    new = line(3, 1)
    short, plain = (cpme.predict(m, line(80, 0), new) for m in (cpme.Auto(), cpme.Model()))
    assert short.model == cpme.Model()
    assert_array_equal(short.upper, plain.upper)
    assert cpme.predict(cpme.Auto(), line(260, 0), new).effective_size[0] == 100


@pytest.mark.parametrize("model", [cpme.Mixture(1), cpme.Learner(lambda x: 2 + 3 * x, prefit=True)])
def test_a_fit_has_standard_residuals(model):
    fitted, new = cpme.fit(model, line(300, 0)), line(2000, 1)
    residuals = fitted.residuals(new)
    assert_allclose(fitted.mean([2.0, 7.0]), [8, 23], atol=0.25)
    assert_allclose([residuals.std(), fitted.spread(new).mean()], [1, 1], atol=0.15)
    assert_allclose(fitted.at_residuals(new, residuals[:, None])[:, 0], new.y, atol=1e-6)
