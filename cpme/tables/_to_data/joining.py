"""Add the columns of a second table to the first, matching rows by a key."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpme._util.wording import count, spell
from cpme.errors import InputError, name_rows
from cpme.tables._cells import by_value
from cpme.tables._decoding import SizeLimit
from cpme.tables._table import Table


def joined(table: Table, other: Table, on: str | None) -> tuple[Table, str]:
    """Every row of `table` with the cells of its match in `other`, and a line on how many match."""
    left, right = _keys(table, other, on)
    own, keys = table.labels(left), other.labels(right)
    if all(len(set(by_value(cells))) == len(set(cells)) for cells in (own, keys)):
        own, keys = by_value(own), by_value(keys)  # unless 1.1 and 1.10 are two names
    if (twice := pd.Series(keys).duplicated().to_numpy() & (keys != "")).any():
        raise InputError(
            f"{other.source}: {other.name(right)} repeats {keys[twice][0]!r} "
            f"({name_rows(other.rows[twice], most=4)}). {spell('join')} needs one row for each."
        )
    place = {key: i for i, key in enumerate(keys) if key}
    match = np.array([place.get(key, -1) for key in own])
    said = (
        f"{np.sum(match >= 0):,} of the {count(len(table), 'row')} of {table.source} match a row "
        f"of {other.source} by {table.name(left)}."
    )
    if (match < 0).any():
        said += f" The first key with no match is {own[match < 0][0][:40]!r}."

    same_name = other.name(right) == table.name(left)
    kept = [j for j in range(other.frame.shape[1]) if j != other.index(right) or not same_name]
    limit = SizeLimit(f"{table.source} with {other.source}", table.frame.size + other.frame.size)
    limit.check(cells=len(table) * len(kept) // 3)  # the copies of a cell share its text
    cells = np.where(match[:, None] >= 0, other.frame.to_numpy()[match][:, kept], "")
    names, units = other.frame.columns[kept], [other.units[j] for j in kept]
    moved = {j: table.frame.shape[1] + position for position, j in enumerate(kept)}
    errors = {
        moved[j]: tuple(moved[k] for k in made)
        for j, made in other.error_columns.items()
        if j in moved
    }
    markers = tuple((moved[j], text) for j, text in other.missing if j in moved)
    wider = replace(
        with_columns(table, list(names), cells, units),
        missing=table.missing + markers,
        error_columns={**table.error_columns, **errors},
    )
    return wider, said


def with_columns(table: Table, names: list[str], cells: np.ndarray, units: list[str]) -> Table:
    """A table with further columns. A name that it has already gets `_joined` appended."""
    every = list(table.frame.columns)
    for name in names:
        while name in every:
            name += "_joined"
        every.append(name)
    return replace(
        table,
        frame=pd.DataFrame(np.hstack([table.frame.to_numpy(), cells]), columns=every, dtype=object),
        header=table.header and (*table.header, *every[len(table.header) :]),
        units=(*table.units, *units),
    )


def _keys(table: Table, other: Table, on: str | None) -> tuple[str, str]:
    """The column that identifies a row in each table."""
    if not (table.header and other.header):
        raise InputError(
            f"{spell('join')} needs column names in both {table.source} and {other.source}."
        )
    cure = f"or with {spell(on='A=B')} if it is A in the first and B in the second."
    if on is None:
        shared = [name for name in other.header if name and name in table.header]
        if len(shared) != 1:
            raise InputError(
                f"{table.source} and {other.source} share {count(len(shared), 'column')}. "
                f"Name the one that identifies a row with {spell(on='COL')}, {cure}"
            )
        return shared[0], shared[0]
    left, right = on.split("=", 1) if "=" in on and not table.has(on) else (on, on)
    try:
        table.index(left)
        other.index(right)
    except InputError as error:
        raise InputError(f"{error} Name the key with {spell(on='COL')}, {cure}") from None
    return left, right
