"""ECSV, VOTable, IPAC and machine-readable tables, told by their content and read with astropy."""

import io
import math
import re
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cpme.tables._choosing import Part
from cpme.tables._decoding import SizeLimit, read_bytes
from cpme.tables._libraries import parsing, require
from cpme.tables._memory import from_memory
from cpme.tables._table import Table

_DESCRIPTION = re.compile(  # the files that it is for, and its lines up to the third rule
    r"^Byte-by-byte Description of files?:(.*)\n(?:(?:(?![-=]{6}).*\n)*+[-=]{6}.*\n){3}",
    re.MULTILINE | re.IGNORECASE,
)
# astropy overlooks the null of a column whose explanation starts with the * of a note.
_NOTE_BEFORE_NULL = re.compile(r"(?m)^([\d -]{1,20} [AIFE][\d.]+ +\S+ +\S+ +)\*(?=[][?])")
_PADDING = b"\xef\xbb\xbf \t\r\n"


def astro_text_format(text: str) -> str | None:
    """The format of a text, or None if it is none of these."""
    if text.lstrip().startswith("# %ECSV"):
        return "ECSV"
    if re.search(r"^Byte-by-byte Description", text[:20000], re.MULTILINE | re.IGNORECASE):
        return "MRT"
    # Keywords behind backslashes, names between bars, and then rows without bars.
    return "IPAC" if re.match(r"(\\.*\n|[ \t]*\n)*+(\|.*\|[ \t]*\n)++\s*[^|\s]", text) else None


def description_of(path: Path) -> str:
    """What a CDS ReadMe beside a file says of its columns, or "". With the rows it is an MRT."""
    for name in ("ReadMe", "ReadMe.txt", "README", "readme.txt"):
        if (readme := path.parent / name).is_file() and readme != path:
            text = read_bytes(readme).decode(errors="replace").replace("\r\n", "\n")
            for found in _DESCRIPTION.finditer(text + "\n"):
                files = re.findall(r"[^\s,]+", found[1])
                if any(fnmatch(path.name.removesuffix(".gz"), pattern) for pattern in files):
                    return found[0]
    return ""


def read_astro_text(text: str, kind: str, source: str, limit: SizeLimit) -> Table:
    """Read a text in one of the formats that `astro_text_format` tells."""
    require("astropy.table", "astro", source, kind)
    # Lines, not one string, which astropy might take for a path or an address.
    lines = _NOTE_BEFORE_NULL.sub(r"\1", text).strip("\n").split("\n")
    # astropy gives every cell of a column the room of its longest, and a short line every column.
    longest = max((len(line) for line in lines if not line.startswith("#")), default=0)
    columns = len(re.findall(r"(?m)^[\d -]+ [AIFE]\d", text)) if kind == "MRT" else 0
    if kind == "IPAC":
        columns = max(line.count("|") for line in lines)
    limit.check(cells=len(lines) * max(columns, longest // 15))
    with parsing(source, kind):
        try:
            table = _read_lines(lines, kind.title())
        except ValueError:
            if kind != "MRT":
                raise
            table = _read_lines(lines, "Cds")
        return replace(from_memory(table, source), follows_cds=kind == "MRT")


def _read_lines(lines: list[str], reader_name: str) -> Any:
    """An astropy table in which a null is missing however it is written, 0 as 0.00."""
    from astropy.io import ascii as text_tables
    from astropy.table import MaskedColumn

    reader = text_tables.get_reader(getattr(text_tables, reader_name), fill_values=[("", "0")])
    table = reader.read(lines)
    for null, _, *names in reader.data.fill_values:  # astropy compares these as text
        for name in names:
            if isinstance(null, str) and table[name].dtype.kind in "iuf":
                with suppress(ValueError):
                    table[name] = MaskedColumn(table[name])
                    table[name].mask |= np.asarray(table[name]) == float(null)
    return table


def is_votable(content: bytes) -> bool:
    head = content[:5000].lstrip(_PADDING)
    return head.startswith(b"<") and b"VOTABLE" in head


def votable_parts(content: bytes, source: str, limit: SizeLimit) -> list[Part]:
    """The tables of a VOTable document."""
    require("astropy.table", "astro", source, "VOTable")
    from astropy.io import votable

    with parsing(source, "VOTable"):
        if re.search(rb"<(\w+:)?STREAM[^>]*\bhref", content):
            raise ValueError("its rows are kept in another file, which cpme does not fetch")
        _check_votable(content, limit)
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


def _check_votable(content: bytes, limit: SizeLimit) -> None:
    """astropy makes room for the rows and the sizes of arrays that a table only declares."""
    if b"<!ENTITY" in content:
        raise ValueError("it defines XML entities, which cpme does not expand")
    rows = cells = characters = 0
    for table in re.split(rb"<(?:\w+:)?TABLE\b", content)[1:]:
        declared = re.match(rb"[^>]*\bnrows\s*=\s*.(\d+)", table)
        written = table.count(b"<TR") + table.count(b":TR") // 2
        count = max(int(declared[1]) if declared else 0, written, 512)  # it reads 512 at a time
        rows += count
        for field in re.findall(rb"<(?:\w+:)?FIELD\b[^>]*", table):
            shape = re.search(rb"arraysize\s*=\s*.([\dx]*)", field)
            size = math.prod(map(int, re.findall(rb"\d+", shape[1]))) if shape else 1
            is_text = re.search(rb"datatype\s*=\s*.(char|unicodeChar)", field)
            cells += count * (1 if is_text else size)
            characters += count * size
    limit.check(rows=rows, cells=cells + characters // 15)


def _read_votable(table: Any, source: str) -> Table:
    with parsing(source, "VOTable"):
        return from_memory(table.to_table(use_names_over_ids=True), source)
