"""The planets whose masses are wanted: from a table, or from plain numbers."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cpme.errors import CpmeWarning, InputError
from cpme.exoplanets.identity import Identities, read_identities
from cpme.exoplanets.layouts import (
    PLAIN,
    Layout,
    Quantity,
    calculated,
    first_numbers,
    measure,
    present,
    recognise,
)
from cpme.exoplanets.physics import EARTH, JUPITER, Units, star_mass_from_gravity, units_named
from cpme.tables import Table, read_table
from cpme.tables.reader import Source
from cpme.tables.table import Column

# How tables name the errors of a column, as (minus, plus) or as one symmetric error.
_ERROR_NAMES = (
    *(("{}_err2", "{}_err1"), ("{}_err_minus", "{}_err_plus"), ("{}_err_lower", "{}_err_upper")),
    *(("{}_err",), ("{}_error",), ("e_{}",), ("err_{}",)),
)
_DISMISSED = {
    **dict.fromkeys(("fp", "false positive"), "listed as a false positive"),
    "fa": "listed as a false alarm",
    **{word: f"listed as {word}" for word in ("refuted", "retracted", "controversial")},
}


@dataclass(frozen=True, eq=False)
class Targets:
    """Planets to be weighed, in Earth radii, days and solar masses; NaN where unknown.

    Attributes:
        radius_err: a pair of positive (n,) arrays, (minus, plus).
        problems: why a row cannot be predicted, or "".
        remarks: what else the table says that bears on a row, or "".
        description: what was read, from which columns and in which units.
    """

    radius: np.ndarray = field(repr=False)
    radius_err: tuple[np.ndarray, np.ndarray] = field(repr=False)
    period: np.ndarray | None = field(repr=False)
    star_mass: np.ndarray | None = field(repr=False)
    problems: np.ndarray = field(repr=False)
    remarks: np.ndarray = field(repr=False)
    description: str
    _identities: Identities = field(repr=False)

    def __len__(self) -> int:
        return len(self.radius)

    @property
    def names(self) -> np.ndarray:
        """The names, with "target N" for the Nth row if it has none."""
        given = enumerate(self._identities.names, 1)
        return np.array([name or f"target {i}" for i, name in given], dtype=object)


def read_targets(
    path: Source,
    *,
    radius: Column | None = None,
    radius_err: Column | Sequence[Column] | None = None,
    name: Column | None = None,
    period: Column | None = None,
    star_mass: Column | None = None,
    units: str | None = None,
    default_units: str = "earth",
    missing: Iterable[str | float] = (),
    where: Iterable[str] | str = (),
) -> Targets:
    """Read a table of candidates.

    The NASA Exoplanet Archive's PS, TOI and KOI tables, ExoFOP's TOI list and exoplanet.eu's
    catalogue are recognised, and so are columns called `name`, `radius`, `radius_err`, `period`
    and `star_mass`. For any other table, name the columns.

    Args:
        radius_err: one column, or two for unequal errors.
        period, star_mass: columns in days and in solar masses, for the semi-amplitude K.
        units: "earth" or "jupiter", the unit of the radii whatever the table says.
        default_units: their unit if neither `units` nor the table says.
        missing, where: as for `cpme.tables.read_table`.
    """
    table = read_table(path, missing=missing, where=where)
    layout = recognise(table)
    chosen = {"names": name, "period": period, "star_mass": star_mass}
    layout = layout._replace(**{k: (table.name(c),) for k, c in chosen.items() if c is not None})  # type: ignore[arg-type]
    if name is not None:  # the table's own names still tell which planet a row is
        layout = layout._replace(aliases=(*layout.aliases, *recognise(table).names))
    radii = [
        quantity._replace(
            units=units_named(units)
            if units
            else quantity.units or _declared(table, quantity.value) or units_named(default_units)
        )
        for quantity in _radius_columns(table, layout, radius, radius_err)
    ]
    size = measure(table, radii, "radius")

    problems = _radius_problems(size.value)
    for i in np.flatnonzero(np.isnan(size.value)):
        cell = table.frame.iat[i, table.index(radii[0].value)].strip()
        problems[i] = f"no radius (the table has {cell[:20]!r})" if cell else problems[i]
    problems[size.limit & (problems == "")] = "the radius is only a limit"
    problems[calculated(table, layout.radius_origin)] = "the radius was calculated, not measured"
    remarks = np.full(len(table), "", dtype=object)
    for column in present(table, layout.status)[:1]:
        remarks[:] = [_DISMISSED.get(cell.lower(), "") for cell in table.text(column)]

    filtered = f" ({table.filtered:,} more fail the filter)" if table.filtered else ""
    errors = " and ".join(present(table, radii[0].errors))
    description = (
        f"{table.source}, {layout.title} of {len(table):,} rows{filtered}; {radii[0].value}"
        f"{f' with {errors}' if errors else ''} in {radii[0].units.name} radii"  # type: ignore[union-attr]
    )
    days = suns = None
    if present(table, layout.period):
        if present(table, layout.star_mass):
            suns = first_numbers(table, layout.star_mass, warn=True)
        elif layout.star_gravity and all(map(table.has, layout.star_gravity)):
            suns = star_mass_from_gravity(*(table.numbers(c) for c in layout.star_gravity))
            description += f"; stellar masses from {' and '.join(layout.star_gravity)}"
    if suns is not None:
        days, suns = _positive(first_numbers(table, layout.period, warn=True)), _positive(suns)
    elif period is not None or star_mass is not None:
        raise InputError("K needs both a period and a stellar mass: name a column for each.")
    bars = _bars(size.minus, size.plus)
    identities = read_identities(table, layout)
    return Targets(size.value, bars, days, suns, problems, remarks, description, identities)


def make_targets(
    radius: ArrayLike,
    radius_err: ArrayLike | None,
    name: str | Sequence[str] | None,
    period: ArrayLike | None,
    star_mass: ArrayLike | None,
    units: Units,
) -> Targets:
    """Targets from numbers or sequences that broadcast. A tuple of errors is (minus, plus)."""
    if (period is None) != (star_mass is None):
        raise InputError("K needs both the period and the stellar mass: give both or neither.")
    pair = radius_err if isinstance(radius_err, tuple) else (radius_err, radius_err)
    if len(pair) != 2:
        raise InputError("A tuple for radius_err is (minus, plus). Give one error each as a list.")
    try:
        given = [np.asarray(v, float) for v in (radius, *pair, period, star_mass)]
        size = np.atleast_1d(given[0])
        minus, plus, days, suns = (np.broadcast_to(v, size.shape) for v in given[1:])
        names = np.broadcast_to(np.asarray("" if name is None else name, str), size.shape)
        if size.ndim > 1 or not size.size:
            raise ValueError(f"radius has shape {size.shape}")
    except (TypeError, ValueError) as error:
        raise InputError(
            "radius must be a number or a sequence of numbers, and radius_err, name, period and "
            f"star_mass must each have one value or one for each radius ({error})."
        ) from None
    if any(getattr(v, "unit", None) is not None for v in (radius, *pair, period, star_mass)):
        raise InputError("Give plain numbers, not quantities with units: use .to_value(unit).")
    blank, unknown = np.full(len(size), "", dtype=object), np.full(len(size), np.nan)
    return Targets(
        size * units.radius,
        _bars(np.abs(minus) * units.radius, np.abs(plus) * units.radius),
        None if period is None else _positive(days),
        None if period is None else _positive(suns),
        _radius_problems(size),
        blank,
        f"{len(size):,} given in {units.name} radii",
        Identities(names.astype(object), blank, blank, days, unknown, unknown),
    )


def _radius_columns(
    table: Table, layout: Layout, radius: Column | None, errors: Column | Sequence[Column] | None
) -> list[Quantity]:
    radii = [quantity for quantity in layout.radii if table.has(quantity.value)]
    if radius is not None:
        known = [q for q in radii if table.index(q.value) == table.index(radius)]
        radii = known or [Quantity(table.name(radius), (), None)]
    elif not radii:
        try:
            table.index(layout.radii[0].value)
        except InputError as error:
            cure = " Name the column of radii with --radius-col." * (layout == PLAIN)
            raise InputError(f"{error}{cure}") from None
    first = radii[0]
    if errors is not None:
        columns = [errors] if isinstance(errors, str | int) else list(errors)
        if len(columns) not in (1, 2):
            raise InputError("The radius error is one column, or two for unequal errors.")
        return [first._replace(errors=tuple(map(table.name, columns)))]
    if not first.errors:
        guesses = (tuple(form.format(first.value) for form in forms) for forms in _ERROR_NAMES)
        radii = [first._replace(errors=next((g for g in guesses if all(map(table.has, g))), ()))]
    if not present(table, radii[0].errors):
        warnings.warn(
            f"{table.source}: found no column of radius errors. If there is one, name it with "
            "--radius-err-col.",
            CpmeWarning,
            stacklevel=3,
        )
    return radii


def _declared(table: Table, column: str) -> Units | None:
    """The unit of a column of radii, if its declared unit or its name gives it."""
    unit = table.unit(column)
    for text in (unit.lower(), column.lower()):
        if re.search(r"jup|\br_?j\b|rad_?j\b|_r?j$", text):
            return JUPITER
        if re.search(r"earth|geo|\u2295|\br_?e\b|rad_?e\b", text):
            return EARTH
    if re.search(r"sol|sun|\u2609|^\W*[ck]?m\W*$", unit.lower()):
        raise InputError(
            f"{table.source}: column {column!r} is in {unit}. Convert it to Earth or Jupiter radii."
        )
    return None


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _bars(minus: np.ndarray, plus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Catalogues write zero for an error that they lack. One bar then serves for both."""
    minus, plus = _positive(minus), _positive(plus)
    return np.where(np.isnan(minus), plus, minus), np.where(np.isnan(plus), minus, plus)


def _radius_problems(radius: np.ndarray) -> np.ndarray:
    problems = np.full(len(radius), "", dtype=object)
    problems[np.isnan(_positive(radius))] = "the radius is not a positive, finite number"
    problems[np.isnan(radius)] = "no radius"
    return problems
