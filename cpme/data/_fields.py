"""The per-point fields of `Data`, and the check that each one passes on its way in."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpme import caps, units
from cpme.data import _arrays as arrays
from cpme.data import _covariance as covariance
from cpme.data._arrays import Cells, Floats, refuse_rows
from cpme.data._headings import Heading, order_of_errors
from cpme.errors import InputError

Bounds = tuple[Floats, Floats]
Known = dict[str, Any]  # the fields checked so far, and under "headings" those of their columns

LIMIT_ON_X = (
    "cpme takes limits on y only. A limit on x does not say where along the relation its row "
    "lies, and that would need a model of the distribution of x. Leave such rows out of both the "
    "training and the new points, or swap the roles of x and y."
)
_REMOVE = "Remove those rows or fill them in."


def _read_values(values: Any, name: str, on_limits: str) -> Cells:
    try:
        return arrays.read(values, name, labels=name == "x")
    except InputError as error:
        if any(f"'{sign}" in str(error).partition("to float:")[2] for sign in "<>≤≥"):
            raise InputError(f"{name} holds limits, written as text. {on_limits}") from None
        raise


def _headed(cells: Cells, name: str, known: Known) -> Floats:
    """Put each column in one unit, and record its heading."""
    table = cells.values[:, None] if cells.values.ndim == 1 else cells.values
    declared = np.asarray(cells.units, dtype=object)
    if cells.values.ndim == 1 and declared.ndim == 1:
        declared = declared[:, None]
    declared = np.atleast_2d(declared)
    declared = np.broadcast_to(declared, (len(declared), table.shape[1]))
    columns, headings = [], []
    for j, column in enumerate(table.T):
        unit = arrays.first_unit(declared[:, j])
        columns.append(arrays.in_unit(Cells(column, declared[:, j]), unit, name))
        title, levels = (None if each is None else each[j] for each in (cells.names, cells.levels))
        headings.append(Heading(title, unit, None, levels))  # type: ignore[arg-type]
    known["headings"][name] = tuple(headings)
    return np.stack(columns, axis=1).reshape(cells.values.shape)


def _x(values: Any, known: Known) -> Floats:
    cells = _read_values(values, "x", LIMIT_ON_X)
    x = np.atleast_1d(cells.values)
    if x.ndim == 1 and len(cells.names or ()) > 1:  # one row of a table
        x = x[None]
    if x.ndim > 2 or 0 in x.shape[1:]:
        raise InputError(f"x has shape {x.shape}; give (n,), or (n, d) for d covariates.")
    caps.check("covariates", x.shape[1] if x.ndim == 2 else 1)
    x = _headed(cells._replace(values=x), "x", known)
    table = x[:, None] if x.ndim == 1 else x
    unusable = np.isinf(table).any(axis=1) | np.isnan(table).all(axis=1)
    refuse_rows(np.asarray(unusable), "x is NaN or infinite", _REMOVE)
    return x


def _y(values: Any, known: Known) -> Floats:
    cells = _read_values(values, "y", "Give the numbers as y, and the signs as limit=.")
    y, n = np.atleast_1d(cells.values), len(known["x"])
    if y.shape not in {(n,), (n, 1)}:
        raise InputError(f"x has {n} rows but y has shape {y.shape}; give one y per row.")
    y = _headed(cells._replace(values=y), "y", known).reshape(n)
    refuse_rows(np.isinf(y), "y is infinite", _REMOVE)
    return y


def _by_name(values: Any, name: str, known: Known) -> Cells:
    """Something given for each covariate, with its columns in the order of x."""
    wanted = [heading.name for heading in known["headings"]["x"] if heading.name is not None]
    if len(wanted) > 1 and getattr(values, "ndim", 0) == 1 and hasattr(values, "to_dict"):
        named = len(values) != len(known["x"]) or all(isinstance(i, str) for i in values.index)
        if named and set(wanted) <= set(map(str, values.index)):  # a Series such as frame.std()
            values = values.to_dict()
    if (columns := arrays.columns_of(values)) is not None:
        have = list(columns)
        values = {have[j]: columns[have[j]] for j in order_of_errors(have, wanted, name)}
    return arrays.read(values, name)


def _spread(cells: Cells, name: str, shape: tuple[int, ...]) -> Cells:
    """One value for every cell of `shape`: from a scalar, one per covariate, or as many."""
    array, declared = cells.values, np.asarray(cells.units, dtype=object)
    refuse_rows(np.isinf(array), f"{name} is infinite", "Give NaN where a row has none.")
    if array.shape in {shape[:1], (shape[0], 1)} and array.size == np.prod(shape):
        declared = declared.reshape(() if declared.size == 1 else shape)
        return Cells(array.reshape(shape), declared)
    if array.shape not in {(), shape, shape[1:]} and not (cells.names and array.shape == (1,)):
        raise InputError(
            f"{name} has shape {array.shape}, but must be one number or have shape {shape}."
            + (" Give two error bars as a tuple, (lower, upper)." if "err" in name else "")
        )
    return Cells(np.broadcast_to(array, shape).copy(), declared)


def _bar(errors: Any, owner: str, known: Known) -> Floats:
    """One error bar for each cell of x or y, in the unit of that cell."""
    name, values = f"{owner}_err", known[owner]
    shape = (len(known["x"]),) if values is None else values.shape
    given = _by_name(errors, name, known) if owner == "x" else arrays.read(errors, name)
    cells = _spread(given, name, shape)
    headings = list(known["headings"].setdefault(owner, (Heading(),)))
    if arrays.first_unit(cells.units) is None:
        return cells.values
    table = (shape[0], len(headings))
    bars, declared = cells.values.reshape(table), np.broadcast_to(cells.units, shape).reshape(table)
    columns = []
    for j, heading in enumerate(headings):
        if heading.unit is None and heading.err_unit is None:
            absolute = [u for u in dict.fromkeys(declared[:, j]) if not units.is_percent(u)]
            headings[j] = heading = heading._replace(err_unit=arrays.first_unit(absolute))
        column = None if values is None else values.reshape(table)[:, j]
        bar = Cells(bars[:, j], declared[:, j])
        columns.append(arrays.converted_errors(bar, column, heading.unit, heading.err_unit, name))
    known["headings"][owner] = tuple(headings)
    return np.stack(columns, axis=1).reshape(shape)


def _bounds(errors: Any, owner: str, known: Known) -> Bounds:
    if not isinstance(errors, tuple) or isinstance(errors, Cells):
        bar = _bar(errors, owner, known)
        cure = "Pass its absolute value, or two signed error bars as a tuple, (lower, upper)."
        refuse_rows(bar < 0, f"{owner}_err is negative", cure)
        return bar, bar
    if len(errors) != 2:
        raise InputError(
            f"{owner}_err is a tuple of {len(errors)}, but a tuple means the two error bars, "
            "(lower, upper). Give one error for each row as a list or an array."
        )
    first, second = (np.abs(_bar(bar, owner, known)) for bar in errors)
    return np.fmin(first, second), np.fmax(first, second)  # a lone bar serves for both


def _corr(values: Any, known: Known) -> Floats:
    if known["x_err"] is None or known["y_err"] is None:
        raise InputError("corr correlates the x and y errors: give x_err and y_err too.")
    cells = _spread(_by_name(values, "corr", known), "corr", known["x"].shape)
    corr = arrays.in_unit(cells, units.DIMENSIONLESS, "corr")
    covariance.require_possible(corr, known["x_corr"], known["x_err"][1])
    return corr


def _x_corr(values: Any, known: Known) -> Floats:
    if known["x_err"] is None:
        raise InputError("x_corr correlates the x errors: give x_err too, or x_cov for both.")
    given = covariance.matrices(values, "x_corr", len(known["x"]), known["headings"]["x"])
    return covariance.checked_correlations(given, known["x_err"][1], "x_corr")


def _labels(values: Any, name: str, known: Known) -> NDArray[np.object_]:
    labels, n = arrays.objects(values), len(known["x"])
    if labels.shape == ():
        labels = np.full(n, labels.item(), dtype=object)
    if labels.shape != (n,):
        raise InputError(
            f"{name} has shape {labels.shape}, but needs one label for each of {n} rows."
        )
    absent = np.array([label is None for label in labels], dtype=bool)
    refuse_rows(absent, f"{name} is missing", "Give every row a label.")
    return labels


def _limit(flags: Any, known: Known) -> NDArray[np.int8]:
    signs, n = arrays.limit_flags(flags), len(known["x"])
    if signs.shape not in {(), (n,), (n, 1)}:
        raise InputError(
            f"limit has shape {signs.shape}, but needs one flag for each of {n} rows."
            + (f" {LIMIT_ON_X}" if signs.ndim > 1 else "")
        )
    if known["y"] is None and signs.any():
        raise InputError(f"limit marks a y as a limit, but there is no y. {LIMIT_ON_X}")
    signs = np.broadcast_to(signs.ravel(), n).copy()
    if known["y"] is not None:
        cure = "Give the value of the limit as y."
        refuse_rows((signs != 0) & np.isnan(known["y"]), "limit marks a y that is NaN", cure)
    return signs


def _weight(values: Any, known: Known) -> Floats:
    cells = arrays.read(values, "weight")
    refuse_rows(~np.isfinite(cells.values), "weight is NaN or infinite", _REMOVE)
    weight = _headed(_spread(cells, "weight", (len(known["x"]),)), "weight", known)
    refuse_rows(weight < 0, "weight is negative", "A weight is a ratio of densities: 0 or more.")
    return weight


# Each field, with the function that checks it, given the fields before it.
FIELDS: dict[str, Callable[[Any, Known], Any]] = {
    "x": _x,
    "y": _y,
    "x_err": lambda errors, known: _bounds(errors, "x", known),
    "y_err": lambda errors, known: _bounds(errors, "y", known),
    "x_corr": _x_corr,
    "corr": _corr,
    "group": lambda labels, known: _labels(labels, "group", known),
    "limit": _limit,
    "weight": _weight,
    "object_id": lambda labels, known: _labels(labels, "object_id", known),
}
