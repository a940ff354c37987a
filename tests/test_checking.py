from dataclasses import replace

import numpy as np
import pytest

import cpme
from cpme import plots
from cpme._util.wording import as_flags
from cpme.baselines import ignore_errors
from cpme.checking import _hidden as hidden
from cpme.checking._lack_of_fit import LEVEL, lack_of_fit
from cpme.checking._subsets import subsets
from cpme.conformal.quality import interval_score, width
from cpme.plots._canvas import new_figure
from cpme.variables import Variable
from experiments import lack_of_fit as tables

LINE = cpme.Model(cpme.Spline())


@pytest.fixture(scope="module")
def data():
    """A line whose scatter is almost all in honest and very unequal y error bars."""
    rng = np.random.default_rng(0)
    x, bar = rng.uniform(0, 10, 100), 10 ** rng.uniform(-1, 0.7, 100)
    return cpme.Data(x, 2 * x + rng.normal(0, np.hypot(bar, 0.2)), x_err=0.05, y_err=bar)


@pytest.fixture(scope="module")
def report(data):
    return cpme.check(LINE, data, 0.9, repeats=2)


def test_each_point_is_predicted_from_the_other_folds(data, report):
    points = report.points
    assert points["point"].tolist() == [*range(100)] * 2
    assert points["fold"][:100].tolist() != points["fold"][100:].tolist()
    fold = points.query("repeat == 1 and fold == 3")
    held = np.isin(np.arange(100), fold["point"])
    parts = data[~held], data[held]
    np.testing.assert_allclose(fold["upper"], cpme.predict(LINE, *parts, 0.9).upper)
    np.testing.assert_allclose(fold["baseline_upper"], ignore_errors(LINE, *parts, 0.9).upper)
    np.testing.assert_allclose(fold["residual"], cpme.fit(LINE, parts[0]).residuals(parts[1]))


def test_the_calibration_curve_agrees_with_the_sets(report):
    assert report.calibration.set_index("confidence")["coverage"][0.9] == report.coverage


def test_repeats_do_not_narrow_the_band(report):
    assert report.table.loc[0, ["n", "band_low", "band_high"]].tolist() == [100, 0.84, 0.95]


def test_honest_error_bars_pass_and_beat_ignoring_them(report):
    assert report.passed
    assert report.score_ratio < 0.8
    assert report.verdict.startswith("Trust these sets:")
    assert "better" in str(report)
    assert report.table["baseline_coverage"].iloc[-1] < 0.8  # the third with the widest bars


def test_a_noisy_group_is_found_and_by_region_cures_it(data):
    noisy = np.arange(100) < 25
    y = 2 * data.x + np.random.default_rng(1).normal(0, np.where(noisy, 20, 1))
    grouped = cpme.Data(data.x, y, x_err=0.05, y_err=0.5, group=np.where(noisy, "bad", "good"))
    before = cpme.check(LINE, grouped, 0.8)
    assert not before.passed
    assert "for group bad" in before.verdict
    assert "by_region=True" in before.verdict
    after = cpme.check(LINE, grouped, 0.8, by_region=True).table.set_index("subset")
    assert after.loc["group bad", ["coverage", "baseline_coverage"]].min() > 0.7


def test_unbounded_sets_do_not_pass(data):
    report = cpme.check(LINE, data, 0.999)
    assert (report.coverage, report.passed) == (1, False)
    assert "100% of them are unbounded" in report.verdict


@pytest.mark.parametrize(
    ("row", "coverage", "opening"),
    [(0, 0.82, "Do not trust"), (1, 0.77, "Trust these sets:"), (1, 0.6, "Trust these sets on")],
)
def test_the_verdict_allows_for_chance(report, row, coverage, opening):
    table = report.table.assign(coverage=0.9)
    table.loc[row, "coverage"] = coverage
    assert replace(report, table=table).verdict.startswith(opening)


@pytest.mark.parametrize(("noise", "finding"), [(0, "worse"), (2, "no clear difference")])
def test_a_score_is_worse_only_beyond_chance(report, noise, finding):
    scores = 1.2 + noise * (-1.0) ** report.points["point"]
    points = report.points.assign(interval_score=scores, baseline_interval_score=1.0)
    table = report.table.assign(interval_score=1.2, baseline_interval_score=1.0)
    changed = replace(report, points=points, table=table)
    assert changed.score_ratio_error == pytest.approx(noise / 99**0.5)
    assert finding in changed.verdict


def test_a_long_check_says_so(data, monkeypatch):
    monkeypatch.setattr("cpme.checking._folds.LONG_SECONDS", 0)
    with pytest.warns(cpme.CpmeWarning, match="more minutes"):
        cpme.check(LINE, data, 0.9)


def test_progress_rises_to_its_total(data):
    calls = []
    cpme.check(LINE, data, 0.9, progress=lambda done, total: calls.append(done / total))
    assert calls == sorted(calls)
    assert calls[0] < calls[-1] == 1


