"""The tables of planets that cpme knows by their columns."""

from collections.abc import Iterable
from typing import NamedTuple

from cpme.tables import Table


class Entry(NamedTuple):
    """The columns of one measured quantity. Those that a table lacks count as empty."""

    value: str
    errors: tuple[str, ...] = ()
    unit: str | None = None  # unless the table declares another; None: its kind does not say
    limit: str = ""
    minimum: bool = False  # it is M sin i


class PlanetLayout(NamedTuple):
    """A kind of table. Where a field lists several columns, any of them may be present."""

    title: str
    marks: tuple[str, ...]  # any one of these columns identifies it
    names: tuple[str, ...]
    radii: tuple[Entry, ...]
    masses: tuple[Entry, ...] = ()  # those that may train
    other_masses: tuple[Entry, ...] = ()  # which only a target may have
    aliases: tuple[str, ...] = ()  # other names of the planet, possibly within free text
    tic: tuple[str, ...] = ()
    hosts: tuple[str, ...] = ()
    period: tuple[str, ...] = ()
    axis: tuple[str, ...] = ()
    eccentricity: tuple[str, ...] = ()
    insolation: tuple[str, ...] = ()  # the table's own, for rows whose star does not give one
    given_insolation: tuple[str, ...] = ()  # the user's, which comes first
    siblings: tuple[str, ...] = ()
    star_mass: tuple[str, ...] = ()
    star_mass_err: tuple[str, ...] = ()
    star_radius: tuple[str, ...] = ()
    star_teff: tuple[str, ...] = ()
    star_gravity: tuple[str, ...] = ()
    status: tuple[str, ...] = ()
    transit_flag: tuple[str, ...] = ()
    discovery: tuple[str, ...] = ()
    radius_origin: tuple[str, ...] = ()
    mass_origin: tuple[str, ...] = ()
    all_transit: bool = False


def _archive(stem: str, unit: str, minimum: bool = False) -> Entry:
    return Entry(stem, (f"{stem}err2", f"{stem}err1"), unit, f"{stem}lim", minimum)


def _eu(stem: str, unit: str, minimum: bool = False) -> Entry:
    return Entry(stem, (f"{stem}_error_min", f"{stem}_error_max"), unit, minimum=minimum)


