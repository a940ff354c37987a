"""The sets of every row of a table of new points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import cpme
from cpme import units
from cpme.cli.flags import Flags
from cpme.cli.layout import ColumnRoles, for_new_table
from cpme.cli.messages import count, progress_bar, say, warn
from cpme.cli.rows import TableRows, read_rows
from cpme.cli.training import TrainingSet, report_rows
from cpme.errors import InputError
from cpme.tables import Table


@dataclass(frozen=True)
class TableSets:
    """Sets in the units of the fit, for the rows that could be predicted, in table order."""

    rows: TableRows
    sets: "cpme.PredictionSets | None"  # None if no row could be
    quantiles: dict[float, np.ndarray]

    @property
    def predicted(self) -> np.ndarray:
        """Which rows of the table have a set."""
        return self.rows.unplaced.fine

    def covered(self) -> np.ndarray:
        """For each set, 1 if it holds its row's y, 0 if not, and NaN unless y is a detection."""
        assert self.sets is not None
        y = np.where(self.rows.limit == 0, self.rows.fitted_y(), np.nan)[self.predicted]
        return np.where(np.isnan(y), np.nan, self.sets.contains(np.nan_to_num(y)))

    def frame(self) -> pd.DataFrame:
        """The result columns for every row of the table, in the training table's units."""
        restore, sets = self.rows.layout.y.variable.restore, self.sets
        found: dict[str, Any] = {
            name: restore(getattr(sets, name, [])) for name in ("estimate", "lower", "upper")
        }
        found |= {f"q{level!r}": restore(values) for level, values in self.quantiles.items()}
        found["pieces"] = pd.array([len(piece) for piece in getattr(sets, "pieces", [])], "Int64")
        notes = "not predicted: " + self.rows.unplaced.text
        notes[self.predicted] = getattr(sets, "notes", [])
        frame = pd.DataFrame(found, index=np.flatnonzero(self.predicted))
        return frame.reindex(range(len(notes))).assign(note=notes)


def predict_rows(
    training: TrainingSet, table: Table, flags: Flags, levels: tuple[float, ...] = ()
) -> TableSets:
    """Predict every row that has its covariates, with whatever error bars it has."""
    layout = for_new_table(training.layout, training.table, table)
    if layout.weight is not None and not table.has(layout.weight):
        raise InputError(
            f"{table.source} has no column {layout.weight!r}. --weight needs the weight of each "
            "new row too, on the same scale as those of the training rows."
        )
    rows = read_rows(layout, table, training=False)
    _report_columns(layout, training.table, table)
    if layout.y.errors and rows.y_err is None:
        say("The new rows have no y error bars that can be used, so all y errors are set aside.")
    usable = rows.unplaced.fine
    report_rows(rows, usable, "new")
    if not usable.all():
        lost = count(int(np.sum(~usable)), "row")
        warn(f"{lost} of {table.source} cannot be predicted:{rows.unplaced.listed()}")
    if not usable.any():
        return TableSets(rows, None, dict.fromkeys(levels, np.zeros(0)))

    problem, options = (training.model, training.data, rows.data(usable)), flags.keywords()
    with progress_bar("Predicting") as progress:
        sets = cpme.predict(*problem, flags.confidence, progress=progress, **options)
    if not levels:
        return TableSets(rows, sets, {})
    options.pop("tails", None)  # each quantile is a one-sided bound
    with progress_bar("Finding quantiles") as progress:
        values = cpme.distribution(*problem, progress=progress, **options).quantile(levels)
    return TableSets(rows, sets, dict(zip(levels, values.T, strict=True)))


def share_rows(training: TrainingSet, new: Table) -> bool:
    """Whether two tables from one file have a row in common; they may be different sheets."""
    old = training.table
    _, here, there = np.intersect1d(old.rows, new.rows, return_indices=True)
    trained = np.isin(old.rows[here], training.rows)
    first, second = old.frame.to_numpy()[here[trained]], new.frame.to_numpy()[there[trained]]
    width = second.shape[1]  # a join adds columns after the file's own
    return first.shape[1] >= width and bool((first[:, :width] == second).all(axis=1).any())


def _report_columns(layout: ColumnRoles, old: Table, new: Table) -> None:
    """Say which values were converted, and which columns of errors the new table lacks."""
    for one in [*layout.x, layout.y]:
        if new.has(one.column) and not units.same(new.unit(one.column), one.unit):
            results = ", as are the results" if one is layout.y else ""
            say(
                f"{one.variable.name} is in {new.unit(one.column)} in {new.source}. It is "
                f"converted to {one.unit}, the unit of {old.source}{results}."
            )
    wanted = [column for one in layout.x for column in one.error_columns]
    if new.has(layout.y.column):
        wanted += [*layout.y.error_columns, *(one.corr for one in layout.x if one.corr)]
        wanted += [column for column in (layout.upper_limit, layout.lower_limit) if column]
        wanted += [layout.limit] if layout.limit and old.has(layout.limit) else []
    wanted += [one.column for one in layout.x]
    if absent := [column for column in wanted if not new.has(column)]:
        say(f"{new.source} has no column {', '.join(absent)}; its rows are predicted without.")
