"""Parquet files, read with pyarrow."""

import io
import json
from collections.abc import Iterator
from functools import partial
from typing import Any
from xml.etree import ElementTree

from cpme.tables._choosing import Part, only
from cpme.tables._decoding import MAX_BYTES, SizeLimit
from cpme.tables._fields import Field, frame_fields, from_fields, named_fields
from cpme.tables._libraries import parsing, require
from cpme.tables._table import Table

_BYTES_IN_A_CELL = 4  # the least that it would take in a text file, roughly


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1") and b"\0" in content[:2000]  # not a column named PAR1


def parquet_parts(content: bytes, source: str, limit: SizeLimit) -> list[Part]:
    """The one table of a Parquet file."""
    return only(partial(_read, content, limit))


def _read(content: bytes, limit: SizeLimit, source: str) -> Table:
    parquet = require("pyarrow.parquet", "parquet", source, "Parquet")
    with parsing(source, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        _check_size(content, file, limit)
        if b"table_meta_yaml" in (file.schema_arrow.metadata or {}):
            # Only astropy can read the units and masks that it keeps there.
            astropy = require("astropy.table", "astro", source, "astropy Parquet")
            table = astropy.Table.read(io.BytesIO(content), format="parquet")
            return from_fields(named_fields(table.columns), source)
        return from_fields(arrow_fields(file.read(use_threads=False)), source)


def _check_size(content: bytes, file: Any, limit: SizeLimit) -> None:
    """Count the cells from the metadata, and then the text, which may be one string repeated."""
    from pyarrow import parquet

    groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
    columns = [[group.column(j) for group in groups] for j in range(len(file.schema))]
    cells = size = 0
    for column, chunks in zip(file.schema, columns, strict=True):
        count = sum(chunk.num_values for chunk in chunks)
        stored = sum(chunk.total_uncompressed_size for chunk in chunks)
        cells += count
        size += max(stored, count * max(column.length, _BYTES_IN_A_CELL))
    check = partial(limit.check, rows=file.metadata.num_rows, columns=len(columns), cells=cells)
    check(characters=size)
    size = 0
    for column, chunks in zip(file.schema, columns, strict=True):
        if column.physical_type != "BYTE_ARRAY":
            continue
        coded, rows = [column.path], 2**16
        if any("DELTA" in encoding for chunk in chunks for encoding in chunk.encodings):
            # These have no dictionary, but no string is longer than the chunk that holds it.
            coded, rows = [], MAX_BYTES // 5 // max(c.total_uncompressed_size for c in chunks) + 1
        reader = parquet.ParquetFile(io.BytesIO(content), read_dictionary=coded)
        for group in range(len(groups)):
            for batch in reader.iter_batches(rows, [group], [column.path], use_threads=False):
                size += sum(map(_length_of_text, batch.columns))
                check(characters=size)


def _length_of_text(array: Any) -> int:
    """The bytes that an array's strings take once each repeat is written out."""
    from pyarrow import compute, types

    array = getattr(array, "storage", array)
    if types.is_dictionary(array.type):
        lengths = compute.binary_length(array.dictionary).take(array.indices)
        return compute.sum(lengths).as_py() or 0
    if types.is_struct(array.type):
        return sum(map(_length_of_text, array.flatten()))
    return _length_of_text(array.values) if types.is_nested(array.type) else array.nbytes


def arrow_fields(table: Any) -> Iterator[Field]:
    """The columns of an Arrow table, with the units that pandas, a VOTable or Arrow declare."""
    about = table.schema.metadata or {}
    declared = json.loads(about.get(b"PANDAS_ATTRS", "{}")).get("units")
    units = (
        {name: str(unit or "") for name, unit in declared.items()} if type(declared) is dict else {}
    )
    if votable := about.get(b"IVOA.VOTable-Parquet.content"):
        described = ElementTree.fromstring(votable).findall(".//{*}FIELD")
        for name, field in zip(table.column_names, described, strict=False):
            own = field.get("name")
            units[own if own in table.column_names else name] = field.get("unit", "")
    for field in table.schema:
        metadata = field.metadata or {}
        if unit := metadata.get(b"unit") or metadata.get(b"units"):
            units[field.name] = unit.decode()
    frame = table.to_pandas(integer_object_nulls=True, date_as_object=False, use_threads=False)
    for column in frame_fields(frame):
        yield column._replace(unit=units.get(column.name) or column.unit)
