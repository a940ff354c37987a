"""Units, the knots of the mass-radius relation, and the radial-velocity semi-amplitude."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cpme.errors import InputError

KNOTS = (1.5, 3.84, 8.0, 13.0)
"""Radii, in Earth radii, at which the power law breaks (Giertych, Williams and Ghosh 2024)."""

# IAU 2015 nominal values in SI units, with equatorial radii.
GM_SUN, GM_JUPITER, GM_EARTH = 1.3271244e20, 1.2668653e17, 3.986004e14
R_SUN, R_JUPITER, R_EARTH = 6.957e8, 7.1492e7, 6.3781e6
DAY = 86400.0


class Units(NamedTuple):
    """The planet that serves as the unit, with its radius and mass in those of the Earth."""

    name: str
    radius: float
    mass: float


EARTH = Units("Earth", 1.0, 1.0)
JUPITER = Units("Jupiter", R_JUPITER / R_EARTH, GM_JUPITER / GM_EARTH)


def units_named(name: str) -> Units:
    """The units called "earth" or "jupiter"."""
    for units in (EARTH, JUPITER):
        if str(name).lower() == units.name.lower():
            return units
    raise InputError(f'Units must be "earth" or "jupiter", not {name!r}.')


def semi_amplitude(mass: ArrayLike, period: ArrayLike, star_mass: ArrayLike) -> np.ndarray:
    """The radial-velocity semi-amplitude in m/s of a circular, edge-on orbit.

        K = (2 pi G / P)^(1/3) m / (M + m)^(2/3)

    `mass` is in Earth masses, `period` in days and `star_mass` in solar masses; they broadcast.
    K rises with the mass, so it carries the ends of a mass interval to those of one for K.

    >>> semi_amplitude([1.0, 317.8], [365.25, 4332.6], 1.0).round(1)
    array([ 0.1, 12.5])
    """
    planet = np.asarray(mass, float)
    days, star = np.asarray(period, float), np.asarray(star_mass, float)
    if np.any(planet < 0) or np.any(days <= 0) or np.any(star <= 0):
        raise InputError("period and star_mass must be positive, and mass must not be negative.")
    with np.errstate(divide="ignore", over="ignore"):  # this form holds at masses of 0 and inf
        share = 1 / (1 + star * (GM_SUN / GM_EARTH) / planet)
        return np.cbrt(2 * np.pi * GM_EARTH / (days * DAY) * planet * share**2)


def star_mass_from_gravity(log_g: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Solar masses from log10 of the surface gravity in cm/s^2 and the radius in solar radii."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(radius > 0, 10 ** (log_g - 2) * (radius * R_SUN) ** 2 / GM_SUN, np.nan)
