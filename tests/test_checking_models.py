"""Checks of the models that learn, of shortest sets, and the advice to try `Auto`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import cpme
from cpme import plots
from cpme._util.wording import as_flags
from cpme.baselines import ignore_errors
from tests.conformal.test_laws import TwoPeaks, _Peaks, line, two_peaks

LINE = cpme.Model()


def wavy(n):
    data = line(n, 0)
    return data.replace(y=data.y + 3 * np.sin(data.x))


def test_each_fold_learns_once_and_is_judged_as_predict_would_answer(tmp_path):
    model, data = TwoPeaks(), two_peaks(150, 0)
    report = cpme.check(model, data, 0.8, folds=3, tails="shortest")
    assert len(model.lessons) == 3
    fold = report.points.query("fold == 1")
    held = np.isin(np.arange(150), fold["point"])
    sets = cpme.predict(model, data[~held], data[held], 0.8, tails="shortest")
    assert_allclose(fold["length"], sets.length)
    assert_array_equal(fold["covered"], sets.contains(data.y[held]))
    assert_allclose(fold["baseline_upper"], ignore_errors(LINE, data[~held], data[held], 0.8).upper)
    assert report.table["pieces"][0] == 2
    assert report.table["length"][0] < 0.5 * report.table["width"][0]
    assert "100% of the sets are in several pieces" in report.verdict
    assert {"length", "pieces"} < set(report.summary())
    assert report.table["n_effective"][0] == round(1 / (1 / 150 + 1 / (3 * 40)))
    plots.save(plots.plot_residuals(report), tmp_path / "residuals.png")


def test_what_a_limit_hides_is_judged_by_the_pieces_and_the_law():
    class Known(TwoPeaks):
        def learn(self, data, seed, executor=None, progress=None):
            return _Peaks(self, "converged", 5.0)

    data = two_peaks(200, 0)
    limit = np.arange(200) % 4 == 0
    data = data.replace(y=np.where(limit, 30, data.y), limit=limit)
    report = cpme.check(Known(), data, 0.7, folds=2, tails="shortest")
    points = report.points[limit]
    assert not points[["surely_covered", "surely_missed"]].any(axis=None)
    # Each piece reaches a quarter of the length from its peak, whose standard deviation is 0.7.
    assert_allclose(points["covered"], 2 * norm.cdf(points["length"] / 4 / 0.7) - 1, atol=0.03)


def test_a_published_relation_with_the_wrong_slope_does_not_fit():
    right, wrong = (
        cpme.check(cpme.Learner(f, prefit=True), line(120, 0), 0.8, folds=3)
        for f in (lambda x: 2 + 3 * x, lambda x: 4.5 + 2.5 * x)
    )
    assert right.passed and right.rival is None
    assert wrong.lack_of_fit.found and "the residuals change with x" in wrong.verdict
    assert wrong.rival.model == LINE
    scores = [report.table["interval_score"][0] for report in (right, wrong)]
    assert wrong.rival.ratio == pytest.approx(scores[0] / scores[1], abs=0.06)


def test_auto_is_advised_only_where_it_does_clearly_better():
    assert cpme.check(LINE, line(300, 0), 0.9, folds=3).rival is None
    seen = []
    report = cpme.check(LINE, wavy(400), 0.9, folds=4, progress=lambda a, b: seen.append(a / b))
    assert seen == sorted(seen) and seen[-1] == 1
    with as_flags():
        assert "--model auto would do clearly better: with a spline" in report.verdict
    auto = cpme.check(cpme.Auto(), wavy(400), 0.9, folds=4)
    assert auto.passed and auto.rival is None
    assert "It chose a spline in 4 of the 4 folds." in auto.verdict
    gain = auto.table["interval_score"][0] / report.table["interval_score"][0]
    assert report.rival.ratio == pytest.approx(gain, abs=0.1)


def test_a_mixture_is_checked_where_no_line_is_determined():
    data = line(90, 0)
    x = np.c_[data.x, np.full(90, 3.0)]
    report = cpme.check(cpme.Mixture(1), cpme.Data(x, data.y), 0.8, folds=3, method="cv+")
    assert report.passed
    assert 0.9 < report.score_ratio < 1.2
