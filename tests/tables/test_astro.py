import gzip
import sys

import numpy as np
import pytest

from cpme.errors import CpmeWarning, InputError
from cpme.tables import read_table

FORMATS = ["fits", "votable", "ascii.ecsv", "ascii.ipac", "ascii.mrt"]
MRT = f"""Title: Three made-up planets
{"=" * 80}
Byte-by-byte Description of file: table.txt
{"-" * 80}
   Bytes Format Units Label  Explanations
{"-" * 80}
   1-  6 A6     ---   name   Name
       8 I1     ---   flag   A flag
  10- 13 F4.2   km    radius ? Radius
{"-" * 80}
K2-1 b 1 2.10
c#1    0
d      1 0.25
"""


@pytest.fixture(params=FORMATS)
def saved(request, tmp_path):
    tables = pytest.importorskip("astropy.table")
    table = tables.Table({"name": ["K2-1 b", "c#1", "d"], "flag": ["1", "0", "1"]})
    table["radius"] = tables.MaskedColumn([2.1, 9, 0.25], mask=[0, 1, 0], dtype="f4", unit="km")
    path = tmp_path / "misleading.csv"
    if request.param == "ascii.mrt":  # astropy cannot write a masked column in this format
        path.write_text(MRT)
    else:
        table.write(path, format=request.param)
    return path


def test_formats_are_told_by_content(saved):
    table = read_table(saved)
    assert list(table.text("name")) == ["K2-1 b", "c#1", "d"]
    np.testing.assert_array_equal(table.numbers("radius"), [2.1, np.nan, 0.25])
    assert table.unit("radius") == "km"
    assert list(read_table(saved, where="flag==1").rows) == [1, 3]


def test_without_astropy_the_extra_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "astropy.table", None)
    with pytest.raises(InputError, match=r"\[astro\]"):
        read_table(saved)


@pytest.mark.parametrize("saved", ["fits", "votable"], indirect=True)
def test_a_cut_off_file_is_refused(saved):
    content = saved.read_bytes()
    saved.write_bytes(content[: 5770 if content.startswith(b"SIMPLE") else -120])
    with pytest.raises(InputError, match="cannot be read"):
        read_table(saved)


def test_a_votable_never_makes_cpme_fetch_its_rows(read):
    pytest.importorskip("astropy")
    with pytest.raises(InputError, match="kept in another file"):
        read('<VOTABLE><TABLE><DATA><BINARY><STREAM href="rows.bin"/></BINARY></DATA></TABLE>')


def test_a_table_of_a_votable_is_chosen_by_name(read):
    pytest.importorskip("astropy")
    table = (
        '<TABLE name="J/X/{0}"><FIELD name="x" datatype="int" unit="km"><VALUES null="-1"/></FIELD>'
        "<DATA><TABLEDATA><TR><TD>{1}</TD></TR><TR><TD>-1</TD></TR></TABLEDATA></DATA></TABLE>"
    )
    text = f"<VOTABLE><RESOURCE>{table.format('a', 1)}{table.format('b', 2)}</RESOURCE></VOTABLE>"
    with pytest.warns(CpmeWarning, match="left out table 2 .'J/X/b'"):
        np.testing.assert_array_equal(read(text).numbers("x"), [1, np.nan])
    np.testing.assert_array_equal(read(text, table="b").numbers("x"), [2, np.nan])


@pytest.mark.parametrize("null", ["?=2.1", "*?=2.1", "*[0/9]?=2.1"])
def test_a_null_is_compared_as_a_number(read, null):
    pytest.importorskip("astropy")
    table = read(MRT.replace("? Radius", f"{null} Radius"))
    np.testing.assert_array_equal(table.numbers("radius"), [np.nan, np.nan, 0.25])
    ipac = "|     x|\n|double|\n|    km|\n|   -99|\n -99.00\n    2.5\n"
    np.testing.assert_array_equal(read(ipac).numbers("x"), [np.nan, 2.5])


@pytest.mark.parametrize(
    ("described", "name"),
    [("t1.dat", "t1.dat"), ("t0.dat, t1.dat", "t1.dat.gz"), ("t*.dat", "t1.dat")],
)
def test_a_readme_describes_the_files_that_it_names(tmp_path, described, name):
    pytest.importorskip("astropy")
    head, rows = MRT.split("K2-1 b")
    other = head.replace("radius", "other ").replace("table.txt", "a.dat")
    (tmp_path / "ReadMe").write_text(other + head.replace("table.txt", described) + "(End)")
    content = f"K2-1 b{rows}".encode()
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    table = read_table(tmp_path / name)
    np.testing.assert_array_equal(table.numbers("radius"), [2.1, np.nan, 0.25])
    (tmp_path / "mine.csv").write_text("x,y\n1,2\n")
    assert read_table(tmp_path / "mine.csv").header == ("x", "y")
