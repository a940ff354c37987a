"""Writing out the macros that a LaTeX file defines, each as it is defined where it is used.

Nothing is run, and no other file is opened. Line ends are kept, so that a row can be named by its
line. A macro that cannot be written out stays as it is, which makes its cell unreadable.
"""

import re
from typing import NamedTuple

from cpme.errors import InputError

_COMMENT = re.compile(r"(\\(?:href|url)\{[^{}\n]*\})|(\\.)|%.*")
_SKIPPED = re.compile(
    r"\\begin\{comment\}.*?(?:\\end\{comment\}|\Z)|\\iffalse\b.*?(?:\\fi\b|\\else\b|\Z)", re.DOTALL
)
_TOKEN = re.compile(r"\\(?:[a-zA-Z]+|.)|[{}]")
_ARGUMENT = re.compile(r"\s*(\\(?:[a-zA-Z]+|.)|[^\s}&])")
_OPTION = re.compile(r"\s*\[([^][]*)\]")
_DEFINITION = re.compile(
    r"\\(?:(?:re)?newcommand|providecommand|DeclareRobustCommand|\w+DocumentCommand)\*?\s*"
    r"\{?\s*\\(?P<name>[a-zA-Z]+)\s*\}?\s*(?:\[(?P<count>\d)\]\s*(?:\[(?P<default>[^][]*)\])?)?"
    r"|\\[gex]?def\s*\\(?P<defined>[a-zA-Z]+)\s*(?P<parameters>[^{}\n]*)"
    r"|\\let\s*\\(?P<alias>[a-zA-Z]+)\s*=?"
)
_TAKES_ONE_TOKEN = re.compile(r"(?:[_^]|\\[a-z]*(?:phantom|mark|note))\s*$")
# Papers define these for themselves, to mean what they mean in AASTeX.
_STRUCTURE = {"nodata", "colhead", "tablehead", "tablenotemark", "tnote", "startdata", "enddata"}
_STRUCTURE |= {"phn", "phs", "phd", "farcs", "farcm", "fdg", "la", "ga", "lesssim", "gtrsim"}
_DEEPEST = 12
_MOST_GROWTH, _COST_OF_A_USE = 20, 20  # times the file's length; characters


class _Macro(NamedTuple):
    body: str
    arguments: int = 0
    default: str | None = None  # of the first argument, if that is optional


def expanded(text: str, source: str) -> str:
    """The text without comments, and with the macros that it defines itself written out."""
    text = _COMMENT.sub(
        lambda found: re.sub(r"\\?%", r"\\%", found[1] or "") or found[2] or "", text
    )
    text = _SKIPPED.sub(lambda found: "\n" * found[0].count("\n"), text)
    return _Expansion(source, room=10**6 + _MOST_GROWTH * len(text)).of(text)


def argument_at(text: str, position: int) -> tuple[str, int] | None:
    r"""The group in braces, or else the one token, that comes next; and where it ends.

    >>> argument_at(r" {a{b}}c", 0), argument_at("-1.2", 0)
    (('a{b}', 7), ('-', 1))
    """
    first = _ARGUMENT.match(text, position)
    if first is None or first[1] != "{":
        return first and (first[1], first.end())
    depth = 0
    for token in _TOKEN.finditer(text, first.start(1)):
        if not (depth := depth + {"{": 1, "}": -1}.get(token[0], 0)):
            return text[first.end() : token.start()], token.end()
    return None


def _ended(text: str) -> str:
    """The text, such that letters put after it do not lengthen the name of its last macro."""
    return f"{text} " if re.search(r"\\[a-zA-Z]+$", text[-50:]) else text


class _Expansion:
    """One pass through a file, in which a definition lasts to the end of its group."""

    def __init__(self, source: str, room: int) -> None:
        self.source, self.room = source, room
        self.macros: dict[str, _Macro | None] = {}
        self.to_restore: list[dict[str, _Macro | None]] = [{}]  # for each open group

    def of(self, text: str, depth: int = 0) -> str:
        pieces, done, position = [], 0, 0
        while token := _TOKEN.search(text, position):
            position, found = token.end(), None
            if token[0] in ("{", r"\begin", r"\begingroup"):
                self.to_restore.append({})
            elif token[0] in ("}", r"\end", r"\endgroup") and len(self.to_restore) > 1:
                self.macros.update(self.to_restore.pop())
            elif definition := _DEFINITION.match(text, token.start()):
                found = self._define(definition)
            elif (macro := self.macros.get(token[0][1:])) and depth < _DEEPEST:
                found = self._use(macro, token, depth)
            if found:
                written, position = found
                line_ends = text.count("\n", token.start(), position)
                pieces += [text[done : token.start()], written, "\n" * line_ends]
                done = position
        return "".join([*pieces, text[done:]])

    def _define(self, definition: re.Match[str]) -> tuple[str, int] | None:
        name = definition["name"] or definition["defined"] or definition["alias"]
        if (found := self._argument(definition.string, definition.end(), name)) is None:
            return None
        body, end = found
        parameters = (definition["parameters"] or "").strip()
        macro = _Macro(
            body, int(definition["count"] or len(parameters) // 2), definition["default"]
        )
        if definition["alias"]:
            macro = self.macros.get(body[1:]) or macro
        elif re.match(r"\\([ex]def|\w+Document)", definition[0]) or re.sub(r"#\d", "", parameters):
            macro = _Macro(rf"\unreadable{name}")
        provided = definition[0].startswith(r"\provide") and self.macros.get(name)
        if name not in _STRUCTURE and not provided:
            if not definition[0].startswith((r"\gdef", r"\xdef")):
                self.to_restore[-1].setdefault(name, self.macros.get(name))
            self.macros[name] = macro
        return "", end

    def _use(self, macro: _Macro, token: re.Match[str], depth: int) -> tuple[str, int] | None:
        text, end, values = token.string, token.end(), []
        if macro.default is not None:
            option = _OPTION.match(text, end)
            values.append(option[1] if option else macro.default)
            end = option.end() if option else end
        while len(values) < macro.arguments:
            if (found := self._argument(text, end, token[0][1:])) is None:
                return None
            values.append(found[0])
            end = found[1]
        by_number = {f"#{k}": _ended(value) for k, value in enumerate(values, 1)}
        longest = max(map(len, values), default=0)
        self._spend(
            _COST_OF_A_USE + len(macro.body) + macro.body.count("#") * longest, token[0][1:]
        )
        body = re.sub(r"#\d", lambda k: by_number.get(k[0], k[0]), macro.body)
        written = self.of(body.replace("\n", " "), depth + 1)
        before = text[max(0, token.start() - 30) : token.start()]
        if _TAKES_ONE_TOKEN.search(before):
            return f"{{{written}}}", end
        return ("" if _ended(before) == before else " ") + _ended(written), end

    def _argument(self, text: str, position: int, name: str) -> tuple[str, int] | None:
        if (found := argument_at(text, position)) is None:
            self._spend(len(text) - position, name)  # a brace that is never closed
        return found

    def _spend(self, characters: int, name: str) -> None:
        self.room -= characters
        if self.room < 0:
            raise InputError(
                f"{self.source} grows too long as \\{name} is written out. Simplify that macro."
            )
