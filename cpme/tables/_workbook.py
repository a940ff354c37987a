"""Workbooks, whose sheets are read as a text is, with the same care for titles, units and notes."""

import io
import re
import zipfile
from bisect import bisect_right
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

from cpme._util.wording import warn
from cpme.errors import InputError
from cpme.tables._choosing import Part
from cpme.tables._decoding import SizeLimit
from cpme.tables._headings import looks_like_unit
from cpme.tables._layout import arrange
from cpme.tables._libraries import parsing
from cpme.tables._measurements import is_value, is_word
from cpme.tables._number_formats import Percentage
from cpme.tables._opendocument import ods_sheets
from cpme.tables._sections import split_sections
from cpme.tables._sheets import Sheet, xls_sheets, xlsb_sheets, xlsx_sheets
from cpme.tables._splitting import COMMENT, SAMPLE, Records
from cpme.tables._table import Table

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_STORED_NUMBER = re.compile(r"([<>]?)(-?\d+(?:\.\d+)?(?:e[-+]\d{1,3})?)")


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND))


def workbook_parts(content: bytes, source: str, limit: SizeLimit) -> list[Part]:
    """The sheets in their order, and then any further tables that lie below a sheet's first."""
    with parsing(source, "a workbook"):
        sheets = list(_sheets(content, source, limit))
    texts = (cell for sheet in sheets for cell in _cells(sheet) if isinstance(cell, str))
    limit.check(
        rows=sum(len(sheet.rows) for sheet in sheets),
        cells=sum(len(sheet.rows) * len(set().union(*sheet.rows.values())) for sheet in sheets),
        characters=sum(map(len, texts)),
    )
    sections = [split_sections(_records(sheet), source) for sheet in sheets]
    in_percent = {
        _heading(column)
        for records in chain.from_iterable(sections)
        for column in zip(*records.fields, strict=True)
        if Percentage in map(type, column)
    }
    parts, further = [], []
    for number, (sheet, (first, *others)) in enumerate(zip(sheets, sections, strict=True), 1):
        read = partial(_read, sheet, in_percent - {""})
        parts.append(
            Part("sheet", number, (sheet.name,), partial(read, first), _merit(first, sheet))
        )
        further += [(f"{sheet.name}:{k}", partial(read, rest)) for k, rest in enumerate(others, 2)]
    for number, (name, read) in enumerate(further, len(parts) + 1):
        parts.append(Part("sheet", number, (name,), read))
    return parts


def _cells(sheet: Sheet) -> Iterator[Any]:
    return (cell for row in sheet.rows.values() for cell in row.values())


def _read(sheet: Sheet, in_percent: set[str], records: Records, source: str) -> Table:
    remarks = [sheet.remark] if sheet.remark else []
    for j, column in enumerate(zip(*records.fields, strict=True) if in_percent else ()):
        if _heading(column) in in_percent and (example := _as_percentages(records.fields, j)):
            remarks.append(
                f"only some cells under {_heading(column)!r} in this workbook are shown as "
                f"percentages. The others were read likewise, so {example}."
            )
    for remark in remarks:
        warn(f"{source}: {remark}")
    typed = any(isinstance(cell, float) for cell in _cells(sheet))
    return arrange(records, "\t", source, decimal="." if typed else None)


def _heading(column: tuple[str, ...]) -> str:
    """The name above a column's first value; none if it, or a unit below it, says percent."""
    name = ""
    for cell in column[:SAMPLE]:
        if is_value(cell) and name:
            break
        if is_word(cell) and not (name and looks_like_unit(cell)) and cell[0] != "#":
            name = cell.strip().casefold()
        if is_word(cell) and re.search("%|percent", cell):
            return ""
    return name


def _as_percentages(rows: list[list[str]], j: int) -> str:
    """Show the plain numbers in a column as percentages. Returns an example, if there are any.

    A format does not change what is stored, so 0.05 is the same value as a cell shown as 5%.
    """
    example = ""
    for row in rows:
        if number := _STORED_NUMBER.fullmatch(row[j]):
            row[j] = number[1] + Percentage.of(number[2])
            example = example or f"{number[0]} is {row[j]}"
    return example


def _merit(records: Records, sheet: Sheet) -> int:
    """A sheet of numbers comes before a cover sheet, and a visible one before a hidden one."""
    if not records.fields:
        return 0
    counts = [sum(map(is_value, row)) for row in records.fields[:SAMPLE]]
    numbers = any(counts) + (max(counts) > 1 or 2 * sum(counts) >= len(counts))
    return 1 + numbers + 3 * sheet.visible


def _records(sheet: Sheet) -> Records:
    """The rows of a sheet as text, without the columns that are empty throughout."""
    rows = {i: {j: _text(cell) for j, cell in row.items()} for i, row in sorted(sheet.rows.items())}
    numbers = list(rows)
    for j, top, bottom in sheet.merged:  # a merged cell fills its rows, unless they are a header
        below = [
            rows[i] for i in numbers[bisect_right(numbers, top) : bisect_right(numbers, bottom)]
        ]
        if j in rows.get(top, ()) and any(any(map(is_value, row.values())) for row in below):
            for row in below:
                row[j] = rows[top][j]
    used = sorted({j for row in rows.values() for j, cell in row.items() if cell.strip()})
    records = Records([], [], {})
    for number, row in rows.items():
        cells = [row.get(j, "") for j in used]
        if cells and COMMENT.match(cells[0]) and cells[0].strip() != "#":
            records.comments[number] = "\t".join(" ".join(cell.split()) for cell in cells)
        elif any(map(str.strip, cells)):
            records.fields.append(cells)
            records.lines.append(number)
    return records


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return cell if isinstance(cell, str) else str(cell)


def _sheets(content: bytes, source: str, limit: SizeLimit) -> Iterator[Sheet]:
    if content.startswith(_COMPOUND):
        if "EncryptedPackage".encode("utf-16-le") in content:
            raise InputError(f"{source} is protected by a password. Save a copy without one.")
        return xls_sheets(content, source, limit)
    archive = zipfile.ZipFile(io.BytesIO(content))
    _check_archive(archive, limit)
    members = archive.namelist()
    if "xl/workbook.xml" in members:
        return xlsx_sheets(content, source)
    if "xl/workbook.bin" in members:
        return xlsb_sheets(content, source, limit)
    if "content.xml" in members:
        return ods_sheets(archive.open("content.xml"), limit)
    raise InputError(f"{source} is a zip archive, not a workbook. Unpack it and give the table.")


def _check_archive(archive: zipfile.ZipFile, limit: SizeLimit) -> None:
    """Refuse an archive by its unpacked size, and by its elements of XML, each as dear as a row."""
    size, elements = sum(member.file_size for member in archive.infolist()), 0
    limit.check(characters=size)
    for member in archive.infolist():
        with archive.open(member) as stream:
            while block := stream.read(2**23):
                if b"<!ENTITY" in block and member.filename.endswith(".xml"):
                    raise ValueError("it defines XML entities, which no spreadsheet does")
                elements += block.count(b"<") - block.count(b"</")
                limit.check(characters=size, rows=elements)
