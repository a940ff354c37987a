"""Finding where, in one text or sheet, a second table starts under a header of its own."""

import re
from itertools import pairwise

from cpme.errors import InputError
from cpme.tables._measurements import is_value, is_word
from cpme.tables._splitting import SAMPLE, Records

_REACH = 8  # the most rows of notes, titles, names, units and rules between two tables
_MOST_TABLES = 1000
_CAPTION = re.compile(r"\s*(table|notes?|sources?)\b", re.IGNORECASE)

Row = list[str]


def split_sections(records: Records, source: str) -> list[Records]:
    """The records of each table. A header that is only repeated does not start a new one.

    A new header must follow an empty line or a comment, or else share names with the last one.
    """
    rows, lines = records.fields, records.lines
    first = (_heading(rows, i) for i in range(min(SAMPLE, len(rows))))
    heading, starts = next(filter(None, first), []), [0]
    for i in range(2, len(rows)):
        shares_a_name = bool(heading) and rows[i][0].strip().casefold() in heading[0]
        if not (shares_a_name or lines[i] > lines[i - 1] + 1) or _is_data(rows[i]):
            continue
        new = _heading(rows, i)
        above = [row for row in rows[max(starts[-1], i - 2 * _REACH) : i] if _is_data(row)]
        if new and new != heading[: len(new)] and _end_a_table(above, bool(heading)):
            below = next(row for row in rows[i : i + _REACH + 1] if _is_data(row))
            # One word where a number should be is more likely a remark than a header.
            if len(_numeric(below)) > 1 or _numeric(below) != _numeric(above[-1]) or shares_a_name:
                heading = new
                starts.append(i)
                if len(starts) > _MOST_TABLES:
                    raise InputError(
                        f"{source} holds more than {_MOST_TABLES:,} tables, the most that cpme "
                        "reads. Save the one that you need by itself."
                    )
    if len(starts) == 1:
        return [records]
    sections = []
    for start, end in pairwise([*starts, len(rows)]):
        low, high = lines[start - 1] if start else 0, lines[end - 1]
        comments = {line: text for line, text in records.comments.items() if low < line < high}
        sections.append(Records(rows[start:end], lines[start:end], comments))
    return sections


def _is_data(row: Row) -> bool:
    return any(map(is_value, row)) and not _CAPTION.match(row[0])


def _numeric(row: Row) -> list[int]:
    return [j for j, cell in enumerate(row) if is_value(cell)]


def _heading(rows: list[Row], start: int) -> list[Row]:
    """The names, and the units below them, if the rows from `start` lead through them to data."""
    ahead = rows[start : start + _REACH + 1]
    end = next((i for i, row in enumerate(ahead) if _is_data(row)), 0)
    numeric = _numeric(ahead[end]) if end else []
    for i, row in enumerate(ahead[:end]):
        names = {row[j].strip() for j in numeric if j < len(row) and is_word(row[j])}
        fits = len(row) == len(ahead[end]) and sum(map(is_word, row)) > 1
        if fits and len(names) >= max(1, 0.7 * len(numeric)):
            worded = [row for row in ahead[i:end] if re.search(r"\w", "".join(row))]
            return [[cell.strip("# ").casefold() for cell in row] for row in worded]
    return []


def _end_a_table(rows: list[Row], has_header: bool) -> bool:
    """Whether rows are those of a table, and not some details written above one."""
    wide = sum(len(_numeric(row)) > 1 for row in rows)
    return wide >= 5 or (has_header and (wide >= 2 or len(rows) >= 10))
