import datetime
import io
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cpme.errors import CpmeWarning, InputError
from cpme.tables import _decoding as decoding
from tests.tables.formats import ods, workbook, xlsb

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


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
@pytest.mark.parametrize(
    ("number_format", "stored", "value", "flag"),
    [
        ('"<"0.0', 1.25, 1.25, 1),
        (r"\>0.0", 2.5, 2.5, -1),
        ('[Red]"< "General', 2.5, 2.5, 1),
        ('"less than "0.0', 2.5, 2.5, 1),
        ('"n.d. "0.0', 2.5, np.nan, 0),
        ('0.0;"<"0.0', -2.5, 2.5, 1),
        ('0.0;"<"0.0', 2.5, 2.5, 0),
        ('[<2]"<2";0.0', 0.3, 2, 1),
        ('[<2]"<2";0.0', 2.5, 2.5, 0),
        ('0.0;-0.0;"lost"', 0, np.nan, 0),
        ('0.0;(0.0);"-"', 0, 0, 0),
        ("0.0;(0.0)", -2.5, -2.5, 0),
        ('0.0" U/L"', 2.54, 2.54, 0),
        ('0.0"%"', 2.5, 2.5, 0),
    ],
)
def test_a_format_that_shows_a_limit_makes_one(read, kind, number_format, stored, value, flag):
    table = read(workbook(kind, S=[["x", "y"], [3, 7], [4, 8], [5, (stored, number_format)]]))
    assert_array_equal(table.limits("y", warn=False), [[7, 8, value], [0, 0, flag]])


def test_a_conditional_format_that_shows_a_limit_is_reported(read):
    def mark(book):
        from openpyxl.formatting.rule import Rule
        from openpyxl.styles import differential, numbers

        style = differential.DifferentialStyle(numFmt=numbers.NumberFormat(200, '"<"0.0'))
        rule = Rule("cellIs", operator="lessThan", formula=["3"], dxf=style)
        book.active.conditional_formatting.add("C2:C4", rule)

    with pytest.warns(CpmeWarning, match="conditional format shows some numbers as limits"):
        assert_clean(read(edited(workbook("xlsx", S=[HEADER, *BODY]), mark)))


def test_an_opendocument_cell_is_its_value_unless_it_shows_something_else(read):
    number = '<t:table-cell o:value-type="float" o:value="{}"><x:p>{}</x:p></t:table-cell>'
    shown = [(2.54, "2,5 mg"), (2, "&lt;2"), (0, "#DIV/0!"), (0, "lost"), (3, "3"), (4, "4")]
    rows = (f"<t:table-row>{number.format(7, 7)}{number.format(*c)}</t:table-row>" for c in shown)
    table = read(ods("".join(rows)))
    assert list(table.frame.iloc[:, 1]) == ["2.54", "<2", "#DIV/0!", "lost", "3", "4"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_merged_cell_fills_its_rows_but_not_a_header(read, kind):
    rows = [["site", "x", "y"], [None, None, "km"], ["a", 1, 2], [None, 3, 4], [None, 5, 6]]
    table = read(workbook(kind, merged=[(0, 0, 1), (1, 0, 1), (0, 2, 3)], S=rows))
    assert (list(table.text("site")), table.units) == (["a", "a", ""], ("", "", "km"))


@pytest.mark.parametrize("kind", KINDS)
def test_dates_are_modified_julian_dates(read, kind):
    noon = datetime.datetime(2000, 1, 1, 12)
    cell = (noon, "yyyy-mm-dd hh:mm") if kind == "xls" else noon
    assert list(read(workbook(kind, S=[["t", "y"], [cell, 2]])).numbers("t")) == [51544.5]


def test_a_number_is_the_same_with_and_without_a_percent_format(read):
    content = workbook(
        "xlsx",
        Mixed=[["f", "g"], [(0.07, "0%"), 2], [0.125, 3]],
        Plain=[["g", "F"], [4, 0.05]],
        Said=[["f", "g"], ["%", "km"], [5, 4]],
    )
    with pytest.warns(CpmeWarning, match="0.125 is 12.5%"):
        assert list(read(content, table="Mixed").numbers("f")) == [7, 12.5]
    with pytest.warns(CpmeWarning, match="0.05 is 5%"):
        table = read(content, table="Plain")
    assert (table.numbers("f"), table.numbers("g"), table.units) == (5, 4, ("", "%"))
    assert read(content, table="Said").numbers("f") == 5


def test_an_xls_percentage_stays_a_fraction_with_a_warning(read):
    with pytest.warns(CpmeWarning, match="5% is 0.05"):
        assert read(workbook("xls", S=[["x", "y"], [(0.07, "0%"), 2]])).numbers("x") == 0.07


def test_an_xlsb_workbook_is_read(read):
    pytest.importorskip("python_calamine")
    table = read(xlsb({(1, 2): 1.5, (1, 3): 2, (2, 2): 2.5, (2, 3): 4}))
    assert (list(table.rows), list(table.numbers(1))) == ([2, 3], [1.5, 2.5])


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


@pytest.mark.parametrize(("kind", "library"), [("xlsx", "openpyxl"), ("xls", "xlrd")])
def test_without_the_library_the_extra_is_named(read, monkeypatch, kind, library):
    content = workbook(kind, S=OTHER)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=r"\[excel\]"):
        read(content)
