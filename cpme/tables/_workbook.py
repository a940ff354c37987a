"""Workbooks: xlsx through openpyxl; xls, xlsb and OpenDocument through calamine.

A sheet is then read as a text is, with the same care for titles, units and footnotes. openpyxl
is slower, but only it shows how a cell is formatted, which is all that tells 5% from 0.05.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from cpme.errors import CpmeWarning, InputError, name_rows
from cpme.tables._choosing import Part
from cpme.tables._decoding import check_size
from cpme.tables._layout import arrange
from cpme.tables._libraries import parsing, require
from cpme.tables._measurements import is_value
from cpme.tables._sections import split_sections
from cpme.tables._splitting import COMMENT, SAMPLE, Records
from cpme.tables._table import Table

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Sheet(NamedTuple):
    """The rows of a sheet that hold anything, by their numbers, and a warning to give if read."""

    name: str
    rows: dict[int, list[Any]]
    visible: bool
    remark: str = ""


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND))


def workbook_parts(content: bytes, source: str) -> list[Part]:
    """The sheets in their order, and then any further tables that lie below a sheet's first."""
    with parsing(source, "a workbook"):
        sheets = list(_sheets(content, source))
    parts, further = [], []
    for number, sheet in enumerate(sheets, 1):
        typed = any(isinstance(cell, float) for row in sheet.rows.values() for cell in row)
        first, *others = split_sections(_records(sheet))
        read = partial(_read, sheet.remark, "." if typed else None)
        parts.append(
            Part("sheet", number, (sheet.name,), partial(read, first), _merit(first, sheet))
        )
        further += [(f"{sheet.name}:{k}", partial(read, rest)) for k, rest in enumerate(others, 2)]
    for number, (name, read) in enumerate(further, len(parts) + 1):
        parts.append(Part("sheet", number, (name,), read))
    return parts


def _read(remark: str, decimal: str | None, records: Records, source: str) -> Table:
    if remark:
        warnings.warn(f"{source}: {remark}", CpmeWarning, stacklevel=2)
    return arrange(records, "\t", source, decimal=decimal)


def _merit(records: Records, sheet: Sheet) -> int:
    """A sheet of numbers comes before a cover sheet, and a visible one before a hidden one."""
    if not records.fields:
        return 0
    counts = [sum(map(is_value, row)) for row in records.fields[:SAMPLE]]
    numbers = any(counts) + (max(counts) > 1 or 2 * sum(counts) >= len(counts))
    return 1 + numbers + 3 * sheet.visible


def _records(sheet: Sheet) -> Records:
    """The rows of a sheet as text, without the columns that are empty throughout."""
    rows = {number: [_text(cell) for cell in row] for number, row in sheet.rows.items()}
    used = sorted({j for row in rows.values() for j, cell in enumerate(row) if cell.strip()})
    records = Records([], [], {})
    for number, row in rows.items():
        cells = [row[j] if j < len(row) else "" for j in used]
        if cells and COMMENT.match(cells[0]) and cells[0].strip() != "#":
            records.comments[number] = "\t".join(" ".join(cell.split()) for cell in cells)
        elif "".join(cells).strip():
            records.fields.append(cells)
            records.lines.append(number)
    return records


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return "" if cell is None else str(cell)


def _sheets(content: bytes, source: str) -> Iterator[Sheet]:
    if content.startswith(_COMPOUND):
        if "EncryptedPackage".encode("utf-16-le") in content:
            raise InputError(f"{source} is protected by a password. Save a copy without one.")
        return _calamine_sheets(content, source, "Excel")
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(sum(member.file_size for member in archive.infolist()), source)
    members = archive.namelist()
    if "xl/workbook.xml" in members:
        sheets = _xlsx_sheets(content, source)
        return _noting_formulas(sheets, content) if _has_formulas(archive) else sheets
    if "xl/workbook.bin" in members:
        return _calamine_sheets(content, source, "Excel")
    if "content.xml" in members:
        remark = (
            "cells shown as percentages were read as fractions, so 5% is 0.05. "
            "Save the workbook as xlsx to keep them as percentages."
        )
        found = b'value-type="percentage"' in archive.read("content.xml")
        sheets = _calamine_sheets(content, source, "OpenDocument")
        return (sheet._replace(remark=remark if found else "") for sheet in sheets)
    raise InputError(f"{source} is a zip archive, not a workbook. Unpack it and give the table.")


def _calamine_sheets(content: bytes, source: str, kind: str) -> Iterator[Sheet]:
    calamine = require("python_calamine", "excel", source, kind)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    for sheet in book.sheets_metadata:
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet:
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            visible = sheet.visible == calamine.SheetVisibleEnum.Visible
            yield Sheet(sheet.name, dict(enumerate(rows, 1)), visible)


def _xlsx_rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    sheet.reset_dimensions()  # some programs declare too few rows
    for number, row in enumerate(sheet.iter_rows(), 1):
        if row:
            yield number, row


def _xlsx_sheets(content: bytes, source: str) -> Iterator[Sheet]:
    openpyxl = require("openpyxl", "excel", source, "Excel")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        rows = {number: [_shown(cell) for cell in row] for number, row in _xlsx_rows(sheet)}
        yield Sheet(sheet.title, rows, sheet.sheet_state == "visible")


def _shown(cell: Any) -> Any:
    is_number = type(cell.value) in (int, float)
    if is_number and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{Decimal(repr(cell.value)).scaleb(2):f}%"
    return cell.value


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    """Whether any formula was saved without its result, as programs other than Excel do."""
    sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
    unanswered = re.compile(rb"</f>\s*(<v\s*/>|<v></v>)?\s*</c>")
    return any(unanswered.search(archive.read(name)) for name in sheets)


def _noting_formulas(sheets: Iterator[Sheet], content: bytes) -> Iterator[Sheet]:
    for sheet in sheets:
        import openpyxl

        written = openpyxl.load_workbook(io.BytesIO(content), read_only=True)[sheet.name]
        lost = [
            cell.coordinate
            for number, row in _xlsx_rows(written)
            for cell, value in zip(row, sheet.rows[number], strict=True)
            if cell.data_type == "f" and value is None
        ]
        remark = (
            f"the formulas in {name_rows(lost, 'cell', most=4)} have no result, and were taken as "
            "missing. If they should have one, open the workbook in a spreadsheet and save it."
        )
        yield sheet._replace(remark=remark if lost else "")