ARCHIVE = PlanetLayout(
    "a NASA Exoplanet Archive table",
    marks=("pl_rade", "pl_radj", "pl_name", "pl_bmasse", "pl_bmassj"),
    names=("pl_name", "toidisplay", "toi"),
    radii=(_archive("pl_rade", "earthRad"), _archive("pl_radj", "jupiterRad")),
    masses=tuple(
        _archive(f"pl_{kind}{letter}", unit)
        for kind in ("bmass", "mass")
        for letter, unit in (("e", "earthMass"), ("j", "jupiterMass"))
    ),
    other_masses=(
        _archive("pl_msinie", "earthMass", minimum=True),
        _archive("pl_msinij", "jupiterMass", minimum=True),
    ),
    aliases=("k2_name", "epic_candname"),
    tic=("tic_id", "tid"),
    hosts=("hostname", "pl_hostname", "tid"),
    period=("pl_orbper",),
    axis=("pl_orbsmax",),
    eccentricity=("pl_orbeccen",),
    insolation=("pl_insol",),
    star_mass=("st_mass",),
    star_mass_err=("st_masserr1", "st_masserr2"),
    star_radius=("st_rad",),
    star_teff=("st_teff",),
    star_gravity=("st_logg",),
    status=("tfopwg_disp", "disposition"),
    transit_flag=("tran_flag", "pl_tranflag"),
    discovery=("discoverymethod", "pl_discmethod"),
    radius_origin=("pl_rade_reflink", "pl_radj_reflink"),
    mass_origin=("pl_bmassprov", "pl_bmasse_reflink", "pl_bmassj_reflink"),
)
KOI = PlanetLayout(
    "a table of Kepler Objects of Interest",
    marks=("koi_prad",),
    names=("kepoi_name", "kepler_name"),
    radii=(Entry("koi_prad", ("koi_prad_err2", "koi_prad_err1"), "earthRad"),),
    aliases=("kepler_name",),
    hosts=("kepid",),
    period=("koi_period",),
    axis=("koi_sma",),
    insolation=("koi_insol",),
    star_mass=("koi_smass",),
    star_mass_err=("koi_smass_err1", "koi_smass_err2"),
    star_radius=("koi_srad",),
    star_teff=("koi_steff",),
    star_gravity=("koi_slogg",),
    status=("koi_disposition", "koi_pdisposition"),
    all_transit=True,
)
EXOFOP = PlanetLayout(
    "ExoFOP's list of TESS Objects of Interest",
    marks=("Planet Radius (R_Earth)",),
    names=("TOI", "Planet Name"),
    radii=(Entry("Planet Radius (R_Earth)", ("Planet Radius (R_Earth) err",), "earthRad"),),
    aliases=("Planet Name", "Comments"),
    tic=("TIC ID",),
    hosts=("TIC ID",),
    period=("Period (days)",),
    insolation=("Planet Insolation (Earth Flux)",),
    star_mass=("Stellar Mass (M_Sun)",),
    star_mass_err=("Stellar Mass (M_Sun) err",),
    star_radius=("Stellar Radius (R_Sun)",),
    star_teff=("Stellar Eff Temp (K)",),
    star_gravity=("Stellar log(g) (cm/s^2)",),
    status=("TFOPWG Disposition",),
    all_transit=True,
)
COMMUNITY = EXOFOP._replace(
    title="ExoFOP's list of community candidates",
    marks=("CTOI", "User Disposition", "Planet Radius (R_Earth) Error"),
    names=("CTOI", "TOI", "Candidate Name"),
    radii=(Entry("Planet Radius (R_Earth)", ("Planet Radius (R_Earth) Error",), "earthRad"),),
    aliases=("Candidate Name", "Notes"),
    insolation=("Insolation (Earth Flux)",),
    status=("TFOPWG Disposition", "User Disposition"),
)
EU = PlanetLayout(
    "the exoplanet.eu catalogue",
    marks=("planet_status", "mass_error_min"),
    names=("name",),
    radii=(_eu("radius", "jupiterRad"),),
    masses=(_eu("mass", "jupiterMass"),),
    other_masses=(_eu("mass_sini", "jupiterMass", minimum=True),),
    aliases=("alternate_names",),
    hosts=("star_name",),
    period=("orbital_period",),
    axis=("semi_major_axis",),
    eccentricity=("eccentricity",),
    star_mass=("star_mass",),
    star_mass_err=("star_mass_error_min", "star_mass_error_max"),
    star_radius=("star_radius",),
    star_teff=("star_teff",),
    status=("planet_status",),
    discovery=("detection_type",),
    radius_origin=("radius_measurement_type", "radius_detection_type"),
    mass_origin=("mass_measurement_type", "mass_detection_type"),
)
PLAIN = PlanetLayout(
    "a plain table",
    marks=(),
    names=("name", "planet", "planet_name", "pl_name", "target", "id", "toi"),
    radii=(Entry("radius"),),
    masses=(Entry("mass"),),
    other_masses=tuple(Entry(name, minimum=True) for name in ("msini", "minimum_mass")),
    hosts=("host", "star", "hostname", "star_name"),
    period=("period",),
    axis=("semi_major_axis",),
    eccentricity=("eccentricity", "ecc"),
    given_insolation=("insolation", "insol"),
    siblings=("siblings",),
    star_mass=("star_mass",),
    star_mass_err=("star_mass_err", "star_mass_error", "e_star_mass"),
    star_radius=("star_radius",),
    star_teff=("star_teff", "teff"),
    star_gravity=("star_logg",),
)

_SURVEYS = (KOI, COMMUNITY, EXOFOP, ARCHIVE, EU)

# Columns whose name fixes their unit, however a file spells that unit.
SURVEY_COLUMNS = frozenset(
    getattr(column, "value", column)
    for layout in (KOI, COMMUNITY, EXOFOP, ARCHIVE)
    for field in layout
    if isinstance(field, tuple)
    for column in field
)


def recognise(table: Table) -> PlanetLayout:
    """The layout of a table; `PLAIN` if it is none of the known ones."""
    layout = next((layout for layout in _SURVEYS if present(table, layout.marks)), PLAIN)
    if layout is ARCHIVE and table.has("tfopwg_disp"):  # the archive's own TOI table
        return layout._replace(all_transit=True)
    return layout


def mixed(layout: PlanetLayout) -> PlanetLayout:
    """The layout, which also answers to plain and archive names: hand-made tables mix them."""
    fields = {
        name: tuple(dict.fromkeys((*own, *getattr(PLAIN, name), *getattr(ARCHIVE, name))))
        for name, own in layout._asdict().items()
        if isinstance(own, tuple) and name != "marks"
    }
    return layout._replace(**fields)  # type: ignore[arg-type]


def present(table: Table, columns: Iterable[str]) -> list[str]:
    """Those of the columns that the table has, each once."""
    found: dict[int, str] = {}
    for column in columns:
        if column and table.has(column):
            found.setdefault(table.index(column), column)
    return list(found.values())
