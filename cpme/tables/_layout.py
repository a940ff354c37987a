"""Telling the header and the rows from the titles, units, footnotes and comments around them."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from cpme._util.wording import warn
from cpme.errors import InputError, name_rows
from cpme.tables._building import build_table
from cpme.tables._cells import decimal_marks, is_blank
from cpme.tables._decoding import SizeLimit
from cpme.tables._headings import looks_like_unit, units_of_row
from cpme.tables._measurements import is_value, is_word
from cpme.tables._splitting import SAMPLE, SPACES, WIDE_SPACES, Records, split_line, usual_width
from cpme.tables._summaries import without_summaries
from cpme.tables._table import Table

_NOTE = re.compile(r"(notes?|sources?|references?|refs?)\s*([:.\u2014]|$)", re.IGNORECASE)
_NOTE_MARK = re.compile(r"[*\u2020\u2021]+\s*[^\W\d]{3}|\(?[a-z\d]\)\s")


def arrange(
    records: Records,
    separator: str,
    source: str,
    *,
    lines: Sequence[str] = (),
    decimal: str | None = None,
    cds: bool = False,
) -> Table:
    """Make a table of the records of a text or the rows of a sheet.

    Args:
        lines: the text that the records were split from, if there is one.
        decimal: the decimal mark, if it is known.
        cds: whether units follow the CDS standard, in which brackets mean a logarithm.
    """
    spaced = separator in (SPACES, WIDE_SPACES)
    rules = _remove_rules(records)
    if not records.fields:
        raise InputError(f"{source} is empty: it has no rows of data.")
    _remove_footnotes(records, spaced, source)

    sample = records.fields[:SAMPLE]
    width = usual_width(sample)
    numeric = _numeric_columns([row for row in sample if len(row) == width])
    header, units, start = _find_header(records, width, numeric, separator, source)
    if lines and start and len(header) == width - 1 and start < len(sample):
        header = _with_row_names(header, records, start, lines, separator, source)
    if header and start < len(sample):
        line = records.lines[start]
        ruled_off = line + 1 in rules and line - 1 not in rules
        # A row of words that has no name holds units too, if not ones that cpme knows.
        nameless = 0 not in numeric and header[0].strip() and not sample[start][0].strip()
        wordy = not any(map(is_value, sample[start]))
        if _is_units(sample[start], numeric) or (wordy and (ruled_off or (nameless and numeric))):
            units, start = sample[start], start + 1
    rows, labels = records.fields[start:], records.lines[start:]
    for heading in (header, units):
        if any(map(is_word, heading)):
            rows, labels = _without_repeats(heading, rows, labels)
    kept = without_summaries(rows, labels, source)
    rows, labels = [rows[i] for i in kept], [labels[i] for i in kept]
    if not rows:
        raise InputError(f"{source} has a header but no rows of data.")
    _report_commented_rows(records, labels[0], width, numeric, separator, source)

    cells = _rectangle(rows, labels, len(header) or width, spaced, bool(header), source)
    if spaced and any(map(is_word, units)):
        units = _placed_units(units, cells.shape[1], numeric, source)
    units = units if cds else units_of_row(units)
    decimal = decimal or _decimal_mark(rows, separator)
    return build_table(source, header, cells, labels, units=units, decimal=decimal)


def _placed_units(units: list[str], width: int, numeric: list[int], source: str) -> list[str]:
    """Between spaces, a column without a unit leaves no field, and a unit may take several."""
    units = re.sub(r"\0/\0", "/", "\0".join(units)).split("\0")
    if len(units) == width:
        return units
    if len(units) == len(numeric):
        return [units[numeric.index(j)] if j in numeric else "" for j in range(width)]
    warn(
        f"{source}: the row of units has {len(units)} fields for {width} columns, and was ignored. "
        "Write - for a column without a unit, and put quotes around a unit with spaces."
    )
    return []


def _is_rule(row: list[str]) -> bool:
    line = "".join(row).replace(" ", "")
    return "---" in "|".join(row).replace("=", "-") and not line.strip("-=_+:")


def _remove_rules(records: Records) -> set[int]:
    """Take out the rows of dashes, and return their lines."""
    lines = set()
    count = len(records.fields)
    for i in sorted({*range(min(SAMPLE, count)), *range(max(0, count - 20), count)}, reverse=True):
        if _is_rule(records.fields[i]):
            del records.fields[i]
            lines.add(records.lines.pop(i))
    return lines


def _remove_footnotes(records: Records, spaced: bool, source: str) -> None:
    """Take out the prose below the last row. A row that has only a name is still a row."""
    rows, lines = records.fields, records.lines
    width = usual_width(rows[:SAMPLE])

    def is_prose(row: list[str]) -> bool:
        filled = [cell for cell in row if cell.strip()]
        if spaced:
            return len(row) != width or not any(map(is_value, row))
        return not any(map(is_value, filled)) and (len(filled) <= 2 or len(row) != width)

    end = len(rows)
    while end and is_prose(rows[end - 1]):
        end -= 1
    for i in range(end, len(rows)) if end and width > 1 else ():
        text = " ".join(rows[i]).strip()
        words = len(re.findall(r"\b[^\W\d]{2,}\b", text))
        set_apart = lines[i] > lines[i - 1] + 1 and (i < 2 or lines[i - 1] == lines[i - 2] + 1)
        alone = spaced or sum(bool(cell.strip()) for cell in rows[i]) == 1
        marked = _NOTE_MARK.match(text) and (set_apart or len(rows[i]) != width)
        if _NOTE.match(text) or marked or (alone and words >= (3 if set_apart else 5)):
            warn(f"{source}: skipped {name_rows(lines[i:], 'line')}, a note below the table.")
            del rows[i:], lines[i:]
            return


def _with_row_names(
    header: list[str],
    records: Records,
    start: int,
    lines: Sequence[str],
    separator: str,
    source: str,
) -> list[str]:
    """Add an empty heading for the row names, which R's write.table leaves without one."""
    rows = records.fields[start : start + SAMPLE]
    if not any(row[-1].strip() for row in rows):  # the extra field is a trailing separator
        return header
    above, first = (lines[number - 1].strip() for number in records.lines[start - 1 : start + 1])
    if above.count('"') >= 2 * len(header) and first.startswith('"'):
        all_quoted = first.count('"') >= 2 * len(rows[0])  # R never quotes a number
        return header if all_quoted else ["", *header]
    # A subset keeps the numbers that its rows had. Between commas they could be the whole parts of
    # numbers with decimal commas, unless the other cells show a point or they count a long way.
    numbers = [int(row[0]) for row in rows if re.fullmatch(r"[1-9]\d{0,8}", row[0].strip())]
    counted = len(set(numbers)) == len(rows) > 2 and min(numbers) <= max(len(rows), 10)
    pointed = decimal_marks(chain.from_iterable(rows))["."]
    if counted and (separator != "," or pointed or max(numbers) == len(rows) >= 10):
        warn(
            f"{source}: the header has one name too few, so the first column was taken for row "
            "numbers, as R writes them. If it is not, give every column a name."
        )
        return ["", *header]
    return header


