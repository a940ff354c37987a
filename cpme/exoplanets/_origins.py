"""Which of a table's radii and masses were measured, and which of its rows are planets."""

import numpy as np

from cpme.exoplanets._columns import Measured, first_text, flag, measure, mentions
from cpme.exoplanets._layouts import ARCHIVE, PlanetLayout, present
from cpme.tables import Table

_CALCULATED = ("m-r relation", "calculated", "theoretical")
_GIVE_NO_RADIUS = ("radial velocity", "microlensing", "astrometry", "timing", "kinematics")
_VERDICTS = {
    **dict.fromkeys(("fp", "false positive"), "a false positive"),
    "fa": "a false alarm",
    **{word: word for word in ("refuted", "retracted", "controversial")},
}

# The archive's composite table fills in a missing radius from the mass, by the broken power law of
# Chen and Kipping (2017), rounded to three digits. Each piece: up to this mass, factor, exponent.
_FILLED_IN = ((2.04, 1.008, 0.279), (132, 0.808, 0.589), (26600, 17.74, -0.044))
_FILLED_IN += ((np.inf, 0.00143, 0.881),)  # type: ignore[assignment]
_ROUNDING = 0.01
_BEYOND_CHANCE = 0.2  # the share of radii without errors that must lie on the law


def verdicts(table: Table, layout: PlanetLayout) -> np.ndarray:
    """What a row is listed as, if that is not a planet or a candidate; else ""."""
    cells = first_text(table, layout.status)
    return np.array([_VERDICTS.get(cell.lower(), "") for cell in cells], dtype=object)


def calculated_mass(table: Table, layout: PlanetLayout) -> np.ndarray:
    """Where the mass comes from a mass-radius relation or a model."""
    return mentions(table, layout.mass_origin, _CALCULATED)


def minimum_mass(table: Table, layout: PlanetLayout, mass: Measured) -> np.ndarray:
    """Where the mass is M sin i."""
    origins = first_text(table, layout.mass_origin[:1] + ARCHIVE.mass_origin[:1])
    return mass.minimum | np.array([origin.lower() == "msini" for origin in origins], bool)


def calculated_radius(table: Table, layout: PlanetLayout, radius: Measured) -> np.ndarray:
    """Where the radius comes from a mass-radius relation or a model.

    An archive table says so only in reference columns that its exports leave out. Such a radius
    has no error bars, and is told by its planet's mass or by the way the planet was found.
    """
    stated = mentions(table, layout.radius_origin, _CALCULATED)
    entries = [entry for entry in ARCHIVE.radii if entry.value in (e.value for e in layout.radii)]
    bare = np.isnan(radius.minus) & np.isnan(radius.plus) & (radius.value > 0) & (radius.limit == 0)
    bare &= ~flag(table, *layout.transit_flag)
    if not bare.any() or not present(table, (entry.value for entry in entries)):
        return stated
    rows = table[bare]
    inferred = _on_the_archives_law(rows, layout, radius.value[bare])
    if present(table, (column for entry in entries for column in entry.errors)):
        inferred |= mentions(rows, layout.discovery, _GIVE_NO_RADIUS)
    stated[bare] |= inferred
    return stated


def _on_the_archives_law(table: Table, layout: PlanetLayout, radius: np.ndarray) -> np.ndarray:
    mass = measure(table, ARCHIVE.masses, "mass", warn=False)
    top, factor, exponent = np.array(_FILLED_IN).T
    piece = np.searchsorted(top[:-1], mass.value)
    with np.errstate(all="ignore"):
        on_law = np.abs(factor[piece] * mass.value ** exponent[piece] / radius - 1) < _ROUNDING
    # The archive also fills in masses, by the same law: then it is the radius that was measured.
    if present(table, layout.mass_origin):
        weighed = ~calculated_mass(table, layout)
    else:
        known = bool(present(table, layout.discovery))
        no_transit = known & ~mentions(table, layout.discovery, ("transit",))
        weighed = mass.has_errors | no_transit | (exponent[piece] < 0)
    weighed &= mass.value > 0
    on_law &= weighed
    return on_law if on_law.sum() >= _BEYOND_CHANCE * weighed.sum() else np.zeros_like(on_law)
