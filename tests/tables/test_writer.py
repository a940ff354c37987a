import csv
import io

import numpy as np
import pandas as pd
import pytest

from cpme.errors import InputError
from cpme.tables import read_table, write_csv


def written(frame):
    stream = io.StringIO()
    write_csv(frame, stream)
    return list(csv.reader(io.StringIO(stream.getvalue())))


@pytest.mark.parametrize("text", ["=1+1", "+SUM(A1)", "-2+3", "@A1", "\t=1", " =1", "-A1"])
def test_formulas_become_text_in_cells_and_headers(text):
    assert written(pd.DataFrame({text: [text]})) == [["'" + text]] * 2


@pytest.mark.parametrize("text", ["-0.5", "+1e-3", "-inf", "-0,5", "-", "-01:06:38.8", "a;=b"])
def test_numbers_and_harmless_text_are_untouched(text):
    assert written(pd.DataFrame({"a": [text]}))[1] == [text]


def test_round_trip(tmp_path):
    names = ["#1", 'a "b", c', "two\nlines", "é"]
    values = [-1 / 3, np.inf, np.nan, -1e-300]
    write_csv(pd.DataFrame({"name": names, "x": values, "n": range(4)}), tmp_path / "out.csv")
    table = read_table(tmp_path / "out.csv")
    assert list(table.frame["name"]) == names
    assert list(table.frame["n"]) == ["0", "1", "2", "3"]
    np.testing.assert_array_equal(table.numbers("x"), values)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(UnicodeEncodeError):
        write_csv(pd.DataFrame({"a": pd.Series(["fine", "\ud800"], dtype=object)}), path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(InputError, match="folder does not exist"):
        write_csv(pd.DataFrame({"a": [1]}), tmp_path / "no" / "out.csv")
