"""Row filters such as `UPPERLIMIT==0`. They are parsed, never evaluated as code."""

import operator
import re
from dataclasses import replace

import numpy as np

from cpme._util.wording import warn
from cpme.errors import InputError, name_rows
from cpme.tables._measurements import limit_word
from cpme.tables._table import Table

_FILTER = re.compile(r"""("[^"]+"\s*|'[^']+'\s*|[^=<>]+?)(==|!=|<=|>=|=|<|>)(.*)""")
# Signs in a value are a second test or a slip, unless they are quoted or flag a limit.
_VALUE = re.compile(r"""[^=<>]*|"[^"]*"|'[^']*'|[<>]=?\s*[-+.,\deE]*""")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TRUTHS = {"true": 1.0, "false": 0.0}


def tested_column(condition: str) -> str:
    """The column that a condition is about, or "" if the text is no condition."""
    parsed = _FILTER.fullmatch(condition.strip())
    return _unquote(parsed[1]) if parsed else ""


def compares_sizes(condition: str) -> bool:
    """Whether a condition needs its cells to be numbers."""
    parsed = _FILTER.fullmatch(condition.strip())
    return parsed is not None and parsed[2] in _ORDERS


def passes(table: Table, condition: str) -> np.ndarray:
    """Which rows meet a condition. A missing cell meets only `!=`, and `==` with no value."""
    parsed = _FILTER.fullmatch(condition.strip())
    if not parsed or not all(_is_value(v.strip(), parsed[2]) for v in parsed[3].split("|")):
        raise InputError(
            f"Cannot read the row filter {condition!r}. Write one column, one of == != < <= > >= "
            "and a value, as in 'flag==0' or 'type==star|gas'; give several filters separately."
        )
    column, sign = _unquote(parsed[1]), parsed[2]
    if sign in _ORDERS:
        bound = _number(_unquote(parsed[3]))
        if bound is None:
            raise InputError(f"The row filter {condition!r} needs a number after {sign}.")
        if (unreadable := table.parsed(column).unreadable).any():
            warn(
                f"{table.source}: {condition!r} cannot be told in "
                f"{name_rows(table.rows[unreadable])}, where {table.name(column)} is not a number "
                f"(such as {table.text(column)[unreadable][0][:40]!r}). They do not pass."
            )
        return _ORDERS[sign](table.numbers(column, warn=False), bound)
    # A value named here is meant as itself, even if it marks missing values in other columns.
    literal = replace(table, missing=())
    equal = np.zeros(len(table), bool)
    for wanted in map(_unquote, parsed[3].split("|")):
        cells = literal.text(column) if wanted else table.text(column)
        words = np.array([cell.casefold() for cell in cells], dtype=object)
        number = _TRUTHS.get(wanted.casefold(), _number(wanted))
        if number is not None:
            equal |= literal.numbers(column, warn=False) == number
            equal |= np.array([_TRUTHS.get(word) == number for word in words])
        written = table.frame[table.name(column)].str.strip().str.casefold().to_numpy()
        equal |= (words == wanted.casefold()) | (written == wanted.casefold())
    return ~equal if sign == "!=" else equal


def _is_value(text: str, sign: str) -> bool:
    swapped = sign == "=" and re.match(r"[<>].", text)  # as in z=>0
    return bool(_VALUE.fullmatch(text) or limit_word(text)) and not swapped


def _unquote(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
