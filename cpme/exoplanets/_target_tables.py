"""Targets from a table: a survey's list as it is downloaded, or columns that the user names."""

import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from cpme import units as declared_units
from cpme.errors import CpmeWarning, InputError, name_rows
from cpme.exoplanets import _origins as origins
from cpme.exoplanets._columns import (
    Measured,
    declared,
    errors_of,
    flag,
    measure,
    numbers_in,
    place,
    truths,
    unit_of,
)
from cpme.exoplanets._identity import read_identities
from cpme.exoplanets._layouts import Entry, PlanetLayout, mixed, present, recognise
from cpme.exoplanets._physics import PLURALS, positive, units_named
from cpme.exoplanets._systems import Systems
from cpme.exoplanets._targets import Targets, both_bars, problems_of, unit_words, with_minimum_mass
from cpme.tables import Table, read_table
from cpme.tables._reader import Source
from cpme.tables._table import Column

# How tables name the errors of a column, as (minus, plus) or as one symmetric error.
_ERROR_NAMES = (
    *(("{}_err2", "{}_err1"), ("{}_err_minus", "{}_err_plus"), ("{}_err_lower", "{}_err_upper")),
    *(("{}_error_min", "{}_error_max"), ("{}_err",), ("{}_error",), ("e_{}",), ("err_{}",)),
)
_FIELDS = {"name": "names", "insolation": "given_insolation", "host": "hosts"}


def read_targets(
    path: Source,
    *,
    radius: Column | None = None,
    radius_err: Column | Sequence[Column] | None = None,
    name: Column | None = None,
    period: Column | None = None,
    star_mass: Column | None = None,
    star_mass_err: Column | None = None,
    eccentricity: Column | None = None,
    insolation: Column | None = None,
    siblings: Column | None = None,
    host: Column | None = None,
    units: str | None = None,
    default_units: str = "earth",
    table: str | int | None = None,
    missing: Iterable[str | float] = (),
    where: Iterable[str] | str = (),
) -> Targets:
    """Read a table of planets with radii, for `predict_masses`.

    The NASA Exoplanet Archive's PS, TOI and KOI tables, ExoFOP's TOI and CTOI lists and
    exoplanet.eu's catalogue are recognised, and so are columns with the names of the arguments
    from `radius` to `host`. For any other table, name the columns. Declared units are honoured.

    Args:
        radius_err: one column, or two for unequal errors.
        period, star_mass, star_mass_err, eccentricity: for the semi-amplitude K; in days and
            solar masses unless the table says otherwise.
        insolation: in Earth fluxes.
        siblings: whether another planet transits the star.
        host: the star's name, by which the table's own rows show siblings.
        units: "earth" or "jupiter", the unit of the radii whatever the table says.
        default_units: their unit if neither `units` nor the table says.
        table, missing, where: as for `cpme.tables.read_table`. Rows that `where` removes still
            count as siblings.
    """
    columns = {"name": name, "period": period, "star_mass": star_mass, "host": host}
    columns |= {"star_mass_err": star_mass_err, "eccentricity": eccentricity}
    columns |= {"insolation": insolation, "siblings": siblings}
    whole = read_table(path, missing=missing, table=table)
    return _read(whole, where, "radius", radius, radius_err, columns, units, default_units)


def read_weighed_targets(
    path: Source,
    *,
    mass: Column | None = None,
    mass_err: Column | Sequence[Column] | None = None,
    name: Column | None = None,
    period: Column | None = None,
    insolation: Column | None = None,
    siblings: Column | None = None,
    host: Column | None = None,
    units: str | None = None,
    default_units: str = "earth",
    table: str | int | None = None,
    missing: Iterable[str | float] = (),
    where: Iterable[str] | str = (),
) -> Targets:
    """Read a table of planets with masses, for `predict_radii`: the twin of `read_targets`.

    A plain table has `mass` and `mass_err`, or `msini` and `msini_err` for minimum masses.
    """
    columns = {"name": name, "period": period, "host": host}
    columns |= {"insolation": insolation, "siblings": siblings}
    whole = read_table(path, missing=missing, table=table)
    return _read(whole, where, "mass", mass, mass_err, columns, units, default_units)


