"""The one door for arrays: whatever holds the numbers, they come out as float64.

A mask, NaT, None and a nullable type's null all become NaN. What the container says about its
numbers (units, column names, labels) comes out beside them. Neither astropy nor pandas is
imported unless the input is theirs.
"""

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpme import units
from cpme.errors import InputError, name_rows

Floats = NDArray[np.float64]
Levels = tuple[str, ...]

_PLAIN = {float, int, bool, np.float64, np.float32, np.int64}
_TIME_STEPS = {"W": "wk", "D": "d", "m": "min", "Y": "365.2425 d", "M": "30.436875 d"}
_FLAGS = {"": 0, "=": 0, "false": 0, "true": 1, "<": 1, "<=": 1, "≤": 1, ">": -1, ">=": -1, "≥": -1}


class Cells(NamedTuple):
    """Numbers, and what their container said of them."""

    values: Floats
    units: Any = None  # None, a text, or an object array of those that broadcasts to the values
    names: tuple[str, ...] | None = None  # along the last axis
    levels: tuple[Levels | None, ...] | None = None  # for each column, what its codes stand for


def refuse_rows(bad: NDArray[np.bool_] | np.bool_, problem: str, cure: str) -> None:
    """Raise, naming the rows, if any cell of `bad` is set."""
    if bad.any():
        rows = np.flatnonzero(np.atleast_1d(bad).reshape(len(np.atleast_1d(bad)), -1).any(axis=1))
        raise InputError(f"{problem} in {name_rows(rows)} (counting from 0). {cure}")


def as_floats(values: Any, name: str) -> Floats:
    """A private float64 copy of anything array-like, in its own unit, with missing cells as NaN.

    >>> as_floats(np.ma.array([1, 2], mask=[0, 1]), "x")
    array([ 1., nan])
    """
    cells = read(values, name)
    return _converted(cells, first_unit(cells.units), name)


def unit_of(values: Any) -> str | None:
    """The unit of what `as_floats` returns, or None if the values declare none."""
    return first_unit(read(values, "values").units)


def in_unit(values: Any, unit: Any, name: str) -> Floats:
    """As `as_floats`, but converted to `unit`. Plain numbers are taken to be in it already.

    >>> in_unit(np.array([36], "timedelta64[h]"), "days", "period")
    array([1.5])
    """
    cells = read(values, name)
    return _converted(cells, units.spelled(unit) or first_unit(cells.units), name)


def first_unit(declared: Any) -> str | None:
    """The first unit among those of some cells."""
    return next((str(unit) for unit in np.ravel(declared) if unit), None)


def _by_unit(cells: Cells) -> list[tuple[str | None, Any]]:
    """Each unit, with a mask of the cells that are in it."""
    declared = np.asarray(cells.units, dtype=object)
    return [(unit, declared == unit) for unit in dict.fromkeys(declared.ravel())]


def _converted(cells: Cells, target: str | None, name: str) -> Floats:
    result = cells.values
    for unit, here in _by_unit(cells):
        if not units.same(unit, target):
            changed = units.convert(cells.values, unit, target, name)
            lost = here & np.isnan(changed) & ~np.isnan(cells.values)
            problem = f"{name} has no value in {target}: it is zero or negative"
            refuse_rows(lost, problem, "Remove those rows, or use a linear unit.")
            result = np.where(here, changed, result)
    return result


def converted_errors(
    errors: Cells, values: Floats | None, own: str | None, target: Any, name: str
) -> Floats:
    """The errors of values that are in the unit `own`, in the unit `target`."""
    result = errors.values
    for unit, here in _by_unit(errors):
        try:
            changed = units.convert_errors(errors.values, unit, values, own, target, name)
        except InputError:
            raise
        except ValueError:
            raise InputError(
                f"{name} has shape {result.shape}, but its values have {np.asarray(values).shape}."
            ) from None
        result = np.where(here, changed, result)
    return result


def columns_of(table: Any) -> dict[str, Any] | None:
    """The columns of anything that names them, or None for an array that does not."""
    if isinstance(table, np.ndarray | np.void) and table.dtype.names:
        return {name: table[name] for name in table.dtype.names}
    if isinstance(table, Mapping):
        return {str(name): column for name, column in table.items()}
    if _is_pandas(table):
        if table.ndim != 2:
            return None
        names = [str(name) for name in table.columns]
        if len(set(names)) < len(names):  # such names identify nothing
            names = [str(j) for j in range(len(names))]
        return {name: table.iloc[:, j] for j, name in enumerate(names)}
    if hasattr(table, "colnames"):  # astropy
        return {name: table[name] for name in table.colnames}
    listed = getattr(table, "column_names", getattr(table, "columns", None))  # Arrow, Polars
    return {str(name): table[name] for name in listed} if isinstance(listed, list) else None


