"""Which column of a table holds what, and how it is to be read."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from cpme import units
from cpme._util.names import ErrorKind
from cpme._util.wording import spell, warn
from cpme.errors import InputError, one_of
from cpme.tables._filters import tested_column
from cpme.tables._headings import split_heading
from cpme.tables._table import Table
from cpme.variables import Variable

T = TypeVar("T")

_CONSTANT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(%?)\s*", re.IGNORECASE)
_KIND_WORDS = {
    ErrorKind.sigma: "",
    ErrorKind.two_sigma: " (2 sigma)",
    ErrorKind.variance: " (a variance)",
    ErrorKind.percent: " (in percent)",
    ErrorKind.dex: " (in dex)",
    ErrorKind.ends: " (the ends of an interval)",
}
# The roles that one column has by itself, and what the summary calls each.
_SINGLE = {
    "group": "groups",
    "object": "objects",
    "weight": "weights",
    "limit": "limits flagged by",
    "upper_limit": "upper limits",
    "lower_limit": "lower limits",
}


class Constant(NamedTuple):
    """One number for every row, in the training table's unit or in percent."""

    size: float
    percent: bool

    def __str__(self) -> str:
        return f"{self.size:g}{'%' * self.percent}"


Term = str | Constant  # a column, or one number in its place


class VariableColumns(NamedTuple):
    """The columns of one variable: its value, its error bars and its error's correlation."""

    axis: str  # "x" or "y", as in its options
    column: str
    variable: Variable
    unit: str = ""  # as the training table declares it
    errors: tuple[Term, ...] = ()
    errors_as: ErrorKind = ErrorKind.sigma
    corr: str | None = None
    categorical: bool = False
    gaps: bool = False

    @property
    def error_columns(self) -> list[str]:
        return [term for term in self.errors if isinstance(term, str)]

    def option(self, value: object = None) -> str:
        """The option that gives this variable's errors, as the reader would type it."""
        name = f"{self.axis}_err"
        return spell(name) if value is None else spell(**{name: value})

    def option_as(self, kind: ErrorKind | None = None) -> str:
        """The option that says what kind they are."""
        name = f"{self.axis}_err_as"
        return spell(name) if kind is None else spell(**{name: str(kind)})


class Covariance(NamedTuple):
    """The column of the covariance of two covariates' errors; they go by position."""

    first: int
    second: int
    column: str


class ColumnRoles(NamedTuple):
    """Every column in use."""

    x: list[VariableColumns]
    y: VariableColumns | None
    x_cov: tuple[Covariance, ...] = ()
    group: str | None = None
    object: str | None = None
    weight: str | None = None
    limit: str | None = None  # a column of flags, or a test
    upper_limit: Term | None = None
    lower_limit: Term | None = None
    limit_below: float | None = None
    blank_sides: tuple[int, ...] = ()  # the signs of the limits for which an empty y can stand
    y_err_aside: bool = False  # the bars of y serve `limit_below` alone

    @property
    def variables(self) -> list[VariableColumns]:
        return self.x if self.y is None else [*self.x, self.y]

    def columns(self, table: Table) -> set[str]:
        """The names in a table of the columns that have a role."""
        named: list[str] = [tested_column(self.limit or "")]

        def note(column: str) -> str:
            named.append(column)
            return column

        renamed(self, note)
        return {table.name(column) for column in named if column and table.has(column)}

    def covariate(self, table: Table, column: str, option: str) -> int:
        """The position among the covariates of a column that an option names."""
        places = [table.index(one.column) for one in self.x]
        if table.index(column) not in places:
            raise InputError(
                f"{spell(option)} names {table.name(column)}, which is no {spell('x')}. "
                "Add it as one."
            )
        return places.index(table.index(column))


def is_given(term: Term | None, table: Table) -> bool:
    """Whether a term is a constant, or a column that the table has."""
    return term is not None and (isinstance(term, Constant) or table.has(term))


def is_none(text: str) -> bool:
    """Whether an option's value is the word `none`."""
    return text.strip().lower() == "none"


def one_each(option: str, values: Sequence[T], d: int, one_serves_all: bool = True) -> Sequence[T]:
    """The values of an option that is given once for each of `d` covariates."""
    if len(values) == d:
        return values
    if len(values) == 1 and one_serves_all:
        return [values[0]] * d
    cure = f"Give one for each {spell('x')}, in the same order"
    if option in {"x_err", "knots"} and len(values) > d:
        cure += ", with commas between the values that belong together"
    elif not one_serves_all:
        cure += f", with `{spell(**{option: 'none'})}` for a covariate that has none"
    raise InputError(f"Got {len(values)} {spell(option)} for {d} {spell('x')}. {cure}.")


def find_variable(
    table: Table,
    axis: str,
    column: str,
    *,
    log: bool,
    errors: Sequence[str] = (),
    errors_as: str | None = None,
) -> VariableColumns:
    """Find a variable and its errors in the training table."""
    name, unit = table.name(column), table.unit(column)
    if log and units.is_log(unit):
        warn(f"{name} is in {unit}, so it is a logarithm before {spell('log')}.")
    one = VariableColumns(axis=axis, column=column, variable=Variable(name, log), unit=unit)
    one_of(one.option_as(), errors_as or "sigma", [str(kind) for kind in ErrorKind])
    kind, terms = ErrorKind(errors_as or "sigma"), _error_terms(table, one, errors)
    constants = [term for term in terms if isinstance(term, Constant)]
    if kind == ErrorKind.ends and terms and (constants or len(terms) != 2):
        raise InputError(
            f"{one.option_as(kind)} needs two columns, the lower and upper: {one.option('LO,HI')}."
        )
    if kind in {ErrorKind.variance, ErrorKind.dex} and any(term.percent for term in constants):
        raise InputError(
            f"{one.option()} is a percentage, so it cannot be {one.option_as(kind)}. Drop one."
        )
    return one._replace(errors=terms, errors_as=kind)


