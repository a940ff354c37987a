"""Finding the tables in a LaTeX file. Nothing is run, and no other file is opened.

Every step keeps the line ends, so that a row can be named by its line.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from cpme.errors import InputError
from cpme.tables._latex_cells import GROUP, OPTION

_BEGIN = re.compile(
    r"\\begin\s*\{((?:tabular[xy]?|longtable|supertabular|(?:split)?deluxetable)\*?)\}"
)
_DEFINITION = re.compile(
    rf"\\(?:re)?(?:new|provide)command\*?\s*\{{?\\([a-zA-Z]+)\}}?\s*(?:\[(\d)\])?\s*({GROUP})"
    rf"|\\def\s*\\([a-zA-Z]+)((?:#\d)*)\s*({GROUP})"
)
_STRUCTURE = {"nodata", "colhead", "tablehead", "tablenotemark", "tnote", "startdata", "enddata"}
_DEPTH_OF_MACROS = 4
_MOST_CHARACTERS = 50 * 10**6


class Environment(NamedTuple):
    """One table: the line its body starts on, its column types, AASTeX's head, and its labels."""

    body: str
    line: int
    columns: str = ""
    head: str | None = None
    labels: tuple[str, ...] = ()


def expanded(text: str, source: str) -> str:
    """The text without comments, and with the macros that it defines itself written out."""
    text = re.sub(r"(\\.)|%.*", lambda found: found[1] or "", text)
    text = re.sub(
        r"\\begin\{comment\}.*?\\end\{comment\}|\\iffalse\b.*?\\fi\b", _ends, text, flags=re.DOTALL
    )
    macros = {
        found[1] or found[4]: (
            int(found[2] or len(found[5] or "") // 2),
            (found[3] or found[6])[1:-1].replace("\n", " "),
        )
        for found in _DEFINITION.finditer(text)
    }
    text = _DEFINITION.sub(_ends, text)
    for _ in range(_DEPTH_OF_MACROS):
        for name in sorted(macros.keys() - _STRUCTURE):
            text = _expand(text, name, *macros[name], source)
    return text


def _ends(found: re.Match[str]) -> str:
    return "\n" * found[0].count("\n")


def _expand(text: str, name: str, arguments: int, body: str, source: str) -> str:
    if not (uses := text.count(f"\\{name}")):
        return text
    if len(text) * max(1, body.count("#")) + uses * len(body) > _MOST_CHARACTERS:
        raise InputError(
            f"{source} grows too long as \\{name} is written out. Simplify that macro."
        )

    def written_out(use: re.Match[str]) -> str:
        values = {str(k): value[1:-1] for k, value in enumerate(use.groups(), 1)}
        return re.sub(r"#(\d)", lambda k: values.get(k[1], k[0]), body).replace("\n", " ") + (
            "{}" + _ends(use)
        )

    return re.sub(rf"\\{name}(?![a-zA-Z])" + rf"\s*({GROUP})" * arguments, written_out, text)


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
        head = _argument(inside, "tablehead")
        inside, start = data[1], start + data.start(1)
    # A longtable gives the header of its later pages, and their footers, before its rows.
    elif marks := list(re.finditer(r"\\end(?:firsthead|head|foot|lastfoot)\b", inside)):
        head = inside[: marks[0].start()] if "head" in marks[0][0] else None
        inside, start = inside[marks[-1].end() :], start + marks[-1].end()
    return Environment(inside, text.count("\n", 0, start) + 1, columns, head, labels)


def _argument(text: str, macro: str) -> str | None:
    found = re.search(rf"\\{macro}\s*\{{", text)
    return split_outside_braces(text[found.end() :], r"\}")[0] if found else None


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
