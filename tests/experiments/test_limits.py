import numpy as np
import pytest
from scipy import stats

import cpme
from cpme.cli.flags import Flags
from cpme.cli.training import load_training
from experiments import limits, shift


def line(n):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, n)
    return cpme.Data(x, x + rng.normal(size=n), 0.0, 0.1)


def test_censoring_hides_the_share_asked_for_below_its_limits():
    data = line(5000)
    seen = limits.censored(data, 0.4, np.random.default_rng(1))
    hidden = seen.limit == 1
    assert hidden.mean() == pytest.approx(0.4, abs=0.02)
    np.testing.assert_array_equal(seen.y > data.y, hidden)
    np.testing.assert_array_equal(np.isnan(seen.y_err[0]), hidden)


def test_the_gaussian_fit_recovers_a_censored_gaussian_line():
    seen = limits.censored(line(5000), 0.4, np.random.default_rng(1))
    ends = limits.gaussian(seen, cpme.Data([0, 3], [0, 0], 0.0, 0.1))
    np.testing.assert_allclose(ends, np.add.outer([-1.645, 1.645], [0, 3]), atol=0.1)


@pytest.mark.exhaustive
def test_censored_giants_are_covered_only_if_limits_are_limits(data_dir):
    giants = limits.real_tables(data_dir)["planets over 8 Earth radii"]
    found = limits.compare(giants, draws=1, seed=0).loc[0.4]
    assert found.coverage["cpme with limits"] >= 0.88 > found.coverage["limits dropped"]
    assert found.score["cpme with limits"] <= 1.06


@pytest.mark.exhaustive
def test_weights_restore_the_coverage_that_a_shift_in_x_takes():
    found = shift.coverages(90, 30)
    weighted, plain = found["weighted coverage"], found["unweighted coverage"]
    assert weighted.mean() > 0.9 - 2 * stats.sem(weighted)
    assert plain.mean() < 0.9 - 3 * stats.sem(plain)
    assert found["unbounded"].mean() < 0.5


def test_a_limit_has_no_bar_in_dex(tmp_path):
    """With such bars, the fit to xGASS blamed all the scatter on the bars and lay 0.5 dex high."""
    path = tmp_path / "gas.csv"
    path.write_text("x,y,e\n1,10,1\n2,<5,1\n3,30,2\n4,20,1\n")
    read = load_training(path, Flags(["x"], "y", y_err="e", log_y=True)).data
    built = cpme.Data([1, 2, 3, 4], [10, 5, 30, 20], y_err=[1, 1, 2, 1], limit=[0, 1, 0, 0])
    for data in read, built.log10(x=False):
        np.testing.assert_allclose(data.y_err[0] * np.log(10), [0.1, np.nan, 2 / 30, 0.05])


@pytest.mark.exhaustive
def test_where_a_flux_cut_hides_a_heavy_tail_the_sets_that_fall_short_have_a_note():
    found = limits.flux_cut(tables=10, seed=1, low=0.2)
    assert found["limits"] == pytest.approx(0.48, abs=0.03)
    assert found["detections outside their sets"] <= 0.1
    assert found["coverage with the note"] < 0.87 < found["and without"]
