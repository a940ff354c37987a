"""Small files that expand hugely are read, or refused by their size, in little memory."""

import gzip
import io
import json
import struct
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from cpme.errors import InputError
from cpme.tables import _decoding as decoding
from cpme.tables import read_table, to_data
from tests.tables.formats import ods, raw_fits, workbook, xlsb, zipped

arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
for library in ("astropy", "openpyxl", "pylatexenc", "python_calamine", "xlrd", "xlwt"):
    pytest.importorskip(library)

READ_UNDER_A_CAP = """
import json, resource, sys, warnings
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))
from cpme.errors import InputError
from cpme.tables import read_table
warnings.simplefilter("ignore")
for path in sys.argv[1:]:
    try:
        print(json.dumps(len(read_table(path))), flush=True)
    except InputError as error:
        print(json.dumps(str(error)), flush=True)
"""
REFUSED = "the most that cpme reads"
CELL = '<t:table-cell o:value-type="float" o:value="2" t:number-columns-repeated="{}"/>'
GAP = '<t:table-cell t:number-columns-repeated="16000"/>'
ROW = '<t:table-row t:number-rows-repeated="{}">{}</t:table-row>'
TEXT = "x" * 10**5


def packed(head, block, times):
    """A gzip file may have several members, so that the block is compressed just once."""
    return gzip.compress(head) + gzip.compress(block) * times


def xlsx(rows, after=""):
    archive = zipfile.ZipFile(io.BytesIO(workbook("xlsx", S=[[(1, "0.0")]])))
    members = {name: archive.read(name) for name in archive.namelist()}
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    sheet = f'<worksheet xmlns="{space}"><sheetData>{rows}</sheetData>{after}</worksheet>'
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    strings = f'<Override PartName="/xl/strings.xml" ContentType="{kind}"/><Override'.encode()
    return zipped(
        members
        | {
            "xl/worksheets/sheet1.xml": sheet,
            "xl/strings.xml": f'<sst xmlns="{space}"><si><t>{TEXT}</t></si></sst>',
            "[Content_Types].xml": members["[Content_Types].xml"].replace(b"<Override", strings, 1),
        }
    )


def far_xls():
    book = pytest.importorskip("xlwt").Workbook()
    for name in "abcd":
        sheet = book.add_sheet(name)
        sheet.write(0, 0, 2)
        sheet.write(65535, 255, 3)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def in_parquet(column, groups=1, **options):
    table, stream = arrow.table({"x": column}), io.BytesIO()
    with parquet.ParquetWriter(stream, table.schema, store_schema=False, **options) as writer:
        for _ in range(groups):
            writer.write_table(table)
    return stream.getvalue()


def repeated(times):
    return arrow.DictionaryArray.from_arrays(np.zeros(times, "i4"), [TEXT])


def fits_of_zeros():
    head = raw_fits("BINTABLE", [bytes(100)], TFORM1="100B", TTYPE1="x", NAXIS2=10**6)
    return packed(head, bytes(10**6), 101)


def fits_of_one_array():
    rows = [struct.pack(">2i", 10**5, 0)] * 10**4
    return raw_fits("BINTABLE", rows, TFORM1="PB", TTYPE1="x", PCOUNT=10**5) + bytes(36 * 2880)


def votable(table="", field='datatype="double"', rows=1):
    data = f"<DATA><TABLEDATA>{'<TR><TD>1</TD></TR>' * rows}</TABLEDATA></DATA>"
    inside = f'<TABLE {table}><FIELD name="x" {field}/>{data}</TABLE>'
    return f"<VOTABLE><RESOURCE>{inside}</RESOURCE></VOTABLE>"


def latex(preamble, body):
    return f"{preamble}\n\\begin{{tabular}}{{ll}}\nx & y \\\\ 1 & {body}\n\\end{{tabular}}"


