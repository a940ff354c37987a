from dataclasses import replace

import numpy as np
import pytest

import cpme
from cpme import plots
from cpme.baselines import ignore_errors
from cpme.checking.measures import interval_score, width
from cpme.checking.subsets import subsets
from cpme.plots.canvas import new_figure
from cpme.variables import Variable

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
    monkeypatch.setattr("cpme.checking.folds.LONG_SECONDS", 0)
    with pytest.warns(cpme.CpmeWarning, match="more minutes"):
        cpme.check(LINE, data, 0.9)


def test_progress_rises_to_its_total(data):
    calls = []
    cpme.check(LINE, data, 0.9, progress=lambda done, total: calls.append(done / total))
    assert calls == sorted(calls)
    assert calls[0] < calls[-1] == 1


@pytest.mark.parametrize("bad", [{"folds": 1}, {"folds": 2.5}, {"repeats": 0}, {"variables": []}])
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
