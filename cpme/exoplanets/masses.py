"""From radii to mass intervals: a broken power law, conformalised over the weighed planets."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cpme.errors import InputError, name_rows
from cpme.exoplanets.catalog import Catalog, load_catalog
from cpme.exoplanets.identity import find_matches
from cpme.exoplanets.physics import KNOTS, units_named
from cpme.exoplanets.relation import BY_REGION, TAILS, Relation
from cpme.exoplanets.results import MassPredictions, collect
from cpme.exoplanets.targets import Targets, make_targets, read_targets
from cpme.tables.reader import Source

_CALL_COST = 15  # a training set of its own costs about as much as this many targets: for progress


def predict_masses(
    targets: Targets | Source | None = None,
    *,
    radius: ArrayLike | None = None,
    radius_err: ArrayLike | None = None,
    name: str | Sequence[str] | None = None,
    period: ArrayLike | None = None,
    star_mass: ArrayLike | None = None,
    catalog: Catalog | Source | None = None,
    confidence: float = 0.95,
    units: str = "earth",
    knots: Sequence[float] = KNOTS,
    tails: str = TAILS,
    by_region: bool = BY_REGION,
    device: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> MassPredictions:
    """Predict the mass that would be measured for each planet, from its radius.

    The intervals cover with probability `confidence` for planets that are exchangeable with
    those of the catalogue. A target that is in the catalogue does not train its own interval.

    Args:
        targets: a table, as a file or DataFrame, or what `read_targets` returns. Without one,
            give `radius` and any of the next four, each a number or one value for each planet.
        radius_err: one standard deviation, or a tuple (minus, plus).
        name: lets a planet be recognised in the catalogue.
        period, star_mass: in days and solar masses; with both, K is predicted too.
        catalog: a file, or what `load_catalog` returns. None: the archive's PS table.
        units: "earth" or "jupiter", for the results and for radii whose unit is not stated.
        knots: where the power law breaks, always in Earth radii.
        tails, by_region, device, progress: as for `cpme.predict`.
    """
    scale = units_named(units)
    if targets is None and radius is not None:
        targets = make_targets(radius, radius_err, name, period, star_mass, scale)
    elif targets is None or any(
        value is not None for value in (radius, radius_err, name, period, star_mass)
    ):
        raise InputError(
            "Give either a table of targets or radius=. To name a table's columns, pass "
            "read_targets(table, radius=..., radius_err=...)."
        )
    elif isinstance(targets, int | float | list | tuple | np.ndarray):
        raise InputError("The first argument is a table. Give numbers as radius=.")
    elif not isinstance(targets, Targets):
        targets = read_targets(targets, default_units=units)
    relation = Relation.checked(knots, confidence, tails, by_region, device)
    if not isinstance(catalog, Catalog):
        catalog = load_catalog(catalog)
    relation.check_catalog(catalog)

    matches = find_matches(targets._identities, catalog._identities)
    has_bar = np.isfinite(targets.radius_err[0])
    batches: defaultdict[tuple[bool, tuple[int, ...]], list[int]] = defaultdict(list)
    for i in np.flatnonzero(targets.problems == ""):
        batches[bool(has_bar[i]), matches[i]].append(int(i))

    masses = np.full((3, len(targets)), np.nan)
    notes = [[problem] for problem in targets.problems]
    done, total = 0, sum(len(members) + _CALL_COST for members in batches.values())
    for (with_bar, left_out), members in sorted(batches.items()):
        rows, cost = np.array(members), len(members) + _CALL_COST
        train = catalog[np.delete(np.arange(len(catalog)), left_out)]
        bars = (targets.radius_err[0][rows], targets.radius_err[1][rows]) if with_bar else None

        def report(step: int, steps: int, start: int = done, size: int = cost) -> None:
            if progress is not None:
                progress(start + size * step // max(steps, 1), total)

        try:
            sets = relation.predict(train, targets.radius[rows], bars, report)
        except InputError as error:
            if not left_out:
                raise
            for i in rows:  # too few planets remain without this one; the others go ahead
                notes[i].append(f"cannot be predicted without its own catalogue row: {error}")
        else:
            masses[:, rows] = sets.estimate, sets.lower, sets.upper
            for i, note in zip(rows, sets.notes, strict=True):
                # The caution about the trained range says this in the words of a planet.
                general = [n for n in note.split(". ") if not n.startswith("x is far outside")]
                notes[i] += [*general, *_cautions(targets, i, train)]
                if left_out:
                    names = name_rows(catalog.names[list(left_out)], "planet")
                    notes[i].append(f"trained without catalogue {names}")
        report(1, 1)
        done += cost

    joined = ["; ".join(filter(None, [*n, r])) for n, r in zip(notes, targets.remarks, strict=True)]
    left = np.array([bool(match) for match in matches]) & (targets.problems == "")
    return collect(targets, catalog, relation, scale, masses, joined, left)


def _cautions(targets: Targets, i: int, train: Catalog) -> list[str]:
    """The ways in which a target is unlike the training planets, and why it may lack a K."""
    radius, cautions = targets.radius[i], []
    if not train.radius.min() <= radius <= train.radius.max():
        side = "below" if radius < train.radius.min() else "above"
        cautions.append(f"radius {side} the trained range: an extrapolation, with no guarantee")
    error = np.hypot(targets.radius_err[0][i], targets.radius_err[1][i]) / np.sqrt(2)
    if np.isnan(error):
        cautions.append("no radius error: taken to be like those of the catalogue")
    elif error * train.min_radius_snr > radius * (1 + 1e-12):
        cautions.append(
            f"radius error wider than the training cut allows (1/{train.min_radius_snr:g} of "
            "the radius): no guarantee"
        )
    if targets.period is not None and targets.star_mass is not None:
        given = {"period": targets.period[i], "stellar mass": targets.star_mass[i]}
        if absent := [what for what, value in given.items() if np.isnan(value)]:
            cautions.append(f"no K without a {' and a '.join(absent)}")
    return cautions
