"""Cells that hold more than a number: a value with its errors, or a limit."""

import re
from decimal import Decimal

from cpme.tables._cells import is_blank, is_number, tidy

_LONGEST = 100  # characters of a cell that holds a value
_LIMIT = re.compile(
    r"(?i)\s*\$?\s*(?:(<(?:or)?=|<|less than|[≤≦⩽≲\uff1c]|\\(?:leq?|lesssim)(?![a-z]))"
    r"|>(?:or)?=|>|greater than|[≥≧⩾≳\uff1e]|\\(?:geq?|gtrsim)(?![a-z]))\s*\$?\s*([^$]*)\$?\s*"
)
# How laboratories write a result beyond the range of a method, without its number.
_THRESHOLD = r"(?:[lu]?lo[dq]|[imr]?dl|[mp]?ql|m?rl|lor|mda|lld|(?:detection|reporting)? ?limit)"
_BELOW = re.compile(
    rf"n/? ?d|bd|b[lq][lqd]|b{_THRESHOLD}|u|undetected|no[nt][ -]?detect(?:ed)?"
    rf"|(?:<=?|≤|below|less than|under(?= ?r)) ?(?:the )?(?:{_THRESHOLD}|detection|range)?",
    re.IGNORECASE,
)
_ABOVE = re.compile(
    rf"a[dq]l|alo?q|(?:>=?|≥|above|greater than|over(?= ?r)) ?(?:the )?(?:{_THRESHOLD}|range)?"
)
# Such a word before or after the number: ND<1, <LOD (0.5), <1 ND, 1.0 U.
_WORD_FIRST = re.compile(r"(\D+?)[\s,]*(?:[(\[]\s*<?([^()]+)[)\]]|<([^()]+))")
_WORD_LAST = re.compile(r"<\s*(\S+)\s+\(?(\D+?)\)?|<?\s*([^U]+?)\s*UJ?")
_SIZE = r"((?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d{1,3})?)"
_VALUE = rf"([-+]?{_SIZE[1:]}"
_SYMMETRIC = re.compile(rf"{_VALUE}(?:±|\+(?:/|or)?-){_SIZE}")
_PLUS_FIRST = re.compile(rf"{_VALUE}[(^_]?\+{_SIZE}[/,^_]?-{_SIZE}\)?")
_MINUS_FIRST = re.compile(rf"{_VALUE}[(^_]?-{_SIZE}[/,^_]?\+{_SIZE}\)?")
_IN_PARENTHESES = re.compile(r"([-+]?\d*\.(\d+))(?:\((\d+)\)| ?\((\d*\.\d+)\))")
_POWER = re.compile(r"(?:\((.+)\)|(.+?))(?:[\u00d7x·]10\^([-+]?\d{1,3})|(?<=\))e([-+]?\d{1,3}))")


def limit_word(cell: str) -> int:
    """1 for a word that means "below the limit", -1 for "above the range", and otherwise 0.

    >>> [limit_word(cell) for cell in ("ND", "b.d.l.", "< LOD", ">ULOQ", "NA", "<1")]
    [1, 1, 1, -1, 0, 0]
    """
    text = " ".join(re.sub(r"(?<=[a-z])\.", "", tidy(cell)).split())
    return 1 if _BELOW.fullmatch(text) else -1 if _ABOVE.fullmatch(text) else 0


def split_limit(cell: str) -> tuple[str, int]:
    """A cell without its sign of a limit, and 1 for an upper limit, -1 for a lower one or else 0.

    >>> [split_limit(cell) for cell in ("< 0.5", "≥3", "2.5", "<NA>", "ND (<2)", "0.3 U")]
    [('0.5', 1), ('3', -1), ('2.5', 0), ('<NA>', 0), ('2', 1), ('0.3', 1)]
    """
    text, number, sign = cell.strip(), "", 1
    if len(text) > _LONGEST or not text.strip("0123456789.eE+-"):  # a plain number, quickly
        return cell, 0
    if (found := _WORD_FIRST.fullmatch(text)) and limit_word(found[1]) > 0:
        number = found[2] or found[3]
    elif (found := _WORD_LAST.fullmatch(text)) and (found[3] or limit_word(found[2]) > 0):
        number = found[1] or found[3]
    elif found := _LIMIT.fullmatch(text):
        number, sign = found[2], 1 if found[1] else -1
    return (number.strip(), sign) if number and is_number(number.strip("% ")) else (cell, 0)


def split_measurement(cell: str) -> tuple[str, str, str] | None:
    """The value in a cell and the sizes of its errors, (minus, plus); None if it has no errors.

    >>> split_measurement("1.2 ± 0.1"), split_measurement("1.2^{+0.1}_{-0.2}")
    (('1.2', '0.1', '0.1'), ('1.2', '0.2', '0.1'))
    >>> split_measurement("1.234(12)"), split_measurement("(1.2±0.1)e3")
    (('1.234', '0.012', '0.012'), ('1.2e3', '0.1e3', '0.1e3'))
    """
    if len(cell) > _LONGEST:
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
