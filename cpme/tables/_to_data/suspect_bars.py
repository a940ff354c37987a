"""Warn of error bars that look like another kind than the options say."""

import re

import numpy as np

from cpme import units
from cpme._util.names import ErrorKind
from cpme._util.wording import warn
from cpme.data import Data
from cpme.tables._table import Table
from cpme.tables._to_data.bars import is_logarithm
from cpme.tables._to_data.roles import VariableColumns

_FEWEST = 8  # rows from which to judge
_NORMAL_MEDIAN = 0.6745  # of |residual| / bar, if the bars are right and nothing else scatters
_TOO_WIDE = 2.5
_TOO_FINE = 1e-3  # of the value
_LARGEST_LOGARITHM = 60
_NAMES = {
    ErrorKind.dex: r"dex|log|log10|lg",
    ErrorKind.percent: r"pct|perc|percent|percentage|%",
    ErrorKind.variance: r"var|variance|sigma2|sig2",
}
# A heading that says how wide its bars are: 2SE, 3 sigma, k=2, or 95% CI, ci90, conf_99.
_MULTIPLE = re.compile(
    r"(?<![a-z\d.])([1-5]|1\.96) ?[*x\u00d7_-]? ?(?:sig(?:ma)?|\u03c3|s\.?[de]\.?m?|std|rs[de]|s)"
    r"(?![a-z])|\bk ?= ?([1-5])"
)
_LEVEL = re.compile(r"(?<![\d.])(68|90|95|99)(?:\.\d+)?(?!\d)")
_INTERVAL = re.compile(r"%|pct|conf|(?<![a-z])(c\.?[il]|hdi|hpd|moe|u|err|low(er)?|lo)(?![a-z])")
_SIGMAS = {"68": 1.0, "90": 1.645, "95": 1.96, "99": 2.576}


def warn_of_implausible_bars(
    variables: list[VariableColumns], table: Table, data: Data, rows: np.ndarray
) -> None:
    """At most one warning for each of the covariates and y. `rows` picks `data` from the table."""
    for j, one in enumerate(variables):
        if not one.errors or (one.axis == "y" and data.y_err is None):
            continue
        kept = rows & _detected(data, rows) if one.axis == "y" else rows
        values = table.limits(one.column, warn=False)[0][kept]
        cells = [table.numbers(column, warn=False)[kept] for column in one.error_columns]
        doubt = (
            _as_row_numbers(one, table)
            or _as_ends(one, values, cells)
            or _as_multiple(one, table)
            or _as_named(one, table)
            or _as_relative(one, table, values, cells)
            or _as_logarithms(one, values)
            or _as_too_wide(one, *_deviations(data, j))
        )
        if doubt:
            terms = (table.name(term) if isinstance(term, str) else term for term in one.errors)
            warn(f"{one.option(','.join(map(str, terms)))} {doubt}")


def _detected(data: Data, rows: np.ndarray) -> np.ndarray:
    detected = np.ones(len(rows), dtype=bool)
    detected[rows] = True if data.limit is None else data.limit == 0
    return detected


def _as_row_numbers(one: VariableColumns, table: Table) -> str:
    for column in one.error_columns:
        cells = table.numbers(column, warn=False)
        if len(cells) < _FEWEST or np.isnan(cells).any() or np.any(cells != np.round(cells)):
            continue
        steps = np.diff(np.sort(cells))
        named = re.search(r"(^|[^a-z])(id|index|row|no|seq)$", table.name(column).lower())
        if steps.all() and (named or np.median(steps) == 1 or (np.diff(cells) > 0).all()):
            text = "looks like a column of row numbers or identifiers, not of errors."
            if column.strip().isdecimal():
                text += (
                    f" A whole number names a column; for that error on every row, write "
                    f"{one.option(float(column))}."
                )
            return text
    return ""


def _as_ends(one: VariableColumns, values: np.ndarray, cells: list[np.ndarray]) -> str:
    if len(cells) != 2:
        return ""
    low, high = np.minimum(*cells), np.maximum(*cells)
    known = np.isfinite(low + values)
    if not known.any():
        return ""
    share = np.mean(((low <= values) & (values <= high))[known])
    name, flag = one.variable.name, one.option_as(ErrorKind.ends)
    if one.errors_as == ErrorKind.ends:
        doubt = (
            f"does not enclose {name} in {1 - share:.0%} of rows. If they are bars, drop {flag}."
        )
        return doubt if share < 0.9 else ""
    if share >= 0.9 and known.sum() >= _FEWEST:
        return (
            f"encloses {name} in {share:.0%} of rows. If they are an interval's ends, add {flag}."
        )
    return ""


def _undeclared(one: VariableColumns, table: Table) -> bool:
    """Whether neither an option nor a unit says what kind the errors are."""
    declared = any(units.parse(table.unit(column)) for column in one.error_columns)
    return one.errors_as == ErrorKind.sigma and not declared


def _heading(one: VariableColumns, table: Table, column: str) -> str:
    """The name of a column of errors, in lower case and without the name of its value."""
    name = table.name(column)
    rest = name.replace(one.variable.name, " ") if len(one.variable.name) > 1 else name
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", rest).lower()


