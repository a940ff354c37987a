"""From columns with types, units and masks to the text that a `Table` holds."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpme.errors import InputError
from cpme.tables._building import build_table
from cpme.tables._dates import JD, MJD
from cpme.tables._summaries import without_summaries
from cpme.tables._table import Table


class Field(NamedTuple):
    """A named column of text, in which "" is a missing value."""

    name: str
    cells: list[str]
    unit: str


def from_fields(fields: Iterable[Field], source: str) -> Table:
    """Put columns side by side."""
    fields = _with_masks_applied(list(fields))
    lengths = {field.name: len(field.cells) for field in fields}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns of {source} differ in length: {lengths}.")
    if not fields or not fields[0].cells:
        raise InputError(f"There are no rows of data in {source}.")
    cells = np.empty((len(fields[0].cells), len(fields)), dtype=object)
    for j, field in enumerate(fields):
        cells[:, j] = field.cells
    names, _, units = zip(*fields, strict=True)
    kept = without_summaries(cells, range(1, len(cells) + 1), source)
    return build_table(source, names, cells[kept], [i + 1 for i in kept], units=units)


def _with_masks_applied(fields: list[Field]) -> list[Field]:
    """astropy can store the mask of a column x as a column x.mask, which other programs keep."""
    by_name = {field.name: field for field in fields}
    for field in fields:
        mask = by_name.get(f"{field.name}.mask")
        if mask and len(mask.cells) == len(field.cells):
            for i in np.flatnonzero([cell == "True" for cell in mask.cells]):
                field.cells[i] = ""
    return fields


def named_fields(columns: Mapping[Any, Any]) -> Iterator[Field]:
    """The columns of a dict or of an astropy table."""
    for name, column in columns.items():
        yield from _column_fields(str(name), column)


def frame_fields(frame: pd.DataFrame) -> Iterator[Field]:
    """The columns of a DataFrame, and its index if that has a name."""
    units = frame.attrs.get("units")
    for j, label in enumerate(frame.columns):
        field = as_field(str(label), frame.iloc[:, j])
        if isinstance(units, Mapping) and units.get(label):
            field = field._replace(unit=str(units[label]))
        yield field
    for level, label in enumerate(frame.index.names):  # last, so that columns keep their numbers
        if label is not None and label not in frame.columns:
            yield as_field(str(label), frame.index.get_level_values(level).to_series())


def _column_fields(name: str, column: Any) -> Iterator[Field]:
    """One field, or one for each component of an astropy column such as a SkyCoord."""
    if hasattr(column, "jd1"):
        yield _time_field(name, column)
    elif hasattr(column, "geodetic"):  # an EarthLocation
        yield from (as_field(f"{name}.{axis}", getattr(column, axis)) for axis in "xyz")
    elif hasattr(column, "representation_component_names"):
        for component in column.representation_component_names:
            values = getattr(column, component)
            if str(values.unit):  # a distance without a unit is only the radius of the sphere
                yield as_field(f"{name}.{component}", values)
    else:
        yield as_field(name, column)


def _time_field(name: str, time: Any) -> Field:
    if hasattr(time, "to"):  # a TimeDelta
        unit = "s" if time.format == "sec" else "d"
        values = time.to_value(unit)
    elif np.asarray(time.value).dtype.kind == "f":
        values, unit = time.value, {"mjd": MJD, "jd": JD}.get(time.format, time.format)
    else:
        values, unit = time.iso if time.format == "iso" else time.isot, MJD
    return as_field(name, values, time.mask)._replace(unit=unit)


def as_field(name: str, column: Any, hidden: Any = False) -> Field:
    """A column as text. `hidden` marks missing values beyond those that the column shows."""
    unit = "" if isinstance(column, pd.Series) else str(getattr(column, "unit", None) or "")
    if isinstance(column, pd.Series):
        values, hidden = _series_values(column), column.isna().to_numpy()
        if pint := re.fullmatch(r"pint\[(.*?)\].*", str(column.dtype)):
            unit = pint[1]
    else:
        hidden = np.logical_or(hidden, _mask(column))
        values = _array(getattr(column, "unmasked", column))
    if values.dtype.kind == "M":
        unit = MJD
    elif values.dtype.kind == "m":
        values, unit = values / np.timedelta64(1, "D"), "d"
    elif values.dtype.kind == "O" and any(hasattr(value, "to_value") for value in values.flat):
        values, unit = _one_unit(values)
    hidden = np.broadcast_to(hidden, values.shape)
    if values.size == len(values):
        values, hidden = values.ravel(), hidden.ravel()
    if values.ndim > 1:
        return Field(name, [str(cell) for cell in np.ma.array(values, mask=hidden).tolist()], unit)
    if values.dtype.kind in "fM":  # the shortest spelling at the column's own precision
        hidden = hidden | np.isnan(values)
        cells = values.astype(values.dtype.newbyteorder("=")).astype(str).tolist()
    else:
        cells = [_text(value) for value in values.tolist()]
    return Field(name, ["" if h else cell for cell, h in zip(cells, hidden, strict=True)], unit)


def _mask(column: Any) -> Any:
    mask = np.asarray(getattr(column, "mask", False))
    return mask if mask.dtype == bool else False


def _array(column: Any) -> np.ndarray:
    if not isinstance(column, list | tuple):
        return np.atleast_1d(np.asarray(column))
    return np.fromiter(column, object, len(column))


def _series_values(series: pd.Series) -> np.ndarray:
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_convert(None)
    if str(series.dtype).startswith("pint["):
        return np.asarray(series.array.quantity.magnitude, dtype=float)
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy()
    if series.dtype.kind == "f":
        return series.to_numpy(getattr(series.dtype, "numpy_dtype", float), na_value=np.nan)
    return series.astype(object).to_numpy()  # a large integer would lose digits as a float


def _one_unit(values: np.ndarray) -> tuple[np.ndarray, str]:
    """Separate quantities in the unit of the first. Those that do not fit stay as text."""
    unit = next(value.unit for value in values.flat if hasattr(value, "to_value"))

    def plain(value: Any) -> Any:
        if not hasattr(value, "to_value") or not value.unit.is_equivalent(unit):
            return value
        return None if np.any(_mask(value)) else value.to_value(unit)

    return _array([plain(value) for value in values.flat]), str(unit)


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").rstrip("\0 ")
    if isinstance(value, str):
        return value
    absent = value is None or value is np.ma.masked or pd.isna(value) is True
    return "" if absent else str(value)
