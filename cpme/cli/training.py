"""The training table of `predict` and `check`, and the model to fit to it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import cpme
from cpme.cli.doubts import warn_of_copies, warn_of_unused_limits
from cpme.cli.flags import Flags
from cpme.cli.joining import read_training
from cpme.cli.layout import ColumnRoles, describe, find_layout
from cpme.cli.limits import refuse_flags_of_x
from cpme.cli.messages import count, say, warn
from cpme.cli.modelling import build_model
from cpme.cli.plausible import warn_of_implausible_bars
from cpme.cli.rows import TableRows, read_rows
from cpme.data import Data
from cpme.errors import InputError
from cpme.tables import Table


class TrainingSet(NamedTuple):
    table: Table
    rows: np.ndarray  # the row of the file that each point of `data` came from
    layout: ColumnRoles
    data: Data
    model: "cpme.Model"


def load_training(path: Path, flags: Flags) -> TrainingSet:
    """Read the table, say which rows are left out and why, and build the model."""
    table = read_training(path, flags)
    layout = find_layout(flags, table)
    refuse_flags_of_x(layout, table)
    rows = read_rows(layout, table, training=True)
    warn_of_unused_limits(flags, layout, table, rows.limit)

    lost = rows.unplaced
    lost.blame(~rows.unobserved.fine, rows.unobserved.text)
    usable = lost.fine
    if not usable.any():
        raise InputError(f"No row of {table.source} can be used for training.{lost.listed()}")
    if not usable.all():
        number = count(int((~usable).sum()), "unusable row")
        warn(f"left out {number} of {table.source}:{lost.listed()}")
    model = build_model(flags, layout, table, rows.x[usable])
    data = rows.data(usable)

    filtered = f"; --where removed {table.filtered:,}" if table.filtered else ""
    say(f"Training on {count(len(data), 'row')} of {table.source}{filtered}.")
    say(describe(layout, table))
    report_rows(rows, usable, "training")
    if data.weight is not None:
        say(f"With the weights, the effective sample size is {_effective_size(data.weight):,.1f}.")
    warn_of_implausible_bars([*layout.x, layout.y], table, data, usable)
    warn_of_copies(data, table.rows[usable], table.source)
    return TrainingSet(table, table.rows[usable], layout, data, model)


def report_rows(rows: TableRows, used: np.ndarray, which: str) -> None:
    """Count the limits and the gaps among the rows in use, and name the bars that are unusable."""
    if listed := rows.bad_bars.listed(used):
        warn(f"some errors of {rows.bad_bars.table.source} are taken as missing:{listed}")
    counts = {"an upper limit": rows.limit > 0, "a lower limit": rows.limit < 0}
    if rows.x_err is not None:
        counts["no x error bar"] = np.isnan(rows.x_err).all(axis=0).any(axis=1)
    if rows.y_err is not None:
        counts["no y error bar"] = np.isnan(rows.y_err).all(axis=0) & (rows.limit == 0)
    if rows.corr is not None:
        counts["no correlation"] = np.isnan(rows.corr).any(axis=1)
    numbers = {what: int(np.sum(members & used)) for what, members in counts.items()}
    parts = [f"{n:,} {'has' if n == 1 else 'have'} {what}" for what, n in numbers.items() if n]
    if parts:
        say(f"Of the {which} rows, {'; '.join(parts)}.")


def _effective_size(weight: np.ndarray) -> float:
    """Kish's: the number of equal weights that would give a mean of the same variance."""
    if not weight.any():
        raise InputError("Every training row has a --weight of 0. Check the column.")
    scaled = weight / weight.max()
    return float(scaled.sum() ** 2 / np.sum(scaled**2))
