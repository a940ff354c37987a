"""From the columns of a table to `Data`, with a reason for each row that cannot be used."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpme import units
from cpme.cli.bars import in_fit_units, need_values, read_bars
from cpme.cli.layout import ColumnRoles, Constant, VariableColumns
from cpme.cli.limits import faint_as_limits, place_limits, warn_of_cells
from cpme.cli.reasons import Reasons
from cpme.data import LIMIT_ON_X, Data
from cpme.errors import InputError, name_rows
from cpme.tables import Table


@dataclass(frozen=True)
class TableRows:
    """Every row of a table. NaN is a gap in one row, and None a field that the table lacks.

    x and y are in the training table's units, and the bars are those of the variables as fitted.
    """

    layout: ColumnRoles
    x: np.ndarray  # (n, d); NaN in a categorical column
    labels: dict[int, np.ndarray]  # of each categorical covariate; "" where there is none
    x_err: np.ndarray | None  # (2, n, d)
    y: np.ndarray
    y_err: np.ndarray | None  # (2, n)
    corr: np.ndarray | None  # (n, d)
    group: np.ndarray | None
    limit: np.ndarray
    weight: np.ndarray | None
    unplaced: Reasons  # no usable x, group or weight
    unobserved: Reasons  # no usable y
    bad_bars: Reasons  # a bar or correlation that is written but cannot be used

    def fitted_y(self) -> np.ndarray:
        """y as it is fitted; NaN where the table has none that can be used."""
        return np.log10(self.y) if self.layout.y.variable.log else self.y

    def _covariates(self, rows: np.ndarray) -> Any:
        """x as it is fitted: an array, or a frame if some of it is labels."""
        x, logged = self.x[rows], [one.variable.log for one in self.layout.x]
        x[:, logged] = np.log10(x[:, logged])
        if not self.labels:
            return x if x.shape[1] > 1 else x[:, 0]
        labels = {j: [cell or None for cell in cells[rows]] for j, cells in self.labels.items()}
        names = [one.variable.name for one in self.layout.x]
        return pd.DataFrame({name: labels.get(j, x[:, j]) for j, name in enumerate(names)})

    def data(self, rows: np.ndarray) -> Data:
        """The rows that a mask picks, in the units of the fit."""
        pick = (rows, slice(None) if len(self.layout.x) > 1 else 0)
        # A new row's y only shows that it has been measured, so any value can fill a blank.
        y = self.fitted_y()[rows]
        known = ~np.isnan(y)
        return Data(
            self._covariates(rows),
            np.where(known, y, np.median(y[known])) if known.any() else None,
            x_err=None if self.x_err is None else tuple(bar[pick] for bar in self.x_err),
            y_err=None if self.y_err is None else tuple(self.y_err[:, rows]),
            corr=None if self.corr is None else self.corr[pick],
            group=None if self.group is None else self.group[rows],
            limit=self.limit[rows] if self.limit[rows].any() else None,
            weight=None if self.weight is None else self.weight[rows],
        )


def read_rows(layout: ColumnRoles, table: Table, training: bool) -> TableRows:
    """Read the columns. A table of new points needs only its covariates, groups and weights."""
    n, d = len(table), len(layout.x)
    unplaced, unobserved, bad_bars = Reasons(table), Reasons(table), Reasons(table)

    x, x_err, labels = np.full((n, d), np.nan), np.zeros((2, n, d)), {}
    for j, one in enumerate(layout.x):
        if one.categorical:
            labels[j] = _labels(one, unplaced, training)
        else:
            x[:, j] = _covariate(one, unplaced, training)
        if one.errors:
            x_err[..., j] = in_fit_units(one, read_bars(one, x[:, j], bad_bars), x[:, j], bad_bars)
    lacking = np.isnan(x).all(axis=1) & np.all([cells == "" for cells in labels.values()], axis=0)
    unplaced.blame(lacking, "every covariate is missing")

    y, limit, y_err = _response(layout, unobserved, bad_bars, training)
    has_x_err = any(
        isinstance(term, Constant) or table.has(term) for one in layout.x for term in one.errors
    )
    corr = _correlations(layout, bad_bars, training) if has_x_err and y_err is not None else None

    group = weight = None
    if layout.group is not None:
        group = table.text(layout.group).astype(str)
        unplaced.blame(group == "", f"{table.name(layout.group)} is missing")
    if layout.weight is not None:
        weight = unplaced.numbers(layout.weight)
        unplaced.blame(weight < 0, f"the weight {table.name(layout.weight)} is negative")
    return TableRows(
        layout,
        x,
        labels,
        x_err if has_x_err else None,
        y,
        y_err,
        corr,
        group,
        limit,
        weight,
        unplaced,
        unobserved,
        bad_bars,
    )


def _converted(one: VariableColumns, table: Table, values: np.ndarray) -> np.ndarray:
    place = f"{table.source}: {table.name(one.column)}"
    return units.convert(values, table.unit(one.column), one.unit, place)


def _falls(source: str, target: str) -> bool:
    """Whether a conversion reverses the order of values, as from fluxes to magnitudes."""
    low, high = units.convert([1.0, 2.0], source, target)
    return bool(low > high)


def _with_logarithm(one: VariableColumns, values: np.ndarray, reasons: Reasons) -> np.ndarray:
    none = one.variable.log & (values <= 0)
    reasons.blame(none, f"{one.variable.name} is not positive, so it has no logarithm")
    return np.where(none, np.nan, values)


def _labels(one: VariableColumns, reasons: Reasons, training: bool) -> np.ndarray:
    table = reasons.table
    if one.gaps and not training and not table.has(one.column):
        return np.full(len(table), "", dtype=object)
    cells = table.text(one.column)
    reasons.blame((cells == "") & (not one.gaps), f"{one.variable.name} is missing")
    # A column of codes with a blank in it is often saved as 1.0, 2.0.
    return pd.Series(cells).str.replace(r"^(-?\d+)\.0+$", r"\1", regex=True).to_numpy(dtype=object)


def _covariate(one: VariableColumns, reasons: Reasons, training: bool) -> np.ndarray:
    table, name = reasons.table, one.variable.name
    if one.gaps and not training and not table.has(one.column):
        return np.full(len(table), np.nan)
    written, signs = table.limits(one.column)
    if training and signs.any():
        raise InputError(
            f"{table.source}: {name} is a limit in {name_rows(table.rows[signs != 0], most=4)}. "
            f"{LIMIT_ON_X} --where '{name}>-inf' keeps only the rows where it is a plain number."
        )
    reasons.blame(signs != 0, f"{name} is only a limit, and cpme takes limits on y alone")
    values = _converted(one, table, reasons.screen(one.column, written, blanks=one.gaps))
    reasons.blame(np.isfinite(written) & ~np.isfinite(values), f"{name} has no value in {one.unit}")
    return _with_logarithm(one, values, reasons)


def _response(
    layout: ColumnRoles, reasons: Reasons, bad_bars: Reasons, training: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """y or its limit, the sign of each limit, and the bars."""
    table, one = reasons.table, layout.y
    cells = Reasons(table)  # what is wrong with a cell matters only if no limit takes its place
    if training or table.has(one.column):
        written, signs = table.limits(one.column, warn=False)
        measured = _converted(one, table, cells.screen(one.column, written))
    else:
        measured, signs = np.full(len(table), np.nan), np.zeros(len(table), dtype=np.int8)
    bars = read_bars(one, measured, bad_bars)
    y, signs = place_limits(layout, measured, signs, reasons, training)
    if table.has(one.column):
        warn_of_cells(table, one.column, (signs == 0) | (y == measured))
        signs = -signs if _falls(table.unit(one.column), one.unit) else signs
    if layout.limit_below is not None and bars:
        y, signs = faint_as_limits(y, signs, bars, layout.limit_below)
    reasons.blame(np.isnan(y), cells.text)
    reasons.blame(~np.isfinite(y), f"{one.variable.name} is missing")
    y = _with_logarithm(one, y, reasons)
    y = np.where(reasons.fine, y, np.nan)
    signs = np.where(reasons.fine, signs, 0)
    if not bars or (np.isnan(y).all() and need_values(one, bars)):
        return y, signs, None
    y_err = in_fit_units(one, bars, y, bad_bars)
    if training and one.variable.log and need_values(one, bars):
        y_err = np.where(signs == 0, y_err, np.nan)  # as in `Data.log10`
    return y, signs, y_err


def _correlations(layout: ColumnRoles, reasons: Reasons, training: bool) -> np.ndarray | None:
    table = reasons.table
    named = {j: one.corr for j, one in enumerate(layout.x) if one.corr}
    if not any(training or table.has(column) for column in named.values()):
        return None
    corr = np.zeros((len(table), len(layout.x)))
    for j, column in named.items():
        values = reasons.numbers(column, blanks=True) if training or table.has(column) else np.nan
        corr[:, j] = values
        beyond = np.abs(corr[:, j]) > 1
        reasons.blame(beyond, f"{column} is not between -1 and 1")
        corr[beyond, j] = np.nan
    impossible = np.nansum(corr**2, axis=1) > 1 + 1e-12
    reasons.blame(impossible, "the squared correlations add up to over 1")
    corr[impossible] = np.nan
    return corr
