import io
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cpme.errors import CpmeWarning, InputError
from cpme.tables import _decoding as decoding
from tests.tables.formats import workbook

KINDS = ["xlsx", "xls", "ods"]
HEADER, BODY = ["name", "x", "y"], [["a", 1.234, 2], ["b", None, 3], ["c", 2.345, 4]]
OTHER = [["u", "v"], [5, 6], [7, 8]]


def assert_clean(table):
    assert list(table.text("name")) == ["a", "b", "c"]
    assert_array_equal(table.numbers("x"), [1.234, np.nan, 2.345])
    assert list(table.text("y")) == ["2", "3", "4"]


def edited(content, edit):
    book = pytest.importorskip("openpyxl").load_workbook(io.BytesIO(content))
    edit(book)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize("kind", KINDS)
def test_titles_units_and_footnotes_are_told_from_the_rows(read, kind):
    rows = [["Table 2. Stars"], [], HEADER, [None, "[km]", "[Gyr]"], *BODY, [], ["Note: 2 lost"]]
    with pytest.warns(CpmeWarning, match="skipped line 9, a note below"):
        table = read(workbook(kind, Stars=[[None, None, *row] for row in rows]))
    assert_clean(table)
    assert table.units == ("", "km", "Gyr")
    assert list(table.rows) == [5, 6, 7]


@pytest.mark.parametrize("kind", KINDS)
def test_a_sheet_is_chosen_by_name_or_number(read, kind):
    content = workbook(kind, About=[["My data"], ["by me"]], Stars=[HEADER, *BODY], More=OTHER)
    with pytest.warns(CpmeWarning, match=r"Read sheet 2 \('Stars'\).*'About'.*3 \('More'\)"):
        assert_clean(read(content))
    for wanted in ("more", 3, "3"):
        assert list(read(content, table=wanted).numbers("v")) == [6, 8]
    with pytest.raises(InputError, match=r"no sheet 'Moons'. It has sheets 1 \('About'\), 2"):
        read(content, table="Moons")


def test_empty_sheets_draw_no_warning(read):
    assert_clean(read(workbook("xlsx", Sheet1=[], Sheet2=[HEADER, *BODY], Sheet3=[])))


def test_a_hidden_sheet_is_not_the_default(read):
    content = workbook("xlsx", Old=OTHER, New=[HEADER, *BODY])
    content = edited(content, lambda book: setattr(book["Old"], "sheet_state", "hidden"))
    with pytest.warns(CpmeWarning, match="Read sheet 2"):
        assert_clean(read(content))


def test_a_second_table_on_a_sheet_is_kept_apart(read):
    content = workbook("xlsx", Data=[HEADER, *BODY, [], *OTHER])
    with pytest.warns(CpmeWarning, match="Data:2"):
        assert_clean(read(content))
    assert list(read(content, table="Data:2").numbers("u")) == [5, 7]


def test_a_cell_shown_as_a_percentage_is_one(read):
    def format_errors(book):
        for cell in book.active["B"]:
            cell.number_format = "0.0%"

    table = read(edited(workbook("xlsx", S=[["y", "e"], [2, 0.07], [3, 0.125]]), format_errors))
    assert (list(table.numbers("e")), table.unit("e")) == ([7, 12.5], "%")


def test_a_formula_without_a_result_is_reported(read):
    with pytest.warns(CpmeWarning, match="formulas in cell B3 have no result"):
        table = read(workbook("xlsx", S=[["x", "y"], [1, 2], [2, "=A3*2"], [3, 6]]))
    assert_array_equal(table.numbers("y"), [2, np.nan, 6])


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_off_workbook_is_refused(read, kind):
    with pytest.raises(InputError, match="cannot be read"):
        read(workbook(kind, S=OTHER)[:1500])


def test_other_archives_and_oversized_ones_are_refused(read, monkeypatch):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "1,2\n" * 1000)
    with pytest.raises(InputError, match="zip archive, not a workbook"):
        read(stream.getvalue())
    monkeypatch.setattr(decoding, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="the most that cpme reads"):
        read(stream.getvalue())


@pytest.mark.parametrize(("kind", "library"), [("xlsx", "openpyxl"), ("ods", "python_calamine")])
def test_without_the_library_the_extra_is_named(read, monkeypatch, kind, library):
    content = workbook(kind, S=OTHER)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=r"\[excel\]"):
        read(content)
