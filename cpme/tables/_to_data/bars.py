"""Turn errors of every kind into standard deviations."""

import math
import re
from typing import NamedTuple

import numpy as np

from cpme import units
from cpme._util.names import ErrorKind
from cpme._util.wording import warn
from cpme.errors import InputError
from cpme.tables._to_data.reasons import Reasons
from cpme.tables._to_data.roles import Constant, VariableColumns, is_given

LN10 = math.log(10)
_HARMLESS = 0.05  # relative bars of size p lower the estimate by about 2 p^2
_NAMED_AS_LOG = re.compile(r"(^|[^a-z])(log|lg)", re.IGNORECASE)


class Bar(NamedTuple):
    """One standard deviation for each row, NaN where it has none."""

    size: np.ndarray
    relative: bool  # a fraction of the value; otherwise in the training table's unit

    def linear(self, values: np.ndarray) -> np.ndarray:
        """In the unit of the values."""
        return self.size * np.abs(values) if self.relative else self.size

    def dex(self, values: np.ndarray) -> np.ndarray:
        """As an error of log10 of the values. A relative bar needs no value."""
        return self.size / (1 if self.relative else np.where(values > 0, values, np.nan)) / LN10


def is_logarithm(one: VariableColumns) -> bool:
    """Whether a column holds logarithms already, by its unit or else its name."""
    if units.spelled(one.unit):
        return units.is_log(one.unit)
    return not one.variable.log and bool(_NAMED_AS_LOG.search(one.variable.name))


def biases_the_fit(one: VariableColumns) -> bool:
    """Whether the bars are one large share of the observed values, which favours the low ones.

    Such bars say nothing of a row that its x does not, so the fitted scatter can take their place.
    Computing them from a first fit would cure the bias too, but would cost the guarantee.
    """
    if one.variable.log or units.is_log(one.unit) or one.error_columns:
        return False
    shares = [0.0]
    for term in (term for term in one.errors if isinstance(term, Constant)):
        if term.percent or one.errors_as == ErrorKind.percent:
            shares.append(term.size / (200 if one.errors_as == ErrorKind.two_sigma else 100))
        elif one.errors_as == ErrorKind.dex and not is_logarithm(one):
            shares.append(term.size * LN10)
    return max(shares) > _HARMLESS


def read_bars(one: VariableColumns, values: np.ndarray, reasons: Reasons) -> list[Bar]:
    """The bars that the table has, for `values` in the training table's unit."""
    table = reasons.table
    terms = [term for term in one.errors if is_given(term, table)]
    with np.errstate(all="ignore"):
        return [_read_bar(one, term, values, reasons) for term in terms]


def need_values(one: VariableColumns, bars: list[Bar]) -> bool:
    """Whether bars mean nothing to the fit without their values, as a linear one does in dex."""
    return one.errors_as == ErrorKind.ends or all(bar.relative != one.variable.log for bar in bars)


def in_fit_units(
    one: VariableColumns, bars: list[Bar], values: np.ndarray, reasons: Reasons
) -> np.ndarray:
    """(2, n) standard deviations of the variable as it is fitted; NaN where there is none."""
    with np.errstate(all="ignore"):
        sizes = [bar.dex(values) if one.variable.log else bar.linear(values) for bar in bars]
        pair = np.array([sizes[0], sizes[-1]]) if sizes else np.full((2, len(values)), np.nan)
        huge = np.isinf(pair**2)
    reasons.blame(
        huge.any(axis=0), f"the error of {one.variable.name} is too large to compute with"
    )
    return np.where(huge, np.nan, pair)


def _read_bar(
    one: VariableColumns, term: str | Constant, values: np.ndarray, reasons: Reasons
) -> Bar:
    table, kind = reasons.table, one.errors_as
    own = (table.unit(one.column) if table.has(one.column) else "") or one.unit
    target = one.unit or own
    if isinstance(term, Constant):
        size, unit, name = np.full(len(table), term.size), target, one.option()
    else:
        size, name = reasons.numbers(term, blanks=True), f"{table.source}: {table.name(term)}"
        unit = table.unit(term) or own
    if kind == ErrorKind.ends:
        return Bar(np.abs(units.convert(size, unit, target, name) - values), False)
    if kind == ErrorKind.variance:
        reasons.blame(size < 0, f"the variance of {one.variable.name} is negative")
        size, unit = _root(size, unit, own)
    elif _squares(unit, own):
        raise InputError(
            f"{name} is in {unit}, a variance. Add {one.option_as(ErrorKind.variance)}."
        )
    size = np.abs(size) / (2 if kind == ErrorKind.two_sigma else 1)

    said_percent = kind == ErrorKind.percent or (isinstance(term, Constant) and term.percent)
    if said_percent or (units.is_percent(unit) and not units.is_percent(own)):
        if units.is_log(target):
            return Bar(units.convert_errors(size, "%", values, target, name=name), False)
        zero = 0.0 if units.is_log(own) else units.convert(0.0, own, target, name)
        if zero and not isinstance(term, Constant):  # 2% of 300 K is not 2% of 27 degrees C
            return Bar(size / 100 * np.abs(values - zero), False)
        return Bar(size / 100, True)
    if kind == ErrorKind.dex:
        if is_logarithm(one):
            return Bar(units.convert_errors(size, "dex", values, one.unit, name=name), False)
        return Bar(size * LN10, True)
    known = units.parse(unit)
    if known and known.log and not units.is_log(target) and (target or one.variable.log):
        return Bar(size * abs(known.decades) * LN10, True)
    if unit != own and own and not (known and units.parse(own)):
        warn(f"{name} is in {unit} and its value in {own}; they are taken to be the same.")
        unit = own
    return Bar(units.convert_errors(size, unit, values, target, name=name), False)


def _squares(unit: str, own: str) -> bool:
    """Whether `unit` measures the square of what `own` does."""
    first, second = units.parse(unit), units.parse(own)
    if not (first and second and second.powers) or first.log or second.log:
        return False
    return first.powers == {(base, 2 * power) for base, power in second.powers}


def _root(variance: np.ndarray, unit: str, own: str) -> tuple[np.ndarray, str]:
    """The standard deviation of a variance, and its unit."""
    first, second = units.parse(unit), units.parse(own)
    if first and second and _squares(unit, own):
        return np.sqrt(variance * first.scale) / second.scale, own
    squared_log = first is None or not {"dex", "mag"}.isdisjoint(dict(first.powers))
    return np.sqrt(variance), own if squared_log else unit
