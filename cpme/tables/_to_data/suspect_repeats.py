"""Warnings about rows that are not as many objects: copies, totals, and repeated measurements."""

import re

import numpy as np
import pandas as pd

from cpme._util.wording import either, spell, warn
from cpme.data import Data
from cpme.data._copies import copied_rows
from cpme.data._trend import ranks, smooth_features, trend
from cpme.errors import name_rows
from cpme.tables._table import Table
from cpme.tables._to_data.roles import ColumnRoles

_NAMES = re.compile(
    r"(^|[^a-z])(c?id|name|ident(ifier)?|label|obj(ect)?|source_?id|target|star|galaxy|planet|sn"
    r"|cluster|sample|specimen|subject|patient|individual|well|site|station)(name|id)?$"
)
# Columns that name the paper, the instrument or the parent of a row, and not its object.
_OTHERS = re.compile(
    r"ref|bib|author|paper|date|facility|telescope|instrument|survey|method|host|comment|note"
)
_LETTER, _FRACTION = r"[^\W\deE]", r"\s*-?\d*\.\d*[1-9]"
_FEWEST = 5  # objects, and rows beyond one for each
_LEAST_SHARE = 0.05  # of the rows that repeat a name
_MOST_OF_ONE = 2 / 3  # of the rows; a label that has more is a default, not a name
_LEAST_SHARED = 0.1  # of the scatter
_BEYOND_CHANCE = 3.3  # standard deviations: once in 2,000 columns
# A column with no telling name may as well hold categories, so it must show more.
_FEWEST_UNNAMED, _LEAST_SHARED_UNNAMED = 10, 0.25
_LONGEST_BLOCK = 12  # rows of statistics


def warn_of_copies(data: Data, rows: np.ndarray, source: str) -> bool:
    """Warn, and say whether there was cause. `rows` are the places of the points in the file."""
    copies = copied_rows(data) if data.object_id is None else rows[:0]
    if len(copies):
        warn(
            f"{len(copies):,} of the {len(data):,} training rows of {source} are exact copies of "
            f"earlier rows ({name_rows(rows[copies], most=4)}). Copies make the sets too narrow "
            f"for new objects, and flatter {either('cpme.check', '`cpme check`')}. Keep one row "
            f"for each object, or name the objects with {spell('object')}."
        )
    return bool(len(copies))


def warn_of_totals(roles: ColumnRoles, table: Table, used: np.ndarray) -> None:
    """Look among the last rows for the sum or the mean of those above, whatever its label."""
    columns = [table.parsed(one.column).values for one in roles.variables if not one.categorical]
    values = np.column_stack(columns)[used]
    for i in range(max(_FEWEST, len(values) - _LONGEST_BLOCK), len(values)):
        total, varies = values[:i].sum(axis=0), np.ptp(values[:i], axis=0).all()
        for what, expected in (("sum", total), ("mean", total / i)):
            if varies and np.allclose(values[i], expected, rtol=1e-9, atol=0):
                warn(
                    f"{table.source}: row {table.rows[used][i]} is the {what} of the rows above "
                    "it. If it is no measurement, remove it, and any other statistics below it."
                )
                return


def warn_of_repeated_names(roles: ColumnRoles, table: Table, data: Data, used: np.ndarray) -> bool:
    """Look for a column of labels whose rows lie off the relation together, as an object's do.

    A label is a better clue than the equal x that `cpme.predict` goes by, so less evidence will do.
    """
    rows = np.ones(len(data), dtype=bool) if data.limit is None else data.limit == 0
    if roles.object is not None or rows.sum() < 2 * _FEWEST:
        return False
    residuals, taken, found = None, roles.columns(table), []
    # Where each row has a name of its own, only a column with a telling name can overrule that.
    names = [name for name in table.frame.columns if name.lower().endswith("name")]
    unique = any(table.frame[name][used].is_unique for name in names)
    for name in table.frame.columns:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
        named = bool(_NAMES.search(words))
        if name in taken or _OTHERS.search(words) or (unique and not named):
            continue
        cells = table.frame[name].iloc[:: len(table) // 20 + 1]
        worded = cells.str.contains(_LETTER).mean() > 0.5
        if not worded and (not named or cells.str.match(_FRACTION).any()):
            continue
        labels = table.labels(name)[used][rows]
        codes = pd.factorize(labels[labels != ""])[0]
        objects = codes.max(initial=-1) + 1
        if (
            objects >= (_FEWEST if named else _FEWEST_UNNAMED)
            and len(codes) >= len(labels) / 2
            and len(codes) - objects >= max(_FEWEST, _LEAST_SHARE * len(labels))
            and np.bincount(codes).max() <= _MOST_OF_ONE * len(codes)
        ):
            residuals = _ranked_residuals(data[rows]) if residuals is None else residuals
            share, significance = _shared_scatter(residuals[labels != ""], codes)
            least = _LEAST_SHARED if named else _LEAST_SHARED_UNNAMED
            if significance > _BEYOND_CHANCE and share > least:
                found.append((named, objects, share, name))
    if found:
        *_, share, name = max(found)
        objects = len(set(table.labels(name)[used]) - {""})
        warn(
            f"The {len(data):,} training rows of {table.source} have only {objects:,} values of "
            f"{name}, and rows with the same one share about {share:.0%} of their scatter. If they "
            f"measure one object, sets for new objects are too narrow: add {spell(object=name)}."
        )
    return bool(found)


def _ranked_residuals(data: Data) -> np.ndarray:
    """The ranks of y's residuals from a smooth trend in x. Ranks tame outliers."""
    x, y = data.covariates, data.measured_y()
    levels = [
        x[:, [j]] == np.arange(len(known[:50])) for j, known in enumerate(data.levels) if known
    ]
    residuals = y - trend(np.hstack([smooth_features(x, most=5 * x.shape[1] + 1), *levels]), y)
    return ranks(residuals) * (np.abs(residuals).max() > 1e-9 * np.ptp(y))  # beyond rounding


def _shared_scatter(values: np.ndarray, codes: np.ndarray) -> tuple[float, float]:
    """A one-way analysis of variance: the share that lies between labels, and its z score."""
    n, sizes = len(values), np.bincount(codes)
    means = np.bincount(codes, values) / sizes
    freedom = len(sizes) - 1, n - len(sizes)
    between = sizes @ (means - values.mean()) ** 2 / freedom[0]
    within = np.sum((values - means[codes]) ** 2) / freedom[1]
    if between <= within:
        return 0.0, 0.0
    typical = (n - sizes @ sizes / n) / freedom[0]
    share = (between - within) / (between + (typical - 1) * within)
    # Paulson's normal approximation to the F distribution, which spares importing scipy.
    root, (a, b) = (within / between) ** (1 / 3), (2 / (9 * each) for each in freedom)
    return float(share), float((1 - b - (1 - a) * root) / np.sqrt(b + a * root**2))
