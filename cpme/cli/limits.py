"""Read y with its non-detections, however the table marks them."""

import re

import numpy as np

from cpme import units
from cpme.cli.bars import Bar
from cpme.cli.layout import ColumnRoles
from cpme.cli.messages import count, warn
from cpme.cli.reasons import Reasons
from cpme.data import LIMIT_ON_X
from cpme.data._arrays import limit_flags
from cpme.errors import InputError, name_rows
from cpme.tables import Table
from cpme.tables._filters import passes

_WORD = r"(upper|lower|up|lo|low|u|l)?_?(limits?|lim|censored|cens|nondet(ection)?)|ul|ll"
_ALONE = re.compile(rf"(is_?|flag_?)?({_WORD})(_?flag)?")


def marks_limits_of(column: str, name: str) -> bool:
    """Whether a column's name says that it holds the limits, or limit flags, of another.

    >>> marks_limits_of("l_Mass", "Mass"), marks_limits_of("MHI_censored", "MHI")
    (True, True)
    """
    if column == f"l_{name}":
        return True
    column, name = (re.sub(r"[\s-]+", "_", text.lower()) for text in (column, name))
    rests = column.removeprefix(name), column.removesuffix(name)
    return any(rest != column and marks_limits(rest.strip("_")) for rest in rests)


def marks_limits(column: str) -> bool:
    """Whether a column's name speaks of limits without saying of what."""
    return bool(_ALONE.fullmatch(re.sub(r"[\s-]+", "_", column.lower())))


def read_flags(table: Table, text: str) -> np.ndarray:
    """+1, -1 or 0 for each row, from a column of flags or a test that upper limits pass."""
    if not table.has(text) and re.search("[=<>]", text):
        return passes(table, text).astype(np.int8)
    cells = table.text(text)
    signs = {cell: flag_of(cell) for cell in set(cells)}
    strange = np.array([signs[cell] is None for cell in cells], dtype=bool)
    if strange.any():
        name = table.name(text)
        raise InputError(
            f"{table.source}: {name} holds {cells[strange][0][:40]!r}, which is no limit flag "
            f"({name_rows(table.rows[strange], most=4)}). Flags are 1, True or < for an upper "
            "limit, -1 or > for a lower one, and 0 or a blank for a detection. For other codes "
            f"give a test, as --limit '{name}==CODE'; for a column of limits, use --upper-limit."
        )
    return np.array([signs[cell] for cell in cells], dtype=np.int8)


def flag_of(cell: str) -> int | None:
    """The sign that a cell stands for, or None if it is no flag."""
    try:
        return int(limit_flags(np.array([cell], dtype=object))[0])
    except InputError:
        return None


def refuse_flags_of_x(layout: ColumnRoles, table: Table) -> None:
    """Refuse a limit flag or value whose column is named after a covariate."""
    for column in (layout.limit, layout.upper_limit, layout.lower_limit):
        if column is None or not table.has(column):
            continue
        for one in layout.x:
            if marks_limits_of(table.name(column), one.variable.name):
                raise InputError(f"{table.name(column)} is about {one.variable.name}. {LIMIT_ON_X}")


def place_limits(
    layout: ColumnRoles,
    y: np.ndarray,
    signs: np.ndarray,
    reasons: Reasons,
    training: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """y with each limit in its row's place, and each row's sign: +1 upper, -1 lower, 0 neither.

    `signs` come from cells such as <0.5. A new table need not have the columns of limits.
    """
    table, name = reasons.table, layout.y.variable.name

    def present(text: str) -> bool:
        return training or table.has(text) or table.has(re.split("!?[=<>]", text)[0].strip("'\" "))

    if layout.limit is not None and present(layout.limit):
        flagged = read_flags(table, layout.limit)
        reasons.blame(flagged * signs < 0, f"{name} and its flag disagree on the side of its limit")
        signs = np.where(flagged != 0, flagged, signs)
        elsewhere = layout.upper_limit or layout.lower_limit
        if (
            training
            and flagged.any()
            and not elsewhere
            and not np.nan_to_num(y[flagged != 0]).any()
        ):
            warn(
                f"{name} is 0 or missing in all the {count(len(y[flagged != 0]), 'row')} that "
                "--limit marks. If their limits are in another column, add --upper-limit COL."
            )

    bounds = {}
    for side, column in ((1, layout.upper_limit), (-1, layout.lower_limit)):
        if column is not None and present(column):
            own = table.unit(layout.y.column) if table.has(layout.y.column) else ""
            values = table.limits(column, warn=False)[0]
            warn_of_cells(table, column, values != 0)
            place = f"{table.source}: {table.name(column)}"
            values = units.convert(values, table.unit(column) or own, layout.y.unit or own, place)
            bounds[side] = np.where(np.isfinite(values), values, np.nan)
    return _from_columns(y, signs, bounds, layout.y.variable.log, reasons)


def warn_of_cells(table: Table, column: str, rows: np.ndarray) -> None:
    """Warn of unreadable cells and markers, among those rows whose cell matters."""
    if rows.any():
        table[rows].limits(column)


def faint_as_limits(
    y: np.ndarray, signs: np.ndarray, bars: list[Bar], sigmas: float
) -> tuple[np.ndarray, np.ndarray]:
    """Make each detection below `sigmas` times its larger bar an upper limit at that value."""
    threshold = sigmas * np.fmax(bars[0].linear(y), bars[-1].linear(y))
    faint = (signs == 0) & (y < threshold)
    return np.where(faint, threshold, y), np.where(faint, 1, signs)


def _from_columns(
    y: np.ndarray, signs: np.ndarray, bounds: dict[int, np.ndarray], log: bool, reasons: Reasons
) -> tuple[np.ndarray, np.ndarray]:
    """Take a limit from its own column for each row that is flagged, or that has no y."""
    absent = np.isnan(y) | (log & (y <= 0))
    # Tables write 0 for "no y" and for "no limit" alike, so a 0 yields to any other number.
    given = {
        side: ~np.isnan(bound) & ((bound != 0) | (np.isnan(y) & (not log)))
        for side, bound in bounds.items()
    }
    wanting = absent | (y == 0)
    if len(given) == 2:
        both = wanting & (signs == 0) & given[1] & given[-1]
        reasons.blame(both, "it has both an upper and a lower limit, and cpme takes one")
    for side, bound in bounds.items():
        # True says that a row is a limit; if only the other column has a value, that says which.
        other = wanting & ~given.get(-side, np.zeros(len(y), dtype=bool))
        taken = given[side] & ((signs == side) | other)
        y, signs = np.where(taken, bound, y), np.where(taken, side, signs)
    return y, signs
