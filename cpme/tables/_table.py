"""A table of cells as they were written, with columns read as numbers or text on request."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpme._util import wording
from cpme.errors import InputError, name_rows
from cpme.tables._cells import AmbiguousNumber, is_blank, parse_numbers
from cpme.tables._dates import MJD, as_mjd
from cpme.tables._headings import split_heading
from cpme.tables._markers import likely_markers
from cpme.tables._measurements import limit_word, split_limit, split_measurement

Column = str | int
_WHOLE = re.compile(r"^(-?\d+)\.0+$")


class Parsed(NamedTuple):
    """A column in which each cell is a value, a limit, missing or unreadable."""

    values: np.ndarray  # NaN without a number; a limit such as "ND" has none
    signs: np.ndarray  # 1 for an upper limit, -1 for a lower one, otherwise 0
    unreadable: np.ndarray

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values) & (self.signs == 0) & ~self.unreadable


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
        follows_cds: whether the file is in the CDS or MRT format, in which a column `l_M` is by
            definition the signs of the limits in `M`.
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
    follows_cds: bool = field(default=False, repr=False)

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
        return self._text(self.index(column), is_blank)

    def labels(self, column: Column) -> np.ndarray:
        """As `text`, for names and categories: "1.0" is "1", and "None" is a label like any other.

        If the column has markers of its own, only they and empty cells are missing.
        """
        j = self.index(column)
        own = any(where == j for where, _ in self.missing)
        cells = self._text(j, lambda text: not own and is_blank(text) and text.lower() != "none")
        # A column of codes with a blank in it is often saved as 1.0, 2.0.
        whole = (_WHOLE.sub(r"\1", cell) if ".0" in cell else cell for cell in cells)
        return np.array(list(whole), dtype=object)

    def numbers(self, column: Column, *, warn: bool = True) -> np.ndarray:
        """A column as floats: NaN where a cell is missing or unreadable, while inf stays inf.

        Unreadable cells, and values that look like undeclared markers of a missing value,
        draw a `CpmeWarning` unless `warn` is false.
        """
        cells = self.parsed(column)
        values = np.where(cells.signs == 0, cells.values, np.nan)
        if warn:
            self._warn_of_cells(column, values)
        return values

    def limits(self, column: Column, *, warn: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """As `numbers`, but also reading cells such as "<0.5". Returns the values and their flags.

        A flag is 1 for an upper limit, -1 for a lower limit and otherwise 0.
        """
        cells = self.parsed(column)
        if warn:
            self._warn_of_cells(column, cells.values)
        return cells.values.copy(), cells.signs * ~np.isnan(cells.values)

    def markers(self, column: Column) -> list[float]:
        """The values in a column that look like undeclared markers of a missing value."""
        return likely_markers(self.parsed(column).values)

    def parsed(self, column: Column) -> Parsed:
        """What each cell of a column is. Every reading of numbers goes through here."""
        j = self.index(column)
        if j not in self._parsed:
            self._parsed[j] = self._parse(j)
        return self._parsed[j]

    def warn_of_markers(self, column: Column, values: np.ndarray) -> None:
        """Warn of those among a column's `values` that look like markers of a missing value."""
        for value in likely_markers(values):
            rows, marker = name_rows(self.rows[values == value], most=4), f"{value:.10g}"
            wording.warn(
                f"{self._place(self.index(column))}: {marker}, in {rows}, looks like a marker for "
                f"a missing value. If it is one, add {wording.spell(missing=marker)}."
            )

    def _warn_of_cells(self, column: Column, values: np.ndarray) -> None:
        j = self.index(column)
        if (lost := np.isnan(values) & ~self.parsed(column).missing).any():
            wording.warn(
                f"{self._place(j)}: no number in {name_rows(self.rows[lost])} "
                f"(such as {self._cells(j)[lost][0].strip()[:40]!r}); read as NaN."
            )
        self.warn_of_markers(column, values)

    def _parse(self, j: int) -> Parsed:
        markers = self._markers(j)
        codes, distinct = pd.factorize(self._cells(j))
        pairs = [("", 0) if cell.strip() in markers else split_limit(cell) for cell in distinct]
        texts = [text for text, _ in pairs]
        if j in self.error_columns:
            texts = [(split_measurement(text) or (text,))[0] for text in texts]
        if self.units[j] == "%":
            texts = [text.strip().removesuffix("%") for text in texts]
        cells = np.array(texts, dtype=object)
        try:
            values, unreadable = parse_numbers(
                as_mjd(cells) if self.units[j] == MJD else cells, self.decimal
            )
        except AmbiguousNumber as error:
            i = error.args[0]
            raise InputError(
                f"{self._place(j)}, row {self.rows[codes == i][0]}: {cells[i].strip()!r} could "
                "have a decimal mark or a thousands separator. Save the table with decimal points "
                "and no separators."
            ) from None
        signs = np.array([sign for _, sign in pairs], dtype=np.int8)
        for marker in markers:
            try:
                marked = values == float(marker)
            except ValueError:
                continue
            values[marked], signs[marked] = np.nan, 0
        signs[unreadable] = [limit_word(cell) for cell in cells[unreadable]]
        return Parsed(values[codes], signs[codes], (unreadable & (signs == 0))[codes])

    def _text(self, j: int, is_missing: Callable[[str], bool]) -> np.ndarray:
        cells, markers = self._cells(j), self._markers(j)
        clean = {}
        for cell in set(cells):
            text = unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip()
            clean[cell] = "" if is_missing(text) or text in markers else text
        return np.array([clean[cell] for cell in cells], dtype=object)

    def _place(self, j: int) -> str:
        return f"{self.source}, column {self.frame.columns[j]!r}"

    def _cells(self, j: int) -> np.ndarray:
        return self.frame.iloc[:, j].to_numpy(dtype=object)

    def _markers(self, j: int) -> set[str]:
        return {marker for where, marker in self.missing if where in (None, j)}

    @cached_property
    def _parsed(self) -> dict[int, Parsed]:
        return {}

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
