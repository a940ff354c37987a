"""Writers of the formats that tests read. Sheets are lists of rows, in which None is empty."""

import io

import pandas as pd
import pytest


def workbook(kind, **sheets):
    stream = io.BytesIO()
    pytest.importorskip("openpyxl" if kind == "xlsx" else "python_calamine")
    if kind == "xls":
        book = pytest.importorskip("xlwt").Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    sheet.write(i, j, cell)
        book.save(stream)
    else:
        engine = pytest.importorskip({"xlsx": "openpyxl", "ods": "odf"}[kind]).__name__
        with pd.ExcelWriter(stream, engine=engine) as writer:
            for name, rows in sheets.items():
                frame = pd.DataFrame([dict(enumerate(row)) for row in rows], dtype=object)
                frame.to_excel(writer, sheet_name=name, header=False, index=False)
    return stream.getvalue()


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
