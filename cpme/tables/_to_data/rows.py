"""From the columns of a table to the fields of `Data`, with a reason for each unusable row."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cpme import units
from cpme._util.wording import spell
from cpme.data import LIMIT_ON_X
from cpme.data._arrays import Cells
from cpme.errors import InputError, name_rows
from cpme.tables._cells import by_value
from cpme.tables._table import Table
from cpme.tables._to_data.bars import in_fit_units, need_values, read_bars
from cpme.tables._to_data.limits import NON_DETECTION, SIDES, place_limits
from cpme.tables._to_data.reasons import Reasons
from cpme.tables._to_data.roles import ColumnRoles, Covariance, VariableColumns, is_given

_ROUNDING = 1e-9  # by which a correlation may pass its bound


@dataclass(frozen=True, kw_only=True)
class TableRows:
    """Every row of a table. NaN is a gap in one row, and None a field that the table lacks.

    Whether a field is None follows from the table's columns alone, never from its cells, so that
    one new row cannot change how another is read. All is in the units of the fit.
    """

    roles: ColumnRoles
    x: np.ndarray  # (n, d); NaN in a categorical column
    labels: dict[int, np.ndarray]  # of each categorical covariate; "" where there is none
    x_err: np.ndarray | None  # (2, n, d)
    x_corr: np.ndarray | None  # (n, d, d)
    y: np.ndarray | None
    y_err: np.ndarray | None  # (2, n)
    corr: np.ndarray | None  # (n, d)
    limit: np.ndarray
    group: np.ndarray | None
    object_id: np.ndarray | None
    weight: np.ndarray | None
    unusable: Reasons  # why a row cannot even be predicted
    unobserved: Reasons  # why it has no y
    bad_bars: Reasons  # why a bar or a correlation that is written counts as a gap

    def fields(self, rows: np.ndarray) -> dict[str, Any]:
        """The arguments of `Data` for the rows that a mask picks."""
        roles, x = self.roles, self.x[rows]
        levels: list[tuple[str, ...] | None] = [None] * len(roles.x)
        for j, cells in self.labels.items():
            levels[j] = known = tuple(sorted(set(cells[rows]) - {""}))
            codes = {label: code for code, label in enumerate(known)}
            x[:, j] = [codes.get(cell, np.nan) for cell in cells[rows]]
        columns = slice(None) if len(roles.x) > 1 else 0
        names = tuple(one.variable.name for one in roles.x)
        declared = np.array([_fitted_unit(one) for one in roles.x], dtype=object)
        fields: dict[str, Any] = {
            "x": Cells(x[:, columns], declared[columns], names, tuple(levels))
        }
        if self.y is not None and roles.y is not None:
            fields["y"] = Cells(self.y[rows], _fitted_unit(roles.y))
        if self.x_err is not None:
            fields["x_err"] = tuple(bar[rows, columns] for bar in self.x_err)
        if self.y_err is not None:
            fields["y_err"] = tuple(self.y_err[:, rows])
        if self.corr is not None:
            fields["corr"] = self.corr[rows, columns]
        if self.limit[rows].any():
            fields["limit"] = self.limit[rows]
        for name in ("x_corr", "group", "object_id", "weight"):
            if (values := getattr(self, name)) is not None:
                fields[name] = values[rows]
        return fields


def read_rows(roles: ColumnRoles, table: Table, training: bool) -> TableRows:
    """Read the columns. A table of new points needs only its covariates, groups and weights."""
    n, d = len(table), len(roles.x)
    unusable, unobserved, bad_bars = Reasons(table), Reasons(table), Reasons(table)

    x, x_err, labels = np.full((n, d), np.nan), np.zeros((2, n, d)), {}
    for j, one in enumerate(roles.x):
        absent = one.gaps and not table.has(one.column)
        if one.categorical:
            cells = np.full(n, "") if absent else _labels(one.column, unusable, one.gaps)
            labels[j] = by_value(cells)
        elif not absent:
            x[:, j] = _covariate(one, unusable, training)
        if one.errors:
            x_err[..., j] = in_fit_units(one, read_bars(one, x[:, j], bad_bars), x[:, j], bad_bars)
    lacking = np.isnan(x).all(axis=1) & np.all([cells == "" for cells in labels.values()], axis=0)
    unusable.blame(lacking, "every covariate is missing")
    y, limit, y_err = _response(roles, unobserved, bad_bars, training)

    has_x_err = any(is_given(term, table) for one in roles.x for term in one.errors)
    x_corr = _between_covariates(roles, x, x_err, bad_bars) if has_x_err else None
    corr = _with_y(roles, x_corr, bad_bars) if has_x_err and y_err is not None else None

    # A gap says that no error was quoted. A cell that cannot be read says no such thing.
    needed = [(c, ~np.isnan(x[:, j])) for j, one in enumerate(roles.x) for c in one.error_columns]
    if y_err is not None and roles.y is not None:
        needed += [(column, limit == 0) for column in roles.y.error_columns]
        needed += [(one.corr, limit == 0) for one in roles.x if one.corr]
    needed += [(each.column, np.ones(n, dtype=bool)) for each in roles.x_cov]
    for column, among in needed:
        if table.has(column):
            unusable.unreadable(column, among)

    weight = None
    if roles.weight is not None:
        weight = unusable.numbers(roles.weight)
        unusable.blame(weight < 0, f"the weight {table.name(roles.weight)} is negative")
    logged = [one.variable.log for one in roles.x]
    x[:, logged] = np.log10(x[:, logged])
    return TableRows(
        roles=roles,
        x=x,
        labels=labels,
        x_err=x_err if has_x_err else None,
        x_corr=x_corr,
        y=np.log10(y) if y is not None and roles.y and roles.y.variable.log else y,
        y_err=y_err,
        corr=corr,
        limit=limit,
        group=None if roles.group is None else _labels(roles.group, unusable),
        object_id=_objects(roles.object, unusable, training),
        weight=weight,
        unusable=unusable,
        unobserved=unobserved,
        bad_bars=bad_bars,
    )


def _fitted_unit(one: VariableColumns) -> str | None:
    unit = None if one.categorical else units.spelled(one.unit)
    return f"dex({unit})" if unit and one.variable.log else unit


def _converted(one: VariableColumns, table: Table, values: np.ndarray) -> np.ndarray:
    place = f"{table.source}: {table.name(one.column)}"
    return units.convert(values, table.unit(one.column), one.unit, place)


def _falls(one: VariableColumns, table: Table) -> bool:
    """Whether the conversion to the training unit reverses order, as from flux to magnitude."""
    low, high = units.convert([1.0, 2.0], table.unit(one.column), one.unit)
    return bool(low > high)


def _with_logarithm(one: VariableColumns, values: np.ndarray, reasons: Reasons) -> np.ndarray:
    none = one.variable.log & (values <= 0)
    reasons.blame(none, f"{one.variable.name} is not positive, so it has no logarithm")
    return np.where(none, np.nan, values)


def _labels(column: str, reasons: Reasons, blanks: bool = False) -> np.ndarray:
    table, name = reasons.table, reasons.table.name(column)
    cells = table.labels(column)
    if not blanks:
        word = table.frame[name].str.strip().str.isalpha().to_numpy(dtype=bool)
        cure = f"if the word is a label, add {spell(missing=f'{name}=')}"
        reasons.blame((cells == "") & word, f"{name} is missing ({cure})", column)
        reasons.blame(cells == "", f"{name} is missing")
    return cells


def _objects(column: str | None, reasons: Reasons, training: bool) -> np.ndarray | None:
    """A new row needs no name: without one it measures an object of its own."""
    table = reasons.table
    if column is None or not (training or table.has(column)):
        return None
    names = _labels(column, reasons, blanks=not training)
    return np.where(names == "", [f"the object of row {row}" for row in table.rows], names)


def _covariate(one: VariableColumns, reasons: Reasons, training: bool) -> np.ndarray:
    table, name = reasons.table, one.variable.name
    cells = table.parsed(one.column)
    if training and (stated := (cells.signs != 0) & ~np.isnan(cells.values)).any():
        raise InputError(
            f"{table.source}: {name} is a limit in {name_rows(table.rows[stated], most=4)}. "
            f"{LIMIT_ON_X} {spell(where=f'{name}>-inf')} keeps only the rows where it is a plain "
            "number."
        )
    limit = f"{name} is only a limit, and cpme takes limits on y alone"
    reasons.blame(cells.signs != 0, limit, one.column)
    written = reasons.numbers(one.column, blanks=one.gaps)
    values = _converted(one, table, written)
    reasons.blame(np.isfinite(written) & ~np.isfinite(values), f"{name} has no value in {one.unit}")
    return _with_logarithm(one, values, reasons)


def _response(
    roles: ColumnRoles, reasons: Reasons, bad_bars: Reasons, training: bool
) -> tuple[np.ndarray | None, np.ndarray, np.ndarray | None]:
    """y or its limit, the sign of each limit, and the bars."""
    table, one = reasons.table, roles.y
    if one is None:
        return None, np.zeros(len(table), dtype=np.int8), None
    has_y, name = table.has(one.column), one.variable.name
    written = table.parsed(one.column).values if has_y else np.full(len(table), np.nan)
    measured = _converted(one, table, written) if has_y else written
    y, signs, replaced = place_limits(roles, measured, reasons, training)
    if has_y:
        table.warn_of_markers(one.column, np.where(replaced, np.nan, written))
        reasons.unreadable(one.column, ~replaced)
        for side, what in ((1, NON_DETECTION), (-1, "is above the range, with no limit")):
            bare = (table.parsed(one.column).signs == side) & np.isnan(y)
            cure = f"give it with {spell(SIDES[side])}, as a column or a number such as 0.5"
            reasons.blame(bare, f"{name} {what} ({cure})", one.column)
        signs = -signs if _falls(one, table) else signs

    faults = Reasons(table)
    bars = read_bars(one, measured, faults)
    if roles.limit_below is not None and bars:
        threshold = roles.limit_below * np.fmax(bars[0].linear(y), bars[-1].linear(y))
        faint = (signs == 0) & (y < threshold)
        y, signs = np.where(faint, threshold, y), np.where(faint, 1, signs)
    reasons.blame(np.isinf(y), f"{name} is infinite")
    reasons.blame(np.isnan(y), f"{name} is missing")
    y = _with_logarithm(one, y, reasons)
    y, signs = np.where(reasons.fine, y, np.nan), np.where(reasons.fine, signs, 0)

    bounds = (roles.upper_limit, roles.lower_limit)
    has_y |= any(isinstance(term, str) and table.has(term) for term in bounds)
    if not bars or roles.y_err_aside or (not has_y and need_values(one, bars)):
        return y if has_y else None, signs, None
    y_err = in_fit_units(one, bars, y, faults)
    bad_bars.adopt(faults, signs == 0)  # a limit needs no bar
    if training and one.variable.log and need_values(one, bars):
        y_err = np.where(signs == 0, y_err, np.nan)  # as in `Data.log10`
    return y if has_y else None, signs, y_err


def _between_covariates(
    roles: ColumnRoles, x: np.ndarray, x_err: np.ndarray, reasons: Reasons
) -> np.ndarray | None:
    """The correlations of the covariates' errors, which no logarithm or unit changes."""
    table = reasons.table
    given = [each for each in roles.x_cov if table.has(each.column)]
    if not given:
        return None
    sizes = np.hypot(*x_err) / np.sqrt(2)  # as the fit takes two bars
    for j, one in enumerate(roles.x):  # back to the table's own unit, which its covariances have
        if one.errors and table.has(one.column):
            linear = sizes[:, j] * (x[:, j] * np.log(10) if one.variable.log else 1)
            own = units.convert_errors(linear, one.unit, x[:, j], one.unit, table.unit(one.column))
            sizes[:, j] = -own if _falls(one, table) else own
    corr = np.tile(np.eye(len(roles.x)), (len(table), 1, 1))
    for each in given:
        covariance = reasons.numbers(each.column, blanks=True) * _scale(roles, each, table)
        with np.errstate(all="ignore"):
            ratio = covariance / (sizes[:, each.first] * sizes[:, each.second])
        ratio = np.clip(np.nan_to_num(ratio), -2, 2)
        corr[:, each.first, each.second] = corr[:, each.second, each.first] = ratio
    impossible = np.linalg.eigvalsh(corr)[:, 0] < -_ROUNDING
    names = ", ".join(table.name(each.column) for each in given)
    reasons.blame(impossible, f"the covariance {names} is larger than the error bars allow")
    corr[impossible] = np.eye(len(roles.x))
    return corr


