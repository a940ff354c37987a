"""The yardsticks that the learned models are measured by."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme.conformal.quality import interval_score
from experiments import forest, oracle
from experiments.five_tables import TABLES


def test_the_oracle_knows_the_normal_case():
    lower, upper = oracle.oracle("normal", "straight", cpme.Data([1.5], x_err=0.5, y_err=0.2))
    # The true x has the mean 1.5 / 1.25 and the variance 0.25 / 1.25.
    reach = 1.644854 * np.sqrt(0.8**2 * 0.2 + 0.15**2 + 0.2**2)
    assert_allclose([lower[0], upper[0]], [0.96 - reach, 0.96 + reach], atol=1e-4)


@pytest.mark.parametrize("table", ["CANDELS", "dwarfs"])
def test_no_row_is_both_trained_on_and_tested(table):
    data = cpme.Data(np.arange(3600.0), np.zeros(3600))
    parts = list(forest.splits(table, data, 0))
    assert not any(np.isin(new.x, train.x).any() for train, new in parts)
    tested = np.concatenate([new.x for _, new in parts])
    assert len(set(tested)) == len(tested) == (1500 if table == "CANDELS" else 3600)


def test_the_tables_have_their_rows(data_dir):
    assert [len(load(data_dir)) for load in TABLES.values()] == [6000, 3864, 575, 1471, 67]


@pytest.mark.exhaustive
def test_auto_on_real_redshifts(data_dir):
    data = TABLES["CANDELS"](data_dir)
    auto = forest.held_out("CANDELS", data, "Auto", [0])
    blind = interval_score(*np.quantile(data.y, [0.05, 0.95]), data.y, 0.9).mean()
    assert auto["score"] < 0.6 * blind
    assert abs(auto["coverage"] - 0.9) < 0.056  # three standard errors, with 313 rows ranked
