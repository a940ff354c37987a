"""The planets whose mass or radius is wanted, and how plain numbers become such targets."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpme import units
from cpme._util.wording import spell
from cpme.data import _arrays as arrays
from cpme.errors import InputError
from cpme.exoplanets import _physics as physics
from cpme.exoplanets._identity import Identities
from cpme.exoplanets._physics import EARTH, Units, positive

MINIMUM_MASS = "a minimum mass (M sin i): the radius is that of an edge-on orbit"

_UNITS = {
    "period": "d",
    "star_mass": "solMass",
    "star_radius": "solRad",
    "star_teff": "K",
    "insolation": "EarthFlux",
}


@dataclass(frozen=True, eq=False)
class Targets:
    """Planets to be predicted, in Earth units, days and solar masses; NaN where unknown.

    Attributes:
        given: what is known of them, "radius" or "mass".
        value, error: that quantity, and a pair of positive (n,) arrays, (minus, plus).
        period, star_mass: None unless there are both, which K needs.
        eccentricity: 0 where none is known.
        insolation: in Earth fluxes.
        siblings: 1 where another planet is known to transit the star, 0 where none is.
        siblings_stated: where the user said so, and the catalogue is not asked.
        problems: why a row cannot be predicted, or "".
        remarks: what else the table says that bears on a row, or "".
        description: what was read, from which columns and in which units.
    """

    given: str
    value: np.ndarray = field(repr=False)
    error: tuple[np.ndarray, np.ndarray] = field(repr=False)
    period: np.ndarray | None = field(repr=False)
    star_mass: np.ndarray | None = field(repr=False)
    star_mass_err: np.ndarray = field(repr=False)
    eccentricity: np.ndarray = field(repr=False)
    insolation: np.ndarray = field(repr=False)
    siblings: np.ndarray = field(repr=False)
    siblings_stated: np.ndarray = field(repr=False)
    problems: np.ndarray = field(repr=False)
    remarks: np.ndarray = field(repr=False)
    description: str
    _identities: Identities = field(repr=False)
    _from_table: bool = field(repr=False)

    def __len__(self) -> int:
        return len(self.value)

    @property
    def names(self) -> np.ndarray:
        """The names, with "target N" for the Nth row if it has none."""
        given = enumerate(self._identities.names, 1)
        return np.array([name or f"target {i}" for i, name in given], dtype=object)

    @property
    def radius(self) -> np.ndarray:
        """`value`, or NaN if that is a mass."""
        return self.value if self.given == "radius" else np.full(len(self), np.nan)

    @property
    def radius_err(self) -> tuple[np.ndarray, np.ndarray]:
        """`error`, or NaN if that is of a mass."""
        return self.error if self.given == "radius" else (self.radius, self.radius)

    def stating(self, siblings: bool | None = None, minimum_mass: bool = False) -> "Targets":
        """The targets with what the user says of every one of them."""
        changes: dict[str, Any] = {}
        if siblings is not None:
            changes["siblings"] = np.full(len(self), float(siblings))
            changes["siblings_stated"] = np.ones(len(self), bool)
        if minimum_mass:
            changes["remarks"] = with_minimum_mass(self.remarks, np.ones(len(self), bool))
        return replace(self, **changes)


def make_targets(
    given: str,
    value: ArrayLike,
    error: ArrayLike | None,
    scale: Units,
    *,
    name: str | Sequence[str] | None = None,
    **known: Any,
) -> Targets:
    """Targets from numbers, sequences or quantities that broadcast.

    A tuple of errors is (minus, plus). `known` holds the other arguments of `predict_masses` or
    `predict_radii` that describe a planet.
    """
    known = {key: item for key, item in known.items() if item is not None}
    _check_companions(given, known)
    pair = error if isinstance(error, tuple) else (error, error)
    if len(pair) != 2:
        raise InputError(
            f"A tuple for {given}_err is (minus, plus). Give one error each as a list."
        )
    numbers = np.atleast_1d(_floats(value, given))
    if numbers.ndim > 1 or not numbers.size:
        raise InputError(f"{given} must be a number or a sequence, not of shape {numbers.shape}.")

    def each(item: np.ndarray, what: str) -> np.ndarray:
        if item.shape not in {(), (1,), numbers.shape}:
            raise InputError(
                f"{what} must have one value, or one for each {given}: it has shape {item.shape}, "
                f"and {given} has {len(numbers)} values."
            )
        return np.broadcast_to(item, numbers.shape).copy()

    def errors(bars: Any, what: str, of: np.ndarray, unit: str, wanted: str) -> np.ndarray:
        sizes = each(_floats(bars, what), what)
        return np.abs(units.convert_errors(sizes, arrays.unit_of(bars), of, unit, wanted, what))

    def column(key: str) -> np.ndarray:
        item = known.get(key, np.nan)
        return each(arrays.in_unit(item, _UNITS.get(key, units.DIMENSIONLESS), key), key)

    unit, earth = arrays.unit_of(value) or scale.of(given), EARTH.of(given)
    size = units.convert(numbers, unit, earth, given)
    minus, plus = (errors(bars, f"{given}_err", numbers, unit, earth) for bars in pair)
    days, suns, star_radius, teff, flux = (positive(column(key)) for key in _UNITS)
    computed = physics.insolation(teff, star_radius, physics.semi_major_axis(days, suns))
    star_unit = arrays.unit_of(known.get("star_mass")) or "solMass"
    star_values = units.convert(suns, "solMass", star_unit)
    suns_err = errors(
        known.get("star_mass_err"), "star_mass_err", star_values, star_unit, "solMass"
    )
    siblings = np.sign(np.abs(column("siblings")))
    blank, unknown = np.full(len(size), "", dtype=object), np.full(len(size), np.nan)
    with_k = "period" in known and "star_mass" in known
    return Targets(
        given=given,
        value=size,
        error=both_bars(minus, plus),
        period=days if with_k else None,
        star_mass=suns if with_k else None,
        star_mass_err=suns_err,
        eccentricity=np.nan_to_num(physics.checked_eccentricity(column("eccentricity"))),
        insolation=np.where(np.isnan(flux), computed, flux),
        siblings=siblings,
        siblings_stated=~np.isnan(siblings),
        problems=problems_of(size, given),
        remarks=with_minimum_mass(blank, column("minimum_mass") > 0),
        description=f"{len(size):,} given in {unit_words(unit, given)}",
        _identities=Identities(each(_names(name), "name"), blank, blank, days, unknown, unknown),
        _from_table=False,
    )


def _check_companions(given: str, known: dict[str, Any]) -> None:
    """Refuse a value that could have no effect without another."""
    if given == "radius" and ("period" in known) != ("star_mass" in known):
        raise InputError("K needs both the period and the stellar mass: give both or neither.")
    star = ("star_teff", "star_radius", "star_mass", "period")
    orbit = ("period", "star_mass")
    needs = {"star_teff": star, "star_radius": star, "eccentricity": orbit, "star_mass_err": orbit}
    if given == "mass":
        needs["star_mass"] = star
    for key in filter(known.__contains__, needs):
        if absent := [spell(other) for other in needs[key] if other not in known]:
            purpose = "the insolation" if needs[key] is star else "K"
            raise InputError(f"{spell(key)} is for {purpose}, which needs {', '.join(absent)} too.")


def _floats(values: Any, name: str) -> np.ndarray:
    try:
        return arrays.as_floats(np.nan if values is None else values, name)
    except InputError as error:
        raise InputError(f"{name} must be a number or a sequence of numbers. {error}") from None


def _names(name: Any) -> np.ndarray:
    """Names as text, "" for those that are masked or missing."""
    cells = np.array(np.ma.getdata(name), dtype=object)
    absent = np.ma.getmaskarray(name) if np.ma.isMaskedArray(name) else pd.isna(cells)
    text = np.vectorize(lambda n: n.decode() if isinstance(n, bytes) else str(n), otypes=[object])
    return np.where(absent, "", text(cells))


def with_minimum_mass(remarks: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The remarks, which for these rows say that the mass is a minimum."""
    marked = remarks.copy()
    marked[rows] = [
        rest if MINIMUM_MASS in rest else MINIMUM_MASS + (rest and f"; {rest}")
        for rest in remarks[rows]
    ]
    return marked


def unit_words(unit: str, quantity: str) -> str:
    """A unit of radius or mass as a summary names it."""
    for planet in (EARTH, physics.JUPITER):
        if units.same(unit, planet.of(quantity)):
            return planet.words(quantity)
    return f"{unit} (converted)"


def both_bars(minus: np.ndarray, plus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Catalogues write zero for an error that they lack. One bar then serves for both."""
    minus, plus = positive(minus), positive(plus)
    return np.where(np.isnan(minus), plus, minus), np.where(np.isnan(plus), minus, plus)


def problems_of(values: np.ndarray, given: str) -> np.ndarray:
    """Why each radius or mass cannot be used, or ""."""
    problems = np.full(len(values), "", dtype=object)
    problems[np.isnan(positive(values))] = f"the {given} is not a positive, finite number"
    problems[np.isnan(values)] = f"no {given}"
    return problems