def _read(
    whole: Table,
    where: Iterable[str] | str,
    given: str,
    value: Column | None,
    errors: Column | Sequence[Column] | None,
    columns: Mapping[str, Column | None],
    units: str | None,
    default_units: str,
) -> Targets:
    table = read_table(whole, where=where)
    layout = _with_columns(whole, columns)
    default = units_named(default_units).of(given)
    entries = [
        entry._replace(unit=unit_of(table, entry, given) or default)
        for entry in _entries(table, layout, given, value, errors)
    ]
    forced = units and units_named(units).of(given)
    size = measure(table, entries, given, forced)
    if given == "radius":
        layout = layout._replace(radii=tuple(entries))
    systems, rows = Systems(whole, layout), np.isin(whole.rows, table.rows)

    filtered = f" ({table.filtered:,} more fail the filter)" if table.filtered else ""
    bars = " and ".join(present(table, entries[0].errors))
    description = (
        f"{table.source}, {layout.title} of {len(table):,} rows{filtered}; {entries[0].value}"
        f"{f' with {bars}' if bars else ''} in {unit_words(forced or str(entries[0].unit), given)}"
    )
    days = suns = None
    if given == "radius" and present(table, layout.period):
        gravity = present(table, layout.star_gravity)[:1] + present(table, layout.star_radius)[:1]
        if present(table, layout.star_mass):
            suns = numbers_in(table, layout.star_mass, "solMass", warn=True)
        elif len(gravity) == 2:
            suns = systems.star_mass_from_gravity[rows]
            description += f"; stellar masses from {' and '.join(gravity)}"
    if suns is not None:
        days = numbers_in(table, layout.period, "d", warn=True)
    elif given == "radius" and any(columns[key] is not None for key in ("period", "star_mass")):
        raise InputError("K needs both a period and a stellar mass: name a column for each.")

    stated = truths(table, layout.siblings)
    return Targets(
        given=given,
        value=size.value,
        error=both_bars(size.minus, size.plus),
        period=days,
        star_mass=suns,
        star_mass_err=_star_mass_errors(table, layout),
        eccentricity=np.zeros(len(table)) if suns is None else _eccentricities(table, layout),
        insolation=systems.insolation[rows],
        siblings=np.where(np.isnan(stated), systems.siblings[rows], stated),
        siblings_stated=~np.isnan(stated),
        problems=_problems(table, layout, given, entries[0], size),
        remarks=_remarks(table, layout, given, size),
        description=description,
        _identities=read_identities(table, layout),
        _from_table=True,
    )


def _with_columns(table: Table, columns: Mapping[str, Column | None]) -> PlanetLayout:
    """The table's layout, with the columns that the user names in place of its own."""
    own = recognise(table)
    chosen = {
        _FIELDS.get(key, key): (table.name(column),)
        for key, column in columns.items()
        if column is not None
    }
    layout = mixed(own)._replace(**chosen)  # type: ignore[arg-type]
    for field in ("radii", "masses"):  # beside a survey's own, `radius` may well be the star's
        if present(table, (entry.value for entry in getattr(own, field))):
            layout = layout._replace(**{field: getattr(own, field)})
    if "names" in chosen:  # the table's own names still tell which planet a row is
        layout = layout._replace(aliases=(*layout.aliases, *own.names))
    return layout


