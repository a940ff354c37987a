"""The mass-radius models: broken power laws in log10 of Earth units, in either direction.

Each covariate shifts the power law by an amount that changes with the planet's size, because
what heat or company says about a rocky planet is not what it says about a giant.

A radius is predicted by a `Mixture` where that was measured to do better; see `Relation.mixes`.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import cpme
from cpme._util.wording import spell
from cpme.data._arrays import in_unit
from cpme.errors import InputError, checked_confidence
from cpme.exoplanets._catalog import Catalog
from cpme.exoplanets._physics import EARTH, PLURALS
from cpme.options import Options

if TYPE_CHECKING:
    from cpme import Data, Model

# These, and the numbers of the covariates below, were chosen on held-out planets.
TAILS, BY_REGION = "equal", False
RIDGE = 5.0  # in planets' worth

FEWEST_PLANETS = 100  # with a covariate, for it to be used
FEWEST_FOR_MIXTURE = 800  # planets; it was cross-validated on 940
_FEWEST_OF_A_KIND = 10  # with siblings, and without


class Effect(NamedTuple):
    """How one covariate enters a model."""

    nodes: tuple[float, ...]  # the sizes between which its effect changes linearly
    span: tuple[float, float] | None = None  # its log10 is held within this; None: it is a flag
    knots: tuple[float, ...] = ()

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return values if self.span is None else np.log10(np.clip(values, *self.span))


# Beyond these spans, a handful of imaged or evaporating planets would set the slope for all.
_FLUXES, _PERIODS = (3.0, 1e4), (0.5, 200.0)
_INFLATION = (150.0,)  # giants swell above about this many Earth fluxes
_RADII, _MASSES = (1.5, 3.84, 11.0, 13.0), (4.4, 20.0, 127.0, 600.0, 2000.0)
EFFECTS = {
    "radius": {"insolation": Effect(_RADII, _FLUXES, _INFLATION), "siblings": Effect(_RADII)},
    "mass": {
        "insolation": Effect(_MASSES, _FLUXES, _INFLATION),
        "period": Effect((20.0, 127.0), _PERIODS),
        "siblings": Effect(_MASSES),
    },
}
"""For each quantity that may be given, the covariates that help to predict the other."""


def offers(catalog: Catalog, covariate: str) -> bool:
    """Whether enough of the catalogue's planets have a covariate for its effect to be learnt."""
    values = getattr(catalog, covariate)
    known = values[~np.isnan(values)]
    if len(known) < max(FEWEST_PLANETS, len(catalog) / 2):
        return False
    return bool(np.sum(known != np.median(known)) >= _FEWEST_OF_A_KIND)


class Relation(NamedTuple):
    """The settings of a prediction from the quantity `given`. Knots are in Earth units."""

    given: str
    knots: tuple[float, ...]
    confidence: float
    options: Options
    mixture: bool = False  # whether one may take the place of the power law

    @classmethod
    def checked(
        cls, given: str, knots: Sequence[float], confidence: float, options: Mapping[str, Any]
    ) -> "Relation":
        try:
            breaks = np.atleast_1d(in_unit(knots, EARTH.of(given), "knots"))
        except InputError:
            breaks = np.array([np.nan])
        if breaks.ndim > 1 or not np.all(np.isfinite(breaks) & (breaks > 0)):
            raise InputError(
                f"Knots are positive {PLURALS[given]}, in {EARTH.words(given)}; got {knots!r}."
            )
        level = checked_confidence(confidence)
        return cls(given, tuple(np.unique(breaks).tolist()), level, Options.of(options))

    @property
    def wanted(self) -> str:
        """The quantity that is predicted."""
        return "mass" if self.given == "radius" else "radius"

    def check_catalog(self, catalog: Catalog) -> None:
        """Refuse, in the user's units, a catalogue that cannot determine the power laws."""
        if self.given == "mass" and catalog.limit.any():
            raise InputError(
                "An upper limit on a mass cannot train a prediction from the mass. Load the "
                "catalogue without non_detections."
            )
        if reason := self.why_too_few(getattr(catalog, self.given), catalog.source):
            raise InputError(reason)

    def why_too_few(self, sizes: np.ndarray, source: str) -> str:
        """Why planets of these radii or masses cannot determine the power laws, or ""."""
        needed = len(self.knots) + 3
        if len(sizes) < needed:
            return (
                f"Only {len(sizes)} planets in {source} pass the cuts, and a power law with "
                f"{len(self.knots)} knots needs at least {needed}. Use a larger catalogue."
            )
        low, high = sizes.min(), sizes.max()
        if outside := [f"{knot:g}" for knot in self.knots if not low < knot < high]:
            return (
                f"The planets in {source} span {low:.3g} to {high:.3g} {EARTH.words(self.given)}, "
                f"so none lies beyond the knot at {' or '.join(outside)}. Give {spell('knots')} "
                "inside that range, or a wider catalogue."
            )
        return ""

    def mixes(self, catalog: Catalog, covariates: Sequence[str]) -> bool:
        """Whether a mixture serves targets with these covariates.

        It ranks only about 200 planets, too few for more than 98%, and has no regions or methods.
        """
        return (
            self.mixture
            and "insolation" in covariates
            and len(catalog) >= FEWEST_FOR_MIXTURE
            and self.confidence <= 0.98
            and not (self.options.by_region or self.options.method)
        )

    def model(self, catalog: Catalog, covariates: Sequence[str]) -> "Model":
        """The model whose first x is the given quantity, and whose others are these covariates."""
        power_law = cpme.Spline(np.log10(self.knots).tolist())
        if not covariates:
            return cpme.Model(power_law)
        bases: list[Any] = [power_law]
        products, scatter = [], [0]
        for j, name in enumerate(covariates, 1):
            effect = EFFECTS[self.given][name]
            values = effect.scaled(getattr(catalog, name))
            knots = [k for k in np.log10(effect.knots) if np.nanmin(values) < k < np.nanmax(values)]
            basis = cpme.Spline(knots)
            bases.append(cpme.WithGaps(basis) if np.isnan(values).any() else basis)
            products.append(cpme.Product(j, 0, np.log10(effect.nodes).tolist()))
            scatter += [j] * (effect.span is None)
        ridge = [0.0] + [RIDGE] * len(covariates)
        return cpme.Model(bases, products=products, ridge=ridge, scatter=scatter, regions=[0])

    def points(
        self,
        size: np.ndarray,
        error: tuple[np.ndarray, np.ndarray],
        covariates: Mapping[str, np.ndarray],
    ) -> "Data":
        """Planets as the model sees them, from the given quantity and its errors or NaN."""
        columns = [EFFECTS[self.given][name].scaled(values) for name, values in covariates.items()]
        exact = np.zeros((len(size), len(columns)))
        minus, plus = (np.column_stack([bar, exact]) for bar in error)
        data = cpme.Data(np.column_stack([size, *columns]), x_err=(minus, plus))
        return data.log10(x=[True] + [False] * len(columns), y=False)

    def training(self, catalog: Catalog, covariates: Sequence[str]) -> "Data":
        """The catalogue as the model sees it."""
        given, wanted = self.given, self.wanted
        known = {name: getattr(catalog, name) for name in covariates}
        x = self.points(getattr(catalog, given), getattr(catalog, f"{given}_err"), known)
        return x.replace(
            y=getattr(catalog, wanted),
            y_err=getattr(catalog, f"{wanted}_err"),
            limit=catalog.limit if catalog.limit.any() else None,
        ).log10(x=False)