def _scale(roles: ColumnRoles, each: Covariance, table: Table) -> float:
    """The unit that a column of covariances declares, over the product of its covariates'."""
    columns = each.column, roles.x[each.first].column, roles.x[each.second].column
    own, first, second = (units.parse(table.unit(c)) if table.has(c) else None for c in columns)
    if own is None or first is None or second is None or first.log or second.log:
        return 1.0
    return own.scale / (first.scale * second.scale)


def _with_y(roles: ColumnRoles, x_corr: np.ndarray | None, reasons: Reasons) -> np.ndarray | None:
    """The correlation of each covariate's error with that of y."""
    table = reasons.table
    named = {j: one.corr for j, one in enumerate(roles.x) if one.corr}
    if not any(map(table.has, named.values())):
        return None
    corr = np.zeros((len(table), len(roles.x)))
    for j, column in named.items():
        corr[:, j] = reasons.numbers(column, blanks=True) if table.has(column) else np.nan
        beyond = np.abs(corr[:, j]) > 1
        reasons.blame(beyond, f"{column} is not between -1 and 1")
        corr[beyond, j] = np.nan
    known = np.nan_to_num(corr)
    if x_corr is None:
        impossible = np.sum(known**2, axis=1) > 1 + 1e-12
    else:
        left = x_corr - known[:, :, None] * known[:, None, :]
        impossible = np.linalg.eigvalsh(left)[:, 0] < -_ROUNDING
    reasons.blame(impossible, "the correlations cannot all hold at once")
    corr[impossible] = np.nan
    return corr
