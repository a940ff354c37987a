"""Made-up files that were once misread or refused, through the command."""

import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cpme.cli import run
from cpme.tables import read_table

for library in ("astropy", "openpyxl", "pyarrow", "pylatexenc"):
    pytest.importorskip(library)

CASES = Path(__file__).parent / "cases"
WELLS = "--x iron --y arsenic --log-x --log-y --confidence 0.9"
REFERENCE = [0.334, 2.10, 15.7]  # an independent censored fit of wells.csv agrees


@pytest.fixture
def predict(capsys, monkeypatch):
    monkeypatch.chdir(CASES)

    def call(arguments):
        status = run(["predict", *shlex.split(arguments)])
        out, call.messages = capsys.readouterr()
        assert status == 0, call.messages
        return pd.read_csv(io.StringIO(out))

    return call


@pytest.fixture
def plain(predict, tmp_path):
    """The estimates from a plain CSV file of these x and y."""

    def call(x, y, at):
        pd.DataFrame({"x": x, "y": y}).dropna().to_csv(tmp_path / "train", index=False)
        pd.DataFrame({"x": at}).to_csv(tmp_path / "new", index=False)
        return predict(f"'{tmp_path}/train' '{tmp_path}/new' --x x --y y --confidence 0.8").estimate

    return call


def sheet(name):
    return pd.read_excel(CASES / name, engine="openpyxl")


@pytest.mark.parametrize(
    "files",
    [
        "wells.csv wells_new.csv",
        "less_than_format.xlsx wells_new.csv",
        "cds/table1.dat wells_new.csv",
        "wells_ppm.csv new_ppb.csv",
    ],
)
def test_the_wells_in_other_forms(predict, files):
    assert_allclose(predict(f"{files} {WELLS}").estimate, REFERENCE, rtol=3e-3)


@pytest.mark.parametrize(
    ("old", "new", "values"),
    [
        ("mg/L", "µg/L", [1500, 10000, 80000]),
        ("K", "°C", [-271.65, -263.15, -193.15]),
    ],
)
def test_units_in_headings_are_converted(predict, tmp_path, old, new, values):
    train = (CASES / "wells.csv").read_text().replace("iron", f"iron ({old})")
    (tmp_path / "a").write_text(train, encoding="utf-8")
    pd.DataFrame({f"iron ({new})": values}).to_csv(tmp_path / "b", index=False)
    found = predict(f"'{tmp_path}/a' '{tmp_path}/b' {WELLS}")
    assert_allclose(found.estimate, REFERENCE, rtol=3e-3)


def test_millimagnitudes_are_converted(predict, plain, tmp_path):
    rows = pd.read_csv(CASES / "r_write_table.csv")
    rows.rename(columns={"x": "x (mag)"}).to_csv(tmp_path / "a", index=False)
    (tmp_path / "b").write_text("x (mmag)\n2500\n")
    found = predict(f"'{tmp_path}/a' '{tmp_path}/b' --x x --y y --confidence 0.8")
    assert_allclose(found.estimate, plain(rows.x, rows.y, [2.5]))


def test_a_journal_s_plus_or_minus_gives_a_bar(predict, tmp_path):
    signed = (CASES / "plus_or_minus.txt").read_text().replace(" +or- ", "±")
    (tmp_path / "a").write_text(signed, encoding="utf-8")
    found = predict(f"plus_or_minus.txt wells_new.csv {WELLS}")
    assert found.equals(predict(f"'{tmp_path}/a' wells_new.csv {WELLS}"))
    assert read_table("plus_or_minus.txt").numbers("arsenic_err")[0] == 1.395


def test_rows_of_statistics_are_not_trained_on(predict):
    found = predict(
        "summary_rows.xlsx summary_new.csv --x reference --y candidate --confidence 0.9"
    )
    assert found.set_index("reference").estimate[130] == pytest.approx(131.79, abs=0.005)
    assert "lines 43, 44, 45" in predict.messages


def test_a_percent_format_on_one_sheet_only(predict, plain):
    name = "percent_two_sheets.xlsx"
    found = predict(f"{name} {name} --table train --table-new new --x frac --y y")
    assert_allclose(found.estimate, plain(sheet(name).frac, sheet(name).y, [0.05]))


def test_one_error_among_percentages_costs_one_row(predict, plain):
    found = predict("percent_one_error.xlsx percent_one_error.xlsx --x frac --y y")
    rows = sheet("percent_one_error.xlsx")
    assert found.estimate.isna().sum() == 1
    assert_allclose(found.estimate.dropna(), plain(rows.frac, rows.y, rows.frac.dropna()))


def test_units_of_a_votable_in_parquet(predict, plain):
    found = predict("train_kpc.ecsv new_pc_vo.parquet --x x --y y")
    rows = pd.read_csv("train_kpc.ecsv", sep=" ", comment="#")
    assert_allclose(found.estimate, plain(rows.x, rows.y, [6.6155, 3.3336]))


def test_dates_give_the_same_from_every_format(predict, plain, tmp_path):
    rows = sheet("dates.xlsx")
    rows.to_csv(tmp_path / "a", index=False)
    rows.to_parquet(tmp_path / "b")
    days = (rows.date - rows.date[0]).dt.days
    expected = plain(days, rows.arsenic, days)
    for name in ("dates.xlsx", tmp_path / "a", tmp_path / "b"):
        found = predict(f"'{name}' '{tmp_path}/b' --x date --y arsenic --confidence 0.9")
        assert_allclose(found.estimate, expected)


def test_merged_cells_label_their_rows(predict):
    found = predict(f"merged.xlsx merged.xlsx {WELLS} --categorical site")
    assert list(found.site) == ["north"] * 20 + ["south"] * 20
    assert found.estimate.notna().all()


def test_groups_in_a_font_stay_apart(predict):
    found = predict("texttt.tex texttt.tex --x x --y y --group type")
    assert set(found["type"]) == {"A", "B"}


def test_a_link_is_its_text(predict):
    assert predict("href.tex href.tex --x x --y y --confidence 0.8")["name"].iloc[-1] == "b"


def test_row_numbers_without_a_heading(predict, plain):
    found = predict("r_write_table.csv r_write_table.csv --x x --y y --confidence 0.8")
    rows = pd.read_csv("r_write_table.csv")
    assert_allclose(found.estimate, plain(rows.x, rows.y, rows.x))


@pytest.mark.parametrize(
    ("name", "column", "values"),
    [
        ("phantom.tex", "y", [1.2, -1.3, 4, 5.2, 2.5]),
        ("redefined.tex", "x", [1000, 2000]),
        ("rdotl.tex", "x", [1.05, -0.5, 0.5, 12]),
        ("nulls.mrt", "e_M", [np.nan, 0.1, 0.2]),
        ("nulls.mrt", "v", [np.nan, 1.5, 2.5]),
    ],
)
def test_columns(name, column, values):
    assert_array_equal(read_table(CASES / name, table=1).numbers(column), values)
