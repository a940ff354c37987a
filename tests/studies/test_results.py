"""The summaries, on tables small enough to count by hand."""

import numpy as np
import pandas as pd
import pytest

import cpme
from cpme.studies import Results

CONFIG = {
    "levels": [0.5, 0.9],
    "paired": True,
    "scenarios": [{"labels": {"case": "a"}, "n_test": 2}],
    "measures": [{"kind": "sets", "name": "m", "confidence": 0.9}],
}


def points(**columns):
    index = {"replicate": [0, 0, 1, 1, 2, 2], "point": [0, 1] * 3}
    return pd.DataFrame({"measure": "m", "case": "a", "refused": False} | index | columns)


def test_coverage():
    table = points(
        p=[0.5, 0.1, 0.6, 0.2, 0.7, 0.1],
        p_by_region=[1, 1, 0.2, 1, 1, 1],
        region=[1, 1, 1, 3, 3, 3],
    )
    results = Results(CONFIG, table, pd.DataFrame())

    def cell(by_region, region, nominal, **options):
        cells = results.coverage(**options).set_index(["by_region", "region", "nominal"])
        return cells.loc[(by_region, region, nominal), ["coverage", "n"]].tolist()

    assert cell(False, "all", 0.5) == [2 / 3, 3]
    assert cell(False, "all", 0.9) == [1 / 3, 3]  # p = 0.1 is rejected, although 1 - 0.9 < 0.1
    assert cell(True, "1", 0.5) == [1 / 2, 2]
    assert cell(False, "3", 0.9) == [1 / 2, 2]
    np.testing.assert_equal(cell(False, "2", 0.9), [np.nan, 0])
    assert cell(False, "all", 0.9, paired=False) == [4 / 6, 6]
    assert cell(False, "all", 0.45, levels=[0.45]) == [2 / 6, 6]
    with pytest.raises(cpme.InputError, match="as many levels"):
        results.coverage([0.45], paired=True)


def test_set_quality():
    table = points(
        lower=[0, 0, 0, 0, -np.inf, np.nan],
        upper=[1, 2, 4, 8, 0, np.nan],
        pieces=[1, 1, 1, 2, 1, 0],
        covers=[True, False, True, True, False, False],
        covers_true=[1.0, 1, 1, 1, 1, 0],
        interval_score=[1, 3, 4, 4, 5, 7],
        error_bar=[1, 3, 2, 4, 6, 5],
    )
    (row,) = Results(CONFIG, pd.DataFrame(), table).set_quality().to_dict("records")
    assert row == pytest.approx(
        {
            "measure": "m",
            "case": "a",
            "confidence": 0.9,
            "n": 6,
            "coverage": 0.5,
            "coverage_true": 5 / 6,
            "median_width": 3,
            "interval_score": 4,
            "interval_score_se": 2 / np.sqrt(3),
            "unbounded": 1 / 6,
            "empty": 1 / 6,
            "coverage_small_bars": 1,
            "coverage_medium_bars": 0.5,
            "coverage_large_bars": 0,
        }
    )
