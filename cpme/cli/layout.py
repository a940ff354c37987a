"""Which column of a table holds what, and how it is to be read."""

import re
from collections.abc import Callable
from typing import NamedTuple

from cpme import units
from cpme.cli.covariates import CovariateFlags, covariate_flags, is_none
from cpme.cli.flags import ErrorKind, Flags
from cpme.cli.messages import warn
from cpme.errors import InputError
from cpme.tables import Table
from cpme.tables._headings import split_heading
from cpme.variables import Variable

_CONSTANT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(%?)\s*", re.IGNORECASE)
_KIND_WORDS = {
    ErrorKind.sigma: "",
    ErrorKind.two_sigma: " (2 sigma)",
    ErrorKind.variance: " (a variance)",
    ErrorKind.percent: " (in percent)",
    ErrorKind.dex: " (in dex)",
    ErrorKind.ends: " (the ends of an interval)",
}


class Constant(NamedTuple):
    """One error for every row, in the training table's unit or in percent."""

    size: float
    percent: bool

    def __str__(self) -> str:
        return f"{self.size:g}{'%' * self.percent}"


class VariableColumns(NamedTuple):
    """The columns of one variable: its value, its error bars and its error's correlation."""

    axis: str  # "x" or "y", as in its flags
    column: str
    variable: Variable
    unit: str = ""  # as the training table declares it
    errors: tuple[str | Constant, ...] = ()
    errors_as: ErrorKind = ErrorKind.sigma
    corr: str | None = None
    categorical: bool = False
    gaps: bool = False

    @property
    def error_columns(self) -> list[str]:
        return [term for term in self.errors if isinstance(term, str)]


class ColumnRoles(NamedTuple):
    """Every column in use."""

    x: list[VariableColumns]
    y: VariableColumns
    group: str | None = None
    weight: str | None = None
    limit: str | None = None  # a column of flags, or a test
    upper_limit: str | None = None
    lower_limit: str | None = None
    limit_below: float | None = None

    @property
    def variables(self) -> list[Variable]:
        return [one.variable for one in [*self.x, self.y]]

    def covariate(self, table: Table, column: str, flag: str) -> int:
        """The position among the covariates of a column that `flag` names."""
        places = [table.index(one.column) for one in self.x]
        if table.index(column) not in places:
            raise InputError(f"{flag} names {table.name(column)}, which is no --x. Add it as one.")
        return places.index(table.index(column))


def find_layout(flags: Flags, table: Table) -> ColumnRoles:
    """Find each column that the flags name in the training table."""
    logged, labelled, gappy = (
        {table.index(column): column for column in named or ()}
        for named in (flags.log, flags.categorical, flags.gaps)
    )

    def find(axis: str, given: CovariateFlags, log: bool) -> VariableColumns:
        index, name = table.index(given.column), table.name(given.column)
        labels = axis == "x" and index in labelled
        errors = _error_terms(table, given, f"--{axis}-err")
        if labels and (errors or given.knots not in {(), "auto"} or index in logged):
            raise InputError(
                f"{name} is --categorical, so it can have no error, knots or logarithm. "
                "Give `none` in its place."
            )
        variable = Variable(name, (log and not labels) or index in logged)
        if variable.log and units.is_log(table.unit(given.column)):
            warn(f"{name} is in {table.unit(given.column)}, so it is a logarithm before --log.")
        kind = given.errors_as or ErrorKind.sigma
        _check_kind(kind, errors, f"--{axis}-err")
        unit = table.unit(given.column)
        return VariableColumns(
            axis, given.column, variable, unit, errors, kind, given.corr, labels, index in gappy
        )

    given = covariate_flags(flags)
    named = {table.index(one.column) for one in given}
    given += [CovariateFlags(column) for index, column in labelled.items() if index not in named]
    x = [find("x", one, flags.log_x) for one in given]
    y = find("y", CovariateFlags(flags.y, flags.y_err, flags.y_err_as), flags.log_y)
    layout = ColumnRoles(
        x,
        y,
        flags.group,
        flags.weight,
        flags.limit,
        flags.upper_limit,
        flags.lower_limit,
        flags.limit_below,
    )
    used = [table.index(one.column) for one in [*x, y]]
    for index in used:
        if used.count(index) > 1:
            raise InputError(f"{table.name(index + 1)} is given twice among --x and --y.")
    if stray := logged.keys() - set(used):
        raise InputError(f"--log {table.name(min(stray) + 1)} names neither an --x nor the --y.")
    for column in gappy.values():
        layout.covariate(table, column, "--gaps")
    _check_needs(flags, layout)
    return layout


def _error_terms(table: Table, given: CovariateFlags, flag: str) -> tuple[str | Constant, ...]:
    """A column's name wins, a whole number is a column, and any other number is a constant."""
    text, own = given.errors, table.index(given.column)
    beside = table.errors(given.column)  # from cells such as 1.2 +/- 0.1
    if beside and (text is None or (table.has(text) and table.index(text) == own)):
        return beside
    if text is None or (is_none(text) and not table.has(text)):
        return ()
    parts = [text] if table.has(text) else text.split(",")
    if len(parts) > 2:
        raise InputError(f"An error is one column or two, but '{text}' names {len(parts)}.")
    terms: list[str | Constant] = []
    for part in parts:
        whole, number = part.strip().isdecimal(), _CONSTANT.fullmatch(part)
        if number and not whole and not table.has(part):
            terms.append(Constant(abs(float(number[1])), bool(number[2])))
            continue
        if whole and not table.has(part):
            raise InputError(
                f"{flag} {text}: a whole number is a column, and {table.source} has no column "
                f"{int(part)}. For one error on every row, use a decimal point, as in 2.0 or 0.5."
            )
        if table.index(part) == own:
            cure = f"For an error of {int(part)} on every row, write {int(part)}.0" if whole else ""
            raise InputError(
                f"{table.name(part)} is given as its own error. {cure or 'Name another'}."
            )
        terms.append(part)
    return tuple(terms)


