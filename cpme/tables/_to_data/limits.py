"""Read y with its non-detections, however the table marks them."""

import re
from typing import NamedTuple

import numpy as np

from cpme import units
from cpme._util.wording import count, spell, warn
from cpme.data import LIMIT_ON_X
from cpme.errors import InputError, name_rows
from cpme.tables._filters import compares_sizes, passes, tested_column
from cpme.tables._measurements import limit_word
from cpme.tables._table import Table
from cpme.tables._to_data.reasons import Reasons
from cpme.tables._to_data.roles import ColumnRoles, Constant, Term, find_term, is_given, is_none

NON_DETECTION = "is a non-detection with no limit"
SIDES = {1: "upper_limit", -1: "lower_limit"}

_WORD = (
    r"(upper|lower|up|lo|low|u|l)?_?(limits?|lim|censor(ed|ing)?|cens?)|ul|ll|bdl"
    r"|(no[nt]|un)_?det(ect(s|ed|ions?)?)?|(below|less_?than|lt)_?(lo[dq]|m?dl|rl|limit|detection)"
)
_ALONE = re.compile(rf"(is_?|flag_?)?({_WORD})(_?flag)?\??|(is_?nd|nd_?flag)")
_YES = {"true", "t", "yes", "y"}
# U and J are laboratories' codes for "undetected" and for "detected, but estimated".
_FLAGS = (
    dict.fromkeys(["", "=", "false", "f", "no", "n", "d", "detect", "detected", "j"], 0)
    | dict.fromkeys([*_YES, "uj", "ul"], 1)
    | {"ll": -1}
)


class Limited(NamedTuple):
    """y with each limit in its row's place."""

    y: np.ndarray
    signs: np.ndarray  # 1 for an upper limit, -1 for a lower one, otherwise 0
    replaced: np.ndarray  # the rows whose number is not that of their own cell


def marks_limits_of(column: str, name: str) -> bool:
    """Whether a column's name says that it holds the limits, or limit flags, of another.

    >>> marks_limits_of("l_Mass", "Mass"), marks_limits_of("MHI_censored", "MHI")
    (True, True)
    """
    return column == f"l_{name}" or marks_limits(rest_of(column, name))


def rest_of(column: str, name: str) -> str:
    """What a column's name adds before or after another name; "" if it is not made so."""
    column, name = (re.sub(r"[\s-]+", "_", text.lower()) for text in (column, name))
    rest = min(column.removeprefix(name), column.removesuffix(name), key=len)
    return "" if rest == column else rest.strip("_")


def marks_limits(column: str) -> bool:
    """Whether a column's name speaks of limits without saying of what."""
    return bool(_ALONE.fullmatch(re.sub(r"[\s-]+", "_", column.lower())))


def flag_of(cell: str) -> int | None:
    """The sign that a cell of a column of flags stands for, or None if it is no flag."""
    if cell.lower() in _FLAGS:
        return _FLAGS[cell.lower()]
    if re.fullmatch(r"[-+]?[01]([.,]0*)?", cell):
        return int(re.split("[.,]", cell)[0])
    return limit_word(cell) or None


def is_yes(cell: str) -> bool:
    """Whether a flag only says yes, and so leaves its meaning to the column's name."""
    return cell.lower() in _YES or (flag_of(cell) == 1 and not limit_word(cell) and "1" in cell)


def find_limits(roles: ColumnRoles, table: Table) -> ColumnRoles:
    """Settle the columns and constants that give limits, and refuse those that are not of y."""
    covariates = {table.index(one.column): one.variable.name for one in roles.x}
    if roles.limit is None and roles.y is not None and table.follows_cds:
        signs = f"l_{roles.y.variable.name}"
        if signs in table.header and set(table.text(signs)) <= {"", "<", "<=", ">", ">="}:
            roles = roles._replace(limit=signs)
    elif roles.limit is not None and is_none(roles.limit) and not table.has(roles.limit):
        roles = roles._replace(limit=None)
    found: dict[str, Term] = {}
    for option in ("limit", *SIDES.values()):
        if (term := getattr(roles, option)) is None:
            continue
        if option != "limit":
            term = find_term(table, term, option)
            found[option] = term
        if isinstance(term, Constant):
            if term.percent or not np.isfinite(term.size):
                raise InputError(f"{spell(option)} takes a column, or a number in the unit of y.")
        elif table.has(term):
            for name in covariates.values():
                if marks_limits_of(table.name(term), name):
                    raise InputError(f"{table.name(term)} is about {name}. {LIMIT_ON_X}")
            if option != "limit" and term.strip().isdecimal():
                _check_numbered(table, term, option, table.index(term) in covariates)
    return roles._replace(
        upper_limit=found.get("upper_limit"),
        lower_limit=found.get("lower_limit"),
        blank_sides=_blank_sides(roles, table),
    )


def _blank_sides(roles: ColumnRoles, table: Table) -> tuple[int, ...]:
    """An empty cell stands for a limit only in a table that has no other way to say so."""
    if roles.y is None or (roles.limit is not None and table.has(roles.limit)):
        return ()
    cells = table.parsed(roles.y.column)
    marked = set(cells.signs[np.isnan(cells.values)])
    if roles.limit is not None:  # a test, which marks upper limits only
        marked.add(1)
    return tuple(side for side in SIDES if side not in marked)


