import gzip

import numpy as np
import pytest

from cpme.errors import CpmeWarning, InputError

CLEAN = "name,radius,r_err\nKé 1 b,2.1,-0.1\nK2 c,1234.5,0.25\nTOI 3,1.05,0.05\n"
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPACED = 'name radius r_err\n"Ké 1 b" 2.1 -0.1\n"K2 c" 1234.5 0.25\n"TOI 3" 1.05 0.05\n'

SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas, tabs": GERMAN.replace(";", "\t"),
    "decimal commas, quoted": "".join(f'"{r}"\n' for r in GERMAN.replace(";", '","').splitlines()),
    "decimal commas, spaces": SPACED.replace(".", ","),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "fortran exponent": CLEAN.replace("1234.5", "1.2345D+03"),
    "declared separator": "sep=;\n" + GERMAN,
    "padding": CLEAN.replace(",", " , "),
    "header in capitals": " NAME ,Radius,R Err\n" + BODY,
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "empty rows": "\n,,\n" + CLEAN.replace("\n", "\n,,\n  \n"),
    "comments": '# one "quote\n#\n' + CLEAN + "# the end\n",
    "padded comments": '# from a survey,,\n"# radii, in Earths",,\n#,,\n' + CLEAN,
    "title": "My planets\n\n" + CLEAN,
    "padded title": "My planets,,\nExported by:,someone,\n,,\n" + CLEAN,
    "group names": "Planet,Size,Size\n" + CLEAN,
    "units row": f"{HEADER}\n,R_Earth,R_Earth\n{BODY}",
    "dashes for units": f"{HEADER}\n,-,-\n{BODY}",
    "rule": f"{HEADER}\n----,----,----\n{BODY}",
    "commented header": "# a remark\n#" + CLEAN,
    "commented header over units": f"# {HEADER}\n# -,[km],[km]\n{BODY}",
    "header twice": f"# {HEADER}\n{HEADER}\n{CLEAN}",
    "header twice, resaved": HEADER.replace("radius", "# radius") + "\n" + CLEAN,
    "joined files": CLEAN.replace("TOI", HEADER + "\nTOI"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "markdown": "".join(
        f"| {row.replace(',', ' | ')} |\n" for row in [HEADER, ":---,---,---", *BODY.splitlines()]
    ),
    "spaces": SPACED,
    "spaces, commented header": "# " + SPACED,
    "spaces, title as wide as the table": "Three small planets\n" + SPACED,
    "spaces, percent comments": "% made by a script\n% " + SPACED,
    "spaces, remark": SPACED.replace("0.25", "0.25 # doubtful"),
    "aligned names with spaces": CLEAN.replace(",", "    "),
    "aligned with tabs": SPACED.replace('" ', '"\t\t').replace("name ", "name\t"),
    "json": '[{"name": "Ké 1 b", "radius": 2.1, "r_err": -0.1}, {"name": "K2 c", "radius": 1234.5,'
    ' "r_err": 0.25}, {"name": "TOI 3", "radius": 1.05, "r_err": 0.05}]',
}
WARNED = {
    "not in the UTF-8 encoding .first on line 2": CLEAN.encode("cp1252"),
    "line 5 is a row of totals": CLEAN + "Total,1237.65,0.2\n",
    "skipped line 5, commented out": CLEAN + "#4,1.0,0.1\n",
    "skipped line 1, above the header": "Rows:,3,\n" + CLEAN,
}


def assert_clean(table):
    assert list(table.text("name")) == ["Ké 1 b", "K2 c", "TOI 3"]
    assert list(table.numbers("radius")) == [2.1, 1234.5, 1.05]
    assert list(table.numbers("r_err")) == [-0.1, 0.25, 0.05]
    assert table.frame.shape == (3, 3)


@pytest.mark.parametrize("variant", SAME)
def test_a_resaved_file_reads_as_the_clean_one(read, variant):
    assert_clean(read(SAME[variant]))


