"""Text whose fields are separated by commas, semicolons, tabs, bars or spaces."""

import re
from collections import Counter
from functools import partial
from itertools import pairwise

from cpme.tables._choosing import Part
from cpme.tables._layout import arrange
from cpme.tables._sections import split_sections
from cpme.tables._splitting import (
    COMMENT,
    SAMPLE,
    SPACES,
    WIDE_SPACES,
    Records,
    find_separator,
    split_line,
    split_records,
)
from cpme.tables._table import Table

_SPACED_SIGN = re.compile(r"(?<=\d) *(?:±|\+/?-|\+or-) *(?=\.?\d)|(?<!\S)[<>](?:or)?=? (?=-?\.?\d)")
_VIZIER_TABLE = re.compile(r'"?#Table"?[\s,;|]+"?([^\s:]+):')
_VIZIER_NAME = re.compile(r'"?#Name:\s*([^\s,;"]+)')


def delimited_parts(text: str, source: str) -> list[Part]:
    """The tables in a text: those that VizieR marks, or those under headers of their own."""
    lines = text.split("\n")
    if "#Table" in text and (parts := _vizier_parts(lines)):
        return parts
    records, separator = _records(lines, source)
    return [
        Part("table", number, (), partial(arrange, section, separator, lines=lines))
        for number, section in enumerate(split_sections(records, source), 1)
    ]


def _records(lines: list[str], source: str) -> tuple[Records, str]:
    if declared := re.fullmatch(r'"?sep=([^"\w])"?[,;\s]*', lines[0], re.IGNORECASE):
        separator, lines = declared[1], ["", *lines[1:]]
    else:
        separator = find_separator(lines)
    if separator in (SPACES, WIDE_SPACES):
        lines, separator = _with_errors_joined(lines, separator)
    if separator == "|":  # a Markdown table has a bar at both ends
        filled = [line.strip() for line in lines if "|" in line and not COMMENT.match(line)]
        if 2 * sum(line[0] == line[-1] == "|" for line in filled) > len(filled):
            lines = [re.sub(r"^\s*\|(.*)\|\s*$", r"\1", line) for line in lines]
    return split_records(lines, separator, source), separator


def _with_errors_joined(lines: list[str], separator: str) -> tuple[list[str], str]:
    """Make one field of 1.2 ± 0.1 between spaces, if more lines then agree in their fields."""

    def agreeing(lines: list[str], separator: str) -> int:
        rows = (split_line(line.lstrip("# "), separator) for line in lines[:SAMPLE] if line.strip())
        return max(Counter(map(len, rows)).values(), default=0)

    if any(map(_SPACED_SIGN.search, lines[:SAMPLE])):
        joined = [_SPACED_SIGN.sub(lambda sign: sign[0].strip(), line) for line in lines]
        if agreeing(joined, SPACES) > agreeing(lines, separator):
            return joined, SPACES
    return lines, separator


def _vizier_parts(lines: list[str]) -> list[Part]:
    starts = [i for i, line in enumerate(lines) if _VIZIER_TABLE.match(line)]
    if starts and any(line.strip() and not COMMENT.match(line) for line in lines[: starts[0]]):
        starts.insert(0, 0)  # the first table has lost its comments
    parts = []
    for number, (start, end) in enumerate(pairwise([*starts, len(lines)]), 1):
        own = lines[start:end]
        found = (form.match(line) for form in (_VIZIER_NAME, _VIZIER_TABLE) for line in own[:3])
        names = [name[1] for name in found if name]
        names += [name.split("/")[-1] for name in names]
        last = next((ln for ln in reversed(own) if ln.strip() and not COMMENT.match(ln)), "")
        read = partial(_read_vizier, [""] * start + own)  # rows keep the numbers of their lines
        parts.append(Part("table", number, tuple(names), read, int(bool(last.strip("-\t;|, ")))))
    return parts


def _read_vizier(lines: list[str], source: str) -> Table:
    return arrange(*_records(lines, source), source, cds=True)
