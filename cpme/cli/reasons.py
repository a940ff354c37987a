"""Read a column, keeping for each row the reason why its cell cannot be used."""

from dataclasses import replace

import numpy as np

from cpme.errors import name_rows
from cpme.tables import Table


class Reasons:
    """For each row of a table, the first thing found wrong with it, or ""."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.text = np.full(len(table), "", dtype=object)

    @property
    def fine(self) -> np.ndarray:
        return np.asarray(self.text == "")

    def blame(self, rows: np.ndarray, reason: str | np.ndarray) -> None:
        """Give a reason to those of the rows that have none yet."""
        self.text = np.where(rows & self.fine, reason, self.text)

    def screen(self, column: str, values: np.ndarray, blanks: bool = False) -> np.ndarray:
        """A column's values, with NaN for each that is no finite number.

        An empty cell or a marker gets a reason too, unless `blanks` are allowed.
        """
        table, name = self.table, self.table.name(column)
        if (absent := np.isnan(values)).any():
            marker = ~np.isnan(replace(table, missing=()).numbers(column, warn=False))
            blank = absent & (marker | (table.text(column) == ""))
            self.blame(blank & (not blanks), f"{name} is missing")
            self.blame(absent & ~blank, f"{name} is not a number")
        self.blame(np.isinf(values), f"{name} is infinite")
        return np.where(np.isfinite(values), values, np.nan)

    def numbers(self, column: str, blanks: bool = False) -> np.ndarray:
        """Read a column and `screen` it."""
        return self.screen(column, self.table.numbers(column), blanks)

    def listed(self, among: np.ndarray | bool = True) -> str:
        """An indented line for each distinct reason, which counts and names its rows."""
        lines, chosen = [], among & ~self.fine
        for reason in dict.fromkeys(self.text[chosen]):
            rows = self.table.rows[chosen & (self.text == reason)]
            lines.append(f"\n  {len(rows):,} because {reason}: {name_rows(rows)}")
        return "".join(lines)
