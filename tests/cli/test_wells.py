"""Tables that once gave confident, wrong sets, from the command line to the written result."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

CASES = Path(__file__).parent / "cases"
WELLS = ["--x", "iron", "--y", "arsenic", "--log-x", "--log-y", "--confidence", "0.9"]
REFERENCE = [0.334, 2.10, 15.7]  # the estimates of an independent censored fit
ENDS = ["estimate", "lower", "upper"]


@pytest.fixture
def wells():
    """40 wells, in which the limit of 1 is written as a value and `below` marks it."""
    table = pd.read_csv(CASES / "wells.csv")
    return table.assign(arsenic=table.arsenic.str.lstrip("<"), below=table.arsenic == "<1")


@pytest.fixture
def predict(cli):
    def call(table, flags=""):
        table.drop(columns="below").to_csv("t.csv", index=False)
        return cli("predict", "t.csv", CASES / "wells_new.csv", *WELLS, *flags.split())

    return call


@pytest.mark.parametrize(
    ("cell", "codes", "flags"),
    [
        ("ND<1", ("", ""), ""),
        ("ND", ("", ""), "--upper-limit 1.0"),
        ("1.0", ("U", ""), "--limit code"),
        ("1.0", ("Y", "N"), "--limit code"),
        ("BDL", ("1", "1"), "--upper-limit code"),
    ],
)
def test_non_detections_as_laboratories_write_them(predict, wells, cell, codes, flags):
    table = wells.assign(arsenic=wells.arsenic.mask(wells.below, cell))
    result = predict(table.assign(code=np.where(wells.below, *codes)), flags)
    assert_allclose(result.frame.estimate, REFERENCE, rtol=3e-3)
    assert "warning" not in result.err


def test_limits_that_an_unused_column_marks_are_not_called_copies(predict, wells):
    table = wells.assign(qualifier=np.where(wells.below, "U", ""))
    said = predict(table).err
    assert "add --limit qualifier" in said and "copies" not in said
    assert "exact copies" in predict(pd.concat([table, table[:20]])).err


@pytest.mark.parametrize(("form", "flags"), [("", "--limit arsenic==ND"), ("{} J", "")])
def test_lost_and_footnoted_samples_are_no_limits(predict, wells, form, flags):
    cells = wells.arsenic.mask(wells.below, "ND")
    cells[[13, 15, 27, 28]] = [form.format(cell) for cell in cells[[13, 15, 27, 28]]]
    result = predict(wells.assign(arsenic=cells, DL=1), f"--upper-limit DL {flags}")
    assert result.frame.estimate[2] == pytest.approx(17.2, abs=0.05)
    assert "left out 4 unusable rows" in result.err


@pytest.mark.exhaustive
def test_a_check_trusts_neither_dropped_non_detections_nor_an_inverted_flag(cli, wells):
    wells.assign(detected=1 - wells.below, nd=wells.arsenic.mask(wells.below, "ND")).to_csv("t.csv")
    dropped = cli("check", "t.csv", *WELLS, "--y", "nd", "-o", "report")
    assert "Do not trust these sets: they leave out 15 non-detections" in dropped.err
    assert Path("report/verdict.txt").read_text() in dropped.err
    inverted = cli("check", "t.csv", *WELLS, "--limit", "detected")
    assert inverted.err.count("warning") == 1
    assert "looks inverted" in inverted.err
    assert "Trust these" not in dropped.err + inverted.err


def test_a_bar_computed_from_the_value_is_no_evidence_of_a_copy(cli):
    flags = ["--x", "old", "--y", "new", "--x-err", "3%", "--y-err", "3%"]
    result = cli("check", CASES / "rounded.csv", *flags)
    assert "Trust these sets" in result.err
    assert "warning" not in result.err


def test_a_percentage_of_y_leaves_the_estimate_unbiased(cli):
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 10, 4000)
    table = pd.DataFrame({"x": x, "y": (5 + 3 * x) * rng.normal(1, 0.2, 4000)})
    table.to_csv("t.csv", index=False)
    pd.DataFrame({"x": [2, 5, 9], "y": [12, 18, 35]}).to_csv("new.csv", index=False)
    flags = ["predict", "t.csv", "new.csv", "--x", "x", "--y", "y", "--y-err", "20%"]
    assert_allclose(cli(*flags).frame.estimate, [11, 20, 32], rtol=0.02)


@pytest.mark.parametrize("flags", ["--score paper", "--target true"])
def test_what_needs_bars_keeps_a_percentage(handed, tables, flags):
    call = handed(tables[0], f"--x x --y y --y-err 20% {flags}")
    assert_allclose(call.train.y_err[0], 0.2 * tables[0].y)


def test_objects_and_covariances_reach_the_library(handed, tables):
    table = tables[0].assign(name=np.arange(90) // 3, cov=0.02 * tables[0].dx)
    flags = "--x x --x-err dx --x u --x-err 0.1 --x-cov x,u,cov --y y --object name"
    call = handed(table, flags)
    assert "90 rows of train.csv, which measure 30 objects" in call.err
    assert list(call.train.object_id) == list(map(str, table.name))
    assert_allclose([call.train.x_cov[:, 0, 1], call.new.x_cov[:, 1, 0]], [table["cov"]] * 2)


@pytest.mark.parametrize("flags", ["", "--log-y"])
def test_a_partly_measured_table_gives_each_row_the_set_that_it_gets_alone(cli, flags):
    rng = np.random.default_rng(0)
    x, bare = rng.uniform(0, 5, 78), np.arange(78) % 2 == 0
    table = pd.DataFrame({"x": x, "y": 20 + x + rng.normal(0, np.where(bare, 1.5, 0.3))})
    table = table.assign(e=np.where(bare, np.nan, 0.3), dx=np.where(x % 1 < 0.3, np.nan, 0.1))
    table[:70].to_csv("t.csv", index=False)
    new = table[70:].reset_index(drop=True).astype(object)
    new.loc[:3, "y"], new.loc[7, "y"] = np.nan, "<21"

    def sets(rows):
        new.loc[rows].to_csv("new.csv", index=False)
        words = f"predict t.csv new.csv --x x --x-err dx --y y --y-err e --confidence 0.9 {flags}"
        return cli(*words.split()).frame[ENDS]

    alone = pd.concat([sets([i]) for i in range(8)], ignore_index=True)
    for rows in (range(8), [0, 2], [0, 1, 2, 3], [4, 6], [1, 7]):
        assert_allclose(sets(list(rows)), alone.loc[list(rows)], rtol=1e-4)


def test_a_covariate_s_absent_errors_are_set_aside_in_both_tables(cli, tables):
    train, new = tables
    train.assign(du=np.where(train.index % 3, 0.3, np.nan)).to_csv("train.csv", index=False)
    words = "predict train.csv new.csv --y y --log-y --log x --x x --x-err dx --x u --x-err"
    assert "du" not in new
    absent, exact = (cli(*words.split(), bars).frame[ENDS] for bars in ("du", "none"))
    assert_allclose(absent, exact, rtol=1e-6)
