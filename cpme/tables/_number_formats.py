"""What a spreadsheet shows for a number, where its format changes what the number means."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

# A limit, or a laboratory's mark of one. Other text beside a number, such as a unit, decorates it.
MARK_OF_LIMIT = re.compile(r"[<>≤≥]|(?<![\w/.])(UJ?|(?i:n\.?d|b\.?d\.?l|\w+ than))(?![\w/])")

_TOKEN = re.compile(r'"[^"]*"|\[[^]]*\]|[\\_*].|General|E[-+]|.', re.IGNORECASE)
_CONDITION = re.compile(r"\[([<>=]{1,2})\s*(-?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)\]", re.IGNORECASE)


class Percentage(str):
    """A cell such as 5% whose stored value is 0.05."""

    @classmethod
    def of(cls, fraction: float | str) -> "Percentage":
        return cls(f"{Decimal(str(fraction)).scaleb(2):f}%")


class _Section(NamedTuple):
    """One of the parts of a format between semicolons."""

    condition: tuple[str, float] | None
    before: str
    after: str
    has_digits: bool
    percent: bool


def is_percentage(number_format: str) -> bool:
    """Whether a format shows 0.05 as 5%."""
    return _sections(number_format)[0].percent


def shown(value: float, number_format: str, percentages: bool = True) -> float | str:
    """The number with all its digits, and with what its format adds to its meaning.

    >>> [shown(0.5, form) for form in ('"<"0.0', "0%", '[<1]"ND";0.0', '0.0" mg"')]
    ['<0.5', '50%', 'ND', 0.5]
    """
    sections = _sections(number_format)
    by_sign = (">=" if len(sections) == 2 else ">", 0.0), ("<", 0.0)
    for section, default in zip(sections, by_sign, strict=False):
        signs, bound = section.condition or default
        if ("<" if value < bound else ">" if value > bound else "=") in signs:
            break
    else:
        section = sections[-1]
    words = f"{section.before} {section.after}"
    if not section.has_digits:  # some formats hide a number, or show a dash for zero
        return section.before.strip() if re.search(r"\w", words) else value
    is_limit = MARK_OF_LIMIT.search(words)
    if is_limit and value < 0 and section is not sections[0] and "-" not in words:
        value = -value  # the section for negative numbers shows no sign of its own
    number = Percentage.of(value) if section.percent and percentages else value
    if not is_limit:
        return number
    text = f"{section.before.replace('-', '')}{number} {section.after.strip()}".strip()
    return Percentage(text) if isinstance(number, Percentage) else text


@lru_cache(maxsize=1024)
def _sections(number_format: str) -> list[_Section]:
    """The sections for numbers: by default for positive ones, negative ones and zero."""
    sections = []
    condition, texts, percent = None, [""], False
    for token in [*_TOKEN.findall(number_format or "General"), ";"]:
        if token == ";":
            sections.append(
                _Section(
                    condition=condition,
                    before=texts[0],
                    after=texts[-1] if len(texts) > 1 else "",
                    has_digits=len(texts) > 1,
                    percent=percent,
                )
            )
            condition, texts, percent = None, [""], False
        elif test := _CONDITION.fullmatch(token):
            condition = test[1], float(test[2])
        elif token.lower() in ("0", "#", "?", "@", "general"):
            texts.append("")
        elif token == "%":
            percent = True
        elif token[0] not in "[_*.,":  # colours, padding, and marks within the number
            texts[-1] += token.strip('"').removeprefix("\\")
    return sections[:3]
