"""`predict_masses` and `predict_radii`: intervals from the planets weighed so far."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cpme._util.progress import Progress
from cpme.errors import InputError
from cpme.exoplanets._catalog import Catalog, load_catalog
from cpme.exoplanets._physics import KNOTS, MASS_KNOTS, units_named
from cpme.exoplanets._plan import Plan
from cpme.exoplanets._results import MassPredictions, RadiusPredictions
from cpme.exoplanets._target_tables import read_targets, read_weighed_targets
from cpme.exoplanets._targets import Targets, make_targets
from cpme.exoplanets.relation import BY_REGION, TAILS, Relation
from cpme.options import takes_options
from cpme.tables import is_table
from cpme.tables._reader import Source


@takes_options
def predict_masses(
    targets: Targets | Source | None = None,
    *,
    radius: ArrayLike | None = None,
    radius_err: ArrayLike | None = None,
    name: str | Sequence[str] | None = None,
    period: ArrayLike | None = None,
    star_mass: ArrayLike | None = None,
    star_mass_err: ArrayLike | None = None,
    eccentricity: ArrayLike | None = None,
    insolation: ArrayLike | None = None,
    star_teff: ArrayLike | None = None,
    star_radius: ArrayLike | None = None,
    siblings: ArrayLike | None = None,
    catalog: Catalog | Source | None = None,
    radius_only: bool = False,
    non_detections: bool = False,
    confidence: float = 0.95,
    units: str = "earth",
    knots: Sequence[float] = KNOTS,
    tails: str = TAILS,
    by_region: bool = BY_REGION,
    progress: Progress | None = None,
    **options: Any,
) -> MassPredictions:
    """Predict the mass that would be measured for each planet, from its radius.

    The intervals cover with probability `confidence` for planets that are exchangeable with
    those of the catalogue. A target that is in the catalogue does not train its own interval.
    Insolation and transiting siblings sharpen an interval where target and catalogue have them.

    Args:
        targets: a table, as a file or in memory, or what `read_targets` returns. Without one,
            give `radius` and any of the arguments up to `siblings`: each a number, or one for
            each planet, or an astropy quantity. Masked and NaN values are unknown.
        radius_err: one standard deviation, or a tuple (minus, plus).
        name: lets a planet be recognised in the catalogue.
        period, star_mass: in days and solar masses; with both, K is predicted too.
        star_mass_err: enters the draws of K in `MassPredictions.sample`.
        eccentricity: of the orbit, for K; by default 0.
        insolation: in Earth fluxes.
        star_teff, star_radius: in kelvin and solar radii. With `period` and `star_mass` they
            give the insolation.
        siblings: whether another planet transits the star. None: ask the table and the catalogue.
        catalog: a table, or what `load_catalog` returns. None: the archive's PS table.
        radius_only: use neither insolation nor siblings.
        non_detections: also train on upper limits and weak masses; see `load_catalog`.
        units: "earth" or "jupiter", for the results and for radii whose unit is not stated.
        knots: where the power law breaks, always in Earth radii.
        tails, by_region, progress, options: as for `cpme.predict`.
    """
    star = {"star_mass": star_mass, "star_mass_err": star_mass_err}
    star |= {"star_teff": star_teff, "star_radius": star_radius}
    planet = {"name": name, "period": period, "eccentricity": eccentricity}
    planet |= {"insolation": insolation, "siblings": siblings}
    found = _targets("radius", targets, read_targets, radius, radius_err, units, planet | star)
    options |= {"tails": tails, "by_region": by_region}
    relation = Relation.checked("radius", knots, confidence, options)
    if not isinstance(catalog, Catalog):
        catalog = load_catalog(catalog, non_detections=non_detections)
    elif non_detections and not catalog.non_detections:
        raise InputError(
            "This catalogue was loaded without its non-detections. Load it with "
            "load_catalog(..., non_detections=True)."
        )
    plan = Plan.of(found, catalog, relation, radius_only)
    return MassPredictions.of(plan, plan.intervals(progress), units_named(units))


@takes_options
def predict_radii(
    targets: Targets | Source | None = None,
    *,
    mass: ArrayLike | None = None,
    mass_err: ArrayLike | None = None,
    minimum_mass: ArrayLike | None = None,
    name: str | Sequence[str] | None = None,
    period: ArrayLike | None = None,
    insolation: ArrayLike | None = None,
    star_mass: ArrayLike | None = None,
    star_teff: ArrayLike | None = None,
    star_radius: ArrayLike | None = None,
    siblings: ArrayLike | None = None,
    catalog: Catalog | Source | None = None,
    mass_only: bool = False,
    power_law: bool = False,
    confidence: float = 0.95,
    units: str = "earth",
    knots: Sequence[float] = MASS_KNOTS,
    tails: str = TAILS,
    by_region: bool = BY_REGION,
    progress: Progress | None = None,
    **options: Any,
) -> RadiusPredictions:
    """Predict the radius that would be measured for each planet, from its mass.

    This is the twin of `predict_masses`, which describes the other arguments.

    Args:
        targets: a table, or what `read_weighed_targets` returns.
        minimum_mass: True where `mass` is M sin i, which the note then says.
        period: in days. It sharpens the interval of a planet that has an insolation.
        mass_only: use neither insolation, period nor siblings.
        power_law: keep the power law where a `cpme.Mixture` would serve: for a planet with an
            insolation, and a catalogue of 800 or more.
        knots: where the power law breaks, always in Earth masses. Others imply `power_law`.
    """
    star = {"star_mass": star_mass, "star_teff": star_teff, "star_radius": star_radius}
    planet = {"name": name, "period": period, "minimum_mass": minimum_mass}
    planet |= {"insolation": insolation, "siblings": siblings}
    found = _targets("mass", targets, read_weighed_targets, mass, mass_err, units, planet | star)
    options |= {"tails": tails, "by_region": by_region}
    relation = Relation.checked("mass", knots, confidence, options)
    relation = relation._replace(mixture=not power_law and relation.knots == tuple(MASS_KNOTS))
    if not isinstance(catalog, Catalog):
        catalog = load_catalog(catalog)
    plan = Plan.of(found, catalog, relation, mass_only)
    return RadiusPredictions.of(plan, plan.intervals(progress), units_named(units))


def _targets(
    given: str,
    targets: Any,
    read: Callable[..., Targets],
    value: ArrayLike | None,
    error: ArrayLike | None,
    units: str,
    known: dict[str, Any],
) -> Targets:
    """The targets, from a table or from numbers but not from both."""
    scale = units_named(units)
    if targets is None and value is not None:
        return make_targets(given, value, error, scale, **known)
    for_all = {
        key: known.pop(key)
        for key in ("siblings", "minimum_mass")
        if isinstance(known.get(key), bool | np.bool_)
    }
    if targets is None or any(item is not None for item in (value, error, *known.values())):
        raise InputError(
            f"Give either a table of targets or {given}=. To name a table's columns, pass "
            f"{read.__name__}(table, {given}=..., {given}_err=...)."
        )
    if isinstance(targets, int | float | list | tuple | np.ndarray) and not is_table(targets):
        raise InputError(f"The first argument is a table. Give numbers as {given}=.")
    if not isinstance(targets, Targets):
        targets = read(targets, default_units=units)
    elif targets.given != given:
        raise InputError(f"These targets have no {given}. Read them with {read.__name__}.")
    return targets.stating(**for_all)
