"""What is known of a planet's system before it is weighed: its insolation and its siblings.

Targets and catalogue pass through the same code, so that each means the same on both sides.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cpme import units
from cpme.exoplanets import _physics as physics
from cpme.exoplanets._columns import (
    declared,
    first_text,
    measure,
    mentions,
    numbers_in,
    truths,
)
from cpme.exoplanets._identity import Identities, name_key, read_identities, read_names, star_key
from cpme.exoplanets._layouts import PlanetLayout, present
from cpme.exoplanets._origins import calculated_radius, verdicts
from cpme.tables import Table


@dataclass(frozen=True, eq=False)
class Systems:
    """A whole table, before any cut or filter. Each array has a value for each of its rows."""

    table: Table
    layout: PlanetLayout

    @cached_property
    def planets(self) -> np.ndarray:
        """A number that the rows of one planet share."""
        names = enumerate(self._names)
        return pd.factorize(np.array([name_key(n) or f" {i}" for i, n in names], dtype=object))[0]

    @cached_property
    def stars(self) -> np.ndarray:
        """A number that the rows of one star share: by a column of hosts, or else by name."""
        keys = [
            name_key(host.removesuffix(".0")) or star_key(name) or f" {planet}"
            for host, name, planet in zip(self._hosts, self._names, self.planets, strict=True)
        ]
        return pd.factorize(np.array(keys, dtype=object))[0]

    @property
    def names_hosts(self) -> bool:
        """Whether a column says to which star each planet belongs."""
        return bool(np.any(self._hosts != ""))

    @cached_property
    def transits(self) -> np.ndarray:
        """Whether the row's planet transits, as far as the table tells; false positives do not.

        Planets that were found by radial velocities alone must not count as siblings: they turn
        up while a star is being weighed, so a candidate cannot have them yet.
        """
        table, layout = self.table, self.layout
        flagged = np.ones(len(table)) if layout.all_transit else truths(table, layout.transit_flag)
        if np.isnan(flagged).any():
            radius = measure(table, layout.radii, "radius", warn=False)
            sized = (radius.value > 0) & ~mentions(table, layout.discovery, ("imaging",))
            found = mentions(table, layout.discovery, ("transit",))
            found &= ~mentions(table, layout.discovery, ("timing",))
            seen = (sized | found) & ~calculated_radius(table, layout, radius)
            flagged = np.where(np.isnan(flagged), seen, flagged)
        real = np.isin(verdicts(table, layout), ("", "controversial"))
        return np.isin(self.planets, self.planets[(flagged == 1) & real])

    @cached_property
    def siblings(self) -> np.ndarray:
        """1 if another planet of the table transits the row's star, 0 if none does.

        A short list of chosen planets cannot show that a planet is alone, and gives NaN: a table
        must name the hosts, be a survey's, or hold some star's several planets.
        """
        first = np.unique(self.planets, return_index=True)[1]
        counts = np.bincount(self.stars[first], self.transits[first], len(self.table))
        found = counts[self.stars] - self.transits > 0
        lists_systems = self.layout.all_transit or self.names_hosts or found.any()
        return np.where(found, 1.0, 0.0 if lists_systems and self.transits.any() else np.nan)

    @cached_property
    def transiting(self) -> Identities:
        """The planets that transit, each once."""
        first = np.unique(self.planets, return_index=True)[1]
        return read_identities(self.table[first[self.transits[first]]], self.layout)

    @cached_property
    def star_mass(self) -> np.ndarray:
        """In solar masses, from the surface gravity and the radius where there is no other."""
        given = numbers_in(self.table, self.layout.star_mass, "solMass")
        return np.where(np.isnan(given), self.star_mass_from_gravity, given)

    @cached_property
    def star_mass_from_gravity(self) -> np.ndarray:
        log_g = np.full(len(self.table), np.nan)
        for column in present(self.table, self.layout.star_gravity)[:1]:
            unit = declared(self.table, column)  # tables give "cm/s2" for its logarithm, too
            log_g = self.table.numbers(column, warn=False)
            if units.is_log(unit):
                log_g = units.convert(log_g, unit, "dex(cm/s2)", column)
        return physics.positive(physics.star_mass_from_gravity(log_g, self._star_radius))

    @cached_property
    def insolation(self) -> np.ndarray:
        """In Earth fluxes, or NaN.

        Surveys work out their own columns in different ways, so a value from the star and the
        orbit comes first. A row without one takes that of its planet's other rows.
        """
        table, layout = self.table, self.layout
        period = numbers_in(table, layout.period, "d")
        star = numbers_in(table, layout.star_teff, "K"), self._star_radius
        found = numbers_in(table, layout.given_insolation, "EarthFlux")
        for fallback in (
            physics.insolation(*star, physics.semi_major_axis(period, self.star_mass)),
            physics.insolation(*star, numbers_in(table, layout.axis, "au")),
            numbers_in(table, layout.insolation, "EarthFlux"),
        ):
            found = np.where(np.isnan(found), fallback, found)
        if np.isnan(found).all() or not np.isnan(found).any():
            return found
        others = pd.Series(found).groupby(self.planets).transform("median").to_numpy()
        return np.where(np.isnan(found), others, found)

    @cached_property
    def _names(self) -> np.ndarray:
        return read_names(self.table, self.layout)

    @cached_property
    def _hosts(self) -> np.ndarray:
        return first_text(self.table, self.layout.hosts)

    @cached_property
    def _star_radius(self) -> np.ndarray:
        return numbers_in(self.table, self.layout.star_radius, "solRad")
