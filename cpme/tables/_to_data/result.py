"""`TableData`: the `Data` of a table, which remembers how the table was read."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpme import units
from cpme._util.wording import count, spell, warn
from cpme.data import Data
from cpme.errors import InputError
from cpme.tables._dates import MJD
from cpme.tables._measurements import split_measurement
from cpme.tables._reader import Source, read_table
from cpme.tables._table import Table
from cpme.tables._to_data.joining import joined, with_columns
from cpme.tables._to_data.roles import ColumnRoles, VariableColumns, for_new_table, is_given
from cpme.tables._to_data.rows import TableRows, read_rows
from cpme.tables._to_data.suspect_columns import warn_of_mixed_units, warn_of_spellings
from cpme.variables import Variable


class Recipe(NamedTuple):
    """What it takes to read another table as the training table was read."""

    table: Table
    roles: ColumnRoles
    missing: tuple[str, ...]
    join: Table | None
    on: str | None


class TableData(Data):
    """What `to_data` returns: a `Data`, in the units of the fit, that knows where it came from.

    Selecting rows or replacing a field gives a plain `Data`.

    Attributes:
        table: the `Table` that was read, after any join and filters.
        used: for each row of `table`, whether it is among the points.
        left_out: the other rows, with the columns `row` and `reason`.
        summary: a few lines on what was read, as the command prints them.
    """

    table: Table
    used: np.ndarray
    left_out: pd.DataFrame
    summary: str
    roles: ColumnRoles  # the columns of `table`
    _recipe: Recipe

    @property
    def rows(self) -> np.ndarray:
        """For each point, its line in a text file, or else its position counting from 1."""
        return self.table.rows[self.used]

    @property
    def variables(self) -> list[Variable]:
        """The name of each covariate and then of y, and whether it is in log10.

        Give them to `check` and the plots; `variables[-1].restore` undoes the logarithm of y.
        """
        return [one.variable for one in self.roles.variables]

    @np.errstate(all="ignore")  # a cell may hold 1e308
    def read_new(
        self, source: Source, /, *, table: str | int | None = None, where: Iterable[str] | str = ()
    ) -> "TableData":
        """Read a table of new points with the same columns, units, logarithms and markers.

        It needs only the covariates, groups and weights. A row without y is kept, with NaN.

        Args:
            source: a file or a table in memory.
            table: its sheet, HDU or table, if it has several.
            where: filters that a new row must all pass.
        """
        recipe, lines = self._recipe, []
        new = read_table(source, table=table, table_option="table_new")
        if (other := recipe.join) is not None:
            roles = for_new_table(recipe.roles, recipe.table, new)
            needed = [*(one.column for one in roles.x), roles.group, roles.weight]
            if any(column and other.has(column) and not new.has(column) for column in needed):
                new, said = joined(new, other, recipe.on)
                lines.append(said)
        new = read_table(new, missing=recipe.missing, where=where)
        roles = for_new_table(recipe.roles, recipe.table, new)
        if roles.weight is not None and not new.has(roles.weight):
            raise InputError(
                f"{new.source} has no column {roles.weight!r}. {spell('weight')} needs the weight "
                "of each new row too, on the same scale as those of the training rows."
            )
        _warn_of_percentages(roles, new)
        roles, cells = _with_cells_as_in_training(roles, new, recipe)
        rows = read_rows(roles, cells, training=False)
        lines += _differences(roles, recipe.table, cells)
        if roles.y is not None and roles.y.errors and not roles.y_err_aside and rows.y_err is None:
            lines.append(
                "The new rows have no y error bars that can be used, so all y errors are set aside."
            )
        data = new_points(rows, new, recipe, lines, self)
        # A blank bar is a gap in one row, but a column that is not there is set aside for all.
        vars(data)["_absent_x_bars"] = tuple(
            j
            for j, one in enumerate(roles.x)
            if one.errors and not any(is_given(term, cells) for term in one.errors)
        )
        return data


def new_points(
    rows: TableRows, table: Table, recipe: Recipe, lines: list[str], train: Data | None = None
) -> TableData:
    """The rows that can be predicted, with warnings about the rest."""
    used, y = rows.unusable.fine, rows.roles.y
    if not used.all():
        lost = count(int(np.sum(~used)), "row")
        warn(f"{lost} of {table.source} cannot be predicted:{rows.unusable.listed()}")
    if y is not None and rows.y is not None:
        written = used & (rows.unobserved.text != f"{y.variable.name} is missing")
        if listed := rows.unobserved.listed(written):
            warn(f"some rows of {table.source} are predicted as if not yet measured:{listed}")
    return assembled(rows, table, recipe, [*lines, *counts(rows, "new")], train)


def assembled(
    rows: TableRows, table: Table, recipe: Recipe, lines: list[str], train: Data | None = None
) -> TableData:
    """The usable rows as `TableData`, with the warnings that any table can draw."""
    used, roles = rows.unusable.fine, rows.roles
    if listed := rows.bad_bars.listed(used):
        warn(f"some errors of {table.source} are taken as missing:{listed}")
    warn_of_mixed_units(roles, table, used)
    for j, labels in rows.labels.items():
        known = () if train is None else train.levels[j] or ()
        warn_of_spellings(roles.x[j].variable.name, table.source, labels[used], known)
    for column, field in ((roles.group, "group"), (roles.object, "object_id")):
        if column is not None and (labels := getattr(rows, field)) is not None:
            seen = getattr(train, field, None)
            known = () if seen is None else tuple(sorted(set(seen)))
            warn_of_spellings(table.name(column), table.source, labels[used], known)

    data = TableData(**rows.fields(used))
    left_out = pd.DataFrame({"row": table.rows[~used], "reason": rows.unusable.text[~used]})
    extras: dict[str, Any] = {"table": table, "used": used, "left_out": left_out, "roles": roles}
    vars(data).update(extras, summary="\n".join(lines), _recipe=recipe)  # Data is immutable
    return data


def counts(rows: TableRows, which: str) -> list[str]:
    """A line that counts the limits and the gaps among the rows in use, if there are any."""
    kinds = {"an upper limit": rows.limit > 0, "a lower limit": rows.limit < 0}
    if rows.x_err is not None:
        kinds["no x error bar"] = np.isnan(rows.x_err).all(axis=0).any(axis=1)
    if rows.y_err is not None:
        kinds["no y error bar"] = np.isnan(rows.y_err).all(axis=0) & (rows.limit == 0)
    if rows.corr is not None:
        kinds["no correlation"] = np.isnan(rows.corr).any(axis=1)
    for each in rows.roles.x_cov:
        if (table := rows.unusable.table).has(each.column):
            kinds[f"no {table.name(each.column)}, taken as 0"] = table.parsed(each.column).missing
    numbers = {what: int(np.sum(members & rows.unusable.fine)) for what, members in kinds.items()}
    parts = [f"{n:,} {'has' if n == 1 else 'have'} {what}" for what, n in numbers.items() if n]
    return [f"Of the {which} rows, {'; '.join(parts)}."] if parts else []


def _warn_of_percentages(roles: ColumnRoles, new: Table) -> None:
    for one in roles.variables:
        pair = {one.unit, new.unit(one.column)} if new.has(one.column) else set()
        if len(pair) == 2 and "" in pair and any(map(units.is_percent, pair)):
            warn(
                f"{one.variable.name} is in % in one table and has no unit in the other, so 5% is "
                "taken to be written 5 there. If it is written 0.05, write both tables alike."
            )


def _with_cells_as_in_training(
    roles: ColumnRoles, new: Table, recipe: Recipe
) -> tuple[ColumnRoles, Table]:
    """Read cells such as 5%, a date or 1.2±0.1 one by one, if the training table has such.

    The reader tells these kinds from most of a column, and so from a new row's companions.
    """
    old, found = recipe.table, []
    for known, one in zip(recipe.roles.variables, roles.variables, strict=True):
        if new.has(one.column) and not one.categorical:
            j = new.index(one.column)
            if one.unit in {"%", MJD} and not new.units[j]:
                new = replace(new, units=(*new.units[:j], one.unit, *new.units[j + 1 :]))
            new = replace(new, error_columns={j: (), **new.error_columns})
            if known.errors and known.errors == old.errors(known.column):
                one, new = _with_errors_of_cells(one, new)
        found.append(one)
    d = len(roles.x)
    return roles._replace(x=found[:d], y=roles.y and found[d]), new


def _with_errors_of_cells(one: VariableColumns, new: Table) -> tuple[VariableColumns, Table]:
    """Add columns for the errors in a variable's cells, unless the table has its own."""
    if not new.errors(one.column) and all(map(new.has, one.error_columns)):
        return one, new
    parts = [split_measurement(cell) or ("", "", "") for cell in new.text(one.column)]
    names = [f"the {side} error of {one.variable.name}" for side in ("lower", "upper")]
    cells, unit = np.array(parts, dtype=object)[:, 1:], new.unit(one.column)
    return one._replace(errors=tuple(names)), with_columns(new, names, cells, [unit, unit])


def _differences(roles: ColumnRoles, old: Table, new: Table) -> list[str]:
    """Lines on which values were converted, and on which columns the new table lacks."""
    lines = []
    for one in roles.variables:
        if new.has(one.column) and not units.same(new.unit(one.column), one.unit):
            results = ", as are the results" if one is roles.y else ""
            lines.append(
                f"{one.variable.name} is in {new.unit(one.column)} in {new.source}. It is "
                f"converted to {one.unit}, the unit of {old.source}{results}."
            )
    wanted = [column for one in roles.x for column in one.error_columns]
    wanted += [each.column for each in roles.x_cov]
    if roles.y is not None and new.has(roles.y.column):
        wanted += [*roles.y.error_columns, *(one.corr for one in roles.x if one.corr)]
        wanted += [t for t in (roles.upper_limit, roles.lower_limit) if isinstance(t, str)]
        wanted += [roles.limit] if roles.limit and old.has(roles.limit) else []
    wanted += [one.column for one in roles.x]
    if absent := ", ".join(column for column in wanted if not new.has(column)):
        lines.append(f"{new.source} has no column {absent}; its rows are predicted without.")
    return lines