def find_term(table: Table, text: str, option: str) -> Term:
    """A column's name wins, a whole number is a column, and any other number is a constant."""
    if not table.has(text):
        if text.strip().isdecimal():
            raise InputError(
                f"{spell(**{option: int(text)})}: a whole number is a column, and {table.source} "
                f"has no column {int(text)}. For one value on every row, use a decimal point, as "
                "in 2.0 or 0.5."
            )
        if number := _CONSTANT.fullmatch(text):
            return Constant(float(number[1]), bool(number[2]))
    table.index(text)
    return text


def _error_terms(table: Table, one: VariableColumns, given: Sequence[str]) -> tuple[Term, ...]:
    own, beside = table.index(one.column), table.errors(one.column)  # as in 1.2 +/- 0.1
    if not given:
        return beside
    if len(given) == 1 and table.has(given[0]):
        if beside and table.index(given[0]) == own:
            return beside
    elif len(given) == 1:
        given = [] if is_none(given[0]) else given[0].split(",")
    if len(given) > 2:
        raise InputError(
            f"An error is one column or two, but '{','.join(given)}' names {len(given)}."
        )
    terms = [find_term(table, text, f"{one.axis}_err") for text in given]
    for term in terms:
        if isinstance(term, str) and table.index(term) == own:
            cure = "Name another"
            if term.strip().isdecimal():
                cure = f"For an error of {int(term)} on every row, write {int(term)}.0"
            raise InputError(f"{table.name(term)} is given as its own error. {cure}.")
    return tuple(t if isinstance(t, str) else t._replace(size=abs(t.size)) for t in terms)


def find_covariances(
    roles: ColumnRoles, table: Table, given: Sequence[Sequence[str]]
) -> tuple[Covariance, ...]:
    """Each of `given` is two covariates and a column, apart or in one text with commas."""
    found: dict[frozenset[int], Covariance] = {}
    for texts in given:
        parts = texts[0].split(",", 2) if len(texts) == 1 else texts
        if len(parts) != 3:
            raise InputError(
                f"{spell('x_cov')} takes two covariates and the column of the covariance of their "
                f"errors, as in {spell(x_cov='A,B,COL')}; got '{','.join(texts)}'."
            )
        first, second = (roles.covariate(table, name, "x_cov") for name in parts[:2])
        pair, names = frozenset((first, second)), " and ".join(map(table.name, parts[:2]))
        if len(pair) < 2 or pair in found:
            raise InputError(f"{spell('x_cov')} pairs {names}. Give two different ones, once.")
        if not (roles.x[first].errors and roles.x[second].errors):
            raise InputError(f"{spell('x_cov')} needs the {spell('x_err')} of both {names}.")
        table.index(parts[2])
        found[pair] = Covariance(first, second, parts[2])
    return tuple(found.values())


def renamed(roles: ColumnRoles, name: Callable[[str], str]) -> ColumnRoles:
    """The same roles, with each column under another name."""

    def rename(one: VariableColumns) -> VariableColumns:
        errors = tuple(name(term) if isinstance(term, str) else term for term in one.errors)
        return one._replace(
            column=name(one.column), errors=errors, corr=one.corr and name(one.corr)
        )

    single = {role: getattr(roles, role) for role in _SINGLE}
    single = {role: name(term) if isinstance(term, str) else term for role, term in single.items()}
    return roles._replace(
        x=[rename(one) for one in roles.x],
        y=roles.y and rename(roles.y),
        x_cov=tuple(each._replace(column=name(each.column)) for each in roles.x_cov),
        **single,
    )


def for_new_table(roles: ColumnRoles, old: Table, new: Table) -> ColumnRoles:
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

    return renamed(roles, name)


def describe(roles: ColumnRoles, table: Table) -> str:
    """Name the columns in use, as the table names them."""
    named = renamed(roles, lambda column: table.name(column) if table.has(column) else column)

    def term_of(term: Term, value_unit: str) -> str:
        if isinstance(term, Constant):
            return f"{term} on every row"
        unit = table.unit(term)
        return f"{term} [{unit}]" if unit and unit != value_unit else term

    parts = []
    for one in named.variables:
        text = f"{one.axis} = {'log10 of ' if one.variable.log else ''}{one.column}"
        if one.unit:
            text += f" [{one.unit}]"
        if one.categorical:
            text += " (categories)"
        if terms := [term_of(term, one.unit) for term in one.errors]:
            text += f", {'errors' if terms[1:] else 'error'} {' and '.join(terms)}"
            text += _KIND_WORDS[one.errors_as]
        parts.append(f"{text}, correlation {one.corr}" if one.corr else text)
    for first, second, column in named.x_cov:
        parts.append(f"covariance of {named.x[first].column} and {named.x[second].column} {column}")
    for role, words in _SINGLE.items():
        if (term := getattr(named, role)) is not None:
            parts.append(f"{words} {'all at ' if isinstance(term, Constant) else ''}{term}")
    return f"Columns: {'; '.join(parts)}."
