"""Warnings about columns that say more than the options do. None of them changes the result."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from cpme import units
from cpme._util.wording import count, either, spell, warn
from cpme.tables._filters import passes, tested_column
from cpme.tables._headings import is_unit
from cpme.tables._measurements import limit_word
from cpme.tables._table import Table
from cpme.tables._to_data.limits import flag_of, is_yes, marks_limits, marks_limits_of, rest_of
from cpme.tables._to_data.roles import ColumnRoles

_MOST_FLAGS = 8  # distinct cells in a column of flags
_DETECTED = re.compile(
    r"(is_?|was_?)?(det|detect|detected|detection|observed|uncensored|delta|above_?(lod|m?dl))"
    r"(_?flag)?\??"
)
_REMARK = re.compile(
    r"(lab_?|result_?)?(q|qual|qualifiers?|flags?|remarks?|rmk|notes?|code)(_?\w+)?"
)
_UNITS = re.compile(r"(.*?)[\s_./(-]*(?:units?|uom)(?:[\s_]*(?:code|name|of[\s_]measure))?\)?")


def warn_of_unused_limits(
    roles: ColumnRoles, table: Table, seen: np.ndarray, where: Sequence[str]
) -> np.ndarray:
    """Look for unused columns of limits, and return the rows that they mark.

    `seen` is the sign that was read for each row.
    """
    assert roles.y is not None
    filtered = {table.name(c) for c in map(tested_column, where) if table.has(c)}
    used = roles.columns(table) | filtered
    names, y = [str(name) for name in table.frame.columns], roles.y.variable.name
    measured = np.nan_to_num(table.parsed(roles.y.column).values) != 0

    marks, values, marked = [], [], np.zeros(len(table), dtype=bool)
    for name in names:
        if name in used:
            continue
        named, coded = marks_limits(name), _holds_limit_codes(table, name)
        owners = [other for other in names if _is_about(name, other, coded)]
        for one in roles.x:
            if one.variable.name in owners:
                _warn_of_x(table, name, one.variable.name)
        if y in owners or (not owners and (named or coded)):
            signs = _signs(table, name)
            if signs is None:
                bounds = np.nan_to_num(table.numbers(name, warn=False)) != 0
                if (bounds & ~measured & (seen == 0)).any():
                    values.append(name)
            elif unseen := int(np.sum((signs != 0) & (seen == 0))):
                marks.append((name, unseen))
                marked |= signs != 0
        elif not seen.any() and (test := _not_detected(table, name, y)):
            marked |= (missed := passes(table, test))
            warn(
                f"{name} seems to mark {count(int(missed.sum()), 'row')} of "
                f"{table.source} as not detected. If their {y} is an upper limit, add "
                f"{spell(limit=test)}."
            )
    cure = {f"{_side(name)}_limit": name for name in values[:1]}
    for name, unseen in marks:
        warn(
            f"{name} marks {count(unseen, 'row')} of {table.source} as limits, but is not used, so "
            f"they count as detections or are left out. If they are limits on {y}, "
            f"add {spell(limit=_flag_or_test(table, name), **cure)}."
        )
    if values and not marks:
        warn(
            f"{values[0]} seems to hold the limits of rows that have no {y}. "
            f"If so, add {spell(**cure)}."
        )
    return marked


def warn_of_inverted_flag(roles: ColumnRoles, table: Table, seen: np.ndarray) -> bool:
    """Warn, and say so, if the rows taken for limits are those that a heading calls detections."""
    if roles.limit is None or roles.y is None:
        return False
    name = table.name(roles.limit if table.has(roles.limit) else tested_column(roles.limit))
    test = _not_detected(table, name, roles.y.variable.name, chosen=True)
    if not (test and seen.any()) or seen[passes(table, test)].any():
        return False
    warn(
        f"{spell(limit=roles.limit)} looks inverted: it makes upper limits of the rows that "
        f"{name}, by its name, marks as detected. If so, use {spell(limit=test)}."
    )
    return True


def warn_of_mixed_units(roles: ColumnRoles, table: Table, rows: np.ndarray) -> None:
    """Look for a column that gives each row its own unit, which cpme does not read."""
    used = roles.columns(table)
    for name in table.frame.columns:
        found = _UNITS.fullmatch(name.lower())
        if not found or (found[1] and table.has(found[1]) and table.name(found[1]) not in used):
            continue
        cells = [cell for cell in dict.fromkeys(table.text(name)[rows]) if cell]
        known = [cell for cell in cells if is_unit(cell) or re.search("/|^pp[mbt]$", cell)]
        others = [cell for cell in known if not _same_unit(known[0], cell)]
        if others and 2 * len(known) > len(cells):
            warn(
                f"{name} gives the rows of {table.source} different units, such as {known[0]!r} "
                f"and {others[0]!r}, but cpme takes one unit for a whole column. Convert the "
                f"values, or keep one unit with {spell(where=f'{name}=={known[0]}')}."
            )


def warn_of_spellings(name: str, source: str, labels: np.ndarray, known: Sequence[str]) -> None:
    """Warn of labels that differ only in case or spacing, from each other or from `known` ones."""
    first: dict[str, str] = {}
    for label in known:
        first.setdefault(_folded(label), label)
    pairs = [
        f"{other!r} and {label!r}"
        for label in sorted(set(labels) - set(known))
        if (other := first.setdefault(_folded(label), label)) != label
    ]
    if pairs:
        more = f", and {len(pairs) - 3:,} more such pairs," if pairs[3:] else ""
        warn(
            f"{source}: in {name}, {'; '.join(pairs[:3])}{more} count as different labels. If they "
            f"are the same, spell them alike in the {either('table', 'file')}."
        )


def _folded(label: str) -> str:
    """A label without case, accents, a last full stop, or separators that part no two numbers."""
    text = re.sub(r"[\u0300-\u036f]|[.,;]$", "", unicodedata.normalize("NFKD", label).casefold())
    return re.sub(r"(?<=[^\W\d])[\s_-]+(?=\w)|(?<=\d)[\s_-]+(?=[^\W\d])", "", text)


def _same_unit(first: str, second: str) -> bool:
    """Laboratories write ug/L, ug/l and µg/L in one table; but mJy is not MJy."""
    plain = [
        re.sub(r"[µμ]", "u", text).replace(" ", "").replace("/l", "/L") for text in (first, second)
    ]
    return units.same(*plain)


def _side(name: str) -> str:
    return "lower" if re.search(r"low|(^|_)(lo|ll)", name.lower()) else "upper"


def _is_about(column: str, other: str, coded: bool) -> bool:
    """Whether a column, by its name, marks the limits of another."""
    return marks_limits_of(column, other) or (
        coded and bool(_REMARK.fullmatch(rest_of(column, other)))
    )


def _holds_limit_codes(table: Table, name: str) -> bool:
    """Whether a column holds a few codes, among which is one such as < or ND."""
    cells = {cell.strip() for cell in table.frame[name].unique()}
    if len(cells) > _MOST_FLAGS or any(re.search(r"\d", cell) for cell in cells):
        return False
    codes = {cell.upper() for cell in cells if limit_word(cell) or cell == "UJ"}
    # U is also a band, and ND a state: they count beside other flags, or under a telling name.
    telling = re.search("qual|flag|remark|rmk|detect|censor", name.lower())
    plain = all(flag_of(cell) is not None for cell in cells)
    return bool(codes - {"U", "ND"} or (codes and (telling or plain)))


def _signs(table: Table, name: str) -> np.ndarray | None:
    """A column's limit flags, or None if it is no column of flags."""
    cells = table.text(name)
    distinct = set(cells)
    if len(distinct) > _MOST_FLAGS:
        return None
    known = {cell: flag_of(cell) for cell in distinct}
    # Catalogues put remarks, such as : for a doubtful value, in the same column as < and >.
    if None in known.values() and not _holds_limit_codes(table, name):
        return None
    return np.array([known[cell] or 0 for cell in cells])


