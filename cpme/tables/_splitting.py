"""From lines of text to records of fields, with the separator found from the content."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from cpme.errors import InputError
from cpme.tables._cells import is_number
from cpme.tables._dates import is_date
from cpme.tables._measurements import is_value

SPACES = " "
WIDE_SPACES = "  "  # aligned columns whose cells hold single spaces
ONE_COLUMN = "\0"  # decoding has removed this character, so it never splits anything
SAMPLE = 200

COMMENT = re.compile(
    r"\s*(#(?!N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|CALC!)|```|%+ )|\"#[ \"]"
)
_TOKEN = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_LUMP = re.compile(r"[-+.,\deE]*\d(\s+[-+.,\deE]*\d)+")


class Records(NamedTuple):
    """The records of a text with the line on which each starts, and its comments by line."""

    fields: list[list[str]]
    lines: list[int]
    comments: dict[int, str]


class _Trial(NamedTuple):
    share: float
    digits: int
    lumps: bool
    separator: str


def split_line(line: str, separator: str) -> list[str]:
    """The fields of one line.

    >>> split_line('"K2-18 b"  2.6 # a remark', SPACES), split_line("a#1,2", ",")
    (['K2-18 b', '2.6'], ['a#1', '2'])
    """
    if separator == WIDE_SPACES:
        return re.split(r"\s{2,}|\t", line.strip())
    if separator == ONE_COLUMN:
        return [line.strip().strip('"')]
    if separator != SPACES:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    if '"' not in line and "#" not in line:
        return line.split()
    fields = []
    for quoted, bare in _TOKEN.findall(line):
        if bare == "#":
            break
        fields.append(bare or quoted.replace('""', '"'))
    return fields


def split_records(lines: list[str], separator: str, source: str) -> Records:
    """Split all lines. A `#` or `% ` starts a comment only where it starts a record."""
    records = Records([], [], {})
    numbered = enumerate(lines, 1)
    delimited = separator not in (SPACES, WIDE_SPACES, ONE_COLUMN)
    for number, line in numbered:
        if ("#" in line or "`" in line or "%" in line) and COMMENT.match(line):
            records.comments[number] = line
            continue
        if not delimited:
            fields = split_line(line, separator)
        elif '"' in line:
            fields = _quoted_record(line, numbered, separator, f"{source}, line {number}")
        else:
            fields = line.split(separator)
        if "".join(fields).strip():
            records.fields.append(fields)
            records.lines.append(number)
    return records


def _quoted_record(
    line: str, rest: Iterator[tuple[int, str]], separator: str, place: str
) -> list[str]:
    """One record, which takes more lines from `rest` while a quotation is open."""
    taken = [line + "\n"]

    def feed() -> Iterator[str]:
        yield taken[0]
        for _, more in rest:
            taken.append(more + "\n")
            yield taken[-1]

    try:
        fields = next(csv.reader(feed(), delimiter=separator, skipinitialspace=True))
        if len(taken) > 1:  # a stray quote would swallow rows; a true one closes properly
            next(csv.reader(taken, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        raise InputError(
            f'{place}: a quotation mark (") opens a field and never closes it. '
            "Close it or remove it."
        ) from None
    return fields


def usual_width(rows: list[list[str]]) -> int:
    """The number of fields in the rows that hold most of the cells."""
    counts = Counter(map(len, rows))
    repeated = [width for width in counts if counts[width] > 1 and width > 1]
    return max(repeated or counts, key=lambda width: (width * counts[width], width))


def find_separator(lines: list[str]) -> str:
    """The separator that gives the most regular table and, at a tie, the most numbers.

    >>> find_separator(["r;m", "1,5;2,5", "3,1;4,0"]), find_separator(["r m", "1,5 2,5"])
    (';', ' ')
    """
    content = (line for line in lines if line.strip(' \t,;"') and not COMMENT.match(line))
    sample = [line[:20000] for line in islice(content, SAMPLE // 4)]
    if len(sample) > 1 and all(map(is_date, sample[1:])) and len(sample[0].split()) != 2:
        return ONE_COLUMN
    if len(sample) > 1 and "," not in sample[0] and all(map(is_number, sample[1:])):
        return ONE_COLUMN if len(sample[1].split()) == 1 else SPACES
    marked = _best(sample, "\t;|,")
    spaced = _best(sample, (SPACES, WIDE_SPACES))
    if marked and spaced:
        more_regular = spaced.share > marked.share and spaced.digits >= marked.digits
        unlumps = spaced.share == marked.share and marked.lumps and spaced.digits > marked.digits
        return (spaced if more_regular or unlumps else marked).separator
    if marked or spaced:
        return (marked or spaced).separator  # type: ignore[union-attr]
    # No two lines agree: go by the first, so that the message can name the line that differs.
    for separator in "\t;,":
        if sample and len(split_line(sample[0], separator)) > 1:
            return separator
    return SPACES if any(len(line.split()) > 1 for line in sample[1:]) else ONE_COLUMN


def _best(sample: list[str], separators: str | tuple[str, ...]) -> _Trial | None:
    trials = []
    for separator in separators:
        rows = [split_line(line, separator) for line in sample]
        width = usual_width(rows) if rows else 0
        regular = [row for row in rows if len(row) == width]
        if width > 1 and len(regular) >= min(2, len(rows)):
            cells = [cell.strip() for row in regular[-10:] for cell in row]
            digits = sum(len(cell) for cell in cells if is_value(cell))
            lumps = any(_LUMP.fullmatch(cell) for cell in cells)
            if digits or separator not in (SPACES, WIDE_SPACES):
                trials.append(_Trial(len(regular) / len(rows), digits, lumps, separator))
    return max(trials, key=lambda trial: (trial.digits > 0, *trial[:2]), default=None)
