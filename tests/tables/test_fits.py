import io
import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cpme.errors import CpmeWarning, InputError
from cpme.tables import read_table
from tests.tables.formats import raw_fits

fits = pytest.importorskip("astropy.io.fits")
tables = pytest.importorskip("astropy.table")
nan = np.nan


@pytest.mark.parametrize(
    ("form", "cards", "fields", "expected"),
    [
        ("I6", {}, ["12", "", "0"], [12, nan, 0]),
        ("F6.3", {}, ["1.500", "", "0.000"], [1.5, nan, 0]),
        ("F6.3", {"TNULL1": "NaN"}, ["1.500", "NaN"], [1.5, nan]),
        ("I6", {"TNULL1": "-99"}, ["-99", "-9"], [nan, -9]),
        ("E6.1", {"TNULL1": "*"}, ["1.5D+2", "*", "1.5-2"], [150, nan, 0.015]),
        ("F6.3", {}, ["1500", "-25"], [1.5, -0.025]),
        ("I6", {"TNULL1": "0", "TSCAL1": 0.5, "TZERO1": 10}, ["4", "0", ""], [12, nan, nan]),
        ("A6", {"TNULL1": "9"}, ["1", "9"], [1, nan]),
    ],
)
def test_nulls_in_an_ascii_table(read, form, cards, fields, expected):
    rows = [field.rjust(6).encode() for field in fields]
    table = read(raw_fits("TABLE", rows, TTYPE1="c", TBCOL1=1, TFORM1=form, **cards))
    assert_array_equal(table.numbers("c"), expected)


@pytest.mark.parametrize(
    ("form", "code", "cards", "stored", "expected"),
    [
        ("I", "h", {"TNULL1": -32768}, [1500, -32768], [1500, nan]),
        ("I", "h", {"TNULL1": -32768, "TSCAL1": 0.001}, [1500, -32768], [1.5, nan]),
        ("I", "h", {"TNULL1": 32767, "TZERO1": 32768}, [-1, 32767], [32767, nan]),
        ("J", "i", {"TNULL1": 4, "TSCAL1": 2.0}, [2, 4], [4, nan]),
        ("B", "B", {"TNULL1": 0, "TZERO1": -128}, [128, 0], [0, nan]),
        ("K", "q", {"TNULL1": -(2**63)}, [7, -(2**63)], [7, nan]),
        ("E", "f", {}, [0.1, nan], [0.1, nan]),
    ],
)
def test_nulls_in_a_binary_table(read, form, code, cards, stored, expected):
    rows = [struct.pack(f">{code}", value) for value in stored]
    content = raw_fits("BINTABLE", rows, TTYPE1="c", TFORM1=form, **cards)
    assert_array_equal(read(content).numbers("c"), expected)
    hdu = fits.open(io.BytesIO(content))[1]
    assert_array_equal(read_table(hdu.data).numbers("c"), expected)


def test_null_logicals_and_padded_text(read):
    rows = [b"Tab\0xy", b"\0\0    ", b"Fc    "]
    table = read(raw_fits("BINTABLE", rows, TTYPE1="ok", TFORM1="L", TTYPE2="id", TFORM2="5A"))
    assert table.frame.to_numpy().tolist() == [["True", "ab"], ["", ""], ["False", "c"]]


def saved(table):
    table.write(stream := io.BytesIO(), format="fits")
    return stream.getvalue()


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "u8", "i2", "i8", "f4"])
def test_masks_as_astropy_writes_them(read, dtype):
    table = tables.Table({"c": tables.MaskedColumn([1, 2, 3], mask=[0, 1, 0], dtype=dtype)})
    assert_array_equal(read(saved(table)).numbers("c"), [1, nan, 3])


def test_a_doubtful_unsigned_null_is_reported(read):
    column = tables.MaskedColumn([1, 2], mask=[0, 1], dtype="u2", fill_value=7)
    with pytest.warns(CpmeWarning, match="7 was taken as missing"):
        assert_array_equal(read(saved(tables.Table({"c": column}))).numbers("c"), [1, nan])


def test_an_hdu_is_chosen_by_its_name_or_its_number_in_the_file(read):
    hdus = [fits.PrimaryHDU(), fits.ImageHDU(np.zeros((2, 2)))]
    hdus += [fits.BinTableHDU(tables.Table({"x": [k]}), name=f"T{k}") for k in (1, 2)]
    fits.HDUList(hdus).writeto(stream := io.BytesIO())
    with pytest.warns(CpmeWarning, match=r"Read HDU 2 \('T1'\) and left out HDU 3.*table=3"):
        assert list(read(stream.getvalue()).numbers("x")) == [1]
    assert [read(stream.getvalue(), table=t).numbers("x")[0] for t in ("t2", 3, 2)] == [2, 2, 1]
    with pytest.raises(InputError, match="no HDU 1"):
        read(stream.getvalue(), table=1)
    fits.HDUList(hdus[:2]).writeto(image := io.BytesIO())
    with pytest.raises(InputError, match="holds no table"):
        read(image.getvalue())
