"""Finding the tables in a LaTeX file, and the line on which each starts."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from cpme.errors import InputError
from cpme.tables._latex_cells import GROUP, OPTION
from cpme.tables._latex_macros import argument_at

_BEGIN = re.compile(
    r"\\begin\s*\{((?:tabular[xy]?|longtable|supertabular|(?:split)?deluxetable)\*?)\}"
)


class Environment(NamedTuple):
    """One table: the line its body starts on, its column types, AASTeX's head, and its labels."""

    body: str
    line: int
    columns: str = ""
    head: str | None = None
    labels: tuple[str, ...] = ()


def environments(text: str, source: str) -> Iterator[Environment]:
    """The outermost table environments; or the whole text, if it is only the inside of one."""
    position = 0
    while begin := _BEGIN.search(text, position):
        kind, line = begin[1], text.count("\n", 0, begin.start()) + 1
        depth = 0
        for mark in re.compile(rf"\\(begin|end)\s*\{{{re.escape(kind)}\}}").finditer(
            text, begin.start()
        ):
            if not (depth := depth + (1 if mark[1] == "begin" else -1)):
                break
        else:
            raise InputError(
                f"{source}: the {kind} on line {line} never ends. Check that it is not cut off."
            )
        has_width = kind in ("tabular*", "tabularx", "tabulary")
        arguments = re.compile(
            rf"{OPTION}\s*{GROUP if has_width else ''}\s*{OPTION}\s*({GROUP})?{OPTION}"
        ).match(text, begin.end())
        start = arguments.end() if arguments else begin.end()
        columns = (arguments and arguments[1]) or "{}"
        labels = _labels(text, begin.start(), mark.start())
        yield _environment(text, start, mark.start(), columns[1:-1], labels)
        position = mark.end()
    if not position:
        yield _environment(text, 0, len(text), "", ())


def _environment(
    text: str, start: int, end: int, columns: str, labels: tuple[str, ...]
) -> Environment:
    inside, head = text[start:end], None
    if data := re.search(r"\\startdata(.*?)(?:\\enddata|\Z)", inside, re.DOTALL):
        if (macro := re.search(r"\\tablehead\b", inside)) and (
            found := argument_at(inside, macro.end())
        ):
            head = found[0]
        inside, start = data[1], start + data.start(1)
    # A longtable gives the header of its later pages, and their footers, before its rows.
    elif marks := list(re.finditer(r"\\end(?:firsthead|head|foot|lastfoot)\b", inside)):
        head = inside[: marks[0].start()] if "head" in marks[0][0] else None
        inside, start = inside[marks[-1].end() :], start + marks[-1].end()
    return Environment(inside, text.count("\n", 0, start) + 1, columns, head, labels)


def _labels(text: str, start: int, end: int) -> tuple[str, ...]:
    """The labels in a table, or in the float around it."""
    floats = list(re.finditer(r"\\(begin|end)\s*\{(?:sideways)?table\*?\}", text))
    before = [mark for mark in floats if mark.start() < start]
    if before and before[-1][1] == "begin":
        start = before[-1].start()
        end = next((mark.start() for mark in floats if mark.start() > end), end)
    return tuple(re.findall(r"\\label\s*\{([^{}]+)\}", text[start:end]))


def split_outside_braces(text: str, separator: str) -> list[str]:
    r"""Split at a pattern, where it is neither escaped nor inside braces or an environment.

    >>> split_outside_braces(r"a \& b & {c & d}", "&")
    ['a \\& b ', ' {c & d}']
    """
    pieces, start, depth = [], 0, 0
    for token in re.finditer(rf"({separator})|\\begin\b|\\end\b|\\.|[{{}}]", text):
        if token[1] is not None and not depth:
            pieces.append(text[start : token.start()])
            start = token.end()
        elif token[0] in ("{", r"\begin"):
            depth += 1
        elif token[0] in ("}", r"\end"):
            depth = max(depth - 1, 0)
    return [*pieces, text[start:]]
