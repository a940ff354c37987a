"""LaTeX tables: tabular, longtable and AASTeX's deluxetable, alone or inside a paper."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from cpme._util.wording import warn
from cpme.errors import InputError, name_rows
from cpme.tables._building import build_table
from cpme.tables._cells import is_blank
from cpme.tables._choosing import Part
from cpme.tables._decoding import SizeLimit
from cpme.tables._headings import looks_like_unit, units_of_row
from cpme.tables._latex_cells import GROUP, OPTION, plain_cell
from cpme.tables._latex_macros import expanded
from cpme.tables._latex_source import Environment, environments, split_outside_braces
from cpme.tables._libraries import require
from cpme.tables._measurements import is_value
from cpme.tables._splitting import usual_width
from cpme.tables._summaries import without_summaries
from cpme.tables._table import Table

_START = re.compile(
    r"^[^%#,;\t\n]*\\(begin\s*\{(tabular|longtable|supertabular|(split)?deluxetable)|startdata)",
    re.MULTILINE,
)
_ROW_END = r"\\\\\*?(?:\[\s*-?[\d.]+\s*[a-z]+\s*\])?|\\(?:tabularnewline|nl|cr)(?![a-zA-Z])"
_RULE = re.compile(r"\\(?:hline|midrule|tableline|endfirsthead|endhead)(?![a-zA-Z])")
_BETWEEN_ROWS = re.compile(
    rf"{_RULE.pattern}|\\(?:toprule|bottomrule|addlinespace|smallskip|medskip|tablebreak|newpage"
    rf"|pagebreak|endfoot|endlastfoot)(?![a-zA-Z]){OPTION}"
    rf"|\\(?:cline|cmidrule|noalign|cutinhead|sidehead|caption\*?|label|hhline){OPTION}"
    rf"(?:\([lr]*\))?\s*{GROUP}"
)
_SPAN = re.compile(rf"\\multicolumn\s*\{{?\s*(\d{{1,3}})\s*\}}?\s*(?:{GROUP}|[lcr])")
_DOWN = re.compile(rf"\\multirow{OPTION}\s*\{{(\d+)\}}{OPTION}\s*(?:{GROUP}|\*)")
_JOINT = re.compile(
    r"@\{[\s$]*(?:\\[,;!]\s*)*([.,]|\\cdot|\\pm|\\times)(?:\s*\\[,;!])*[\s$]*\}|(?<=r)@\{\}(?=l)"
)
_MARKS = {None: "", r"\cdot": ".", r"\pm": "±", r"\times": "x"}
_ADDED_TO_CELLS = re.compile(r"[<>]\{[\s$]*(?:[-<>\d]|\\(?:times|cdot|[lg]eq?)(?![a-z]))[^}]*\}")
_DEEPEST = 50


class _Row(NamedTuple):
    line: int
    cells: list[str]
    spans: list[int]  # for each cell, how many columns the one that covers it takes
    under_rule: bool


def is_latex(text: str) -> bool:
    """Whether a text holds a table environment, or is nothing but the rows of one."""
    if "\\" not in text:
        return False
    if ("\\begin" in text or "\\startdata" in text) and _START.search(text):
        return True
    lines = [line.strip() for line in text[:20000].split("\n")]
    rows = [line for line in lines if line and (line[0] not in "%\\" or "&" in line)]
    return 2 * sum("&" in line and "\\\\" in line for line in rows) > len(rows)


def latex_parts(text: str, source: str, limit: SizeLimit) -> list[Part]:
    """The tables in a LaTeX file, which answer to their labels."""
    require("pylatexenc.latex2text", "latex", source, "LaTeX")
    limit.check(rows=text.count("{") + text.count("}") + text.count("\\"))  # each is a token
    return [
        Part("table", number, found.labels, partial(_read, found, limit))
        for number, found in enumerate(environments(expanded(text, source), source), 1)
    ]


def _read(found: Environment, limit: SizeLimit, source: str) -> Table:
    if included := re.search(r"\\(?:input|include)\b\s*\{?([^\s{}]+)", found.body):
        raise InputError(
            f"{source} takes its rows from {included[1]}. Paste them in, or give that file."
        )
    if added := _ADDED_TO_CELLS.search(found.columns):
        raise InputError(f"{source}: {added[0]} changes a column's numbers. Put it in the cells.")
    latex = (found.head or "") + found.body
    steps = (1 if brace == "{" else -1 for brace in re.findall("[{}]", latex))
    if max(accumulate(steps), default=0) > _DEEPEST:
        raise InputError(
            f"{source}: the table on line {found.line} has braces more than {_DEEPEST} deep. "
            "Check that each is closed."
        )
    limit.check(cells=latex.count("&") + sum(map(int, _SPAN.findall(latex))))
    rows = list(_rows(found.body, found.line, found.columns))
    if found.head is None:
        start = _first_of_body(rows)
        head, rows = rows[:start], rows[start:]
    else:
        head = list(_rows(found.head, found.line, found.columns))
    width = max(map(len, (row.cells for row in head)), default=0)
    width = max(width, usual_width([row.cells for row in rows]) if rows else 0)
    limit.check(cells=(len(head) + len(rows)) * width, columns=width)
    rows = _data_rows(rows, head, width, source)
    names, units = _names_and_units(head, width)
    cells = np.array([(row.cells + [""] * width)[:width] for row in rows], dtype=object)
    lines = [row.line for row in rows]
    return build_table(source, names, cells, lines, units=units, typeset=True)


def _rows(body: str, line: int, columns: str) -> Iterator[_Row]:
    joints, joined_width = _joints(columns)
    carried: dict[int, tuple[str, int]] = {}  # by column, what \multirow holds and for how long
    under_rule = False
    for text in split_outside_braces(body, _ROW_END):
        bare = _BETWEEN_ROWS.sub(lambda gone: "\n" * gone[0].count("\n"), text)
        under_rule = under_rule or bool(_RULE.search(text))
        cells: list[str] = []
        spans: list[int] = []
        for latex in split_outside_braces(bare, "&"):
            latex = latex.replace(r"\twocolhead", r"\multicolumn{2}{c}")
            span, down = _SPAN.search(latex), _DOWN.search(latex)
            cell = plain_cell(_DOWN.sub("", _SPAN.sub("", latex)).strip())
            above, left = carried.pop(len(cells), ("", 0))
            if down or (left and not cell):
                cell, left = (cell, int(down[1])) if down else (above, left)
                carried[len(cells)] = (cell, left - 1)
            count = max(int(span[1]), 1) if span else 1
            cells += [cell, *[""] * (count - 1)]
            spans += [count] * count
        whole = "D" in columns and len(cells) <= joined_width
        for j in sorted((j for j in joints if 0 < j < len(cells) and not whole), reverse=True):
            cells[j - 1] = _joined(cells[j - 1], joints[j], cells.pop(j))
            spans[j - 1] = max(spans.pop(j) - 1, 1)
        if any(cells):
            first = line + bare[: len(bare) - len(bare.lstrip())].count("\n")
            yield _Row(first, cells, spans, under_rule)
            under_rule = False
        line += text.count("\n")


def _joined(head: str, mark: str, tail: str) -> str:
    """Two cells as they print with a mark between them: 50 after nothing and a point is .50."""
    if is_blank(tail):
        return head or tail
    is_number = is_value(tail) or re.match(r"[^a-zA-Z]*\d", tail)
    return f"{head}{mark if is_number else ' '}{tail}".strip().replace("x1e", "e")


def _joints(columns: str) -> tuple[dict[int, str], int]:
    """The columns that continue a number begun in the one before, and the mark between them.

    That is so in r@{.}l, and in AASTeX's D, which stands for two columns. Under \\decimals a row
    gives one cell for both, so the number of columns once joined is returned too.
    """
    repeated = re.compile(rf"\*\s*\{{(\d\d?)\}}\s*({GROUP})")
    columns = repeated.sub(lambda found: found[2][1:-1] * int(found[1]), columns)
    columns = re.sub(r"D(?!\s*\{)", "r@{.}l", columns)

    def count(text: str) -> int:
        return len(re.findall("[a-zA-Z]", re.sub(rf"{GROUP}|\[[^][]*\]", "", text)))

    joints = {
        count(columns[: joint.start()]): _MARKS.get(joint[1], joint[1])
        for joint in _JOINT.finditer(columns)
    }
    return joints, count(columns) - len(joints)


def _is_numbering(row: _Row) -> bool:
    return all(re.fullmatch(r"(\(\d+\))?", cell) for cell in row.cells)


def _is_banner(row: _Row, width: int) -> bool:
    """Whether a row is one text across the table: a title, a subheading or a footnote."""
    spread = max(row.spans) > max(1, width / 2) or len(row.cells) == 1 < width
    return spread and sum(map(bool, row.cells)) == 1 and not any(map(is_value, row.cells))


def _first_of_body(rows: list[_Row]) -> int:
    """Where the header ends: at the first rule below a row of names, or else above the numbers."""
    if not rows:
        return 0
    width = usual_width([row.cells for row in rows])
    numeric = next((i for i, row in enumerate(rows) if any(map(is_value, row.cells))), len(rows))
    named = next((i for i, row in enumerate(rows) if not _is_banner(row, width)), 0)
    ruled = [i for i, row in enumerate(rows[: numeric + 2]) if row.under_rule and i > named]
    if ruled[:1] == [numeric + 1] and not all(map(is_value, filter(None, rows[numeric].cells))):
        words = [j for j, cell in enumerate(rows[numeric].cells) if cell and not is_value(cell)]
        if any(is_value(cell) for j, cell in enumerate(rows[numeric + 1].cells) if j in words):
            return numeric + 1  # some of the names are numbers, such as wavelengths
    start = next((i for i in ruled if i <= numeric), min(named + 1, numeric))
    while start < numeric and (
        max(rows[start - 1].spans) > 1 or _is_numbering(rows[start]) or _is_units(rows[start])
    ):
        start += 1
    return start


def _is_units(row: _Row) -> bool:
    cells = [cell for cell in row.cells if not is_blank(cell)]
    return 2 * sum(map(looks_like_unit, cells)) > len(cells)


def _data_rows(rows: list[_Row], head: list[_Row], width: int, source: str) -> list[_Row]:
    """The rows without subheadings, footnotes and the header's repeats on further pages."""
    headings = [row.cells for row in head]
    rows = [row for row in rows if not _is_banner(row, width) and row.cells not in headings]
    if not rows:
        raise InputError(f"{source} has no rows of data.")
    for row in rows:
        if any(row.cells[width:]):
            raise InputError(
                f"{source}, line {row.line} has {len(row.cells)} cells, but the table has {width} "
                r"columns. End each row with \\, and write \& for an ampersand in text."
            )
    if all(len(row.cells) < width for row in rows) and any(max(row.spans) > 1 for row in head):
        raise InputError(
            f"{source}: the header spans {width} columns, but no row has that many, so the names "
            "cannot be placed. Give each column one heading."
        )
    kept = without_summaries((row.cells for row in rows), [row.line for row in rows], source)
    rows = [rows[i] for i in kept]
    if short := [row.line for row in rows if len(row.cells) < width]:
        warn(
            f"{source}: fewer than {width} cells on {name_rows(short, 'line')}; the last "
            "columns were taken as empty there."
        )
    return rows


def _names_and_units(head: list[_Row], width: int) -> tuple[list[str], list[str]]:
    """Join the lines of each heading. One that spans columns is used where names would clash."""
    head = [row for row in head if not _is_numbering(row)]
    head = [row for row in head if not _is_banner(row, width)] or head
    if not head:
        return [], []
    words: list[list[str]] = [[] for _ in range(width)]
    groups: list[list[str]] = [[] for _ in range(width)]
    units = [""] * width
    for i, row in enumerate(head):
        j, all_units = 0, i > 0 and _is_units(row)
        while j < min(width, len(row.cells)):
            cell, span = row.cells[j], row.spans[j]
            for k in range(j, min(j + span, width)) if not is_blank(cell) else ():
                below_a_name = (words[k] or groups[k]) and cell not in words[k]
                if below_a_name and (all_units or re.fullmatch(r"\(.*\)|\[.*\]", cell)):
                    units[k] = cell
                elif cell not in words[k]:
                    (words if span == 1 else groups)[k].append(cell)
            j += span
    names = [" ".join(own) for own in words]
    names = [
        name if name and names.count(name) == 1 else " ".join([*groups[j], name]).strip()
        for j, name in enumerate(names)
    ]
    return names, units_of_row(units)
