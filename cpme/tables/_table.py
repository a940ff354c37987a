"""A table of cells as they were written, with columns read as numbers or text on request."""

import difflib
import re
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cpme.errors import CpmeWarning, InputError, name_rows
from cpme.tables._cells import AmbiguousNumber, is_blank, parse_numbers
from cpme.tables._dates import MJD, as_mjd
from cpme.tables._headings import split_heading
from cpme.tables._markers import likely_markers
from cpme.tables._measurements import split_limit, split_measurement

Column = str | int


def _spelled_out(letter: re.Match[str]) -> str:
    """A Greek letter as it would be typed."""
    return unicodedata.name(letter[0]).split()[-1].lower().replace("lamda", "lambda")


def _fold(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).casefold()
    name = re.sub("[\\u03b1-\\u03c9]", _spelled_out, name)
    return re.sub(r"^\s*#(?=\s*\w)|[\s_]+|(?<=[a-z])-(?=[a-z])", "", name)


@dataclass(frozen=True, eq=False)
class Table:
    """What `read_table` returns. Columns go by name, or by number counting from 1.

    Attributes:
        source: the name of the file, for messages.
        frame: every cell as a string, as it was written.
        rows: for each row, its line in a text file or else its position from 1.
        header: the names as written; empty if the file has none.
        units: the unit that the file declares for each column, or "".
        decimal: the decimal mark, if the file shows one.
        missing: markers of missing values, as (column index or None for all, marker).
        filtered: how many rows the row filters removed.
        error_columns: for each column with cells such as 1.2±0.1, the columns made of its errors,
            all as positions in `frame`.
    """

    source: str
    frame: pd.DataFrame = field(repr=False)
    rows: np.ndarray = field(repr=False)
    header: tuple[str, ...]
    units: tuple[str, ...] = field(repr=False)
    decimal: str | None = field(default=None, repr=False)
    missing: tuple[tuple[int | None, str], ...] = ()
    filtered: int = 0
    error_columns: Mapping[int, tuple[int, ...]] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, rows: np.ndarray) -> "Table":
        """The rows that a mask or an array of positions picks."""
        frame = self.frame.iloc[rows].reset_index(drop=True)
        return replace(self, frame=frame, rows=self.rows[rows])

    def has(self, column: Column) -> bool:
        """Whether the table has such a column."""
        return bool(self._matches(column))

    def name(self, column: Column) -> str:
        """The column's name in `frame`."""
        return str(self.frame.columns[self.index(column)])

    def unit(self, column: Column) -> str:
        """The unit that the file declares for a column, or ""."""
        return self.units[self.index(column)]

    def errors(self, column: Column) -> tuple[str, ...]:
        """The columns of the errors in cells such as 1.2±0.1: none, one, or (minus, plus)."""
        return tuple(self.frame.columns[j] for j in self.error_columns.get(self.index(column), ()))

    def index(self, column: Column) -> int:
        """The column's position in `frame`, from 0. A wrong name lists the near matches."""
        matches = self._matches(column)
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbers = " and ".join(str(j + 1) for j in matches)
            raise InputError(
                f"{self.source}: columns {numbers} are each called {column!r}. "
                "Give the number of the one you mean, or rename one."
            )
        names = list(self.frame.columns)
        if not self.header or str(column).strip().lstrip("-").isdecimal():
            why = "" if self.header else "No header line was found, so give a number. "
            hint = f"{why}Its columns are numbered from 1 to {len(names)}."
        else:
            folded, wanted = {_fold(name): name for name in names}, _fold(str(column))
            near = difflib.get_close_matches(wanted, folded, n=5)
            near += [key for key in folded if wanted and wanted in key and key not in near]
            hint = (
                f"Did you mean {' or '.join(repr(folded[key]) for key in near[:5])}?"
                if near
                else f"It has {name_rows(map(repr, names), 'column', most=30)}."
            )
        raise InputError(f"{self.source} has no column {column!r}. {hint}")

    def text(self, column: Column) -> np.ndarray:
        """A column as an array of strings without padding; "" where the value is missing."""
        j = self.index(column)
        cells, markers = self._cells(j), self._markers(j)
        clean = {}
        for cell in set(cells):
            text = unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip()
            clean[cell] = "" if is_blank(text) or text in markers else text
        return np.array([clean[cell] for cell in cells], dtype=object)

    def numbers(self, column: Column, *, warn: bool = True) -> np.ndarray:
        """A column as floats: NaN where a cell is missing or unreadable, while inf stays inf.

        Unreadable cells, and values that look like undeclared markers of a missing value,
        draw a `CpmeWarning` unless `warn` is false.
        """
        j = self.index(column)
        return self._numbers(j, self._cells(j), warn)

    def limits(self, column: Column, *, warn: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """As `numbers`, but also reading cells such as "<0.5". Returns the values and their flags.

        A flag is 1 for an upper limit, -1 for a lower limit and otherwise 0.
        """
        j = self.index(column)
        pairs = [split_limit(cell) for cell in self._cells(j)]
        values = self._numbers(j, np.array([rest for rest, _ in pairs], dtype=object), warn)
        flags = np.array([flag for _, flag in pairs], dtype=np.int8)
        flags[np.isnan(values)] = 0
        return values, flags

    def markers(self, column: Column) -> list[float]:
        """The values in a column that look like undeclared markers of a missing value."""
        return likely_markers(self.limits(column, warn=False)[0])

    def _numbers(self, j: int, cells: np.ndarray, warn: bool) -> np.ndarray:
        markers = self._markers(j)
        place = f"{self.source}, column {self.frame.columns[j]!r}"
        if markers:
            cells = np.array(["" if c.strip() in markers else c for c in cells], dtype=object)
        if j in self.error_columns:
            cells = np.array([(split_measurement(c) or (c,))[0] for c in cells], dtype=object)
        if self.units[j] == "%":
            cells = np.array([cell.strip().removesuffix("%") for cell in cells], dtype=object)
        elif self.units[j] == MJD:
            cells = as_mjd(cells)
        try:
            values, unreadable = parse_numbers(cells, self.decimal)
        except AmbiguousNumber as error:
            i = error.args[0]
            raise InputError(
                f"{place}, row {self.rows[i]}: {cells[i].strip()!r} could have a decimal mark or "
                "a thousands separator. Save the table with decimal points and no separators."
            ) from None
        for marker in markers:
            try:
                values[values == float(marker)] = np.nan
            except ValueError:
                continue
        if warn and unreadable.any():
            warnings.warn(
                f"{place}: no number in {name_rows(self.rows[unreadable])} "
                f"(such as {cells[unreadable][0].strip()[:40]!r}); taken as missing.",
                CpmeWarning,
                stacklevel=3,
            )
        for value in likely_markers(values) if warn else ():
            warnings.warn(
                f"{place}: {value:.10g}, in {name_rows(self.rows[values == value], most=4)}, looks "
                f"like a marker for a missing value. If it is one, add --missing {value:.10g}.",
                CpmeWarning,
                stacklevel=3,
            )
        return values

    def _cells(self, j: int) -> np.ndarray:
        return self.frame.iloc[:, j].to_numpy(dtype=object)

    def _markers(self, j: int) -> set[str]:
        return {marker for where, marker in self.missing if where in (None, j)}

    @cached_property
    def _folded(self) -> list[str]:
        return [_fold(name) for name in self._names]

    @cached_property
    def _names(self) -> list[str]:
        written = self.header or [""] * self.frame.shape[1]
        return [name or made for name, made in zip(written, self.frame.columns, strict=True)]

    @cached_property
    def _without_units(self) -> list[str]:
        return [_fold(split_heading(name)[0]) for name in self._names]

    def _matches(self, column: Column) -> list[int]:
        if isinstance(column, str):
            for wanted, names in (
                (column.strip(), self._names),
                (_fold(column), self._folded),
                (column.strip(), list(self.frame.columns)),
                (_fold(column), self._without_units),
            ):
                if found := [j for j, name in enumerate(names) if name == wanted]:
                    return found
            if not column.strip().isdecimal():
                return []
        return [int(column) - 1] if 1 <= int(column) <= self.frame.shape[1] else []