@pytest.mark.parametrize(
    "bad", [{"folds": 1}, {"folds": 2.5}, {"repeats": 0}, {"variables": []}, {"target": "true"}]
)
def test_bad_arguments_are_named(data, bad):
    with pytest.raises(cpme.InputError, match=next(iter(bad))):
        cpme.check(LINE, data, **bad)


def test_a_knot_that_a_fold_strands_is_named_in_original_units():
    data = cpme.Data([*np.linspace(0, 1, 99), 3], np.sin(np.arange(100)), 0.05, 0.5)
    variables = [Variable("r", log=True), Variable("m")]
    with pytest.raises(cpme.InputError, match="r = 100 has only 1 of"):
        cpme.check(cpme.Model(cpme.Spline([2])), data, variables=variables)


def test_subsets_are_named_in_original_units_and_keep_ties_together():
    data = cpme.Data([0, 1, 1, 2, 2, 2], np.zeros(6), x_err=0.1, y_err=[1, 2, 2, 2, 2, 2])
    found = subsets(cpme.Model(cpme.Spline([1])), data, [Variable("r", True), Variable("m")])
    assert [(subset.name, subset.members.sum()) for subset in found] == [
        ("all points", 6),
        ("r <= 10", 3),
        ("r > 10", 3),
        ("m error <= 1", 1),
        ("m error > 1", 5),
    ]


def test_measures_of_one_sided_and_empty_sets():
    zero, y = np.zeros(2), np.array([0.0, 3])
    assert interval_score(zero - np.inf, zero + 1, y, 0.5, "upper").tolist() == [1, 2]
    assert interval_score(zero - 1, zero + np.inf, -y, 0.5, "lower").tolist() == [1, 2]
    assert interval_score(zero + np.nan, zero + np.nan, y, 0.5, "equal").tolist() == [np.inf] * 2
    assert width(zero - np.inf, zero + 1, zero, "upper").tolist() == [1, 1]


def test_the_plots_show_the_report(report):
    axes = new_figure(1, 3)[1]
    drawers = plots.plot_calibration, plots.plot_coverage, plots.plot_residuals
    assert all(draw(report, ax=ax) is ax for draw, ax in zip(drawers, axes, strict=True))
    np.testing.assert_array_equal(axes[0].lines[1].get_ydata(), report.calibration["coverage"])
    np.testing.assert_array_equal(axes[1].lines[-1].get_xdata(), report.table["coverage"])
    missed = report.points.query("repeat == 0 and not covered")
    np.testing.assert_array_equal(axes[2].lines[2].get_ydata(), missed["residual"])


def test_gaps_levels_and_mixed_labels_are_subsets():
    x = np.c_[[0, 1, 1, 2, 2, np.nan], [0, 0, 0, 0, 7, 7]]
    y_err, group = [1, 1, 1, 1, np.nan, np.nan], np.array([10, "a", 2, "a", 2, 2], object)
    data = cpme.Data(x, np.zeros(6), y_err=y_err, group=group)
    model = cpme.Model([cpme.WithGaps(cpme.Spline([1])), cpme.Categorical()], regions=[0])
    found = subsets(model, data, [Variable("r"), Variable("kind"), Variable("m")])
    assert [(subset.kind, subset.name, subset.members.sum()) for subset in found][1:] == [
        ("region", "r <= 1", 3),
        ("region", "r > 1", 2),
        ("region", "r missing", 1),
        ("level", "kind = 0", 4),
        ("level", "kind = 7", 2),
        ("group", "group 2", 3),
        ("group", "group 10", 1),
        ("group", "group a", 2),
        ("error bar", "m error given", 4),
        ("error bar", "m error missing", 2),
    ]


@pytest.mark.parametrize("by_region", [True, pytest.param("both", marks=pytest.mark.exhaustive)])
def test_the_baseline_ranks_within_the_same_labels_of_mixed_types(data, by_region):
    model = cpme.Model(cpme.Spline([5])) if by_region == "both" else LINE
    group = np.array([1, "1"] * 50, object)
    points = cpme.check(model, data.replace(group=group), 0.8, by_region=by_region).points
    held = points["fold"].to_numpy() == 0
    labels = np.arange(100) % 2 + 2 * (data.x > 5) * (by_region == "both")
    plain = ignore_errors(
        model, data[~held], data[held], 0.8, regions=(labels[~held], labels[held])
    )
    np.testing.assert_allclose(points["baseline_upper"][held], plain.upper)


def test_copies_are_not_trusted(data, report):
    copied = cpme.check(LINE, data[np.arange(100) % 50], 0.9)
    assert (copied.copies, copied.passed, report.copies) == (50, False, 0)
    assert copied.verdict.startswith("Do not trust")
    assert "50 of the 100 rows are exact copies" in copied.verdict


