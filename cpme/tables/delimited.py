"""Text tables: telling the header and the rows from the titles, units and comments around them."""

import re
import warnings
from collections.abc import Iterable
from itertools import chain

import numpy as np

from cpme.errors import CpmeWarning, InputError, name_rows
from cpme.tables.cells import decimal_marks, is_blank, is_number
from cpme.tables.splitting import (
    SAMPLE,
    SPACES,
    WIDE_SPACES,
    Records,
    find_separator,
    split_line,
    split_records,
    usual_width,
)
from cpme.tables.table import Table, build_table

_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|%|units?|dex|mag|deg|arc(sec|min)|mas|d|days?|h|hours?|yr|s|k|au|[km]?pc"
    r"|[kcm]?[mg]|m?jy|\S+/\S+|[rml]_?(e|j|earth|jup|sun|\u2295|\u2609)|(earth|jup|sol)\w* ?\w*",
    re.IGNORECASE,
)


def read_delimited(text: str, source: str) -> Table:
    """Read a table whose fields are separated by commas, semicolons, tabs, bars or spaces."""
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([^"\w])"?[,;\s]*', lines[0], re.IGNORECASE):
        separator, lines[0] = declared[1], ""
    else:
        separator = find_separator(lines)
    if separator == "|":  # a Markdown table has a bar at both ends
        lines = [re.sub(r"^\s*\|(.*)\|\s*$", r"\1", line) for line in lines]
    spaced = separator in (SPACES, WIDE_SPACES)
    records = split_records(lines, separator, source)
    for i in reversed(range(min(SAMPLE, len(records.fields)))):
        if _is_rule(records.fields[i]):
            del records.fields[i], records.lines[i]
    if records.fields and _is_rule(records.fields[-1]):
        del records.fields[-1], records.lines[-1]
    if not records.fields:
        raise InputError(f"{source} is empty: it has no rows of data.")

    sample = records.fields[:SAMPLE]
    width = usual_width(sample)
    numeric = _numeric_columns([row for row in sample if len(row) == width])
    header, start = _find_header(records, width, numeric, separator, source)
    if spaced and len(header) == width - 1 and start < len(sample):
        above, first = (lines[number - 1] for number in records.lines[start - 1 : start + 1])
        if re.fullmatch(r'("[^"]*"\s*)+', above) and first.startswith('"'):
            header = ["", *header]  # R's write.table gives the row names no heading
    units: list[str] = []
    if header and start < len(sample) and _is_units(sample[start], numeric):
        units, start = sample[start], start + 1
    rows, labels = records.fields[start:], records.lines[start:]
    if header:
        rows, labels = _without_repeats(header, rows, labels)
    if len(rows) > 1 and any(_TOTAL.fullmatch(cell.strip()) for cell in rows[-1][:1]):
        _warn(f"{source}: line {labels[-1]} is a row of totals, and was left out.")
        rows, labels = rows[:-1], labels[:-1]
    if not rows:
        raise InputError(f"{source} has a header but no rows of data.")
    _report_commented_rows(records, labels[0], width, numeric, separator, source)

    cells = _rectangle(rows, labels, len(header) or width, spaced, bool(header), source)
    marks = decimal_marks(chain.from_iterable(rows[:: len(rows) // 50 + 1]))
    if not marks and separator == ";" and any("," in "".join(row) for row in rows[:SAMPLE]):
        marks[","] = 1
    decimal = None if marks[","] == marks["."] else marks.most_common(1)[0][0]
    return build_table(source, header, cells, labels, units=units, decimal=decimal)


def _warn(message: str) -> None:
    warnings.warn(message, CpmeWarning, stacklevel=4)


def _is_rule(row: list[str]) -> bool:
    line = "".join(row).replace(" ", "")
    return "---" in "|".join(row).replace("=", "-") and not line.strip("-=_+:")


def _is_word(cell: str) -> bool:
    return not is_blank(cell) and not is_number(cell)


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """The columns that hold numbers, judged low down, away from any titles."""
    columns = zip(*rows[len(rows) // 2 :][-20:], strict=True)
    counts = [(sum(map(is_number, cells)), sum(map(_is_word, cells))) for cells in columns]
    return [j for j, (numbers, words) in enumerate(counts) if numbers and numbers >= words]


def _tally(row: list[str], numeric: list[int]) -> tuple[int, int]:
    """How many numbers and how many words a row has in the numeric columns."""
    cells = [row[j] for j in numeric if j < len(row)]
    return sum(map(is_number, cells)), sum(map(_is_word, cells))


def _is_units(row: list[str], numeric: list[int]) -> bool:
    if all(cell.strip() in ("", "-") for cell in row):
        return True
    cells = [row[j].strip() for j in numeric if j < len(row) and not is_blank(row[j])]
    like_units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
    return 2 * like_units > len(cells) and not any(map(is_number, cells))


def _find_header(
    records: Records, width: int, numeric: list[int], separator: str, source: str
) -> tuple[list[str], int]:
    """The column names, empty if there are none, and the index of the first record after them."""
    rows, spaced = records.fields[:SAMPLE], separator in (SPACES, WIDE_SPACES)
    best, best_names, first_data = None, 0, 0
    for i, row in enumerate(rows):
        numbers, words = _tally(row, numeric)
        filled = [cell.strip() for cell in row if cell.strip()]
        is_detail = filled[0].endswith((":", "=")) or len(filled) <= 2 < width
        if numbers > max(words, len(numeric) / 2) and len(row) >= width and not is_detail:
            first_data = i
            break
        if (words <= numbers and numeric) or (spaced and len(row) != width):
            continue
        names = len(set(filter(_is_word, filled)))
        if 2 * len(filled) <= width or (best is not None and _is_units(row, numeric)):
            continue
        # Between spaces, a title may have as many words as the header below it.
        if names > best_names or (spaced and numeric and names == best_names):
            best, best_names = i, names
    if best is not None:
        lost = [records.lines[i] for i in range(best) if _tally(rows[i], numeric)[0]]
        if lost and not spaced:
            _warn(f"{source}: skipped {name_rows(lost, 'line')}, above the header.")
        return rows[best], best + 1

    start = 0
    while start < first_data and (
        len(rows[start]) != width if spaced else not any(map(is_number, rows[start]))
    ):
        start += 1
    above = [line for number, line in records.comments.items() if number < records.lines[start]]
    header = _commented_header(reversed(above[-4:]), width, numeric, separator)
    if start and not header:
        last = rows[start - 1]
        if spaced and abs(len(last) - width) <= 2 and not any(map(is_number, last)):
            return last, start  # a header that does not fit its rows: refused with the cause
    if start:
        _warn(f"{source}: skipped {name_rows(records.lines[:start], 'line')}, above the data.")
    return header, start


def _commented_header(
    comments: Iterable[str], width: int, numeric: list[int], separator: str
) -> list[str]:
    """The names in the nearest comment that has one for each column."""
    found: list[str] = []
    for comment in comments:
        line = re.sub(r'^\s*("?)[#%]+ *', r"\1", comment)
        for row in (split_line(line, separator), line.split() if separator == "\t" else []):
            named = sum(bool(cell.strip()) for cell in row)
            fits = len(row) == width and 2 * named > width and not _is_rule(row)
            if fits and not any(map(is_number, row)) and not line.startswith("```"):
                if not _is_units(row, numeric):
                    return row
                found = row
    return found


def _without_repeats(
    header: list[str], rows: list[list[str]], labels: list[int]
) -> tuple[list[list[str]], list[int]]:
    """Drop the header where it recurs, as it does in files that were joined."""
    names = [name.strip("# ").casefold() for name in header]
    repeats = {
        i
        for i, row in enumerate(rows)
        if row[0].strip("# ").casefold() == names[0]
        and [cell.strip("# ").casefold() for cell in row] == names
    }
    if not repeats:
        return rows, labels
    kept = [i for i in range(len(rows)) if i not in repeats]
    return [rows[i] for i in kept], [labels[i] for i in kept]


def _report_commented_rows(
    records: Records, first: int, width: int, numeric: list[int], separator: str, source: str
) -> None:
    """Name comments among the data that could be rows whose first cell starts with `#`."""
    lost = []
    for number, comment in records.comments.items():
        if number >= first - 1:
            row = split_line(comment.lstrip("# \t")[:20000], separator)
            numbers, words = _tally(row, numeric)
            if len(row) == width and numbers > words:
                lost.append(number)
    if lost:
        _warn(
            f"{source}: skipped {name_rows(lost, 'line')}, commented out with #. "
            "If such a line is data, put its first cell in quotes."
        )


def _rectangle(
    rows: list[list[str]], labels: list[int], width: int, spaced: bool, named: bool, source: str
) -> np.ndarray:
    """Rows of one width. Refuses a row whose cells might land in the wrong columns."""
    short = []
    for i in [i for i, row in enumerate(rows) if len(row) != width]:
        row, extra = rows[i], "".join(rows[i][width:]).strip()
        if (extra and not extra.startswith("#")) or (spaced and len(row) < width):
            cure = (
                "Put quotes around values with spaces, write nan in empty cells, "
                "and start remarks with #."
                if spaced
                else "Put quotes around any value that holds the separator, "
                "such as a decimal comma."
            )
            raise InputError(
                f"{source}, line {labels[i]} has {len(row)} fields, but "
                f"{'the header has' if named else 'other lines have'} {width}. {cure}"
            )
        if len(row) < width:
            short.append(labels[i])
        rows[i] = (row + [""] * width)[:width]
    if short:
        _warn(
            f"{source}: fewer than {width} fields on {name_rows(short, 'line')}; the last "
            "columns were taken as empty there. Check that the file is not cut off."
        )
    cells = np.fromiter(chain.from_iterable(rows), object, len(rows) * width)
    return cells.reshape(len(rows), width)
