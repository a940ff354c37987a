"""ECSV, VOTable, IPAC and machine-readable tables, told by their content and read with astropy."""

import io
import re
from functools import partial
from typing import Any

from cpme.tables._choosing import Part
from cpme.tables._libraries import parsing, require
from cpme.tables._memory import from_memory
from cpme.tables._table import Table

_TEXT_READERS = {"ECSV": ("ecsv",), "IPAC": ("ipac",), "MRT": ("mrt", "cds")}
_PADDING = b"\xef\xbb\xbf \t\r\n"


def astro_text_format(text: str) -> str | None:
    """The format of a text, or None if it is none of these."""
    if text.lstrip().startswith("# %ECSV"):
        return "ECSV"
    if re.search(r"^Byte-by-byte Description", text[:20000], re.MULTILINE | re.IGNORECASE):
        return "MRT"
    # Keywords behind backslashes, names between bars, and then rows without bars.
    return "IPAC" if re.match(r"(\\.*\n|[ \t]*\n)*+(\|.*\|[ \t]*\n)++\s*[^|\s]", text) else None


def read_astro_text(text: str, kind: str, source: str) -> Table:
    """Read a text in one of the formats that `astro_text_format` tells."""
    require("astropy.table", "astro", source, kind)
    from astropy.io import ascii as text_tables

    # Lines, not one string, which astropy might take for a path or an address.
    read = partial(text_tables.read, text.strip("\n").split("\n"), guess=False)
    *readers, last = _TEXT_READERS[kind]
    with parsing(source, kind):
        for reader in readers:
            try:
                table = read(format=reader)
            except ValueError:
                continue
            return from_memory(table, source)
        return from_memory(read(format=last), source)


def is_votable(content: bytes) -> bool:
    head = content[:5000].lstrip(_PADDING)
    return head.startswith(b"<") and b"VOTABLE" in head


def votable_parts(content: bytes, source: str) -> list[Part]:
    """The tables of a VOTable document."""
    require("astropy.table", "astro", source, "VOTable")
    from astropy.io import votable

    with parsing(source, "VOTable"):
        if re.search(rb"<(\w+:)?STREAM[^>]*\bhref", content):
            raise ValueError("its rows are kept in another file, which cpme does not fetch")
        document = votable.parse(io.BytesIO(content.lstrip(_PADDING)), verify="ignore")
        return [
            Part(
                "table",
                number,
                tuple(filter(None, [table.name, (table.name or "").split("/")[-1], table.ID])),
                partial(_read_votable, table),
                merit=min(len(table.array), 1),
            )
            for number, table in enumerate(document.iter_tables(), 1)
        ]


def _read_votable(table: Any, source: str) -> Table:
    with parsing(source, "VOTable"):
        return from_memory(table.to_table(use_names_over_ids=True), source)
