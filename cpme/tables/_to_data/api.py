"""`to_data`: its options, and the order in which a training table is read."""

from collections.abc import Sequence
from numbers import Real
from typing import TypeAlias

import numpy as np

from cpme import caps
from cpme._util.wording import count, spell, warn
from cpme.errors import InputError
from cpme.tables._reader import Source, read_table
from cpme.tables._table import Column, Table
from cpme.tables._to_data.bars import biases_the_fit
from cpme.tables._to_data.joining import joined
from cpme.tables._to_data.limits import find_limits
from cpme.tables._to_data.result import Recipe, TableData, assembled, counts, new_points
from cpme.tables._to_data.roles import (
    ColumnRoles,
    VariableColumns,
    describe,
    find_covariances,
    find_variable,
    is_none,
    one_each,
)
from cpme.tables._to_data.rows import read_rows
from cpme.tables._to_data.suspect_bars import warn_of_implausible_bars
from cpme.tables._to_data.suspect_columns import warn_of_inverted_flag, warn_of_unused_limits
from cpme.tables._to_data.suspect_repeats import (
    warn_of_copies,
    warn_of_repeated_names,
    warn_of_totals,
)

Columns: TypeAlias = Column | Sequence[Column]
Error: TypeAlias = Column | float | tuple[Column | float, Column | float] | None


def to_data(
    source: Source,
    /,
    *,
    x: Columns,
    y: Column | None = None,
    x_err: Error | Sequence[Error] = None,
    y_err: Error = None,
    x_err_as: str | Sequence[str] | None = None,
    y_err_as: str | None = None,
    corr: Column | Sequence[Column | None] | None = None,
    x_cov: str | Sequence[Columns] | None = None,
    group: Column | None = None,
    object: Column | None = None,
    weight: Column | None = None,
    limit: Column | None = None,
    upper_limit: Column | float | None = None,
    lower_limit: Column | float | None = None,
    limit_below: float | None = None,
    log_x: bool = False,
    log_y: bool = False,
    log: Columns | None = None,
    categorical: Columns | None = None,
    gaps: Columns | None = None,
    table: str | int | None = None,
    join: Source | None = None,
    table_join: str | int | None = None,
    on: str | None = None,
    missing: Sequence[str | float] | str | float | None = None,
    where: Sequence[str] | str | None = None,
    keep_y_err: bool = False,
) -> TableData:
    """Read a table as `cpme predict` reads its training table, with the same warnings.

    The keywords are the command's flags. A list stands for a flag that is repeated, and a tuple
    for the parts that commas join. A column is a name, or a whole number counting from 1.

    Args:
        source: a file or a table in memory: whatever `read_table` takes.
        x: the covariate, or a list of them.
        y: the quantity to predict. Without it the rows are new points.
        x_err, y_err: a column, two columns of bars, or one value such as 0.3 or "5%". With
            several covariates give one for each, with None for an exact one. A column's name
            wins over a number.
        x_err_as, y_err_as: "sigma", "2sigma", "variance", "percent", "dex" or "ends".
        corr: the correlation of the x and y errors, for each covariate.
        x_cov: "A,B,COL" or a list of those: the covariance of the errors of two covariates,
            in the table's units.
        group: labels, within which `by_region=True` ranks the points.
        object: the name of the object that each row measures.
        weight: how much more common such a row is among the new points.
        limit: a column of flags, or a test that the upper limits pass, such as "detected==0".
        upper_limit, lower_limit: a column of the limits of non-detections, or one such as 0.5.
        limit_below: a y below this many times its error is an upper limit at that many times.
        log_x, log_y, log: take log10 of every covariate, of y, or of the columns named.
        categorical: covariates of labels. They need not be among `x`, and `log_x` spares them.
        gaps: covariates that a row may lack.
        table: the sheet, HDU or table of `source`, if it has several.
        join, table_join: a second table whose columns are added, and its sheet.
        on: the column that matches their rows; "A=B" if it has two names.
        missing, where: markers of a missing value and row filters, as for `read_table`.
        keep_y_err: keep bars that are one percentage, above 5, of a y that is not logged. They
            bias the fit and are otherwise set aside, but the paper's score and `target="true"`
            need them. The command sets this by itself.

    >>> wells = {"iron": [4, 10, 40, 90], "arsenic": ["ND", "2.5", "12", "31"]}
    >>> data = to_data(wells, x="iron", y="arsenic", upper_limit=0.5)
    >>> data.y.tolist(), data.limit.tolist()
    ([0.5, 2.5, 12.0, 31.0], [1, 0, 0, 0])
    >>> len(data.read_new({"iron": [15, 60]}))
    2
    """
    if join is None and (on is not None or table_join is not None):
        given = spell("table_join" if on is None else "on")
        raise InputError(f"{given} describes a second table. Give it with {spell('join')}.")
    found, other, lines = read_table(source, table=table), None, []
    if join is not None:
        other = read_table(join, table=table_join, table_option="table_join")
        found, said = joined(found, other, _text("on", on))
        lines.append(said)
    markers, filters = _texts("missing", missing), _texts("where", where)
    found = read_table(found, missing=markers, where=filters)

    logged = {found.index(column) for column in _texts("log", log)}
    covariates = _covariates(found, x, x_err, x_err_as, corr, logged, log_x, categorical, gaps)
    response = None
    if (column := _text("y", y)) is not None:
        response = find_variable(
            found,
            "y",
            column,
            log=log_y or found.index(column) in logged,
            errors=_texts("y_err", y_err),
            errors_as=y_err_as,
        )
    elif any(each is not None for each in (y_err, y_err_as, limit, upper_limit, lower_limit)):
        raise InputError(
            "Errors and limits of y need y itself. For new points that have bars but no y yet, "
            "use the training data's read_new."
        )
    roles = ColumnRoles(
        x=covariates,
        y=response,
        group=_text("group", group),
        object=_text("object", object),
        weight=_text("weight", weight),
        limit=_text("limit", limit),
        upper_limit=_text("upper_limit", upper_limit),
        lower_limit=_text("lower_limit", lower_limit),
        limit_below=limit_below,
    )
    _check_needs(roles, found, logged, x_err_as is not None, y_err_as is not None)
    pairs = [x_cov] if isinstance(x_cov, tuple) and "," not in str(x_cov[0]) else _listed(x_cov)
    covariances = find_covariances(roles, found, [_texts("x_cov", pair) for pair in pairs])
    roles = find_limits(roles._replace(x_cov=covariances), found)

    if response and not keep_y_err and not any(one.corr for one in roles.x):
        roles = roles._replace(y_err_aside=biases_the_fit(response))

    recipe = Recipe(table=found, roles=roles, missing=tuple(markers), join=other, on=on)
    if response is None:
        rows = read_rows(roles, found, training=False)
        return new_points(rows, found, recipe, [*lines, describe(roles, found)])
    return _training_points(recipe, filters, lines)


