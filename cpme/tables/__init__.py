"""Tables as people really have them: one reader for every format, and a safe CSV writer."""

from cpme.tables._memory import is_table
from cpme.tables._reader import read_table
from cpme.tables._table import Table
from cpme.tables._writer import write_csv

__all__ = ["Table", "is_table", "read_table", "write_csv"]
