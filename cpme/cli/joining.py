"""Read the tables of `predict` and `check`, with the columns that `--join` adds."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cpme.cli.flags import Flags
from cpme.cli.messages import count, say
from cpme.errors import InputError, name_rows
from cpme.tables import Table, read_table


def read_training(path: Path, flags: Flags) -> Table:
    """TRAIN, joined and then filtered."""
    if flags.on is not None and flags.join is None:
        raise InputError("--on names the column that --join matches rows by. Give --join FILE too.")
    table = read_table(path, table=flags.table)
    if flags.join is not None:
        table = joined(table, read_table(flags.join), flags.on)
    return read_table(table, missing=flags.missing or (), where=flags.where or ())


def read_new(path: Path, flags: Flags, which: str | None, where: list[str] | None) -> Table:
    """NEW. It is joined too if that would give it a covariate that it lacks."""
    table = read_table(path, table=which, table_option="table_new")
    if flags.join is not None:
        other = read_table(flags.join)
        if any(other.has(column) and not table.has(column) for column in flags.x):
            table = joined(table, other, flags.on)
    return read_table(table, missing=flags.missing or (), where=where or ())


def joined(table: Table, other: Table, on: str | None) -> Table:
    """Every row of `table`, followed by the cells of the row of `other` with the same key."""
    if not (table.header and other.header):
        raise InputError(f"--join needs column names in both {table.source} and {other.source}.")
    shared = [name for name in other.header if name and name in table.header]
    if on is None and len(shared) != 1:
        raise InputError(
            f"{table.source} and {other.source} share {count(len(shared), 'column')}. "
            "Name the one that identifies a row with --on COL."
        )
    on = shared[0] if on is None else on
    keys = pd.Series(other.text(on))
    if (twice := (keys.duplicated() & (keys != "")).to_numpy()).any():
        raise InputError(
            f"{other.source}: {other.name(on)} repeats {keys[twice].iloc[0]!r} "
            f"({name_rows(other.rows[twice], most=4)}). --join needs one row for each."
        )
    place = {key: i for i, key in enumerate(keys) if key}
    match = np.array([place.get(key, -1) for key in table.text(on)])
    say(
        f"{np.sum(match >= 0):,} of the {count(len(table), 'row')} of {table.source} match a row "
        f"of {other.source} by {table.name(on)}."
    )

    kept = [j for j in range(other.frame.shape[1]) if j != other.index(on)]
    names = list(table.frame.columns)
    for name in other.frame.columns[kept]:
        while name in names:
            name += "_joined"
        names.append(name)
    cells = np.where(match[:, None] >= 0, other.frame.to_numpy()[match][:, kept], "")
    start = table.frame.shape[1]
    moved = {j: start + position for position, j in enumerate(kept)}
    errors = {
        moved[j]: tuple(map(moved.__getitem__, made))
        for j, made in other.error_columns.items()
        if j in moved
    }
    return replace(
        table,
        frame=pd.DataFrame(np.hstack([table.frame.to_numpy(), cells]), columns=names, dtype=object),
        header=(*table.header, *names[start:]),
        units=(*table.units, *(other.units[j] for j in kept)),
        missing=(*table.missing, *((moved[j], text) for j, text in other.missing if j in moved)),
        error_columns={**table.error_columns, **errors},
    )
