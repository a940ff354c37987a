"""FITS tables, opened with astropy, with every kind of null read as missing.

astropy's tables compare TNULL with the scaled value, where the standard means the stored one, and
read a blank integer as 0. So nulls are found here, in the bytes of each field.
"""

import io
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from cpme._util.wording import warn
from cpme.tables._choosing import Part
from cpme.tables._dates import JD
from cpme.tables._decoding import SizeLimit
from cpme.tables._fields import Field, as_field, from_fields, named_fields
from cpme.tables._libraries import parsing, require
from cpme.tables._table import Table

_REAL = re.compile(r"([+-]?)(\d*)(\.?)(\d*)(?:[ED]([+-]?\d+)|([+-]\d+))?", re.IGNORECASE)
_ASTROPY_FILL = 999999


def is_fits(content: bytes) -> bool:
    return content.startswith(b"SIMPLE  =")


def fits_parts(content: bytes, source: str, limit: SizeLimit) -> list[Part]:
    """The HDUs that hold tables, numbered as in the file, where the primary HDU is 0."""
    require("astropy.table", "astro", source, "FITS")
    from astropy.io import fits

    with parsing(source, "FITS"):
        return [
            Part(
                "HDU",
                number,
                (hdu.name,) if hdu.name else (),
                partial(_read, hdu, limit),
                merit=min(hdu.header["NAXIS2"], 1),
            )
            for number, hdu in enumerate(fits.open(io.BytesIO(content)))
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
            and not isinstance(hdu, fits.CompImageHDU)
        ]


def _read(hdu: Any, limit: SizeLimit, source: str) -> Table:
    from astropy.table import Table as AstroTable

    with parsing(source, "FITS"):
        _check_size(hdu, limit)
        fields = list(record_fields(hdu.data, times="TIMESYS" in hdu.header))
        if "ASTROPY-SERIALIZED-COLUMNS" in str(hdu.header.get("COMMENT", "")):
            # Units that FITS cannot spell, such as dex, are kept in these comments.
            units = {field.name: field.unit for field in named_fields(AstroTable.read(hdu).columns)}
            fields = [f._replace(unit=f.unit or units.get(f.name, "")) for f in fields]
        return from_fields(fields, source)


def _check_size(hdu: Any, limit: SizeLimit) -> None:
    """Count the values, among them those of arrays, which may all point to the same bytes."""
    rows, formats = hdu.header["NAXIS2"], [column.format for column in hdu.columns]
    repeats = (1 if form.format == "A" else getattr(form, "repeat", 1) for form in formats)
    cells = rows * sum(max(repeat, 1) for repeat in repeats)
    limit.check(rows=rows, cells=cells)
    for j, form in enumerate(formats):
        if form.format in "PQ":  # each cell is the length of an array, and its place
            stored = hdu.data.view(np.ndarray)
            cells += int(stored[stored.dtype.names[j]][:, 0].sum(dtype=float))
            limit.check(rows=rows, cells=cells)


def record_fields(data: Any, times: bool = False) -> Iterator[Field]:
    """The columns of an HDU's data. With `times`, a pair of days is a Julian date in two parts."""
    stored = data.view(np.ndarray)
    for j, column in enumerate(data.columns):
        raw = stored[stored.dtype.names[j]]
        unit = (column.unit or "").strip()
        unit = "%" if unit == "10**-2" else unit  # the only way that FITS has to spell it
        if column.ascii:
            field = Field(column.name, _ascii_cells(raw, column), unit)
        elif times and unit == "d" and raw.shape[1:] == (2,):
            field, unit = as_field(column.name, data.field(j).sum(axis=1)), JD
        else:
            field = _binary_field(raw, data.field(j), column)
        yield field._replace(unit=unit)


def _binary_field(raw: np.ndarray, values: np.ndarray, column: Any) -> Field:
    code = column.format.format
    if code == "A":  # text ends at its first NUL
        cells = as_field(column.name, values).cells
        return Field(column.name, [cell.partition("\0")[0].rstrip() for cell in cells], "")
    null = np.zeros(values.shape, bool)
    if code == "L":
        null = ~np.isin(raw.view(np.uint8), list(b"TF")) & ~values
        null &= raw.dtype != bool  # a table made in memory has no null
    elif code in "BIJK" and isinstance(column.null, int | np.integer):
        null = raw == column.null
        if values.dtype.kind == "u" and column.bzero and not null.any():
            null = _unsigned_nulls(values, column)
    return as_field(column.name, values, null)


def _unsigned_nulls(values: np.ndarray, column: Any) -> np.ndarray:
    """astropy writes the TNULL of an unsigned column with its offset, against the standard."""
    null = values == column.null
    if null.any() and column.null != _ASTROPY_FILL % 2 ** (8 * values.itemsize):
        warn(
            f"In the unsigned FITS column {column.name!r}, {column.null} was taken as missing, "
            "which is what astropy means by that TNULL. If it is a real value, remove the keyword."
        )
    return null


def _ascii_cells(raw: np.ndarray, column: Any) -> list[str]:
    """The fields of an ASCII table, where one that is blank or equals TNULL is missing."""
    null = "" if column.null is None else str(column.null).strip()
    cells = [cell.strip("\0 ") for cell in as_field(column.name, raw).cells]
    cells = ["" if cell == null else cell for cell in cells]
    if column.format.format == "A":
        return cells
    decimals = 0 if column.format.format == "I" else column.format.precision or 0
    return [_ascii_number(cell, decimals, column.bscale or 1, column.bzero or 0) for cell in cells]


def _ascii_number(cell: str, decimals: int, scale: float, zero: float) -> str:
    """Read a field as Fortran does: without a point, its last digits are the decimals."""
    parts = _REAL.fullmatch(cell)
    if not parts or not (parts[2] or parts[4]):
        return cell
    sign, whole, point, fraction = parts.group(1, 2, 3, 4)
    exponent = int(parts[5] or parts[6] or 0) - (0 if point else decimals)
    number = f"{sign}{whole}{point}{fraction}" + (f"e{exponent}" if exponent else "")
    return number if (scale, zero) == (1, 0) else repr(float(number) * scale + zero)
