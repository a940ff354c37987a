"""Cells that hold more than a number: a value with its errors, or a limit."""

import re
from decimal import Decimal

from cpme.tables._cells import is_blank, is_number

_LIMIT = re.compile(
    r"\s*\$?\s*(?:(<=?|[≤≦⩽≲\uff1c]|\\(?:leq?|lesssim)(?![a-z]))"
    r"|>=?|[≥≧⩾≳\uff1e]|\\(?:geq?|gtrsim)(?![a-z]))\s*\$?\s*([^$]*)\$?\s*"
)
_SIZE = r"((?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d{1,3})?)"
_VALUE = rf"([-+]?{_SIZE[1:]}"
_SYMMETRIC = re.compile(rf"{_VALUE}(?:±|\+/?-){_SIZE}")
_PLUS_FIRST = re.compile(rf"{_VALUE}[(^_]?\+{_SIZE}[/,^_]?-{_SIZE}\)?")
_MINUS_FIRST = re.compile(rf"{_VALUE}[(^_]?-{_SIZE}[/,^_]?\+{_SIZE}\)?")
_IN_PARENTHESES = re.compile(r"([-+]?\d*\.(\d+))(?:\((\d+)\)| ?\((\d*\.\d+)\))")
_POWER = re.compile(r"(?:\((.+)\)|(.+?))(?:[\u00d7x·]10\^([-+]?\d{1,3})|(?<=\))e([-+]?\d{1,3}))")


def split_limit(cell: str) -> tuple[str, int]:
    """A cell without its sign of a limit, and 1 for an upper limit, -1 for a lower one or else 0.

    >>> [split_limit(cell) for cell in ("< 0.5", "≥3", "2.5", "<NA>")]
    [('0.5', 1), ('3', -1), ('2.5', 0), ('<NA>', 0)]
    """
    limit = _LIMIT.fullmatch(cell)
    if limit and is_number(limit[2].strip().removesuffix("%")):
        return limit[2].strip(), 1 if limit[1] else -1
    return cell, 0


def split_measurement(cell: str) -> tuple[str, str, str] | None:
    """The value in a cell and the sizes of its errors, (minus, plus); None if it has no errors.

    >>> split_measurement("1.2 ± 0.1"), split_measurement("1.2^{+0.1}_{-0.2}")
    (('1.2', '0.1', '0.1'), ('1.2', '0.2', '0.1'))
    >>> split_measurement("1.234(12)"), split_measurement("(1.2±0.1)e3")
    (('1.234', '0.012', '0.012'), ('1.2e3', '0.1e3', '0.1e3'))
    """
    if len(cell) > 100:
        return None
    if short := _IN_PARENTHESES.fullmatch(cell.strip().replace("\u2212", "-")):
        error = short[4] or f"{Decimal(short[3]).scaleb(-len(short[2])):f}"
        return short[1], error, error
    text = re.sub(r"[\s{}$]", "", cell.lower().replace("\u2212", "-").replace("\\pm", "±"))
    if power := _POWER.fullmatch(text):
        found = split_measurement(power[1] or power[2])
        if found is None or "e" in "".join(found):
            return None
        value, minus, plus = (f"{part}e{power[3] or power[4]}" for part in found)
        return value, minus, plus
    if match := _SYMMETRIC.fullmatch(text):
        return match[1], match[2], match[2]
    if match := _PLUS_FIRST.fullmatch(text):
        return match[1], match[3], match[2]
    # Without marks this order is also that of a name, such as 0412-12+3.
    if (match := _MINUS_FIRST.fullmatch(text)) and re.search(r"[.,^_(/]", text):
        return match[1], match[2], match[3]
    return None


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, perhaps as a limit, a percentage or with its errors."""
    bare = split_limit(cell)[0].strip().removesuffix("%")
    return is_number(bare) or split_measurement(cell) is not None


def is_word(cell: str) -> bool:
    """Whether a cell holds something that is not a value."""
    return not is_blank(cell) and not is_value(cell)
