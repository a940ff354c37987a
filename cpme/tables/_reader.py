"""`read_table`: any supported file, told by its content, to a `Table`."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from cpme._util.wording import warn
from cpme.errors import InputError
from cpme.tables._astro import (
    astro_text_format,
    description_of,
    is_votable,
    read_astro_text,
    votable_parts,
)
from cpme.tables._choosing import Part, choose, only
from cpme.tables._decoding import SizeLimit, check_text, decode, read_file
from cpme.tables._delimited import delimited_parts
from cpme.tables._filters import passes
from cpme.tables._fits import fits_parts, is_fits
from cpme.tables._latex import is_latex, latex_parts
from cpme.tables._memory import from_memory, is_table
from cpme.tables._parquet import is_parquet, parquet_parts
from cpme.tables._table import Table
from cpme.tables._workbook import is_workbook, workbook_parts

# Any stands for the tables of optional libraries, such as astropy's.
Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table | Any

_BINARY_FORMATS = (
    (is_fits, fits_parts),
    (is_votable, votable_parts),
    (is_parquet, parquet_parts),
    (is_workbook, workbook_parts),
)


def read_table(
    path: Source,
    *,
    table: str | int | None = None,
    missing: Iterable[str | float] | str | float = (),
    where: Iterable[str] | str = (),
    table_option: str = "table",
) -> Table:
    """Read text, a workbook, Parquet, LaTeX, JSON, ECSV, FITS, a VOTable, IPAC or MRT.

    Args:
        path: a file, which may be gzipped; or a table in memory, such as a DataFrame, an astropy
            table, a record array or a dict of columns.
        table: the name or number of the sheet, HDU or table to read, if the file has several.
        missing: markers of a missing value, such as -999; "COLUMN=VALUE" for one column only.
        where: filters that a row must all pass, such as "flag==0", "z<0.1" or "type==a|b".
        table_option: what messages call `table`, for a caller that offers it by another name.

    >>> frame = pd.DataFrame({"Mass": ["1.5", "-99", "3"], "limit": [0, 0, 1]})
    >>> read_table(frame, missing=[-99], where=["limit==0"]).numbers("mass")
    array([1.5, nan])
    """
    if isinstance(path, str | os.PathLike):
        found = _from_file(path, table, table_option)
    elif is_table(path):
        parts = only(lambda source: from_memory(path, source))
        found = choose(parts, "the table", table, table_option)
    else:
        raise InputError(
            f"Cannot read a table from a {type(path).__name__}. Give the name of a file, a "
            "DataFrame, an astropy table, a record array or a dict of columns."
        )
    markers = [missing] if isinstance(missing, str | int | float) else missing
    found = replace(found, missing=(*found.missing, *_place_markers(found, markers)))
    for condition in [where] if isinstance(where, str) else where:
        keep = passes(found, condition)
        if not keep.any():
            raise InputError(
                f"{found.source}: the filter {condition!r} leaves none of {len(found)} rows. "
                "Check its value against the column."
            )
        found = replace(found[keep], filtered=found.filtered + int((~keep).sum()))
    return found


def parse_table(
    content: bytes, source: str, table: str | int | None = None, table_option: str = "table"
) -> Table:
    """Read the content of a file; `source` names it in messages."""
    limit = SizeLimit(source=source, stored=len(content))
    return choose(_parts(content, source, limit), source, table, table_option)


def _from_file(path: str | os.PathLike[str], table: str | int | None, table_option: str) -> Table:
    source, file = os.fspath(path), Path(path).expanduser()
    try:
        content, limit = read_file(file)
        parts = _parts(content, source, limit, description_of(file))
        return choose(parts, source, table, table_option)
    except MemoryError:
        raise InputError(
            f"There is not enough memory to read {source}. Export only the rows and columns that "
            "you need, or split the table."
        ) from None


def _parts(content: bytes, source: str, limit: SizeLimit, description: str = "") -> list[Part]:
    for recognises, parts in _BINARY_FORMATS:
        if recognises(content):
            return parts(content, source, limit)
    text = decode(content, source)
    check_text(text, limit)
    if description and not astro_text_format(text):
        text = description + text
    if kind := astro_text_format(text):
        return only(lambda source: read_astro_text(text, kind, source, limit))
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise InputError(f"{source} is a web page or XML, not a table. Download the table as CSV.")
    if text.startswith("version https://git-lfs"):
        raise InputError(f"{source} is only a Git LFS pointer. Run `git lfs pull` to get it.")
    if re.match(r'\s*(\[\s*\{|\{\s*")', text):
        return only(lambda source: _from_json(text, source, limit))
    return latex_parts(text, source, limit) if is_latex(text) else delimited_parts(text, source)


def _place_markers(
    table: Table, markers: Iterable[str | float]
) -> Iterator[tuple[int | None, str]]:
    for marker in markers:
        column, _, value = str(marker).rpartition("=")
        if column and not table.has(column):  # no error: one list may serve several tables
            warn(f"{table.source} has no column {column!r}, so it ignores the marker {marker!r}.")
        else:
            yield table.index(column) if column else None, value.strip()


def _from_json(text: str, source: str, limit: SizeLimit) -> Table:
    try:
        records = json.loads(text, parse_float=str, parse_int=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is damaged JSON: {error}. Fetch it again.") from None
    if not isinstance(records, list) or not all(isinstance(row, dict) for row in records):
        raise InputError(f"{source} is JSON but not a list of rows. Save the table as CSV.")
    columns = len(set().union(*records))
    limit.check(rows=len(records), columns=columns, cells=len(records) * columns)
    return from_memory(pd.DataFrame(records, dtype=object), source)