@pytest.mark.parametrize("message", WARNED)
def test_what_is_guessed_or_skipped_is_reported(read, message):
    with pytest.warns(CpmeWarning, match=message):
        assert_clean(read(WARNED[message]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("# only\n# comments\n", "is empty"),
        (HEADER + "\n", "header but no rows"),
        (CLEAN.replace("2.1", "2,1"), "line 2 has 4 fields, but the header has 3"),
        (CLEAN.replace(".", ","), "line 2 has 5 fields, but the header has 3"),
        (CLEAN.replace("K2", '"K2'), "line 3: a quotation mark"),
        (SPACED.replace(" 0.25", ""), "line 3 has 2 fields"),
        ("name r m\nK2-1 b 1.0 2.0\nK2-2 b 1.5 3.0\n", "line 2 has 4 fields.*quotes"),
        (b"PK\x03\x04...", "workbook but cannot be read"),
        (bytes(range(256)) * 4, "binary file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged gzip"),
        (CLEAN.encode("utf-16")[:-1], "not valid UTF-16"),
        ("<!DOCTYPE html><html>Sign in</html>", "web page"),
        ('[{"a": 1}, {"a"', "damaged JSON"),
        ("version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_hash_inside_a_field_does_not_cut_the_row(read):
    table = read('ref,mass\nMo&#x10D;nik,7\n#N/A,8\n"#3",9\n"a\n# b",10\n')
    assert list(table.numbers("mass")) == [7, 8, 9, 10]
    assert list(table.frame["ref"]) == ["Mo&#x10D;nik", "#N/A", "#3", "a\n# b"]


def test_rows_are_named_by_their_line_in_the_file(read):
    assert list(read("# remark\nx,y\n1,2\n\n3,4\n").rows) == [3, 5]


@pytest.mark.parametrize("separator", [",", " ", "\t", ";"])
def test_without_a_header_no_row_is_lost_and_columns_count_from_one(read, separator):
    table = read("CamB,7.7,1\nD512,8.4,2\nD564,7.9,3\n".replace(",", separator))
    assert list(table.numbers(2)) == list(table.numbers("col2")) == [7.7, 8.4, 7.9]
    with pytest.raises(InputError, match="numbered from 1 to 3"):
        table.numbers("0")
    with pytest.raises(InputError, match="No header line"):
        table.numbers("mass")


@pytest.mark.parametrize("first", ["a,,", "a,tbd,tbd", "a,nan,1"])
def test_a_first_row_without_numbers_is_still_a_row(read, first):
    table = read(f"name,x,y\n{first}\nb,1,2\nc,3,4\n")
    assert list(table.text("name")) == ["a", "b", "c"]


@pytest.mark.parametrize("content", ["radius\n2.5\n3.25\n", "radius\n2,5\n3,25\n", "2.5\n3.25"])
def test_one_column(read, content):
    assert list(read(content).numbers(1)) == [2.5, 3.25]


@pytest.mark.parametrize("separator", [",", " ", "\t", ";"])
def test_one_row(read, separator):
    assert list(read("x,y\n1.5,2\n".replace(",", separator)).numbers("y")) == [2]


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("names", ["12", "ab"])
def test_row_names_as_r_writes_them(read, separator, names):
    text = '"x" "y"\n"{}" 1.5 2\n"{}" 2.5 3\n'.format(*names).replace(" ", separator)
    assert list(read(text).numbers("x")) == [1.5, 2.5]


def test_row_names_without_quotes_are_a_guess_or_a_refusal(read):
    with pytest.warns(CpmeWarning, match="taken for row numbers"):
        assert list(read("x\ty\n1\t7\t2\n2\t8\t3\n3\t9\t4\n").numbers("x")) == [7, 8, 9]
    with pytest.warns(CpmeWarning, match="taken for row numbers"):
        assert list(read("x,y\n2,7.5,2\n5,8,3\n3,9,4\n").numbers("x")) == [7.5, 8, 9]
    with pytest.raises(InputError, match="decimal comma"):
        read("x,y\n1,7,2\n2,8,3\n3,9,4\n")
    with pytest.raises(InputError, match="row names, give it a heading"):
        read("x\ty\na\t7\t2\nb\t8\t3\nc\t9\t4\n")


@pytest.mark.parametrize(
    ("head", "units"),
    [
        ("x,y\nGyr,solMass", ("Gyr", "solMass")),
        ("x,y\n[km],[mag]", ("km", "mag")),
        ("x,y\n(km/s),-", ("km/s", "")),
        ("x,y\nd,[solMass]", ("d", "[solMass]")),
        ("# x,y\n# [km],[s]", ("km", "s")),
        ("x,y\n# km,s", ("km", "s")),
        ("x (km),y [M_sun]", ("km", "M_sun")),
        ("x (mg/L),y (µg/kg)", ("mg/L", "µg/kg")),
        ("x (cfu/100 mL),y [°C]", ("cfu/100 mL", "°C")),
        ("x,y\nppb,NTU", ("ppb", "NTU")),
    ],
)
def test_units_above_a_column(read, head, units):
    table = read(f"{head}\n1,2\n3,4\n")
    assert (table.unit("x"), table.unit("y")) == units
    assert list(table.numbers("y")) == [2, 4]


def test_a_row_of_unknown_units_is_told_by_having_no_name(read):
    assert read("well,x,y\n,FNU,gpg\na,1,2\nb,3,4\n").units == ("", "FNU", "gpg")


def test_a_letter_is_a_unit_only_after_a_name_that_fits(read):
    table = read("Temp (C),vitamin (C),volume (L),mag (V),ln M (kg)\n1,2,3,4,5\n")
    assert table.units == ("degC", "", "L", "", "ln(kg)")


@pytest.mark.parametrize("sign", ["±", "+/-", "+or-"])
@pytest.mark.parametrize("separator", [" ", "   ", "\t", ","])
def test_a_value_and_its_bar_are_one_cell(read, sign, separator):
    table = read(f"x,y\n1,2.5 {sign} 0.2\n2,< 3\n3,4.5 {sign} 0.3\n".replace(",", separator))
    np.testing.assert_array_equal(table.limits("y"), [[2.5, 3, 4.5], [0, 1, 0]])
    np.testing.assert_array_equal(table.numbers("y_err"), [0.2, np.nan, 0.3])


def test_without_a_header_a_sign_between_spaces_is_a_column(read):
    assert list(read("1 2.5 +/- 0.2\n3 4.5 +/- 0.3\n").numbers(4)) == [0.2, 0.3]


@pytest.mark.parametrize(("header", "rest"), [("t", ""), ("t,y", ",5")])
def test_iso_dates_are_modified_julian_dates(read, header, rest):
    cells = ["2000-01-01 12:00", "2000-01-02 06:00:00", "2000-01-03 02:00+02:00"]
    table = read("\n".join([header, *(cell + rest for cell in cells)]))
    assert list(table.numbers("t")) == [51544.5, 51545.25, 51546]


def test_what_is_no_date_among_dates_is_unreadable(read):
    table = read("t,y\n2000-01-01,1\n2000/01/02,2\n2000-13-01,3\n2001,4\n01/02/2000,5\n")
    with pytest.warns(CpmeWarning, match="rows 4, 5"):
        np.testing.assert_array_equal(table.numbers("t"), [51544, 51545, *[np.nan] * 3])


def test_percent_signs_are_the_unit_unless_some_numbers_lack_one(read):
    table = read("a,b,c\n5%,5%,1\n#DIV/0!,0.06,2\n0,7%,3\n")
    np.testing.assert_array_equal(table.numbers("a", warn=False), [5, np.nan, 0])
    assert table.units == ("%", "", "")


def test_units_between_spaces_never_land_on_the_wrong_column(read):
    text = "name x y z\n{}\na 1 2 3\nb 4 5 6\n"
    assert read(text.format("km / s kpc mag")).units == ("", "km/s", "kpc", "mag")
    with pytest.warns(CpmeWarning, match="units has 2 fields for 4 columns"):
        assert read(text.format("kpc mag")).units == ("",) * 4


def test_what_follows_a_name_is_not_always_its_unit(read):
    table = read("mag (K),x (old),log(g),log M (Msun)\n1,2,3,4\n")
    assert table.units == ("", "", "", "dex(Msun)")
    assert not table.has("x")


def test_a_short_row_is_padded_with_a_warning(read):
    with pytest.warns(CpmeWarning, match="fewer than 3 fields on line 4.*cut off"):
        table = read("x,y,z\n1,2,3\n4,5,6\n7,8")
    np.testing.assert_array_equal(table.numbers("z"), [3, 6, np.nan])