def read(values: Any, name: str, labels: bool = False) -> Cells:
    """Read anything array-like. With `labels`, a column of labels is coded 0, 1, ..."""
    if isinstance(values, Cells):
        return values
    try:
        if (columns := columns_of(values)) is not None:
            return _table(columns, labels)
        try:
            return _numbers(values)
        except ValueError:
            if labels and _is_pandas(values) and values.dtype == "category":
                return _column(values, labels)
            if labels and (cells := objects(values)).ndim == 2 and cells.shape[1] > 1:
                return _table(dict(enumerate(cells.T)), labels)._replace(names=None)
            raise
    except InputError as error:
        raise InputError(f"In {name}: {error}") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} must hold real numbers, in rows of one length: {str(error).rstrip('.')}."
        ) from None


def _is_pandas(values: Any) -> bool:
    return hasattr(values, "isna") and hasattr(values, "to_numpy")


def _table(columns: Mapping[Any, Any], labels: bool) -> Cells:
    parts = []
    for name, column in columns.items():
        try:
            part = _column(column, labels)
        except ValueError as error:
            raise ValueError(f"in column {name!r}, {error}") from None
        if part.values.ndim > 1:
            raise ValueError(f"column {name!r} has several numbers in each row")
        parts.append(part)
    if not parts:
        raise ValueError("it has no columns")
    if len({len(part.values) for part in parts if part.values.ndim}) > 1:
        raise ValueError("its columns differ in length")
    values = np.stack(np.broadcast_arrays(*(part.values for part in parts)), axis=-1)
    declared = np.array([part.units for part in parts], dtype=object)
    levels = tuple(part.levels[0] if part.levels else None for part in parts)
    return Cells(values, declared, tuple(map(str, columns)), levels)


def _column(column: Any, labels: bool) -> Cells:
    """One column, in one unit."""
    categories = _is_pandas(column) and column.dtype == "category"
    if not (labels and categories and any(isinstance(v, str) for v in column.dtype.categories)):
        try:
            cells = _numbers(column)
        except ValueError as error:
            if not labels or isinstance(error, InputError):
                raise
            # One stray word among numbers is a slip, not a sign that they are all labels.
            if not all(cell is None or _is_word(cell) for cell in objects(column).ravel()):
                raise ValueError(
                    f"{error}; if these are labels, give the column the pandas type 'category'"
                ) from None
        else:
            unit = first_unit(cells.units)
            return Cells(_converted(cells, unit, "a cell"), unit)
    texts = [None if cell is None else str(cell).strip() or None for cell in objects(column).flat]
    levels = tuple(sorted({text for text in texts if text is not None}))
    codes: dict[str | None, int] = {level: code for code, level in enumerate(levels)}
    return Cells(np.array([codes.get(text, np.nan) for text in texts], float), levels=(levels,))


def _is_word(cell: Any) -> bool:
    try:
        float(cell.strip().lstrip("<>≤≥="))
    except ValueError:
        return True
    except AttributeError:
        pass
    return False


def objects(values: Any) -> NDArray[np.object_]:
    """The cells as Python objects: text as `str`, and whatever is missing as None."""
    cells = np.array(values, dtype=object)
    if (mask := _mask(values)) is not None:
        cells[mask] = None
    if not set(map(type, cells.flat)) <= {str, int, bool}:
        for index, cell in enumerate(cells.flat):
            if isinstance(cell, bytes):
                cells.flat[index] = cell.decode(errors="replace")
            elif _is_missing(cell):
                cells.flat[index] = None
    return cells


def _is_missing(cell: Any) -> bool:
    if cell is None or cell is np.ma.masked or type(cell).__name__ == "NAType":
        return True
    differs = cell != cell  # only NaN and NaT do
    return isinstance(differs, bool | np.bool_) and bool(differs)


def _mask(values: Any) -> NDArray[np.bool_] | None:
    """Of NumPy's masked arrays and astropy's, which share nothing but the attribute."""
    mask = getattr(values, "mask", None)
    if mask is None or callable(mask):
        return None
    return np.broadcast_to(np.asarray(mask, dtype=bool), np.shape(values))