def _sigmas(heading: str) -> float | None:
    """How many standard deviations a heading says that its bars are.

    >>> [_sigmas(text) for text in ("2se", "95% ci", "err 1 sigma", "err2", "err %")]
    [2.0, 1.96, 1.0, None, None]
    """
    if multiple := _MULTIPLE.search(heading):
        return float(multiple[1] or multiple[2])
    level = _LEVEL.search(heading)
    return _SIGMAS[level[1]] if level and _INTERVAL.search(heading) else None


def _as_multiple(one: VariableColumns, table: Table) -> str:
    read_as = 2 if one.errors_as == ErrorKind.two_sigma else 1
    for column in one.error_columns:
        named = _sigmas(_heading(one, table, column))
        if named is None or abs(named - read_as) < 0.1:
            continue
        cure = f"give a column of one sigma, which is 1/{named:g} as wide"
        if one.errors_as == ErrorKind.sigma and abs(named - 2) < 0.1:
            cure = f"add {one.option_as(ErrorKind.two_sigma)}"
        return f"is read as {read_as} sigma, but named as {named:g}. If its name is right, {cure}."
    return ""


def _as_named(one: VariableColumns, table: Table) -> str:
    if not _undeclared(one, table):
        return ""
    for column in one.error_columns:
        heading = _heading(one, table, column)
        words = re.findall(r"%|[a-z0-9]+", re.sub(r"68(\.\d+)? ?%", "", heading))
        for kind, pattern in _NAMES.items():
            linear = one.variable.log or (one.unit and not is_logarithm(one))
            if (kind != ErrorKind.dex or linear) and any(re.fullmatch(pattern, w) for w in words):
                return f"is read as one sigma. If its name is right, add {one.option_as(kind)}."
        if {"ivar", "invvar", "weight", "weights", "snr"} & set(words):
            return "is named as a weight or a ratio, but is read as one sigma. Give that instead."
    return ""


def _as_relative(
    one: VariableColumns, table: Table, values: np.ndarray, cells: list[np.ndarray]
) -> str:
    """Bars in dex or percent are of order 1 whatever the value, so far too fine for large ones."""
    if not cells or not _undeclared(one, table):
        return ""
    known = (np.abs(cells[0]) > 0) & np.isfinite(cells[0]) & (values > 0)
    if known.sum() < _FEWEST:
        return ""
    bars, values = np.abs(cells[0][known]), values[known]
    low, middle, high = np.quantile(bars, [0.1, 0.5, 0.9])
    fine = np.median(bars / values)
    spread = np.ptp(np.log10(np.quantile(values, [0.1, 0.9])))  # dates vary too little to count
    if fine > _TOO_FINE or not 0.01 <= middle <= 60 or high > 30 * low or spread < 0.2:
        return ""
    kind = ErrorKind.dex if middle < 1 else ErrorKind.percent
    return (
        f"is typically {middle:.2g}, only {fine:.1g} of {one.variable.name}. "
        f"If it is in {kind}, add {one.option_as(kind)}."
    )


def _as_logarithms(one: VariableColumns, values: np.ndarray) -> str:
    if one.errors_as != ErrorKind.dex or one.variable.log or one.unit or is_logarithm(one):
        return ""
    if not (np.abs(values) < _LARGEST_LOGARITHM).all():
        return ""
    name = one.variable.name
    return (
        f"is turned from dex into a bar on {name} itself. If {name} is a logarithm already, "
        f"drop {one.option_as(ErrorKind.dex)}."
    )


def _deviations(data: Data, j: int) -> tuple[np.ndarray, np.ndarray]:
    """How far each value lies from what is typical, and its smaller bar.

    For a covariate that is its median, and for y a least-squares plane through the detections.
    """
    x = data.covariates
    if j < x.shape[1]:
        assert data.x_err is not None
        known = x[~np.isnan(x[:, j]), j]
        middle = np.median(known) if len(known) else np.nan
        return x[:, j] - middle, data.x_err[0].reshape(x.shape)[:, j]
    assert data.y is not None and data.y_err is not None
    rows = np.ones(len(data), dtype=bool) if data.limit is None else data.limit == 0
    x, y = x[rows][:, ~np.isnan(x).any(axis=0)], data.y[rows]
    spare = len(y) - x.shape[1] - 1
    if spare < _FEWEST:
        return y[:0], y[:0]
    x, y = x - x.mean(axis=0), y - y.mean()
    x = x / np.where(x.any(axis=0), np.abs(x).max(axis=0), 1)
    if not np.isfinite(np.sum(x) + np.sum(y)):
        return y[:0], y[:0]
    residuals = y - x @ np.linalg.lstsq(x, y)[0]
    return residuals * np.sqrt(len(y) / spare), data.y_err[0][rows]


def _as_too_wide(one: VariableColumns, deviations: np.ndarray, bars: np.ndarray) -> str:
    """Values cannot scatter much less than their errors make them."""
    known = (bars > 0) & np.isfinite(deviations)
    if (n := int(known.sum())) < _FEWEST:
        return ""
    typical = np.median(np.abs(deviations[known]) / bars[known]) / _NORMAL_MEDIAN
    margin = np.exp(3 * 1.17 / np.sqrt(n))  # three standard errors of that median
    if typical == 0 or typical * margin * _TOO_WIDE > 1:
        return ""
    return (
        f"is about {1 / typical:,.0f} times the scatter of {one.variable.name}, which one sigma "
        f"cannot be. Check the column and its unit, or say what it is with {one.option_as()}: "
        "percent, dex, variance, 2sigma or ends."
    )
