"""Numbers from a table's columns, in the unit wanted whatever unit the table declares."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cpme import units
from cpme.exoplanets._layouts import SURVEY_COLUMNS, Entry, present
from cpme.exoplanets._physics import EARTH, JUPITER, positive
from cpme.tables import Table


class Measured(NamedTuple):
    """A radius or mass for each row, in Earth units, NaN where absent. Errors are non-negative."""

    value: np.ndarray
    minus: np.ndarray
    plus: np.ndarray
    limit: np.ndarray  # +1 an upper limit, -1 a lower one, 0 neither
    minimum: np.ndarray  # it comes from a column of M sin i

    @property
    def has_errors(self) -> np.ndarray:
        total = self.minus + self.plus
        return np.isfinite(total) & (total > 0)

    @property
    def error(self) -> np.ndarray:
        """The root mean square of the two errors."""
        with np.errstate(all="ignore"):
            return np.sqrt((self.minus**2 + self.plus**2) / 2)


def place(table: Table, column: str) -> str:
    """What a message calls a column."""
    return f"{table.source}: column {table.name(column)!r}"


def declared(table: Table, column: str) -> str | None:
    """The unit that the table declares. A survey's own column needs no unit that is not known."""
    unit = units.spelled(table.unit(column))
    return None if column in SURVEY_COLUMNS and units.parse(unit) is None else unit


def hinted(text: str, quantity: str) -> str | None:
    """The unit of a "radius" or "mass" that a name such as `R_jup` or `Mp_earth` gives away."""
    letter, stem = {"radius": ("r", "rad"), "mass": ("m", "mass")}[quantity]
    if re.search(rf"jup|\b{letter}_?j\b|{stem}_?j\b|_{letter}?j$", text.lower()):
        return JUPITER.of(quantity)
    if re.search(rf"earth|geo|\u2295|\b{letter}_?e\b|{stem}_?e\b", text.lower()):
        return EARTH.of(quantity)
    return None


def numbers_in(table: Table, columns: Iterable[str], unit: str, warn: bool = False) -> np.ndarray:
    """For each row, the first positive number among the columns, in this unit; or NaN."""
    found = np.full(len(table), np.nan)
    for column in present(table, columns):
        given = table.numbers(column, warn=warn)
        values = units.convert(given, declared(table, column), unit, place(table, column))
        found = np.where(np.isnan(found), positive(values), found)
    return found


def first_text(table: Table, columns: Iterable[str]) -> np.ndarray:
    """For each row, the first of the columns' cells that is not empty; or ""."""
    found = np.full(len(table), "", dtype=object)
    for column in present(table, columns):
        found = np.where(found == "", table.text(column), found)
    return found


def truths(table: Table, columns: Iterable[str]) -> np.ndarray:
    """1 where the first filled cell is a word for yes or a number other than 0; else 0, or NaN."""
    cells = first_text(table, columns)
    meanings = {cell: _truth(cell) for cell in set(cells)}
    return np.array([meanings[cell] for cell in cells], float)


def _truth(cell: str) -> float:
    try:
        return float(float(cell.replace(",", ".")) != 0)
    except ValueError:
        return float(cell.lower() not in ("false", "f", "no", "n", "=")) if cell else np.nan


def flag(table: Table, *columns: str) -> np.ndarray:
    """Where any of the columns holds a number other than zero, or a word for yes."""
    raised = np.zeros(len(table), bool)
    for column in present(table, columns):
        raised |= truths(table, [column]) == 1
    return raised


def mentions(table: Table, columns: Iterable[str], words: tuple[str, ...]) -> np.ndarray:
    """Where the text of any of the columns holds one of these lower-case words."""
    found = np.zeros(len(table), bool)
    for column in present(table, columns):
        cells = table.text(column)
        hits = {cell for cell in set(cells) if any(word in cell.lower() for word in words)}
        found |= np.array([cell in hits for cell in cells], bool)
    return found


def unit_of(table: Table, entry: Entry, quantity: str) -> str | None:
    """The unit of an entry: as declared, else by the kind of table, else by the column's name."""
    unit = declared(table, entry.value)
    if unit is not None:
        return unit if units.parse(unit) else hinted(unit, quantity) or unit
    return entry.unit or hinted(table.name(entry.value), quantity)


def measure(
    table: Table,
    entries: Iterable[Entry],
    quantity: str,
    forced: str | None = None,
    warn: bool = True,
) -> Measured:
    """Each row's "radius" or "mass", from the first of the entries that has a value there.

    `forced` is the unit of the values whatever the table says.
    """
    value, minus, plus = np.full((3, len(table)), np.nan)
    limit, minimum = np.zeros(len(table), np.int8), np.zeros(len(table), bool)
    earth = EARTH.of(quantity)
    for entry in entries:
        wanted = np.flatnonzero(np.isnan(value))
        if not len(wanted) or not table.has(entry.value):
            continue
        rest = table if len(wanted) == len(table) else table[wanted]
        unit = forced or unit_of(table, entry, quantity) or earth
        given, marked = rest.limits(entry.value, warn=warn)
        value[wanted] = units.convert(given, unit, earth, place(table, entry.value))
        bars = [errors_of(rest, c, entry.value, given, unit, earth, warn) for c in entry.errors]
        if bars:
            minus[wanted], plus[wanted] = bars[0], bars[-1]
        limit[wanted] = np.where(marked != 0, marked, _limit_flags(rest, entry))
        minimum[wanted] = entry.minimum
    # exoplanet.eu writes a limit as a value with an infinite error on its open side.
    limit[np.isinf(plus)], limit[np.isinf(minus)] = -1, 1
    return Measured(value, minus, plus, limit, minimum & ~np.isnan(value))


def errors_of(
    table: Table, column: str, of: str, values: np.ndarray, unit: str, wanted: str, warn: bool
) -> np.ndarray:
    """The sizes, in `wanted`, of the errors of the column `of`, whose `values` are in `unit`."""
    if not table.has(column):
        return np.full(len(table), np.nan)
    own = declared(table, column)
    if own == declared(table, of) or (of in SURVEY_COLUMNS and units.parse(own) is None):
        own = None  # it follows its value, even where the user overrules that unit
    bars = table.numbers(column, warn=warn)
    return np.abs(units.convert_errors(bars, own, values, unit, wanted, place(table, column)))


def _limit_flags(table: Table, entry: Entry) -> np.ndarray:
    """The archive's flag, or VizieR's. One that does not give its side counts as an upper limit."""
    cells = first_text(table, (entry.limit, f"l_{entry.value}"))
    sides = {
        cell: -1 if re.match(r"-\s*[1-9]|>|\u2265", cell) else int(_truth(cell) == 1)
        for cell in set(cells) - {":", "~"}  # which mark an uncertain value
    }
    return np.array([sides.get(cell, 0) for cell in cells], np.int8)
