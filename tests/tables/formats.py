"""Writers of the formats that tests read. Sheets are lists of rows, in which None is empty."""

import io
import struct
import zipfile

import pandas as pd
import pytest


def workbook(kind, merged=(), **sheets):
    """A cell may be a pair (value, number format). `merged` holds (column, top, bottom) from 0."""
    stream = io.BytesIO()
    if kind == "xls":
        pytest.importorskip("xlrd")
        xlwt = pytest.importorskip("xlwt")
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name, cell_overwrite_ok=True)
            for j, top, bottom in merged:
                sheet.merge(top, bottom, j, j)
            for i, j, value, form in _cells(rows):
                sheet.write(i, j, value, xlwt.easyxf(num_format_str=form))
        book.save(stream)
    elif kind == "xlsx":
        book = pytest.importorskip("openpyxl").Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for i, j, value, form in _cells(rows):
                cell = sheet.cell(i + 1, j + 1, value)
                cell.number_format = form or cell.number_format
            for j, top, bottom in merged:
                sheet.merge_cells(None, top + 1, j + 1, bottom + 1, j + 1)
        book.save(stream)
    else:
        tables = pytest.importorskip("odf.table")
        with pd.ExcelWriter(stream, engine="odf") as writer:
            for name, rows in sheets.items():
                frame = pd.DataFrame([dict(enumerate(row)) for row in rows], dtype=object)
                frame.to_excel(writer, sheet_name=name, header=False, index=False)
                for j, top, bottom in merged:
                    row = writer.sheets[name].getElementsByType(tables.TableRow)[top]
                    row.childNodes[j].setAttribute("numberrowsspanned", bottom - top + 1)
    return stream.getvalue()


def _cells(rows):
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if cell is not None:
                yield i, j, *(cell if isinstance(cell, tuple) else (cell, None))


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def ods(rows):
    """An OpenDocument workbook of this very XML, with the prefixes o(ffice), t(able), (te)x(t)."""
    spaces = " ".join(
        f'xmlns:{letter}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for letter, name in zip("otx", ("office", "table", "text"), strict=True)
    )
    body = f'<o:body><o:spreadsheet><t:table t:name="S">{rows}</t:table></o:spreadsheet></o:body>'
    return zipped({"content.xml": f"<o:document-content {spaces}>{body}</o:document-content>"})


def xlsb(cells):
    """The least of an xlsb workbook, with numbers by (row, column) from 0."""

    def record(kind, data=b""):
        head = [kind] if kind < 128 else [kind % 128 + 128, kind // 128]
        return bytes([*head, len(data)]) + data

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    sheet = record(129) + record(148, bytes(16)) + record(145)
    for (i, j), value in cells.items():
        sheet += record(0, struct.pack("<I13x", i)) + record(5, struct.pack("<IId", j, 0, value))
    book = record(156, bytes(8) + text("r1") + text("S")) + record(144) + record(132)
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = '<Relationships><Relationship Id="r1" Type="{}" Target="{}"/></Relationships>'
    return zipped(
        {
            "_rels/.rels": link.format(f"{kind}/officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": book,
            "xl/_rels/workbook.bin.rels": link.format(f"{kind}/worksheet", "worksheets/sheet1.bin"),
            "xl/worksheets/sheet1.bin": sheet + record(146) + record(130),
        }
    )


def raw_fits(kind, rows, **cards):
    """A FITS table of these very bytes, so that no library decides how a null is stored."""
    fits = pytest.importorskip("astropy.io.fits")
    fields = sum(key.startswith("TFORM") for key in cards)
    header = {"XTENSION": kind, "BITPIX": 8, "NAXIS": 2, "NAXIS1": len(rows[0])}
    header |= {"NAXIS2": len(rows), "PCOUNT": 0, "GCOUNT": 1, "TFIELDS": fields, **cards}
    data = b"".join(rows)
    padding = (b" " if kind == "TABLE" else b"\0") * (-len(data) % 2880)
    heads = fits.PrimaryHDU().header.tostring() + fits.Header(header).tostring()
    return heads.encode() + data + padding