def _numbers(values: Any) -> Cells:
    if isinstance(values, list | tuple):
        return _sequence(values)
    if _is_pandas(values):
        return _from_pandas(values)
    if hasattr(values, "null_count") and hasattr(values, "to_pandas"):  # Arrow, Polars
        return _from_pandas(values.to_pandas())
    if isinstance(values, datetime.date | datetime.timedelta):
        return _from_python_time(values)
    if not hasattr(values, "__array__") and _is_missing(values):
        return Cells(np.array(np.nan))
    mask = _mask(values)
    values = getattr(values, "unmasked", values)
    if hasattr(values, "jd1"):  # astropy's Time and TimeDelta
        dated = hasattr(values, "mjd")
        unit: str | None = "d since MJD 0" if dated else "d"
        array = np.array(values.mjd if dated else values.jd)
    else:
        unit = units.spelled(getattr(values, "unit", getattr(values, "units", None)))
        array = np.asarray(getattr(values, "magnitude", values))  # Pint warns if it is stripped
    if array.dtype.kind == "c":
        raise TypeError("complex values")
    if array.dtype.kind in "OSUT":
        if mask is not None:
            array = np.where(mask, None, array.astype(object))  # type: ignore[call-overload]
        if array.dtype.kind == "O" and array.ndim:
            cells = _sequence(list(array)) if array.size else Cells(np.zeros(array.shape))
            return cells if cells.units is not None else cells._replace(units=unit)
    numbers = np.array(array, dtype=np.float64)
    if array.dtype.kind in "mM":
        mask = np.isnat(array) if mask is None else mask | np.isnat(array)
        unit = _time_unit(array.dtype)
    return Cells(numbers if mask is None else np.where(mask, np.nan, numbers), unit)


def _time_unit(dtype: np.dtype) -> str | None:
    step, count = np.datetime_data(dtype)
    if step == "generic":
        return None
    text = ("" if count == 1 else f"{count} ") + _TIME_STEPS.get(step, step)
    return f"{text} since 1970" if dtype.kind == "M" else text


def _from_python_time(value: datetime.date | datetime.timedelta) -> Cells:
    if value != value:
        return Cells(np.array(np.nan))
    if isinstance(value, datetime.timedelta):
        return Cells(np.array(value.total_seconds()), "s")
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        return Cells(np.array(value.timestamp()), "s since 1970")
    return _numbers(np.datetime64(value, "us"))


def _from_pandas(column: Any) -> Cells:
    if hasattr(column.dtype, "units"):  # pint-pandas
        return _numbers(getattr(column, "array", column).quantity)
    if column.dtype.kind in "biuf":
        return Cells(np.array(column.to_numpy(dtype=np.float64, na_value=np.nan)))
    array = column.to_numpy()
    if array.dtype == object:
        array = np.where(np.asarray(column.isna()), None, array)  # type: ignore[call-overload]
    return _numbers(array)


def _sequence(items: list[Any] | tuple[Any, ...]) -> Cells:
    """A list, each of whose items may have a mask or a unit of its own."""
    if set(map(type, items)) <= _PLAIN:
        return Cells(np.array(items, dtype=np.float64))
    parts = [_numbers(item) for item in items]
    values = np.array([part.values for part in parts])
    if all(part.units is None for part in parts):
        return Cells(values)
    declared = np.empty(values.shape, dtype=object)
    for row, part in enumerate(parts):
        declared[row] = part.units
    return Cells(values, declared)


def limit_flags(flags: Any, name: str = "limit") -> NDArray[np.int8]:
    """+1 for each upper limit, -1 for each lower limit, 0 for a detection or an empty cell.

    >>> limit_flags(["", "<", ">", True, 0, None]).tolist()
    [0, 1, -1, 1, 0, 0]
    """
    if isinstance(flags, np.ndarray) and flags.dtype.kind in "biuf":
        signs = np.nan_to_num(as_floats(flags, name))
    else:
        cells = objects(flags)
        signs = np.array([_flag(cell) for cell in cells.flat]).reshape(cells.shape)
    cure = 'Use 0 or "" for a detection, 1 or "<" for an upper limit, -1 or ">" for a lower one.'
    refuse_rows(~np.isin(signs, (-1, 0, 1)), f"{name} is not a flag", cure)
    return signs.astype(np.int8)


def _flag(cell: Any) -> float:
    if isinstance(cell, str) and cell.strip().lower() in _FLAGS:
        return _FLAGS[cell.strip().lower()]
    try:
        return 0 if cell is None else float(cell)
    except (TypeError, ValueError):
        return np.nan
