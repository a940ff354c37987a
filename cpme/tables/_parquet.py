"""Parquet files, read with pyarrow."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

from cpme.tables._choosing import Part, only
from cpme.tables._decoding import check_size
from cpme.tables._fields import Field, frame_fields, from_fields, named_fields
from cpme.tables._libraries import parsing, require
from cpme.tables._table import Table

_BYTES_IN_A_CELL = 4  # the least that it would take in a text file, roughly


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1") and b"\0" in content[:2000]  # not a column named PAR1


def parquet_parts(content: bytes, source: str) -> list[Part]:
    """The one table of a Parquet file."""
    return only(partial(_read, content))


def _read(content: bytes, source: str) -> Table:
    parquet = require("pyarrow.parquet", "parquet", source, "Parquet")
    with parsing(source, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        check_size(file.metadata.num_rows * file.metadata.num_columns * _BYTES_IN_A_CELL, source)
        if b"table_meta_yaml" in (file.schema_arrow.metadata or {}):
            # Only astropy can read the units and masks that it keeps there.
            astropy = require("astropy.table", "astro", source, "astropy Parquet")
            table = astropy.Table.read(io.BytesIO(content), format="parquet")
            return from_fields(named_fields(table.columns), source)
        return from_fields(arrow_fields(file.read(use_threads=False)), source)


def arrow_fields(table: Any) -> Iterator[Field]:
    """The columns of an Arrow table, with the units in the metadata of its fields."""
    units = {}
    for field in table.schema:
        metadata = field.metadata or {}
        units[field.name] = (metadata.get(b"unit") or metadata.get(b"units") or b"").decode()
    frame = table.to_pandas(integer_object_nulls=True, date_as_object=False, use_threads=False)
    for column in frame_fields(frame):
        yield column._replace(unit=units.get(column.name) or column.unit)
