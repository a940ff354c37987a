"""Tables as people really have them: one reader, one way to `Data`, and a safe CSV writer."""

from cpme.tables._memory import is_table
from cpme.tables._reader import read_table
from cpme.tables._table import Table
from cpme.tables._to_data import TableData, to_data
from cpme.tables._writer import write_csv

__all__ = ["Table", "TableData", "is_table", "read_table", "to_data", "write_csv"]
