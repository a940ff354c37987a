"""From the text of a cell to a number, whichever way the number was typed."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np

BLANKS = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", ".", "...", "\u2026", "?", "\\nodata"}
    | {"nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "missing", "indef"}
    | {"cdots", "sdotsdotsdot"}  # as journals export an ellipsis
)

_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)")
_DECIMAL_COMMA = re.compile(r"[+-]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+(e[+-]?\d+)?")
_GROUPED_COMMA = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_GROUPED_POINT = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+")
_GROUPED_SPACE = re.compile(r"[+-]?[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d+)?")
_SHORT = re.compile(r"[-+]?[0-9]{1,9}(\.[0-9]{0,6})?")  # a float keeps all its digits
_FORTRAN = re.compile(r"[+-]?\d*\.\d*d[+-]?\d+")

_TIMES_TEN = re.compile(
    r"([+-]?(?:\d+[.,]?\d*|\.\d+)) ?[x\u00d7*] ?10\^(?:([+-]?\d+)|\{([+-]?\d+)\})\^?"
)


class AmbiguousNumber(ValueError):
    """A cell, such as 1,234, that nothing else in its table explains. Holds its position."""


def tidy(cell: str) -> str:
    """Spell a cell in lower-case ASCII digits and signs, without padding."""
    if not cell.isascii():
        if re.search(r"[\u00b2\u00b3\u00b9\u2070-\u209f]", cell):
            return cell  # folding a superscript would turn ten squared into 102
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    cell = cell.strip().lower()
    if "^" in cell and (power := _TIMES_TEN.fullmatch(cell)):
        return f"{power[1]}e{power[2] or power[3]}"
    if _GROUPED_SPACE.fullmatch(cell):
        return re.sub(r"[ '\u2019]", "", cell)
    return cell.replace("d", "e") if _FORTRAN.fullmatch(cell) else cell


def is_blank(cell: str) -> bool:
    """Whether a cell is one of the usual ways to write "no value"."""
    return cell.strip().lower() in BLANKS


def is_number(cell: str) -> bool:
    """Whether a cell is a number in any convention.

    >>> [is_number(cell) for cell in ("-1.5e3", "2,5", "1 234,5", "inf", "K2-18", "")]
    [True, True, True, True, False, False]
    """
    cell = tidy(cell)
    return any(
        form.fullmatch(cell) for form in (_PLAIN, _DECIMAL_COMMA, _GROUPED_COMMA, _GROUPED_POINT)
    )


def by_value(labels: np.ndarray) -> np.ndarray:
    """Labels, in which a number is spelled in one way: 02 and 2.0 are 2."""
    same = {cell: f"{float(cell):.15g}" for cell in set(labels) if _SHORT.fullmatch(cell)}
    return np.array([same.get(cell, cell) for cell in labels], dtype=object)


def decimal_marks(cells: Iterable[str]) -> Counter[str]:
    """For each decimal mark, how many distinct cells prove it to be in use.

    >>> decimal_marks(["1,234", "7"]), decimal_marks(["1,234", "0,5"])
    (Counter(), Counter({',': 1}))
    """
    marks: Counter[str] = Counter()
    for cell in {tidy(cell) for cell in cells if "," in cell or "." in cell}:
        as_point = _PLAIN.fullmatch(cell) or _GROUPED_COMMA.fullmatch(cell)
        as_comma = _DECIMAL_COMMA.fullmatch(cell) or _GROUPED_POINT.fullmatch(cell)
        if bool(as_point) != bool(as_comma):
            marks["." if as_point else ","] += 1
    return marks


def parse_numbers(cells: np.ndarray, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Read a column of strings: its values, and a mask of cells neither number nor blank.

    `decimal` is the mark that the rest of the table mostly uses, if it shows one.
    """
    values = np.full(len(cells), np.nan)
    unreadable = np.zeros(len(cells), bool)
    filled = np.flatnonzero(cells != "")
    if decimal != "," and "_" not in "".join(cells[filled]):  # float() takes 1_0 for ten
        try:
            values[filled] = cells[filled].astype(float)
            return values, unreadable
        except ValueError:
            pass
    marks = set(decimal_marks(set(cells[filled])))
    known: dict[str, float | None] = {}
    for i in filled:
        if cells[i] not in known:
            try:
                known[cells[i]] = _parse(tidy(cells[i]), marks, decimal)
            except AmbiguousNumber:
                raise AmbiguousNumber(i) from None
        value = known[cells[i]]
        values[i], unreadable[i] = (np.nan, True) if value is None else (value, False)
    return values, unreadable


def _parse(cell: str, marks: set[str], decimal: str | None) -> float | None:
    if cell in BLANKS:
        return np.nan
    as_point = as_comma = None
    if _PLAIN.fullmatch(cell) or _GROUPED_COMMA.fullmatch(cell):
        as_point = float(cell.replace(",", ""))
    if _DECIMAL_COMMA.fullmatch(cell) or _GROUPED_POINT.fullmatch(cell):
        as_comma = float(cell.replace(".", "").replace(",", "."))
    if as_point is None or as_comma is None:
        return as_comma if as_point is None else as_point
    if "." in cell:  # 1.234 is a thousand only if both its column and its table say so
        if decimal != "," or "." in marks:
            return as_point
        if marks == {","}:
            return as_comma
    elif marks == {"."}:
        return as_point
    elif marks == {","} or (not marks and decimal == ","):
        return as_comma
    raise AmbiguousNumber
