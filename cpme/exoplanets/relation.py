"""The mass-radius model: a continuous broken power law, fitted in log10 of Earth units."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import cpme
from cpme.errors import InputError
from cpme.exoplanets.catalog import Catalog

if TYPE_CHECKING:
    from cpme import PredictionSets

# Chosen on held-out planets by experiments/mass_defaults.py.
TAILS, BY_REGION = "equal", False


class Relation(NamedTuple):
    """The settings of a mass prediction. Knots are in Earth radii."""

    knots: tuple[float, ...]
    confidence: float
    tails: Any
    by_region: bool
    device: str | None

    @classmethod
    def checked(
        cls,
        knots: Sequence[float],
        confidence: float,
        tails: str,
        by_region: bool,
        device: str | None,
    ) -> "Relation":
        try:
            breaks = np.atleast_1d(np.asarray(knots, float))
        except (TypeError, ValueError):
            breaks = np.array([np.nan])
        if breaks.ndim > 1 or not np.all(np.isfinite(breaks) & (breaks > 0)):
            raise InputError(f"Knots are positive radii, in Earth radii; got {knots!r}.")
        if not isinstance(confidence, float | np.floating) or not 0 < confidence < 1:
            raise InputError(f"confidence is one number between 0 and 1, not {confidence!r}.")
        return cls(tuple(np.unique(breaks).tolist()), confidence, tails, by_region, device)

    def check_catalog(self, catalog: Catalog) -> None:
        """Refuse, in the user's units, a catalogue that cannot determine the power laws."""
        needed = len(self.knots) + 3
        if len(catalog) < needed:
            raise InputError(
                f"Only {len(catalog)} planets in {catalog.source} pass the cuts, and a power law "
                f"with {len(self.knots)} knots needs at least {needed}. Use a larger catalogue."
            )
        low, high = catalog.radius.min(), catalog.radius.max()
        if outside := [f"{knot:g}" for knot in self.knots if not low < knot < high]:
            raise InputError(
                f"The planets in {catalog.source} span {low:.3g} to {high:.3g} Earth radii, so "
                f"none lies beyond the knot at {' or '.join(outside)}. Give --knots inside that "
                "range, or a wider catalogue."
            )

    def predict(
        self,
        train: Catalog,
        radius: np.ndarray,
        radius_err: tuple[np.ndarray, np.ndarray] | None,
        progress: Callable[[int, int], None] | None = None,
    ) -> "PredictionSets":
        """Sets in Earth masses.

        What the targets lack, the training planets must lack too, or the two would not be
        exchangeable: mass errors always, and radius errors if the targets have none.
        """
        known = cpme.Data(
            train.radius, train.mass, x_err=None if radius_err is None else train.radius_err
        )
        sets = cpme.predict(
            cpme.Model(cpme.Spline(np.log10(self.knots).tolist())),
            known.log10(),
            cpme.Data(radius, x_err=radius_err).log10(y=False),
            self.confidence,
            tails=self.tails,
            by_region=self.by_region,
            device=self.device,
            progress=progress,
        )
        with np.errstate(over="ignore"):
            return sets.transform(lambda dex: 10.0**dex)