# How to make each file; and how many rows it has, or what its refusal says.
FILES = {
    "gzip, many rows": (lambda: packed(b"x\n", b"0\n" * 10**6, 15), REFUSED),
    "gzip, many columns": (lambda: packed(b"x", b",0" * 10**6, 3), REFUSED),
    "gzip, one long cell": (lambda: packed(b"x\n", b"0" * 10**6, 2000), REFUSED),
    "text, short rows": (lambda: "x," * 30000 + "y\n" + "1,2\n" * 30000, REFUSED),
    "json, new keys": (lambda: json.dumps([{f"k{i}": 1} for i in range(30000)]), REFUSED),
    "ecsv, one long cell": (
        lambda: (
            "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: x, datatype: string}\nx\n"
            + "a\n" * 10**5
            + TEXT
        ),
        REFUSED,
    ),
    "fits, zeros": (fits_of_zeros, REFUSED),
    "fits, one array in every row": (fits_of_one_array, REFUSED),
    "votable, rows declared": (lambda: votable('nrows="2000000000"'), REFUSED),
    "votable, array declared": (
        lambda: votable("", 'datatype="int" arraysize="9999x9999"'),
        REFUSED,
    ),
    "votable, text declared": (
        lambda: votable("", 'datatype="char" arraysize="999999"', 5000),
        REFUSED,
    ),
    "xlsx, formats in the last column": (
        lambda: xlsx(
            "".join(f'<row><c><v>2</v></c><c r="XFD{i}" s="1"/></row>' for i in range(1, 20001))
        ),
        20000,
    ),
    "xlsx, a far cell, all merged": (
        lambda: xlsx(
            '<row><c><v>2</v></c></row><row r="1048576"><c r="XFD1048576"><v>3</v></c></row>',
            '<mergeCells><mergeCell ref="A1:XFC1048576"/></mergeCells>',
        ),
        2,
    ),
    "xlsx, a diagonal": (
        lambda: xlsx(
            "".join(
                f'<row><c r="{name}{i}"><v>2</v></c></row>'
                for i, name in enumerate(
                    map(sys.modules["openpyxl"].utils.get_column_letter, range(1, 9000)), 1
                )
            )
        ),
        REFUSED,
    ),
    "xlsx, empty cells": (lambda: xlsx(f"<row>{'<c/>' * 4 * 10**6}</row>"), REFUSED),
    "xlsx, one string": (lambda: xlsx('<row><c t="s"><v>0</v></c></row>' * 9000), REFUSED),
    "xls, far cells": (far_xls, 2),
    "xlsb, a far cell": (lambda: xlsb({(0, 0): 2, (2**20 - 1, 2**14 - 1): 3}), REFUSED),
    "ods, a far cell": (
        lambda: ods(
            ROW.format(1, CELL.format(1))
            + ROW.format(10**6, GAP)
            + ROW.format(1, GAP + CELL.format(1))
        ),
        2,
    ),
    "ods, one cell repeated": (lambda: ods(ROW.format(10**6, CELL.format(16000))), REFUSED),
    "parquet, zeros": (lambda: in_parquet(np.zeros(10**6, "i1"), groups=20), REFUSED),
    "parquet, one string": (lambda: in_parquet(repeated(10**5)), REFUSED),
    "parquet, one string in a list": (
        lambda: in_parquet(arrow.ListArray.from_arrays([0, 10**5], repeated(10**5))),
        REFUSED,
    ),
    "parquet, one string as prefixes": (
        lambda: in_parquet(
            [TEXT] * 200, 20, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"
        ),
        REFUSED,
    ),
    "latex, a macro of itself": (lambda: latex(r"\def\a{" + r"\a" * 99 + "}", r"\a"), "too long"),
    "latex, an argument doubled": (
        lambda: latex(r"\def\a#1{\a{" + "#1" * 99 + "}}", r"\a{x}"),
        "too long",
    ),
    "latex, braces": (lambda: packed(b"\\startdata\n", b"{}" * 10**6, 30), REFUSED),
    "text, many tables": (lambda: "x,y\n1,2\n3,4\n\nu,v\n1,2\n3,4\n\n" * 10**4, REFUSED),
    "latex, spans": (lambda: latex("", r"\multicolumn{999}{c}{2} &" * 10**5), REFUSED),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """What became of each file, all read in one process with 2 GB."""
    folder = tmp_path_factory.mktemp("large")
    paths = [folder / str(i) for i in range(len(FILES))]
    for path, (make, _) in zip(paths, FILES.values(), strict=True):
        content = make()
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    command = [sys.executable, "-c", READ_UNDER_A_CAP, *paths]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    found = dict(zip(FILES, map(json.loads, done.stdout.splitlines()), strict=False))
    return dict.fromkeys(FILES, f"The process ended: {done.stderr[-300:]}") | found


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize("name", FILES)
@pytest.mark.exhaustive
def test_a_file_that_expands_is_read_or_refused(outcomes, name):
    expected = FILES[name][1]
    assert outcomes[name] == expected if isinstance(expected, int) else expected in outcomes[name]


def test_an_ordinary_table_may_take_more_memory_than_the_limit(tmp_path, monkeypatch):
    rows = np.random.default_rng(0).normal(size=(3000, 4))
    np.savetxt(tmp_path / "a.gz", rows, "%.3f")
    monkeypatch.setattr(decoding, "MAX_BYTES", 10**5)
    assert len(read_table(tmp_path / "a.gz")) == 3000


def test_a_join_is_refused_by_what_it_expands_to(monkeypatch):
    monkeypatch.setattr(decoding, "MAX_BYTES", 10**5)
    wide = {"id": [7]} | {f"c{j}": [2] for j in range(50)}
    with pytest.raises(InputError, match=REFUSED):
        to_data({"id": [7] * 1000}, x="c3", join=wide)
