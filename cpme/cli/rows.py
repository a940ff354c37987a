"""From the columns of a table to `Data`, with a reason for each row that cannot be used."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cpme.cli.flags import Flags
from cpme.data import Data
from cpme.errors import InputError
from cpme.tables import Table
from cpme.variables import Variable


class Source(NamedTuple):
    """The columns of one variable: its value, its error bars and its error's correlation."""

    column: str
    errors: tuple[str, ...]
    corr: str | None
    variable: Variable


class Layout(NamedTuple):
    x: list[Source]
    y: Source
    group: str | None

    @property
    def variables(self) -> list[Variable]:
        return [source.variable for source in [*self.x, self.y]]


@dataclass(frozen=True)
class Rows:
    """Every row of a table in the file's units. Each `*_problem` is "" for a row without one."""

    layout: Layout
    x: np.ndarray  # (n, d)
    x_err: np.ndarray  # (2, n, d)
    y: np.ndarray
    y_err: np.ndarray  # (2, n)
    corr: np.ndarray  # (n, d)
    group: np.ndarray | None
    x_problem: np.ndarray  # with x, its error bars or the group
    y_problem: np.ndarray
    bar_problem: np.ndarray  # with the y error bars or the correlation

    def data(self, rows: np.ndarray, with_y: bool = True, with_bar: bool = True) -> Data:
        """Some rows, in the units of the fit."""
        layout = self.layout
        with_bar = with_bar and bool(layout.y.errors)
        logs = [source.variable.log for source in layout.x]
        pick = (rows, slice(None) if len(logs) > 1 else 0)
        data = Data(
            self.x[pick],
            self.y[rows] if with_y else None,
            x_err=tuple(bar[pick] for bar in self.x_err)
            if any(source.errors for source in layout.x)
            else None,
            y_err=tuple(self.y_err[:, rows]) if with_bar else None,
            corr=self.corr[pick] if with_bar and any(s.corr for s in layout.x) else None,
            group=None if self.group is None else self.group[rows],
        )
        return data.log10(x=logs, y=layout.y.variable.log and with_y)


def find_layout(flags: Flags, table: Table) -> Layout:
    """Find each column that the flags name in the training table."""
    logged = {table.index(column) for column in flags.log or ()}

    def source(column: str, errors: str | None, corr: str | None, log: bool) -> Source:
        bars = [] if errors is None else [errors] if table.has(errors) else errors.split(",")
        if len(bars) > 2:
            raise InputError(f"An error is one column or two, but '{errors}' names {len(bars)}.")
        if table.index(column) in [table.index(bar) for bar in bars]:
            raise InputError(f"{table.name(column)} is given as its own error. Name another.")
        variable = Variable(table.name(column), log or table.index(column) in logged)
        return Source(column, tuple(bars), corr, variable)

    x = [source(c.column, c.errors, c.corr, flags.log_x) for c in flags.covariates()]
    y = source(flags.y, flags.y_err, None, flags.log_y)
    used = [table.index(one.column) for one in [*x, y]]
    for index in used:
        if used.count(index) > 1:
            raise InputError(f"{table.name(index + 1)} is given twice among --x and --y.")
    if stray := logged - set(used):
        raise InputError(f"--log {table.name(min(stray) + 1)} names neither an --x nor the --y.")
    return Layout(x, y, flags.group)


def by_name(layout: Layout, table: Table) -> Layout:
    """Replace column numbers by `table`'s names, for a table with its columns in another order."""

    def name(column: str) -> str:
        written = table.header[table.index(column)]
        return written if written and table.header.count(written) == 1 else column

    def rename(one: Source) -> Source:
        errors = tuple(map(name, one.errors))
        return Source(name(one.column), errors, one.corr and name(one.corr), one.variable)

    group = layout.group and name(layout.group)
    return Layout([rename(one) for one in layout.x], rename(layout.y), group)


def read_rows(layout: Layout, table: Table, training: bool) -> Rows:
    """Read the columns. A table of new points need not have y, its errors or the correlation."""
    n, d = len(table), len(layout.x)
    x_problem, y_problem, bar_problem = (np.full(n, "", dtype=object) for _ in range(3))

    def blame(problem: np.ndarray, rows: np.ndarray, reason: str) -> None:
        problem[rows & (problem == "")] = reason

    def read(column: str, problem: np.ndarray, log: bool = False) -> np.ndarray:
        if not table.has(column) and not training and problem is not x_problem:
            blame(problem, np.ones(n, dtype=bool), f"there is no column {column}")
            return np.full(n, np.nan)
        values, name = table.numbers(column), table.name(column)
        if (absent := np.isnan(values)).any():
            marker = ~np.isnan(replace(table, missing=()).numbers(column, warn=False))
            blame(problem, absent & (marker | (table.text(column) == "")), f"{name} is missing")
            blame(problem, absent, f"{name} is not a number")
        blame(problem, np.isinf(values), f"{name} is infinite")
        blame(problem, log & (values <= 0), f"{name} is not positive, so it has no logarithm")
        return values

    def bars(source: Source, values: np.ndarray, problem: np.ndarray) -> np.ndarray:
        found = [read(column, problem) for column in source.errors] or [np.zeros(n)]
        pair = np.abs([found[0], found[-1]])
        with np.errstate(all="ignore"):
            variance = (pair / np.where(source.variable.log & (values > 0), values, 1)) ** 2
        reason = f"the error of {source.variable.name} is too large to compute with"
        blame(problem, np.isinf(variance.max(axis=0)), reason)
        return pair

    x, x_err, corr = np.empty((n, d)), np.empty((2, n, d)), np.zeros((n, d))
    y = read(layout.y.column, y_problem, layout.y.variable.log)
    y_err = bars(layout.y, y, bar_problem)
    for j, source in enumerate(layout.x):
        x[:, j] = read(source.column, x_problem, source.variable.log)
        x_err[..., j] = bars(source, x[:, j], x_problem)
        if source.corr:
            corr[:, j] = read(source.corr, bar_problem)
            blame(bar_problem, np.abs(corr[:, j]) > 1, f"{source.corr} is not between -1 and 1")
    blame(bar_problem, np.sum(corr**2, axis=1) > 1, "the squared correlations add up to over 1")
    if layout.y.variable.log:
        blame(bar_problem, y_problem != "", f"a bar in dex needs a positive {layout.y.column}")
    group = None
    if layout.group is not None:
        group = table.text(layout.group)
        blame(x_problem, group == "", f"{table.name(layout.group)} is missing")
        group = group.astype(str)
    return Rows(layout, x, x_err, y, y_err, corr, group, x_problem, y_problem, bar_problem)
