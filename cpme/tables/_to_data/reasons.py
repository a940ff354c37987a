"""Read a column, keeping for each row the reason why its cell cannot be used."""

import numpy as np

from cpme.errors import name_rows
from cpme.tables._table import Table


class Reasons:
    """For each row of a table, the first thing found wrong with it, or ""."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.text = np.full(len(table), "", dtype=object)
        self._cells = np.full(len(table), "", dtype=object)  # those at fault, to quote

    @property
    def fine(self) -> np.ndarray:
        return np.asarray(self.text == "")

    def blame(self, rows: np.ndarray, reason: str, column: str | None = None) -> None:
        """Give a reason to those of the rows that have none yet. `column` holds what to quote."""
        first = rows & self.fine
        self.text[first] = reason
        if column is not None:
            self._cells[first] = self.table.frame[self.table.name(column)].to_numpy()[first]

    def adopt(self, other: "Reasons", among: np.ndarray | bool = True) -> None:
        """Take another's reasons for the rows that have none yet."""
        first = among & self.fine
        self.text[first], self._cells[first] = other.text[first], other._cells[first]

    def unreadable(self, column: str, among: np.ndarray | bool = True) -> None:
        """Blame the cells that are neither a value, a limit nor missing."""
        rows = among & self.table.parsed(column).unreadable
        self.blame(rows, f"{self.table.name(column)} is not a number", column)

    def numbers(self, column: str, blanks: bool = False) -> np.ndarray:
        """A column's plain finite numbers, with NaN and a reason for every other cell.

        A missing cell gets no reason if `blanks` are allowed.
        """
        cells, name = self.table.parsed(column), self.table.name(column)
        self.unreadable(column)
        self.blame(cells.missing & (not blanks), f"{name} is missing")
        self.blame(cells.signs != 0, f"{name} is only a limit", column)
        self.blame(np.isinf(cells.values), f"{name} is infinite")
        values = np.where(np.isfinite(cells.values) & (cells.signs == 0), cells.values, np.nan)
        self.table.warn_of_markers(column, values)
        return values

    def listed(self, among: np.ndarray | bool = True) -> str:
        """An indented line for each distinct reason, which counts and names its rows."""
        lines, chosen = [], among & ~self.fine
        for reason in dict.fromkeys(self.text[chosen]):
            these = chosen & (self.text == reason)
            line = f"\n  {these.sum():,} because {reason}: {name_rows(self.table.rows[these])}"
            cell = self._cells[these][0].strip()[:40]
            lines.append(f"{line} (such as {cell!r})" if cell else line)
        return "".join(lines)
