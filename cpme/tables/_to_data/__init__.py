"""From a table to `Data`.

`api` takes the options, `roles` finds their columns, `rows` reads them with `bars` and `limits`,
and `result` holds what was read. The modules `suspect_*` only warn.
"""

from cpme.tables._to_data.api import to_data
from cpme.tables._to_data.result import TableData

__all__ = ["TableData", "to_data"]
