"""`read_table`: any supported file, told by its content, to a `Table`."""

import json
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from cpme.errors import CpmeWarning, InputError
from cpme.tables.astro import binary_format, read_astro, text_format
from cpme.tables.decoding import decode, read_bytes
from cpme.tables.delimited import read_delimited
from cpme.tables.filters import passes
from cpme.tables.table import Table, build_table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table


def read_table(
    path: Source,
    *,
    missing: Iterable[str | float] | str | float = (),
    where: Iterable[str] | str = (),
) -> Table:
    """Read CSV, TSV, whitespace text or JSON, and with astropy ECSV, FITS, VOTable, IPAC or MRT.

    Args:
        path: a file, which may be gzipped; or a DataFrame or `Table` already in memory.
        missing: markers of a missing value, such as -999; "COLUMN=VALUE" for one column only.
        where: filters that a row must all pass, such as "flag==0", "z<0.1" or "type==a|b".

    >>> frame = pd.DataFrame({"Mass": ["1.5", "-99", "3"], "limit": [0, 0, 1]})
    >>> read_table(frame, missing=[-99], where=["limit==0"]).numbers("mass")
    array([1.5, nan])
    """
    if isinstance(path, Table):
        table = path
    elif isinstance(path, pd.DataFrame):
        table = _from_frame(path, "the table")
    else:
        table = parse_table(read_bytes(Path(path).expanduser()), os.fspath(path))
    markers = [missing] if isinstance(missing, str | int | float) else missing
    table = replace(table, missing=(*table.missing, *_place_markers(table, markers)))
    for condition in [where] if isinstance(where, str) else where:
        keep = passes(table, condition)
        if not keep.any():
            raise InputError(
                f"{table.source}: the filter {condition!r} leaves none of {len(table)} rows. "
                "Check its value against the column."
            )
        table = replace(table[keep], filtered=table.filtered + int((~keep).sum()))
    return table


def parse_table(content: bytes, source: str) -> Table:
    """Read the content of a file; `source` names it in messages."""
    if kind := binary_format(content):
        return read_astro(content, kind, source)
    text = decode(content, source)
    if kind := text_format(text):
        return read_astro(text, kind, source)
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise InputError(f"{source} is a web page or XML, not a table. Download the table as CSV.")
    if text.startswith("version https://git-lfs"):
        raise InputError(f"{source} is only a Git LFS pointer. Run `git lfs pull` to get it.")
    if re.match(r'\s*(\[\s*\{|\{\s*")', text):
        return _from_json(text, source)
    return read_delimited(text, source)


def _place_markers(
    table: Table, markers: Iterable[str | float]
) -> Iterator[tuple[int | None, str]]:
    for marker in markers:
        column, _, value = str(marker).rpartition("=")
        if column and not table.has(column):  # no error: one list may serve several tables
            warnings.warn(
                f"{table.source} has no column {column!r}, so it ignores the marker {marker!r}.",
                CpmeWarning,
                stacklevel=3,
            )
        else:
            yield table.index(column) if column else None, value.strip()


def _from_json(text: str, source: str) -> Table:
    try:
        records = json.loads(text, parse_float=str, parse_int=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is damaged JSON: {error}. Fetch it again.") from None
    if not isinstance(records, list) or not all(isinstance(row, dict) for row in records):
        raise InputError(f"{source} is JSON but not a list of rows. Save the table as CSV.")
    return _from_frame(pd.DataFrame(records, dtype=object), source)


def _from_frame(frame: pd.DataFrame, source: str) -> Table:
    if frame.empty:
        raise InputError(f"There are no rows of data in {source}.")
    cells = np.empty(frame.shape, dtype=object)
    for j in range(frame.shape[1]):
        column = frame.iloc[:, j]
        cells[:, j] = [str(value) for value in column.to_numpy()]
        cells[column.isna().to_numpy(), j] = ""
    return build_table(source, [str(name) for name in frame.columns], cells)