def _decimal_mark(rows: list[list[str]], separator: str) -> str | None:
    marks = decimal_marks(chain.from_iterable(rows[:: len(rows) // 50 + 1]))
    if not marks and separator == ";" and any("," in "".join(row) for row in rows[:SAMPLE]):
        marks[","] = 1
    return None if marks[","] == marks["."] else marks.most_common(1)[0][0]


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """The columns that hold numbers, judged low down, away from any titles."""
    columns = zip(*rows[len(rows) // 2 :][-20:], strict=True)
    counts = [(sum(map(is_value, cells)), sum(map(is_word, cells))) for cells in columns]
    return [j for j, (numbers, words) in enumerate(counts) if numbers and numbers >= words]


def _tally(row: list[str], numeric: list[int]) -> tuple[int, int]:
    """How many numbers and how many words a row has in the numeric columns."""
    cells = [row[j] for j in numeric if j < len(row)]
    return sum(map(is_value, cells)), sum(map(is_word, cells))


def _is_units(row: list[str], numeric: list[int]) -> bool:
    if all(cell.strip() in ("", "-") for cell in row):
        return True
    cells = [row[j].strip() for j in numeric if j < len(row) and not is_blank(row[j])]
    like_units = sum(map(looks_like_unit, cells))
    return 2 * like_units > len(cells) and not any(map(is_value, cells))


def _find_header(
    records: Records, width: int, numeric: list[int], separator: str, source: str
) -> tuple[list[str], list[str], int]:
    """The names, if any; the units, if a comment has them; the index of the next record."""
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
        names = len(set(filter(is_word, filled)))
        if 2 * len(filled) <= width or (best is not None and _is_units(row, numeric)):
            continue
        # Between spaces, a title may have as many words as the header below it.
        if names > best_names or (spaced and numeric and names == best_names):
            best, best_names = i, names
    if best is not None:
        lost = [records.lines[i] for i in range(best) if _tally(rows[i], numeric)[0]]
        if lost and not spaced:
            warn(f"{source}: skipped {name_rows(lost, 'line')}, above the header.")
        below = records.comments.get(records.lines[best] + 1, "")
        units = _uncommented(below, separator)
        fits = len(units) == width and _is_units(units, numeric)
        return rows[best], units if fits else [], best + 1

    start = 0
    while start < first_data and (
        len(rows[start]) != width if spaced else not any(map(is_value, rows[start]))
    ):
        start += 1
    above = [line for number, line in records.comments.items() if number < records.lines[start]]
    header, units = _commented_header(reversed(above[-4:]), width, numeric, separator)
    if start and not header:
        last = rows[start - 1]
        if spaced and abs(len(last) - width) <= 2 and not any(map(is_value, last)):
            return last, [], start  # a header that does not fit its rows: refused with the cause
    if start:
        warn(f"{source}: skipped {name_rows(records.lines[:start], 'line')}, above the data.")
    return header, units, start


def _uncommented(comment: str, separator: str) -> list[str]:
    return split_line(re.sub(r'^\s*("?)[#%]+ *', r"\1", comment), separator)


def _commented_header(
    comments: Iterable[str], width: int, numeric: list[int], separator: str
) -> tuple[list[str], list[str]]:
    """The names in the nearest comment that has one for each column, and the units below them."""
    units: list[str] = []
    for comment in comments:
        for mark in (separator, SPACES) if separator == "\t" else (separator,):
            row = _uncommented(comment, mark)
            named = sum(bool(cell.strip()) for cell in row)
            fits = len(row) == width and 2 * named > width and not _is_rule(row)
            if fits and not any(map(is_value, row)) and not comment.lstrip().startswith("```"):
                if not _is_units(row, numeric) or (units and row != units):
                    return row, units
                units = row
    return units, []  # names such as "d" and "m" only look like units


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
        warn(
            f"{source}: skipped {name_rows(lost, 'line')}, commented out with #. "
            "If such a line is data, put its first cell in quotes."
        )


def _rectangle(
    rows: list[list[str]], labels: list[int], width: int, spaced: bool, named: bool, source: str
) -> np.ndarray:
    """Rows of one width. Refuses a row whose cells might land in the wrong columns."""
    padded = SizeLimit(source=source, stored=sum(map(len, rows)))
    padded.check(cells=len(rows) * width)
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
            if named and all(len(other) == width + 1 for other in rows):
                cure += " If the first column holds row names, give it a heading."
            raise InputError(
                f"{source}, line {labels[i]} has {len(row)} fields, but "
                f"{'the header has' if named else 'other lines have'} {width}. {cure}"
            )
        if len(row) < width:
            short.append(labels[i])
        rows[i] = (row + [""] * width)[:width]
    if short:
        warn(
            f"{source}: fewer than {width} fields on {name_rows(short, 'line')}; the last "
            "columns were taken as empty there. Check that the file is not cut off."
        )
    cells = np.fromiter(chain.from_iterable(rows), object, len(rows) * width)
    return cells.reshape(len(rows), width)
