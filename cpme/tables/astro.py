"""Self-describing astronomical formats, told by their content and read with astropy."""

import io
import re
import warnings
from typing import Any

import numpy as np

from cpme.errors import InputError
from cpme.tables.table import Table, build_table

_TEXT_READERS = {"ECSV": ("ecsv",), "IPAC": ("ipac",), "MRT": ("mrt", "cds")}


def binary_format(content: bytes) -> str | None:
    """The format of content that must reach its reader as bytes."""
    head = content[:5000].lstrip(b"\xef\xbb\xbf \t\r\n")
    if head.startswith(b"SIMPLE  ="):
        return "FITS"
    return "VOTable" if head.startswith(b"<") and b"VOTABLE" in head else None


def text_format(text: str) -> str | None:
    """The format of a text, or None for plain delimited text."""
    if text.lstrip().startswith("# %ECSV"):
        return "ECSV"
    if re.search(r"^Byte-by-byte Description", text[:20000], re.MULTILINE | re.IGNORECASE):
        return "MRT"
    # Keywords behind backslashes, names between bars, and then rows without bars.
    return "IPAC" if re.match(r"(\\.*\n|[ \t]*\n)*+(\|.*\|[ \t]*\n)++\s*[^|\s]", text) else None


def read_astro(content: bytes | str, kind: str, source: str) -> Table:
    """Read the first table in a file of one of these formats."""
    try:
        import astropy.table  # noqa: F401
    except ImportError:
        raise InputError(
            f"{source} is in the {kind} format, which needs astropy. Install it with "
            '`pip install ".[astro]"` in the cpme folder, or save the table as CSV.'
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # remarks on units and on the standards' fine print
            table = _parse(content, kind)
            columns = list(table.itercols())
            cells = np.empty((len(table), len(columns)), dtype=object)
            for j, column in enumerate(columns):
                cells[:, j] = _as_text(column)
    except Exception as error:  # astropy's parsers raise many kinds on a damaged file
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0][:200]
        raise InputError(
            f"{source} looks like {kind} but cannot be read: {reason}. "
            "If it is cut off or damaged, fetch it again."
        ) from None
    if not cells.size:
        raise InputError(f"{source} has no rows of data.")
    units = [str(column.unit or "") for column in columns]
    return build_table(source, [column.name for column in columns], cells, units=units)


def _parse(content: bytes | str, kind: str) -> Any:
    from astropy.io import ascii as text_tables
    from astropy.table import Table as AstroTable

    if isinstance(content, bytes):
        if kind == "FITS":
            return AstroTable.read(io.BytesIO(content), format="fits")
        from astropy.io import votable

        if re.search(rb"<(\w+:)?STREAM[^>]*\bhref", content):
            raise ValueError("its rows are kept in another file, which cpme does not fetch")
        stream = io.BytesIO(content.lstrip(b"\xef\xbb\xbf \t\r\n"))
        first = votable.parse(stream, verify="ignore").get_first_table()
        return first.to_table(use_names_over_ids=True)
    # Lines, not one string, which astropy might take for a path or an address.
    lines = content.strip("\n").split("\n")
    *readers, last = _TEXT_READERS[kind]
    for reader in readers:
        try:
            return text_tables.read(lines, format=reader, guess=False)
        except ValueError:
            continue
    return text_tables.read(lines, format=last, guess=False)


def _as_text(column: Any) -> list[str]:
    values = np.asarray(np.ma.getdata(column))
    if values.ndim > 1:
        return [str(cell) for cell in column.tolist()]
    if values.dtype.kind == "f":  # the shortest spelling at the column's own precision
        cells = values.astype(values.dtype.newbyteorder("=")).astype(str).tolist()
    else:
        cells = [
            (v.decode(errors="replace") if isinstance(v, bytes) else str(v)).rstrip()
            for v in values.tolist()
        ]
    hidden = np.ma.getmaskarray(column)
    return ["" if masked else cell for cell, masked in zip(cells, hidden, strict=True)]
