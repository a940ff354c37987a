"""The cells of a workbook's sheets: xlsx by openpyxl, xls by xlrd and xlsb by calamine.

Only cells that hold something are kept, since a sheet may have formatting, or one stray cell, a
million rows down. calamine fills the whole rectangle, and does not see how a cell is shown, so it
reads only the format that the others cannot.
"""

import io
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from cpme.errors import name_rows
from cpme.tables._decoding import SizeLimit
from cpme.tables._libraries import require
from cpme.tables._number_formats import MARK_OF_LIMIT, is_percentage, shown

READ_AS_FRACTIONS = (
    "cells shown as percentages were read as fractions, so 5% is 0.05. "
    "Save the workbook as xlsx to keep them as percentages."
)
_XLSB_ROW, _XLSB_VALUES = 0, range(2, 12)  # types of record, in [MS-XLSB] 2.3.2


@dataclass
class Sheet:
    """One sheet of a workbook. Its rows count from 1.

    Attributes:
        rows: by row and then by column, the cells that hold anything.
        merged: for each merged cell, its first column and its first and last rows.
        remark: a warning to give if the sheet is read.
    """

    name: str
    visible: bool
    rows: dict[int, dict[int, Any]] = field(default_factory=dict)
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    remark: str = ""

    def put(self, row: int, column: int, value: Any) -> None:
        if value is not None and value != "":
            self.rows.setdefault(row, {})[column] = value


def xlsx_sheets(content: bytes, source: str) -> Iterator[Sheet]:
    """The sheets of an xlsx file.

    This uses openpyxl's own parser of a sheet, which it does not document. Its public readers pad
    every row to its last formatted cell, or make an object for every cell of a merged range.
    """
    openpyxl = require("openpyxl", "excel", source, "Excel")
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_row(self, row: Any) -> Any:
            while len(row) and not len(row[-1]):  # formats, as far as the last column
                del row[-1]
            return super().parse_row(row)

        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell = super().parse_cell(element)
            is_formula = element.find(FORMULA_TAG) is not None
            if is_formula and cell["value"] is None and element.get("t") != "str":
                cell["data_type"] = "f"  # saved without its result, as a script does
            return cell

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, keep_links=False)
    for page in book.worksheets:
        sheet, lost = Sheet(name=page.title, visible=page.sheet_state == "visible"), []
        with page._get_source() as stream:
            parser = Parser(
                stream,
                page._shared_strings,
                data_only=True,
                epoch=book.epoch,
                date_formats=book._date_formats,
                timedelta_formats=book._timedelta_formats,
            )
            for number, cells in parser.parse():
                for cell in cells:
                    value = cell["value"]
                    if cell["data_type"] == "f":
                        lost.append(ReadOnlyCell(page, **cell).coordinate)
                    elif cell["style_id"] and type(value) in (int, float):
                        value = shown(value, ReadOnlyCell(page, **cell).number_format)
                    sheet.put(number, cell["column"], value)
        for area in parser.merged_cells.mergeCell if parser.merged_cells else ():
            sheet.merged.append((area.min_col, area.min_row, area.max_row))
        rules = (rule for area in parser.formatting for rule in area.rules)
        styles = [book._differential_styles[rule.dxfId] for rule in rules if rule.dxfId is not None]
        if any(style.numFmt and MARK_OF_LIMIT.search(style.numFmt.formatCode) for style in styles):
            sheet.remark = (
                "a conditional format shows some numbers as limits, but they were read as values. "
                "Write the limits in the cells, as in <0.5."
            )
        if lost:
            sheet.remark += " Also, " if sheet.remark else ""
            sheet.remark += (
                f"the formulas in {name_rows(lost, 'cell', most=4)} have no result, and were taken "
                "as missing. To get one, open the workbook in a spreadsheet and save it."
            )
        yield sheet


def xls_sheets(content: bytes, source: str, limit: SizeLimit) -> Iterator[Sheet]:
    """The sheets of an xls file."""
    xlrd = require("xlrd", "excel", source, "Excel")
    book = xlrd.open_workbook(
        file_contents=content,
        formatting_info=True,
        ragged_rows=True,
        on_demand=True,
        logfile=io.StringIO(),
    )
    rows = 0
    for index in range(book.nsheets):
        page = book.sheet_by_index(index)
        limit.check(rows=(rows := rows + page.nrows))
        sheet = Sheet(name=page.name, visible=not page.visibility)
        for i in range(page.nrows):
            for j, kind in enumerate(page.row_types(i)):
                if kind in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                    continue
                value = page.cell_value(i, j)
                if kind == xlrd.XL_CELL_NUMBER:
                    style = book.format_map.get(book.xf_list[page.cell_xf_index(i, j)].format_key)
                    number_format = (style and style.format_str) or ""
                    value = shown(value, number_format, percentages=False)
                    if is_percentage(number_format):
                        sheet.remark = READ_AS_FRACTIONS
                elif kind == xlrd.XL_CELL_DATE:
                    moment = xlrd.xldate_as_datetime(value, book.datemode)
                    value = moment if value >= 1 else moment.time()
                elif kind == xlrd.XL_CELL_ERROR:
                    value = xlrd.error_text_from_code[value]
                elif kind == xlrd.XL_CELL_BOOLEAN:
                    value = bool(value)
                sheet.put(i + 1, j, value)
        sheet.merged = [(left, top + 1, bottom) for top, bottom, left, _ in page.merged_cells]
        book.unload_sheet(index)
        yield sheet


def xlsb_sheets(content: bytes, source: str, limit: SizeLimit) -> Iterator[Sheet]:
    """The sheets of an xlsb file."""
    calamine = require("python_calamine", "excel", source, "Excel")
    archive = zipfile.ZipFile(io.BytesIO(content))
    names = [name for name in archive.namelist() if name.endswith(".bin") and "sheets/sh" in name]
    extents = [_xlsb_extent(archive.read(name)) for name in names]
    limit.check(rows=sum(rows for rows, _ in extents), cells=sum(r * c for r, c in extents))
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    for page in book.sheets_metadata:
        if page.typ == calamine.SheetTypeEnum.WorkSheet:
            sheet = Sheet(name=page.name, visible=page.visible == calamine.SheetVisibleEnum.Visible)
            rows = book.get_sheet_by_name(page.name).to_python(skip_empty_area=False)
            for number, row in enumerate(rows, 1):
                for column, value in enumerate(row):
                    sheet.put(number, column, value)
            yield sheet


def _xlsb_extent(records: bytes) -> tuple[int, int]:
    """How many rows and columns reach a sheet's last values, whatever the sheet declares."""
    stream = io.BytesIO(records)

    def number() -> int:  # seven bits in a byte, whose eighth says that more follow
        byte = stream.read(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * number()

    row = rows = columns = 0
    while stream.tell() < len(records):
        kind = number()
        position = int.from_bytes(stream.read(number())[:4], "little") + 1
        if kind == _XLSB_ROW:
            row = position
        elif kind in _XLSB_VALUES:
            rows, columns = max(rows, row), max(columns, position)
    return rows, columns
