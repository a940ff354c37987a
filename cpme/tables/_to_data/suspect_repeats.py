"""Warnings about rows that are not as many objects: copies, and repeated measurements."""

import re

import numpy as np
import pandas as pd

from cpme._util.wording import count, either, spell, warn
from cpme.data import Data
from cpme.data._copies import copied_rows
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
_FEWEST = 5  # objects, and rows beyond one for each
_LEAST_SHARE = 0.05  # of the rows that repeat a name
_MOST_OF_ONE = 2 / 3  # of the rows; a label that has more is a default, not a name
_LEAST_SHARED = 0.1  # of the scatter
_BEYOND_CHANCE = 3.3  # standard deviations: once in 2,000 columns
# A column with no telling name may as well hold categories, so it must show more.
_FEWEST_UNNAMED, _LEAST_SHARED_UNNAMED = 10, 0.25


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


def warn_of_repeated_names(roles: ColumnRoles, table: Table, data: Data, used: np.ndarray) -> bool:
    """Look for a column of labels whose rows lie off the relation together, as an object's do."""
    rows = np.ones(len(data), dtype=bool) if data.limit is None else data.limit == 0
    if roles.object is not None or rows.sum() < 2 * _FEWEST:
        return False
    residuals, taken, found = _ranked_residuals(data[rows]), roles.columns(table), []
    # Where each row has a name of its own, only a column with a telling name can overrule that.
    names = [name for name in table.frame.columns if name.lower().endswith("name")]
    unique = any(table.frame[name][used].is_unique for name in names)
    for name in table.frame.columns:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
        named = bool(_NAMES.search(words))
        if name in taken or _OTHERS.search(words):
            continue
        if not named and (unique or not _holds_words(table, name)):
            continue
        labels = table.labels(name)[used][rows]
        codes = pd.factorize(labels[labels != ""])[0]
        objects = codes.max(initial=-1) + 1
        repeats = len(codes) - objects
        if objects < (_FEWEST if named else _FEWEST_UNNAMED) or len(codes) < len(labels) / 2:
            continue
        if repeats < max(_FEWEST, _LEAST_SHARE * len(labels)):
            continue
        if np.bincount(codes).max() > _MOST_OF_ONE * len(codes):
            continue
        share, significance = _shared_scatter(residuals[labels != ""], codes)
        least = _LEAST_SHARED if named else _LEAST_SHARED_UNNAMED
        if significance > _BEYOND_CHANCE and share > least:
            found.append((named, share, name))
    if found:
        _, share, name = max(found)
        objects = len(set(table.labels(name)[used]) - {""})
        warn(
            f"The {count(len(data), 'training row')} of {table.source} have only {objects:,} values "
            f"of {name}, and rows with the same one share about {share:.0%} of their scatter. If "
            f"they measure one object, sets for new objects are too narrow: add "
            f"{spell(object=name)}."
        )
    return bool(found)


def _holds_words(table: Table, name: str) -> bool:
    cells = table.frame[name].iloc[:: len(table) // 20 + 1]
    return bool(cells.str.contains(r"[^\W\deE]").mean() > 0.5)


def _ranked_residuals(data: Data) -> np.ndarray:
    """The ranks of y's residuals from a flexible curve in each covariate. Ranks tame outliers."""
    assert data.y is not None
    columns = [np.ones(len(data))]
    for x, levels in zip(data.covariates.T, data.levels, strict=True):
        if levels is not None:
            columns += [x == code for code in range(min(len(levels), 50))]
            continue
        place = np.nan_to_num(pd.Series(x).rank(pct=True).to_numpy() - 0.5)
        line = np.nan_to_num(x - np.nanmedian(x)) if not np.isnan(x).all() else place
        columns += [np.isnan(x), line / (np.abs(line).max() or 1), place, place**2, place**3]
    features, y = np.column_stack(columns).astype(float), data.y - np.median(data.y)
    residuals = y - features @ np.linalg.lstsq(features, y)[0]
    if np.abs(residuals).max() <= 1e-9 * np.abs(y).max():  # only rounding is left
        return np.zeros(len(y))
    return pd.Series(residuals).rank().to_numpy()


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