def _check_kind(kind: ErrorKind, errors: tuple[str | Constant, ...], flag: str) -> None:
    constants = [term for term in errors if isinstance(term, Constant)]
    if kind == ErrorKind.ends and errors and (constants or len(errors) != 2):
        raise InputError(f"{flag}-as ends needs two columns, the lower and upper: {flag} LO,HI.")
    if kind in {ErrorKind.variance, ErrorKind.dex} and any(term.percent for term in constants):
        raise InputError(f"{flag} is a percentage, so it cannot be {flag}-as {kind}. Drop one.")


def _check_needs(flags: Flags, layout: ColumnRoles) -> None:
    """Refuse a flag that would otherwise be ignored."""
    if any(one.corr and not (one.errors and layout.y.errors) for one in layout.x):
        raise InputError("--corr correlates two errors, so it needs --x-err and --y-err.")
    if flags.x_err_as and not any(one.errors for one in layout.x):
        raise InputError("--x-err-as says how to read --x-err. Give that too.")
    if flags.y_err_as and not layout.y.errors:
        raise InputError("--y-err-as says how to read --y-err. Give that too.")
    if flags.limit_below is not None and not (layout.y.errors and 0 < flags.limit_below < 1e6):
        raise InputError("--limit-below takes a positive number, such as 3, and needs --y-err.")
    if flags.gaps and len(layout.x) < 2:
        raise InputError("--gaps needs a second --x: a row with no covariate cannot be predicted.")


def renamed(layout: ColumnRoles, name: Callable[[str], str]) -> ColumnRoles:
    """The same roles, with each column under another name."""

    def maybe(column: str | None) -> str | None:
        return None if column is None else name(column)

    def rename(one: VariableColumns) -> VariableColumns:
        errors = tuple(name(term) if isinstance(term, str) else term for term in one.errors)
        return one._replace(column=name(one.column), errors=errors, corr=maybe(one.corr))

    return ColumnRoles(
        [rename(one) for one in layout.x],
        rename(layout.y),
        maybe(layout.group),
        maybe(layout.weight),
        maybe(layout.limit),
        maybe(layout.upper_limit),
        maybe(layout.lower_limit),
        layout.limit_below,
    )


def for_new_table(layout: ColumnRoles, old: Table, new: Table) -> ColumnRoles:
    """The training table's roles in a table whose columns may be in another order."""

    def name(column: str) -> str:
        if not (old.header and new.header and old.has(column)):
            return column
        written = old.header[old.index(column)]
        if not column.strip().isdecimal() and new.has(column):
            return column  # as "Mass" finds both "Mass (kg)" and "Mass (g)"
        if not written or old.header.count(written) > 1:
            return column
        bare = split_heading(written)[0]
        return bare if not new.has(written) and new.has(bare) else written

    def with_own_errors(known: VariableColumns, one: VariableColumns) -> VariableColumns:
        beside = known.errors and known.errors == tuple(old.errors(known.column))
        own = new.errors(one.column) if beside and new.has(one.column) else ()
        return one._replace(errors=tuple(own)) if own else one

    found = renamed(layout, name)
    x = [with_own_errors(*pair) for pair in zip(layout.x, found.x, strict=True)]
    return found._replace(x=x, y=with_own_errors(layout.y, found.y))


def describe(layout: ColumnRoles, table: Table) -> str:
    """Name the columns in use, as the table names them."""
    named = renamed(layout, lambda column: table.name(column) if table.has(column) else column)

    def one_variable(one: VariableColumns) -> str:
        text = f"{one.axis} = {'log10 of ' * one.variable.log}{one.column}"
        text += f" [{one.unit}]" * bool(one.unit) + " (categories)" * one.categorical
        terms = [_term(term, table, one.unit) for term in one.errors]
        if terms:
            text += f", error{'s' * (len(terms) > 1)} {' and '.join(terms)}"
            text += _KIND_WORDS[one.errors_as]
        return text + f", correlation {one.corr}" * bool(one.corr)

    roles = {
        "groups": named.group,
        "weights": named.weight,
        "limits flagged by": named.limit,
        "upper limits": named.upper_limit,
        "lower limits": named.lower_limit,
    }
    parts = [one_variable(one) for one in [*named.x, named.y]]
    parts += [f"{role} {column}" for role, column in roles.items() if column is not None]
    return f"Columns: {'; '.join(parts)}."


def _term(term: str | Constant, table: Table, value_unit: str) -> str:
    if isinstance(term, Constant):
        return f"{term} on every row"
    unit = table.unit(term)
    return f"{term} [{unit}]" if unit and unit != value_unit else term
