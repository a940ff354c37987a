"""Warnings about what may spoil a training set. None of them changes the result."""

import re

import numpy as np

from cpme.cli.flags import Flags
from cpme.cli.layout import ColumnRoles
from cpme.cli.limits import flag_of, marks_limits, marks_limits_of
from cpme.cli.messages import count, warn
from cpme.data import Data
from cpme.data._copies import copied_rows
from cpme.errors import name_rows
from cpme.tables import Table

_DETECTED = re.compile(r"(is_?)?(det|detected|detection)(_?flag)?")


def warn_of_copies(data: Data, rows: np.ndarray, source: str) -> None:
    """`rows` are the places of the points in the file."""
    if len(copies := copied_rows(data)):
        warn(
            f"{len(copies):,} of the {len(data):,} training rows of {source} are exact copies of "
            f"earlier rows ({name_rows(rows[copies], most=4)}). Copies make the sets too narrow "
            "for new objects, and flatter `cpme check`. Keep one row for each object."
        )


def warn_of_unused_limits(
    flags: Flags, layout: ColumnRoles, table: Table, seen: np.ndarray
) -> None:
    """Look for columns that mark limits among the rows. `seen` is the sign read for each row."""
    roles = [layout.limit, layout.upper_limit, layout.lower_limit, layout.group, layout.weight]
    for one in [*layout.x, layout.y]:
        roles += [one.column, *one.error_columns]
    roles += [re.split("!?[=<>]", test)[0].strip("'\" ") for test in flags.where or ()]
    used = {table.name(column) for column in roles if column and table.has(column)}
    names, y = [str(name) for name in table.frame.columns], layout.y.variable.name
    measured = np.nan_to_num(table.limits(layout.y.column, warn=False)[0]) != 0

    marks, values = [], []
    for number, name in enumerate(names, 1):
        if name in used:
            continue
        for one in layout.x:
            if marks_limits_of(name, one.variable.name):
                _warn_of_x(table, number, one.variable.name)
        owned = any(marks_limits_of(name, other) for other in names)
        if marks_limits_of(name, y) or (not owned and _may_mark_limits(table, number)):
            signs = _signs(table, number)
            if signs is None:
                bounds = np.nan_to_num(table.numbers(number, warn=False)) != 0
                values += [name] * bool((bounds & ~measured & (seen == 0)).any())
            elif unseen := int(np.sum((signs != 0) & (seen == 0))):
                marks.append((name, unseen))
        elif _DETECTED.fullmatch(name.lower()) and not seen.any():
            signs = _signs(table, number)
            if signs is not None and set(signs) == {0, 1}:
                rows = count(int(np.sum(signs == 0)), "row")
                warn(
                    f"{name} seems to mark {rows} of {table.source} as not detected. "
                    f"If their {y} is an upper limit, add --limit '{name}==0'."
                )
    cure = "".join(f" --{_side(name)}-limit {name}" for name in values[:1])
    for name, unseen in marks:
        warn(
            f"{name} marks {count(unseen, 'row')} of {table.source} as limits, but is not used, so "
            f"they count as detections or are left out. If they are limits on {y}, "
            f"add --limit {name}{cure}."
        )
    if values and not marks:
        warn(f"{values[0]} seems to hold the limits of rows that have no {y}. If so, add{cure}.")


def _side(name: str) -> str:
    return "lower" if re.search(r"low|(^|_)(lo|ll)", name.lower()) else "upper"


def _signs(table: Table, column: int) -> np.ndarray | None:
    """A column's limit flags, or None if it is no column of flags."""
    cells = table.text(column)
    distinct = set(cells)
    if len(distinct) > 8:
        return None
    known = {cell: flag_of(cell) for cell in distinct}
    # Catalogues put remarks, such as : for a doubtful value, in the same column as < and >.
    if None in known.values() and distinct.isdisjoint({"<", ">"}):
        return None
    return np.array([known[cell] or 0 for cell in cells])


def _may_mark_limits(table: Table, column: int) -> bool:
    """Whether its name speaks of limits, or its cells are the signs < and >."""
    if marks_limits(table.name(column)):
        return True
    cells = {cell.strip() for cell in table.frame.iloc[:, column - 1].unique()}
    return len(cells) <= 4 and not cells.isdisjoint({"<", ">"})


def _warn_of_x(table: Table, column: int, covariate: str) -> None:
    signs, name = _signs(table, column), table.name(column)
    if signs is not None and signs.any():
        plain = next(iter(table.text(column)[signs == 0]), "")
        warn(
            f"{name} marks {covariate} as a limit in {count(int(np.sum(signs != 0)), 'row')} of "
            f"{table.source}, but cpme takes limits on y only, and reads these as measurements. "
            f"Leave them out with --where '{name}=={plain}'."
        )
