"""Tables in memory: DataFrames, astropy and Arrow tables, record arrays and dicts."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cpme.tables._fields import Field, frame_fields, from_fields, named_fields
from cpme.tables._fits import record_fields
from cpme.tables._parquet import arrow_fields
from cpme.tables._table import Table


def is_table(value: object) -> bool:
    """Whether `read_table` takes this for a table in memory."""
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None
    return (
        isinstance(value, Table | pd.DataFrame | Mapping)
        or hasattr(type(value), "itercols")  # astropy
        or (hasattr(type(value), "to_pandas") and hasattr(type(value), "schema"))  # Arrow, Polars
    )


def from_memory(table: Any, source: str) -> Table:
    """Read anything that `is_table` accepts, with its units, and with what it masks as missing."""
    return table if isinstance(table, Table) else from_fields(_fields(table), source)


def _fields(table: Any) -> Iterator[Field]:
    if isinstance(table, pd.DataFrame):
        return frame_fields(table)
    if isinstance(table, np.ndarray):
        if hasattr(type(table), "columns"):  # the data of an HDU, which knows its nulls and units
            return record_fields(table)
        return named_fields({name: table[name] for name in table.dtype.names or ()})
    if isinstance(table, Mapping):
        return named_fields(table)
    if hasattr(type(table), "itercols"):
        return named_fields(table.columns)
    return arrow_fields(table.to_arrow() if hasattr(type(table), "to_arrow") else table)
