"""Tables with typed columns, in memory and in the files that keep their types."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cpme.errors import InputError
from cpme.tables import read_table
from cpme.units import convert

nan = np.nan
BIG = 2**60 + 1


@pytest.fixture
def frame():
    frame = pd.DataFrame(
        {
            "x": pd.array([0.1, None], dtype="Float32"),
            "id": pd.array([BIG, None], dtype="Int64"),
            "kind": pd.Categorical(["star", None]),
            "seen": pd.to_datetime(["2000-01-01 12:00", None]),
            "lasted": pd.to_timedelta(["36h", None]),
            "name": [b"a  ", b"b"],
        },
        index=pd.Index(["p", "q"], name="key"),
    )
    frame.attrs["units"] = {"x": "km"}
    return frame


@pytest.mark.parametrize("route", ["memory", "parquet"])
def test_a_frame_keeps_its_gaps_digits_and_index(read, frame, route):
    if route == "parquet":
        pytest.importorskip("pyarrow")
    table = read_table(frame) if route == "memory" else read(frame.to_parquet())
    assert_array_equal(table.numbers("x"), [0.1, nan])
    assert_array_equal(table.numbers("seen"), [51544.5, nan])
    assert_array_equal(table.numbers("lasted"), [1.5, nan])
    assert [list(table.text(c)) for c in ("id", "kind", "name", "key")] == [
        [str(BIG), ""], ["star", ""], ["a", "b"], ["p", "q"]
    ]  # fmt: skip
    assert (table.unit("x"), table.unit("lasted")) == ("km", "d")


def test_arrow_units_and_nulls(read):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    schema = arrow.schema([arrow.field("x", arrow.int64(), metadata={"unit": "pc"})])
    held = arrow.table({"x": [BIG, None]}, schema=schema)
    parquet.write_table(held, stream := io.BytesIO())
    for table in (read_table(held), read(stream.getvalue())):
        assert (list(table.text("x")), table.unit("x")) == ([str(BIG), ""], "pc")
    with pytest.raises(InputError, match="looks like Parquet but cannot be read"):
        read(stream.getvalue()[:-9])


def test_without_pyarrow_the_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"\[parquet\]"):
        read(b"PAR1\x15\0PAR1")


def test_masked_arrays_records_and_dicts():
    records = np.ma.array([(1.5,), (2.5,)], dtype=[("x", "f8")], mask=[(False,), (True,)])
    for held in (records, {"x": records["x"]}, {"x": [1.5, None]}, {"x": list(records["x"])}):
        assert_array_equal(read_table(held).numbers("x"), [1.5, nan])
    with pytest.raises(InputError, match="differ in length"):
        read_table({"x": [1, 2], "y": [1]})
    with pytest.raises(InputError, match="Cannot read a table from a list"):
        read_table([1, 2])


@pytest.mark.parametrize("route", ["memory", "ascii.ecsv", "data_mask", "fits", "parquet"])
@pytest.mark.parametrize("kind", ["QTable", "Table"])
def test_astropy_columns_of_every_kind(tmp_path, kind, route):
    tables, u = pytest.importorskip("astropy.table"), pytest.importorskip("astropy.units")
    from astropy.coordinates import SkyCoord
    from astropy.time import Time
    from astropy.utils.masked import Masked

    held = tables.QTable(
        {
            "x": [1.5, 2.5] * u.kpc,
            "y": Masked([3.0, 4.0] * u.km / u.s, mask=[False, True]),
            "n": tables.MaskedColumn([5, 6], mask=[True, False]),
            "e": [5.0, 6.0] * u.percent,
            "c": SkyCoord([10, 20] * u.deg, [-5, 5] * u.deg),
            "t": Time([51000.5, 51001.0], format="mjd"),
            "iso": Time(["2000-01-01T12:00", "2000-01-02T00:00"]),
        }
    )
    held = getattr(tables, kind)(held)
    path = tmp_path / "table"
    if route == "data_mask":
        held.write(path, format="ascii.ecsv", serialize_method={"n": "data_mask"})
    elif route != "memory":
        pytest.importorskip("pyarrow" if route == "parquet" else "astropy")
        held.write(path, format=route)
    table = read_table(held if route == "memory" else path)
    for column, unit, expected in [
        ("x", "pc", [1500, 2500]),
        ("y", "m/s", [3000, nan]),
        ("e", "ppm", [5e4, 6e4]),
        ("c.dec", "arcmin", [-300, 300]),
        ("t", "d since MJD 0", [51000.5, 51001]),
        ("iso", "d since MJD 0", [51544.5, 51545]),
    ]:
        assert table.unit(column)
        assert_allclose(convert(table.numbers(column), table.unit(column), unit), expected, 1e-12)
    assert_array_equal(table.numbers("n"), [nan, 6])


def test_separate_quantities_are_put_in_one_unit():
    u = pytest.importorskip("astropy.units")
    table = read_table({"x": [1 * u.km, 500 * u.m, None]})
    assert_array_equal(table.numbers("x"), [1, 0.5, nan])
    assert table.unit("x") == "km"
