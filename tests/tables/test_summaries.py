import pandas as pd
import pytest

from cpme.errors import CpmeWarning
from cpme.tables import read_table
from tests.tables.formats import workbook

NAMES = [f"s{i}" for i in range(8)]


def text(labels):
    return "name,x,y\n" + "".join(f"{label},2.5,3\n" if label else "\n" for label in labels)


@pytest.mark.parametrize(
    "labels",
    [
        [*NAMES, "Mean", "SD", "n"],
        [*NAMES, "count", "mean", "std", "min", "25%", "max"],
        [*NAMES, "Average (n=8)", "Std. Dev.", "%CV"],
        [*NAMES, "", "SD"],
        [*NAMES, "Min", "Max"],
        [*NAMES, "Column mean", "Total Result"],
        [*NAMES, "", "Mean", "Bias", "Upper LoA"],
        ["Median", "Range", *NAMES],
        [*NAMES[:4], "Subtotal", *NAMES[4:], "Subtotal", "Grand total:"],
    ],
    ids=" ".join,
)
def test_statistics_are_left_out_and_named(read, labels):
    with pytest.warns(CpmeWarning, match="of totals"):
        assert list(read(text(labels)).text("name")) == NAMES


@pytest.mark.parametrize(
    "labels",
    [
        ["C", "N", "O", "Se"],
        ["ND", "SC", "SD"],
        ["Dissolved", "Total"] * 4,
        ["min", "mean", "max"] * 3,
    ],
    ids=" ".join,
)
def test_names_and_categories_that_look_like_statistics_stay(read, labels):
    assert list(read(text(labels)).text("name")) == labels


@pytest.mark.parametrize("form", ["spaces", "xlsx", "latex", "json", "parquet", "frame"])
def test_in_every_format(read, form):
    frame = pd.DataFrame({"name": [*NAMES, "Mean", "SD", "n"], "x": 2.5, "y": 3})
    rows = [list(frame), *frame.to_numpy().tolist()]
    pytest.importorskip({"latex": "pylatexenc", "parquet": "pyarrow"}.get(form, "pandas"))
    readers = {
        "spaces": lambda: read(frame.to_csv(index=False, sep=" ")),
        "xlsx": lambda: read(workbook("xlsx", S=rows)),
        "latex": lambda: read("".join(" & ".join(map(str, row)) + "\\\\\n" for row in rows)),
        "json": lambda: read(frame.to_json(orient="records")),
        "parquet": lambda: read(frame.to_parquet()),
        "frame": lambda: read_table(frame),
    }
    with pytest.warns(CpmeWarning, match="rows of totals"):
        assert list(readers[form]().text("name")) == NAMES
