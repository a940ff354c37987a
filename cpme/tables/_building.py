"""The last step of every reader: from names, units and a grid of cells to a `Table`."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpme.tables._cells import is_blank, is_number
from cpme.tables._dates import MJD, is_date
from cpme.tables._headings import split_heading, unit_of_column
from cpme.tables._measurements import is_word, split_limit, split_measurement
from cpme.tables._table import Table

_SAMPLE = 500
_SIGN_OF_ERRORS = re.compile(r"±|\\pm|\d[\s^_{(]*\+|\d ?\(")


def build_table(
    source: str,
    header: Sequence[str],
    cells: np.ndarray,
    rows: Sequence[int] | None = None,
    *,
    units: Sequence[str] = (),
    decimal: str | None = ".",
    typeset: bool = False,
) -> Table:
    """A table from a 2-D array of strings. Nameless empty columns at the end are dropped.

    A column whose values mostly come with errors, as in 1.2±0.1, gains columns of those errors
    at the end of the table. If the table is `typeset`, one such cell is enough.
    """
    names = [name.strip() for name in header] or [""] * cells.shape[1]
    while len(names) > 1 and not names[-1] and not "".join(cells[:, len(names) - 1]).strip():
        names.pop()
    cells = cells[:, : len(names)]
    units = list(map(unit_of_column, names, [*units, *[""] * len(names)]))
    error_columns, added = {}, []
    for j, label in enumerate(_labels(names)):
        sample = cells[:: 1 if typeset else len(cells) // _SAMPLE + 1, j]
        text = "\n".join(sample)
        if not units[j] and "%" in text and _are_percentages(set(cells[:, j])):
            units[j] = "%"
        elif units[j] != MJD and any(map(is_date, sample)) and _are_dates(sample):
            units[j] = MJD
        if _SIGN_OF_ERRORS.search(text) and _have_errors(sample, typeset):
            errors = _errors(cells[:, j])
            error_columns[j] = tuple(range(len(names), len(names) + len(errors)))
            for suffix, column in errors.items():
                name = split_heading(label)[0] + suffix
                names.append(f"{name}_{j + 1}" if name in names else name)
                units.append(units[j])
                added.append(column)
    if added:
        cells = np.column_stack([cells, *added])
    return Table(
        source,
        pd.DataFrame(cells, columns=_labels(names), dtype=object, copy=False),
        np.arange(1, len(cells) + 1) if rows is None else np.asarray(rows),
        tuple(names) if header else (),
        tuple(units),
        decimal,
        error_columns=error_columns,
    )


def _labels(names: list[str]) -> list[str]:
    """A different name for every column."""
    labels: dict[str, None] = {}
    written = set(names)
    for j, name in enumerate(names, 1):
        label = name or f"col{j}"
        while label in labels or (label != name and label in written):
            label += f"_{j}"
        labels[label] = None
    return list(labels)


def _are_percentages(cells: set[str]) -> bool:
    """Whether every number but 0 has a percent sign. Words, such as #DIV/0!, have no say."""
    bare = {split_limit(cell)[0].strip() for cell in cells}
    signed = any(cell.endswith("%") and is_number(cell[:-1]) for cell in bare)
    return signed and not any(is_number(cell) and cell.strip("0.,") for cell in bare)


def _are_dates(cells: np.ndarray) -> bool:
    return 2 * sum(map(is_date, cells)) >= sum(not is_blank(cell) for cell in cells)


def _have_errors(cells: np.ndarray, typeset: bool) -> bool:
    measured = sum(split_measurement(cell) is not None for cell in cells)
    plain, words = sum(map(is_number, cells)), sum(map(is_word, cells))
    return measured > 0 and (measured + plain >= words if typeset else measured >= plain + words)


def _errors(cells: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of errors, by the suffix of their names."""
    parts = [split_measurement(cell) or ("", "", "") for cell in cells]
    _, minus, plus = np.array(parts, dtype=object).T
    return {"_err": plus} if (minus == plus).all() else {"_err_lower": minus, "_err_upper": plus}