def test_a_wrong_mean_is_named_and_costs_little():
    x = np.random.default_rng(0).lognormal(3, 1.2, 100)
    x[:3] = 280, 430, 480
    y = 1 / (1 + x / 120) + np.random.default_rng(1).normal(0, 0.01, 100)
    report = cpme.check(LINE, cpme.Data(x, y, 0.02 * x, 0.01), 0.9)
    assert report.score_ratio < 1.1
    assert (report.passed, report.lack_of_fit.covariates) == (False, (0,))
    assert "lack of fit" in report.verdict
    assert 'knots="auto"' in report.verdict
    with as_flags():
        assert "--knots auto" in report.verdict


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(5))
def test_a_curve_fitted_by_two_lines(seed):
    report = cpme.check(*tables.saturating_curve(np.random.default_rng(seed), 120), 0.9)
    assert report.score_ratio < 1.1
    assert report.lack_of_fit.found


def roughly_tested(case, n, seed):
    """With a plain fit for a guide: the level must not depend on a good model of the scatter."""
    model, data = case(np.random.default_rng(seed), n)
    mean = ignore_errors(model, data, data).estimate
    return lack_of_fit(model, data, mean, np.full(n, np.std(data.y - mean)))


@pytest.mark.parametrize("case", [tables.heavy_tails, tables.skewed_scatter, tables.plane])
def test_a_right_mean_seldom_raises_the_alarm(case):
    assert np.mean([roughly_tested(case, 100, seed).found for seed in range(100)]) <= LEVEL


def test_the_bend_that_x_errors_make_is_no_alarm():
    assert not roughly_tested(tables.large_x_errors, 5000, 0).found


def test_an_interaction_is_told_from_a_bend():
    found = [roughly_tested(case, 500, 0) for case in (tables.parabola, tables.interaction)]
    assert [(test.found, test.covariates) for test in found] == [(True, (0,)), (True, (0, 1))]


def test_what_a_limit_hides_is_a_truncated_normal():
    from scipy.stats import truncnorm

    bound, limit = np.array([-40, -1, 2, 0.5]), np.array([1, 1, 1, -1])
    law = truncnorm(np.where(limit > 0, -np.inf, bound), np.where(limit > 0, bound, np.inf))
    np.testing.assert_allclose(hidden.quantiles(bound, limit, 1)[:, 0], law.median())
    np.testing.assert_allclose(hidden.moments(bound, limit), [law.mean(), 1 - law.var()], 1e-6)


@pytest.fixture(scope="module")
def censored():
    """A report on a table with limits and weights, and the values that the limits hide."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 100)
    y, reach = x + rng.normal(0, 2, 100), rng.normal(3, 3, 100)
    y_err = np.where(y < reach, np.nan, 0.5)
    data = cpme.Data(x, np.maximum(y, reach), 0.05, y_err, limit=y < reach, weight=1 + (x > 5))
    return cpme.check(LINE, data, 0.8, folds=5), y


@pytest.mark.exhaustive
def test_what_is_observed_of_limits_brackets_the_truth(censored):
    report, y = censored
    points, whole = report.points, report.table.iloc[0]
    covered = (points["lower"] <= y) & (y <= points["upper"])
    assert covered[points["surely_covered"]].all()
    assert not covered[points["surely_missed"]].any()
    truth = np.average(covered, weights=points["weight"])
    assert whole["coverage_least"] < truth < whole["coverage_most"]
    assert whole["coverage"] == pytest.approx(truth, abs=0.06)
    assert report.calibration["coverage"][79] == pytest.approx(whole["coverage"], abs=0.02)
    assert whole["limits"] == np.count_nonzero(report.data.limit)
    assert all(word in str(report) for word in ("Observed:", "Inferred:", "observed", "inferred"))


def test_the_verdict_on_limits_rests_on_what_was_observed(censored):
    report = censored[0]
    inferred = replace(report, table=report.table.assign(coverage=0.5, coverage_most=0.8))
    observed = replace(report, table=report.table.assign(coverage=0.5, coverage_most=0.6))
    assert (inferred.passed, observed.passed) == (True, False)


def test_weights_count_in_the_coverage_and_widen_its_band(censored):
    report = censored[0]
    weight, whole = report.data.weight, report.table.iloc[0]
    assert whole["coverage"] == pytest.approx(np.average(report.points["covered"], weights=weight))
    assert whole["n_effective"] == round(weight.sum() ** 2 / (weight**2).sum()) < 100
    assert whole["band_low"] * whole["n_effective"] == pytest.approx(
        round(whole["band_low"] * whole["n_effective"])
    )


def test_a_limit_is_drawn_as_neither_inside_nor_outside(censored):
    report = censored[0]
    inside, outside, arrows = plots.plot_residuals(report, ax=new_figure()[1]).lines[1:]
    limits = report.data.limit != 0
    np.testing.assert_array_equal(arrows.get_xdata(), report.data.x[limits])
    assert len(inside.get_xdata()) + len(outside.get_xdata()) == np.sum(~limits)