@np.errstate(all="ignore")  # a cell may hold 1e308
def _training_points(recipe: Recipe, filters: list[str], lines: list[str]) -> TableData:
    table, roles = recipe.table, recipe.roles
    rows = read_rows(roles, table, training=True)
    marked = warn_of_unused_limits(roles, table, rows.limit, filters)
    inverted = warn_of_inverted_flag(roles, table, rows.limit)
    lost = rows.unusable
    lost.adopt(rows.unobserved)
    if not (used := lost.fine).any():
        joins = "".join(f"\n{line}" for line in lines)
        raise InputError(
            f"No row of {table.source} can be used for training.{lost.listed()}{joins}"
        )
    if not used.all():
        number = count(int(np.sum(~used)), "unusable row")
        warn(f"left out {number} of {table.source}:{lost.listed()}")

    if rows.limit[used].all():
        warn(f"Every usable row of {table.source} is a limit. Check {spell('y')} and its limits.")

    size = f"Training on {count(int(used.sum()), 'row')} of {table.source}"
    if rows.object_id is not None:
        size += f", which measure {count(len(set(rows.object_id[used])), 'object')}"
    if table.filtered:
        size += f"; {spell('where')} removed {table.filtered:,}"
    lines = [*lines, f"{size}.", describe(roles, table), *counts(rows, "training")]
    if roles.y_err_aside:
        lines.append(
            "Bars that are one share of the observed y would give low values more weight. They "
            "are set aside, and the scatter is learned with them in it."
        )
    if rows.weight is not None:
        worth = _effective_size(rows.weight[used])
        lines.append(f"With the weights, the effective sample size is {worth:,.1f}.")

    data = assembled(rows, table, recipe, lines)
    warn_of_implausible_bars(roles.variables, table, data, used)
    warn_of_totals(roles, table, used)
    clear = ~marked[used]
    said = {
        "inverted": inverted,
        # Limits that were taken for values tie at the detection limit, but are no copies.
        "copies": warn_of_copies(data[clear], data.rows[clear], table.source) or not clear.all(),
        "repeats": warn_of_repeated_names(roles, table, data, used),
    }
    vars(data)["_reported"] = tuple(kind for kind in said if said[kind])  # `predict` skips these
    return data