def _check_numbered(table: Table, column: str, option: str, is_covariate: bool) -> None:
    """A whole number is a column, but whoever gives one may have meant the limit itself."""
    name, values = table.name(column), table.parsed(column).values
    text = (
        f"{spell(**{option: int(column)})} names the column {name}, as a whole number does. "
        f"For one limit on every row, write {spell(**{option: float(column)})}."
    )
    if is_covariate or np.isnan(values).all():
        raise InputError(text)
    if table.header and name != column and not re.search("lim|dl|lo[dqr]|rl|ul", name.lower()):
        warn(text)


def place_limits(roles: ColumnRoles, y: np.ndarray, reasons: Reasons, training: bool) -> Limited:
    """Combine the limits in y's own cells, the flags, and the columns of limits.

    `y` holds the cells' numbers in the training unit. A new table need not have the other columns.
    """
    assert roles.y is not None
    table, one, name = reasons.table, roles.y, roles.y.variable.name
    has_y = table.has(one.column)
    written = table.parsed(one.column).signs if has_y else np.zeros(len(y), dtype=np.int8)
    blank = table.parsed(one.column).missing if has_y else np.ones(len(y), dtype=bool)

    flagged = _read_flags(roles.limit, reasons, training)
    reasons.blame(flagged * written < 0, f"{name} and its flag disagree on the side of its limit")
    signs = np.where(flagged != 0, flagged, written)

    terms = {side: getattr(roles, option) for side, option in SIDES.items()}
    bounds = {side: _bound(roles, t, table) for side, t in terms.items() if is_given(t, table)}
    empty = blank | (y == 0) | (one.variable.log & (y < 0))
    if training and flagged.any() and not bounds and empty[flagged != 0].all():
        warn(
            f"{name} is 0 or missing in all the {count(int(np.sum(flagged != 0)), 'row')} that "
            f"{spell('limit')} marks. If their limits are in another column, add "
            f"{spell(upper_limit='COL')}."
        )
    # Tables write 0 for "no y" and for "no limit" alike, so a 0 yields to any other number.
    given = {
        side: np.isfinite(bound) & ((bound != 0) | (np.isnan(y) & (not one.variable.log)))
        for side, bound in bounds.items()
    }
    implied = {}
    for side in bounds:
        # One limit for all rows does not show that a new row has been measured at all.
        applies = side in roles.blank_sides and (training or isinstance(terms[side], str))
        implied[side] = empty & (signs == 0) & applies
    if len(given) == 2:
        both = given[1] & given[-1] & implied[1] & implied[-1]
        reasons.blame(both, "it has both an upper and a lower limit, and cpme takes one")

    stated = (written != 0) & ~np.isnan(y)  # a cell such as <2 knows its limit best
    replaced, marked = np.zeros(len(y), dtype=bool), signs
    for side, bound in bounds.items():
        # True says that a row is a limit; if only the other column has a value, that says which.
        other = empty & (marked == -side) & ~given.get(-side, np.zeros(len(y), dtype=bool))
        wanted = ((marked == side) & ~stated) | implied[side]
        if isinstance(column := terms[side], str):
            reasons.unreadable(column, wanted)
            table.warn_of_markers(column, np.where(wanted, table.parsed(column).values, np.nan))
        taken = given[side] & (wanted | other)
        y, signs = np.where(taken, bound, y), np.where(taken, side, signs)
        replaced |= taken
    return Limited(y, signs, replaced)


def _bound(roles: ColumnRoles, term: Term, table: Table) -> np.ndarray:
    """A column of limits, or one for every row, in the training unit."""
    assert roles.y is not None
    if isinstance(term, Constant):
        return np.full(len(table), term.size)
    own = table.unit(roles.y.column) if table.has(roles.y.column) else ""
    place = f"{table.source}: {table.name(term)}"
    return units.convert(
        table.parsed(term).values, table.unit(term) or own, roles.y.unit or own, place
    )


def _read_flags(text: str | None, reasons: Reasons, training: bool) -> np.ndarray:
    """+1, -1 or 0 for each row, from a column of flags or a test that upper limits pass."""
    table = reasons.table
    if text is None or not (training or table.has(text) or table.has(tested_column(text))):
        return np.zeros(len(table), dtype=np.int8)
    if not table.has(text) and re.search("[=<>]", text):
        marked = passes(table, text)
        if compares_sizes(text):
            reasons.unreadable(tested_column(text))
        if training and not marked.any():
            warn(f"{spell(limit=text)} marks no row of {table.source}. Check its value.")
        return marked.astype(np.int8)
    cells, name = table.text(text), table.name(text)
    signs = {cell: flag_of(cell) for cell in set(cells)}
    strange = np.array([signs[cell] is None for cell in cells], dtype=bool)
    if training and strange.any():
        raise InputError(
            f"{table.source}: {name} holds {cells[strange][0][:40]!r}, which is no limit flag "
            f"({name_rows(table.rows[strange], most=4)}). Flags are 1, True, Y, U, ND or < for an "
            "upper limit, -1 or > for a lower one, and 0, N or a blank for a detection. For other "
            f"codes give a test, as {spell(limit=f'{name}==CODE')}; for a column of limits, use "
            f"{spell('upper_limit')}."
        )
    reasons.blame(strange, f"{name} is no limit flag", text)
    return np.array([signs[cell] or 0 for cell in cells], dtype=np.int8)
