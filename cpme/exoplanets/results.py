"""Predicted masses, with the semi-amplitudes that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cpme.exoplanets.catalog import Catalog
from cpme.exoplanets.physics import Units, semi_amplitude
from cpme.exoplanets.relation import Relation
from cpme.exoplanets.targets import Targets

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class MassPredictions:
    """One row for each target, in order. A row that could not be predicted is NaN, with a note.

    Attributes:
        names, notes: one string for each target.
        radius, mass, mass_lower, mass_upper: (n,) arrays in the chosen units. `mass` is the
            fitted power law; the interval spans the prediction set, and may reach 0 or inf.
        k, k_lower, k_upper: the semi-amplitude in m/s, or None without periods and stellar masses.
        in_catalog: which targets were, or might be, in the catalogue and were left out of it.
    """

    names: np.ndarray
    radius: np.ndarray
    mass: np.ndarray
    mass_lower: np.ndarray
    mass_upper: np.ndarray
    k: np.ndarray | None
    k_lower: np.ndarray | None
    k_upper: np.ndarray | None
    notes: tuple[str, ...]
    in_catalog: np.ndarray
    catalog: Catalog
    _relation: Relation
    _units: Units

    def __len__(self) -> int:
        return len(self.radius)

    def __repr__(self) -> str:
        table = self.to_frame().drop(columns="units")
        return f"{self.summary()}\n{table.to_string(index=False, max_rows=20, float_format='%.4g')}"

    def to_frame(self) -> pd.DataFrame:
        """The table that `cpme mass` writes."""
        planet = self._units.name
        columns = ["radius", "mass", "mass_lower", "mass_upper"]
        labels = f"R_{planet} M_{planet}"
        if self.k is not None:
            columns, labels = [*columns, "k", "k_lower", "k_upper"], f"{labels} m/s"
        numbers = {column: getattr(self, column) for column in columns}
        return pd.DataFrame({"name": self.names, **numbers, "units": labels, "note": self.notes})

    def summary(self) -> str:
        """What the intervals are, in which units, and how many targets got one."""
        kind = {"upper": "upper bounds", "lower": "lower bounds"}.get(self._relation.tails)
        planet = self._units.name
        lines = [
            f"{100 * self._relation.confidence:g}% {kind or 'intervals'} for the measured mass, "
            "if a target is like the planets weighed so far.",
            f"Radius in {planet} radii, mass in {planet} masses"
            f"{'' if self.k is None else ', K in m/s (circular, edge-on orbit)'}.",
        ]
        if len(self) > 1:
            found = int(np.sum(~np.isnan(self.mass_upper)))
            lines.append(
                f"Of {len(self):,} targets, {found:,} have an interval and {len(self) - found:,} "
                f"a reason in `note`; {self.in_catalog.sum():,} match a catalogue planet, which "
                "was left out for them."
            )
        return "\n".join(lines)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the mass-radius diagram: the catalogue, the knots, the bands and the targets."""
        from cpme.exoplanets.diagram import draw

        return draw(self, ax)


def collect(
    targets: Targets,
    catalog: Catalog,
    relation: Relation,
    units: Units,
    masses: np.ndarray,
    notes: Sequence[str],
    in_catalog: np.ndarray,
) -> MassPredictions:
    """Build the record from (3, n) estimates, lower and upper ends in Earth masses."""
    k = k_lower = k_upper = None
    if targets.period is not None and targets.star_mass is not None:
        k, k_lower, k_upper = semi_amplitude(masses, targets.period, targets.star_mass)
    mass, lower, upper = masses / units.mass
    # Twelve digits: a radius that went to Earth units and back is shown as it was typed.
    radius = np.array([float(f"{r:.12g}") for r in targets.radius / units.radius])
    results = (mass, lower, upper, k, k_lower, k_upper)
    return MassPredictions(
        targets.names, radius, *results, tuple(notes), in_catalog, catalog, relation, units
    )