def _covariates(
    table: Table,
    x: Columns,
    x_err: Error | Sequence[Error],
    x_err_as: str | Sequence[str] | None,
    corr: Column | Sequence[Column | None] | None,
    logged: set[int],
    log_x: bool,
    categorical: Columns | None,
    gaps: Columns | None,
) -> list[VariableColumns]:
    """One record for each of `x`, and then for each column that only `categorical` names."""
    columns = _texts("x", x)
    d = caps.check("covariates", len(columns))
    errors = [x_err] if d == 1 and isinstance(x_err, tuple) else _listed(x_err)
    given = list(
        zip(
            columns,
            one_each("x_err", errors or [None], d, not errors),
            one_each("x_err_as", _texts("x_err_as", x_err_as) or ["sigma"], d),
            one_each("corr", _listed(corr) or [None], d, not _listed(corr)),
            strict=True,
        )
    )
    labelled = {table.index(column): column for column in _texts("categorical", categorical)}
    named = {table.index(column) for column in columns}
    given += [(column, None, "sigma", None) for j, column in labelled.items() if j not in named]
    if not given:
        raise InputError(f"{spell('x')} names no column. Give at least one covariate.")
    gappy = {table.index(column) for column in _texts("gaps", gaps)}
    if stray := gappy - named - labelled.keys():
        raise InputError(
            f"{spell('gaps')} names {table.name(min(stray) + 1)}, which is no {spell('x')}. "
            "Add it as one."
        )
    found = []
    for column, error, kind, correlation in given:
        j, tied = table.index(column), _text("corr", correlation)
        log = j in logged or (log_x and j not in labelled)
        one = find_variable(
            table, "x", column, log=log, errors=_texts("x_err", error), errors_as=kind
        )
        if j in labelled and (one.errors or log):
            raise InputError(
                f"{one.variable.name} is {spell('categorical')}, so it can have no error or "
                "logarithm. Give `none` in its place."
            )
        tied = None if tied is None or is_none(tied) else tied
        found.append(one._replace(corr=tied, categorical=j in labelled, gaps=j in gappy))
    return found


def _check_needs(
    roles: ColumnRoles, table: Table, logged: set[int], x_kind: bool, y_kind: bool
) -> None:
    """Refuse an option that would otherwise be ignored."""
    x, y, x_err, y_err = map(spell, ("x", "y", "x_err", "y_err"))
    used = [table.index(one.column) for one in roles.variables]
    for index in used:
        if used.count(index) > 1:
            raise InputError(f"{table.name(index + 1)} is given twice among {x} and {y}.")
    if stray := logged - set(used):
        name = table.name(min(stray) + 1)
        raise InputError(f"{spell(log=name)} names neither an {x} nor the {y}.")
    has_y_err = bool(roles.y and roles.y.errors)
    for one in roles.x:
        if one.corr and not (one.errors and has_y_err):
            raise InputError(
                f"{spell('corr')} correlates two errors, so it needs {x_err} and {y_err}."
            )
        if one.corr:
            table.index(one.corr)
    if x_kind and not any(one.errors for one in roles.x):
        raise InputError(f"{spell('x_err_as')} says how to read {x_err}. Give that too.")
    if y_kind and not has_y_err:
        raise InputError(f"{spell('y_err_as')} says how to read {y_err}. Give that too.")
    below = roles.limit_below
    if below is not None and not (has_y_err and isinstance(below, Real) and 0 < below < 1e6):
        raise InputError(
            f"{spell('limit_below')} takes a positive number, such as 3, and needs {y_err}."
        )
    if len(roles.x) < 2 and roles.x[0].gaps:
        raise InputError(
            f"{spell('gaps')} needs a second {x}: a row with no covariate cannot be predicted."
        )


def _effective_size(weight: np.ndarray) -> float:
    """Kish's: the number of equal weights that would give a mean of the same variance."""
    if not weight.any():
        raise InputError(f"Every training row has a {spell('weight')} of 0. Check the column.")
    scaled = weight / weight.max()
    return float(scaled.sum() ** 2 / np.sum(scaled**2))


def _listed(value: object) -> list[object]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def _text(option: str, value: object) -> str | None:
    """One value of an option, as the command line would give it."""
    if value is not None and (isinstance(value, bool) or not isinstance(value, str | Real)):
        raise InputError(
            f"{option} takes names or numbers, not a {type(value).__name__}. Put values in a "
            "column of the table, and name that."
        )
    return None if value is None else str(value)


def _texts(option: str, values: object) -> list[str]:
    return [text for value in _listed(values) if (text := _text(option, value)) is not None]
