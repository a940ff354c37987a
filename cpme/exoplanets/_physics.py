"""Units, the knots of the mass-radius relation, and what follows from an orbit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cpme._util.wording import spell
from cpme.data._arrays import in_unit
from cpme.errors import InputError
from cpme.units import DIMENSIONLESS

KNOTS = (1.5, 3.84, 8.0, 13.0)
"""Radii, in Earth radii, at which the power law breaks (Giertych, Williams and Ghosh 2024)."""

MASS_KNOTS = (4.4, 20.0, 127.0, 600.0)
"""Masses, in Earth masses, at which the power law for the radius breaks."""

# IAU 2015 nominal values in SI units, with equatorial radii.
GM_SUN, GM_JUPITER, GM_EARTH = 1.3271244e20, 1.2668653e17, 3.986004e14
R_SUN, R_JUPITER, R_EARTH = 6.957e8, 7.1492e7, 6.3781e6
DAY, AU, T_SUN, G = 86400.0, 1.495978707e11, 5772.0, 6.6743e-11

PLURALS = {"radius": "radii", "mass": "masses"}


class Units(NamedTuple):
    """The planet that serves as the unit, with its radius and mass in those of the Earth."""

    name: str
    radius: float
    mass: float

    def of(self, quantity: str) -> str:
        """The unit of a "radius" or a "mass", as `cpme.units` reads it."""
        return self.name.lower() + {"radius": "Rad", "mass": "Mass"}[quantity]

    def words(self, quantity: str) -> str:
        """That unit as a message names it, such as "Earth radii"."""
        return f"{self.name} {PLURALS[quantity]}"


EARTH = Units("Earth", 1.0, 1.0)
JUPITER = Units("Jupiter", R_JUPITER / R_EARTH, GM_JUPITER / GM_EARTH)


def units_named(name: str) -> Units:
    """The units called "earth" or "jupiter"."""
    for units in (EARTH, JUPITER):
        if str(name).lower() == units.name.lower():
            return units
    raise InputError(f'Units must be "earth" or "jupiter", not {name!r}.')


def positive(values: np.ndarray) -> np.ndarray:
    """The values, with NaN for those that are not positive and finite."""
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def semi_amplitude(
    mass: ArrayLike, period: ArrayLike, star_mass: ArrayLike, eccentricity: ArrayLike = 0.0
) -> np.ndarray:
    """The radial-velocity semi-amplitude in m/s of an edge-on orbit.

        K = (2 pi G / P)^(1/3) m / (M + m)^(2/3) / sqrt(1 - e^2)

    Plain numbers are in Earth masses, days and solar masses, and quantities are converted; they
    broadcast. K rises with the mass, so it carries the ends of a mass interval to those of one
    for K.

    >>> semi_amplitude([1.0, 317.8], [365.25, 4332.6], 1.0).round(1)
    array([ 0.1, 12.5])
    """
    planet = in_unit(mass, "earthMass", "mass")
    days, star = in_unit(period, "d", "period"), in_unit(star_mass, "solMass", "star_mass")
    if np.any(planet < 0) or np.any(days <= 0) or np.any(star <= 0):
        raise InputError("period and star_mass must be positive, and mass must not be negative.")
    stretch = 1 / np.sqrt(1 - checked_eccentricity(eccentricity) ** 2)
    with np.errstate(divide="ignore", over="ignore"):  # this form holds at masses of 0 and inf
        share = 1 / (1 + star * (GM_SUN / GM_EARTH) / planet)
        return stretch * np.cbrt(2 * np.pi * GM_EARTH / (days * DAY) * planet * share**2)


def checked_eccentricity(eccentricity: ArrayLike) -> np.ndarray:
    """Refuse eccentricities that no bound orbit has."""
    values = in_unit(eccentricity, DIMENSIONLESS, "eccentricity")
    if np.any((values < 0) | (values >= 1)):
        raise InputError(f"{spell('eccentricity')} must be at least 0 and less than 1.")
    return values


def density(mass: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The bulk density in g/cm^3, from Earth masses and Earth radii.

    >>> density(np.array(1.0), np.array(1.0)).round(2).item()
    5.5
    """
    return 1e-3 * (GM_EARTH / G) / (4 / 3 * np.pi * R_EARTH**3) * mass / radius**3


def semi_major_axis(period: np.ndarray, star_mass: np.ndarray) -> np.ndarray:
    """Kepler's third law: au, from days and solar masses. The planet's own mass is left out."""
    with np.errstate(over="ignore"):
        return np.cbrt(GM_SUN * star_mass * (period * DAY / (2 * np.pi)) ** 2) / AU


def insolation(star_teff: np.ndarray, star_radius: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The flux that a planet receives, in Earth fluxes, from kelvin, solar radii and au."""
    with np.errstate(all="ignore"):
        return positive((star_teff / T_SUN) ** 4 * (star_radius / axis) ** 2)


def star_mass_from_gravity(log_g: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Solar masses from log10 of the surface gravity in cm/s^2 and the radius in solar radii."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(radius > 0, 10 ** (log_g - 2) * (radius * R_SUN) ** 2 / GM_SUN, np.nan)