def _entries(
    table: Table,
    layout: PlanetLayout,
    given: str,
    value: Column | None,
    errors: Column | Sequence[Column] | None,
) -> list[Entry]:
    """The columns to read the radius or mass from, best first."""
    offered = layout.radii if given == "radius" else layout.masses + layout.other_masses
    by_column: dict[int, Entry] = {}
    for entry in offered:
        if table.has(entry.value):
            by_column.setdefault(table.index(entry.value), entry)
    entries = list(by_column.values())
    if value is not None:
        name = table.name(value)
        minimum = "sini" in "".join(filter(str.isalpha, name.lower()))
        entries = [by_column.get(table.index(value), Entry(name, minimum=minimum))]
    elif not entries:
        try:
            table.index(offered[0].value)
        except InputError as error:
            cure = f"Name the column of {PLURALS[given]} with --{given}-col."
            raise InputError(f"{error} {cure}") from None
    if errors is not None:
        named = [errors] if isinstance(errors, str | int) else list(errors)
        if len(named) not in (1, 2):
            raise InputError(f"The {given} error is one column, or two for unequal errors.")
        return [entries[0]._replace(errors=tuple(map(table.name, named)))]
    entries = [
        entry if present(table, entry.errors) else _guess_errors(table, entry) for entry in entries
    ]
    if not entries[0].errors:
        warnings.warn(
            f"{table.source}: found no column of {given} errors. If there is one, name it with "
            f"--{given}-err-col.",
            CpmeWarning,
            stacklevel=4,
        )
    return entries


def _guess_errors(table: Table, entry: Entry) -> Entry:
    guesses = (tuple(form.format(entry.value) for form in forms) for forms in _ERROR_NAMES)
    named = next((guess for guess in guesses if all(map(table.has, guess))), ())
    return entry._replace(errors=named or table.errors(entry.value))


def _problems(
    table: Table, layout: PlanetLayout, given: str, entry: Entry, size: Measured
) -> np.ndarray:
    problems = problems_of(size.value, given)
    absent = np.flatnonzero(np.isnan(size.value))
    for i, cell in zip(absent, table.frame.iloc[absent, table.index(entry.value)], strict=True):
        if cell.strip():
            problems[i] = f"no {given} (the table has {cell.strip()[:20]!r})"
    problems[(size.limit != 0) & (problems == "")] = f"the {given} is only a limit"
    if given == "radius":
        calculated = origins.calculated_radius(table, layout, size)
    else:
        calculated = origins.calculated_mass(table, layout)
    problems[calculated] = f"the {given} was calculated, not measured"
    return problems


def _remarks(table: Table, layout: PlanetLayout, given: str, size: Measured) -> np.ndarray:
    listed = [verdict and f"listed as {verdict}" for verdict in origins.verdicts(table, layout)]
    remarks = np.array(listed, dtype=object)
    if given == "mass":
        return with_minimum_mass(remarks, origins.minimum_mass(table, layout, size))
    return remarks


def _star_mass_errors(table: Table, layout: PlanetLayout) -> np.ndarray:
    """The mean size of the errors that each row has for its stellar mass, or NaN."""
    masses, columns = present(table, layout.star_mass), present(table, layout.star_mass_err)
    if masses and not columns:
        columns = list(_guess_errors(table, Entry(masses[0])).errors)
    if not masses or not columns:
        return np.full(len(table), np.nan)
    values, unit = table.numbers(masses[0], warn=False), declared(table, masses[0]) or "solMass"
    bars = [errors_of(table, c, masses[0], values, unit, "solMass", False) for c in columns[:2]]
    return positive(np.mean(both_bars(bars[0], bars[-1]), axis=0))


def _eccentricities(table: Table, layout: PlanetLayout) -> np.ndarray:
    """0 where the table has none, or only a limit."""
    for column in present(table, layout.eccentricity)[:1]:
        values, limit = table.limits(column)
        unit, plain = declared(table, column), declared_units.DIMENSIONLESS
        values = declared_units.convert(values, unit, plain, place(table, column))
        values[(limit != 0) | flag(table, f"{column}lim", f"l_{column}")] = np.nan
        if (impossible := (values < 0) | (values >= 1)).any():
            warnings.warn(
                f"{place(table, column)}: no orbit has the eccentricity in "
                f"{name_rows(table.rows[impossible])}, so K takes it as 0.",
                CpmeWarning,
                stacklevel=4,
            )
        return np.where(impossible, 0.0, np.nan_to_num(values))
    return np.zeros(len(table))