def _flag_or_test(table: Table, name: str) -> str:
    """What `limit` takes for a column: its name, or a test if it holds remarks too."""
    known = {cell: flag_of(cell) for cell in sorted(set(table.text(name)))}
    upper = [cell for cell, sign in known.items() if sign == 1]
    return f"{name}=={'|'.join(upper)}" if None in known.values() and upper else name


def _not_detected(table: Table, name: str, y: str, chosen: bool = False) -> str:
    """The test for a no in a column of yes and no that is named for detections; otherwise "".

    A name such as `delta` has that meaning only in a column that was `chosen` as the flag.
    """
    word = rest_of(name, y) or re.sub(r"[\s-]+", "_", name.lower())
    if not _DETECTED.fullmatch(word) or not (chosen or re.search("det|above", word)):
        return ""
    cells = sorted(set(table.text(name)) - {""})
    no = [cell for cell in cells if flag_of(cell) == 0]
    if not no or len(no) == len(cells) or not all(map(is_yes, set(cells) - set(no))):
        return ""
    codes = ("0" if re.fullmatch(r"false|0\.0*", cell.lower()) else cell for cell in no)
    return f"{name}=={'|'.join(dict.fromkeys(codes))}"


def _warn_of_x(table: Table, name: str, covariate: str) -> None:
    signs = _signs(table, name)
    if signs is not None and signs.any():
        plain = "|".join(sorted(set(table.text(name)[signs == 0])))
        warn(
            f"{name} marks {covariate} as a limit in {count(int(np.sum(signs != 0)), 'row')} of "
            f"{table.source}, but cpme takes limits on y only, and reads these as measurements. "
            f"Leave them out with {spell(where=f'{name}=={plain}')}."
        )
