"""The tables of planets that cpme knows by their columns, and how to read a quantity from one."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cpme.exoplanets.physics import EARTH, JUPITER, Units
from cpme.tables import Table


class Quantity(NamedTuple):
    """The columns of one measured quantity. Those that a table lacks count as empty."""

    value: str
    errors: tuple[str, ...] = ()
    units: Units | None = EARTH  # None: the table does not say
    limit: str = ""


class Layout(NamedTuple):
    """A kind of table. Where a field lists several columns, any of them may be present."""

    title: str
    marks: tuple[str, ...]  # any one of these columns identifies it
    names: tuple[str, ...]
    radii: tuple[Quantity, ...]
    masses: tuple[Quantity, ...] = ()
    aliases: tuple[str, ...] = ()  # other names of the planet, possibly within free text
    tic: tuple[str, ...] = ()
    period: tuple[str, ...] = ()
    star_mass: tuple[str, ...] = ()
    star_gravity: tuple[str, str] | None = None  # log g and radius
    status: tuple[str, ...] = ()
    radius_origin: tuple[str, ...] = ()
    mass_origin: tuple[str, ...] = ()


class Measured(NamedTuple):
    """A quantity for each row, in Earth units, NaN where absent. Errors are non-negative."""

    value: np.ndarray
    minus: np.ndarray
    plus: np.ndarray
    limit: np.ndarray


def _archive(stem: str, units: Units) -> Quantity:
    return Quantity(stem, (f"{stem}err2", f"{stem}err1"), units, f"{stem}lim")


def _eu(stem: str) -> Quantity:
    return Quantity(stem, (f"{stem}_error_min", f"{stem}_error_max"), JUPITER)


ARCHIVE = Layout(
    "a NASA Exoplanet Archive table",
    marks=("pl_rade", "pl_radj", "pl_name"),
    names=("pl_name", "toidisplay", "toi"),
    radii=(_archive("pl_rade", EARTH), _archive("pl_radj", JUPITER)),
    masses=tuple(
        _archive(f"pl_{kind}{letter}", units)
        for kind in ("bmass", "mass")
        for letter, units in (("e", EARTH), ("j", JUPITER))
    ),
    aliases=("k2_name", "epic_candname"),
    tic=("tic_id", "tid"),
    period=("pl_orbper",),
    star_mass=("st_mass",),
    star_gravity=("st_logg", "st_rad"),
    status=("tfopwg_disp", "disposition"),
    radius_origin=("pl_rade_reflink", "pl_radj_reflink"),
    mass_origin=("pl_bmassprov", "pl_bmasse_reflink", "pl_bmassj_reflink"),
)
KOI = Layout(
    "a table of Kepler Objects of Interest",
    marks=("koi_prad",),
    names=("kepoi_name", "kepler_name"),
    radii=(Quantity("koi_prad", ("koi_prad_err2", "koi_prad_err1")),),
    aliases=("kepler_name",),
    period=("koi_period",),
    star_mass=("koi_smass",),
    star_gravity=("koi_slogg", "koi_srad"),
    status=("koi_disposition",),
)
EXOFOP = Layout(
    "ExoFOP's list of TESS Objects of Interest",
    marks=("Planet Radius (R_Earth)",),
    names=("TOI", "Planet Name"),
    radii=(Quantity("Planet Radius (R_Earth)", ("Planet Radius (R_Earth) err",)),),
    aliases=("Planet Name", "Comments"),
    tic=("TIC ID",),
    period=("Period (days)",),
    star_mass=("Stellar Mass (M_Sun)",),
    star_gravity=("Stellar log(g) (cm/s^2)", "Stellar Radius (R_Sun)"),
    status=("TFOPWG Disposition",),
)
EU = Layout(
    "the exoplanet.eu catalogue",
    marks=("planet_status", "mass_error_min"),
    names=("name",),
    radii=(_eu("radius"),),
    masses=(_eu("mass"),),
    aliases=("alternate_names",),
    period=("orbital_period",),
    star_mass=("star_mass",),
    status=("planet_status",),
    radius_origin=("radius_measurement_type", "radius_detection_type"),
    mass_origin=("mass_measurement_type", "mass_detection_type"),
)
PLAIN = Layout(
    "a plain table",
    marks=(),
    names=("name", "planet", "planet_name", "pl_name", "target", "id", "toi"),
    radii=(Quantity("radius", (), None),),
    period=("period",),
    star_mass=("star_mass",),
)


def recognise(table: Table) -> Layout:
    """The layout of a table; `PLAIN` if it is none of the known ones."""
    known = (KOI, EXOFOP, ARCHIVE, EU)
    return next((layout for layout in known if present(table, layout.marks)), PLAIN)


def present(table: Table, columns: Iterable[str]) -> list[str]:
    """Those of the columns that the table has."""
    return [column for column in columns if column and table.has(column)]


def first_numbers(table: Table, columns: Iterable[str], warn: bool = False) -> np.ndarray:
    """The first of the columns that the table has, or NaN for every row."""
    found = present(table, columns)
    return table.numbers(found[0], warn=warn) if found else np.full(len(table), np.nan)


def flag(table: Table, *columns: str) -> np.ndarray:
    """Where any of the columns holds a number other than zero, or a word for yes."""
    raised = np.zeros(len(table), bool)
    for column in present(table, columns):
        values = table.numbers(column, warn=False)
        raised |= np.abs(values) > 0
        odd = np.flatnonzero(np.isnan(values) & (table.frame[table.name(column)] != "").to_numpy())
        words = table[odd].text(column)
        raised[odd] = [word.lower() not in ("", "false", "f", "no", "n", "=") for word in words]
    return raised


def mentions(table: Table, columns: Iterable[str], words: tuple[str, ...]) -> np.ndarray:
    """Where the text of any of the columns holds one of these lower-case words."""
    found = np.zeros(len(table), bool)
    for column in present(table, columns):
        cells = table.text(column)
        hits = {cell for cell in set(cells) if any(word in cell.lower() for word in words)}
        found |= np.array([cell in hits for cell in cells], bool)
    return found


def calculated(table: Table, origins: Iterable[str]) -> np.ndarray:
    """Where a value comes from a mass-radius relation or a model, not from a measurement."""
    return mentions(table, origins, ("m-r relation", "calculated", "theoretical"))


def measure(table: Table, quantities: Iterable[Quantity], field: str) -> Measured:
    """Each row's "radius" or "mass", from the first of the quantities that has a value there."""
    value, minus, plus = np.full((3, len(table)), np.nan)
    limit = np.zeros(len(table), bool)
    for quantity in quantities:
        wanted = np.flatnonzero(np.isnan(value))
        if not table.has(quantity.value) or not len(wanted):
            continue
        rest = table if len(wanted) == len(table) else table[wanted]
        scale = getattr(quantity.units, field)
        value[wanted] = scale * rest.numbers(quantity.value)
        errors = [scale * np.abs(first_numbers(rest, [c], warn=True)) for c in quantity.errors]
        if errors:
            minus[wanted], plus[wanted] = errors[0], errors[-1]
        limit[wanted] = flag(rest, quantity.limit)
    # exoplanet.eu writes a limit as a value with an infinite error.
    return Measured(value, minus, plus, limit | np.isinf(minus) | np.isinf(plus))
