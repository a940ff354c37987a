import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import cpme
from cpme.models import with_gaps
from tests.models.samples import censored, kink, line, noisy, saddle

AUTO = cpme.Auto()


def test_a_short_table_gets_the_line():
    assert [AUTO.rows_to_learn(n) for n in (249, 250, 400)] == [0, 150, 300]
    assert AUTO.learn(noisy(kink, 9)[:0], 0) == cpme.Model()


def test_a_line_is_kept_where_it_is_right():
    data = noisy(lambda x: x @ [0.7, -0.4, 0.5], 300, d=3)
    assert AUTO.learn(data, 0) == cpme.Model()


def test_a_kink_is_found_in_the_right_column_beside_gaps_labels_and_limits():
    data = noisy(lambda x: kink(x) + 0.4 * x[:, 1], 300, d=2, x_bars=(0, 0))
    kinds = np.resize(["a", "b", "c"], 300)
    table = pd.DataFrame({"u": data.x[:, 1], "v": 100 * data.x[:, 0], "kind": kinds})
    table.loc[::40, "u"] = np.nan
    data = cpme.Data(table, data.y + (kinds == "b"), y_err=data.y_err)
    gappy, spline, labels = AUTO.learn(censored(data, 3.3), 0).bases
    assert (gappy, labels) == (cpme.WithGaps(), cpme.Categorical())
    assert spline.knots == pytest.approx([50], abs=12)


def test_the_mixture_is_chosen_for_a_saddle_and_reports_its_progress():
    seen = []
    learned = AUTO.learn(noisy(saddle, 200, d=2), 0, progress=lambda *done: seen.append(done))
    assert learned.model == cpme.Mixture()
    assert seen == sorted(seen) and seen[-1] == (10, 10) and len(seen) > 3


def test_it_says_how_much_better_it_would_do_than_a_given_model():
    data, right = noisy(kink, 400), cpme.Model(cpme.Spline([0.5]))
    choice = AUTO.against(cpme.Model(), data)
    assert choice.model != cpme.Model() and choice.ratio + 2 * choice.error < 0.6
    assert AUTO.against(right, data).ratio > 0.95
    assert AUTO.against(right, data[:100]) == (right, 1, 0)


def test_gaps_in_any_table_are_allowed_for():
    whole, gappy = noisy(line, 5, d=2), cpme.Data([[2.0, np.nan]])
    assert with_gaps(cpme.Model(), whole) == cpme.Model()
    assert with_gaps(cpme.Model(), whole, gappy).bases == (cpme.Spline(), cpme.WithGaps())


@pytest.mark.exhaustive
def test_it_needs_no_scikit_learn_and_compiles_nothing():
    script = """
import sys, jax, cpme
from tests.models.samples import kink, noisy
sys.modules["sklearn"], compiled = None, []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: compiled.append(name))
assert cpme.Auto().learn(noisy(kink, 300), 0) != cpme.Model()
assert not compiled, compiled
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
