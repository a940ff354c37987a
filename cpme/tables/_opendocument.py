"""The cells of an OpenDocument workbook.

The format writes a run of equal rows or cells once, with a count. The libraries that read it
write every run out, empty or not, so that a file of 1 kB can take all the memory.
"""

import re
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element, iterparse

from cpme.tables._decoding import SizeLimit
from cpme.tables._number_formats import MARK_OF_LIMIT
from cpme.tables._sheets import READ_AS_FRACTIONS, Sheet

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "style", "table", "text")
)
_NOT_THE_NUMBER = re.compile(rf"{MARK_OF_LIMIT.pattern}|^(#[A-Z]|Err:)|^\D*[A-Za-z]\D*$")


def ods_sheets(stream: IO[bytes], limit: SizeLimit) -> Iterator[Sheet]:
    """The sheets in the file content.xml of a workbook."""
    hidden_styles = set()
    sheet, number, cells = Sheet(name="", visible=True), 1, 0
    for _, element in iterparse(stream):
        if element.tag in (_TEXT + "s", _TEXT + "tab", _TEXT + "line-break"):
            element.text = " "
        elif element.tag == _STYLE + "style":
            if any(part.get(_TABLE + "display") == "false" for part in element):
                hidden_styles.add(element.get(_STYLE + "name"))
        elif element.tag == _TABLE + "table-row":
            height, column = _count(element, "rows-repeated"), 0
            for cell in element:
                width, value = _count(cell, "columns-repeated"), _value(cell)
                if value != "":
                    cells += width * height
                    limit.check(cells=2 * cells, rows=len(sheet.rows) + height)
                    run = dict.fromkeys(range(column, column + width), value)
                    for row in range(number, number + height):
                        sheet.rows.setdefault(row, {}).update(run)
                    if (span := _count(cell, "rows-spanned")) > 1:
                        sheet.merged += [(j, number, number + span - 1) for j in run]
                    if cell.get(_OFFICE + "value-type") == "percentage":
                        sheet.remark = READ_AS_FRACTIONS
                column += width
            number += height
            element.clear()
        elif element.tag == _TABLE + "table":
            sheet.name = element.get(_TABLE + "name", "")
            sheet.visible = element.get(_TABLE + "style-name") not in hidden_styles
            yield sheet
            sheet, number = Sheet(name="", visible=True), 1


def _count(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)


def _value(cell: Element) -> str | float | bool:
    """The stored value of a cell; or its text, if that shows a limit, a word or an error."""
    text = "\n".join("".join(part.itertext()) for part in cell.iterfind(_TEXT + "p"))
    kind = cell.get(_OFFICE + "value-type")
    if kind in ("float", "percentage", "currency") and not _NOT_THE_NUMBER.search(text):
        return float(cell.attrib[_OFFICE + "value"])
    if kind == "boolean":
        return cell.get(_OFFICE + "boolean-value", "").lower() == "true"
    return cell.get(_OFFICE + "date-value") or cell.get(_OFFICE + "string-value") or text
