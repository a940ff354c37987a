"""Predicted masses or radii, with what follows from them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cpme import caps
from cpme._util.wording import spell
from cpme.errors import InputError, whole_number
from cpme.exoplanets._catalog import Catalog
from cpme.exoplanets._physics import Units, density, semi_amplitude
from cpme.exoplanets._plan import Outcome, Plan, joined

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_DRAWS = 20_000_000  # over all targets: about 2 GB as CSV


@dataclass(frozen=True, eq=False, repr=False)
class PlanetPredictions(ABC):
    """One row for each target, in order. A row that could not be predicted is NaN, with a note.

    Attributes:
        names, notes: one string for each target.
        radius, mass: (n,) arrays in the chosen units: the one given, and the fitted other.
        models: what each interval uses, such as "radius+insolation+siblings".
        insolation, siblings: the values used, in Earth fluxes and as 1 or 0; NaN where none was.
        in_catalog: which targets were, or might be, in the catalogue and were left out of it.
    """

    names: np.ndarray
    radius: np.ndarray
    mass: np.ndarray
    notes: tuple[str, ...]
    models: np.ndarray
    insolation: np.ndarray
    siblings: np.ndarray
    in_catalog: np.ndarray
    catalog: Catalog
    _plan: Plan
    _units: Units

    def __len__(self) -> int:
        return len(self.radius)

    def __repr__(self) -> str:
        table = self.to_frame().drop(columns="units", errors="ignore")
        return f"{self.summary()}\n{table.to_string(index=False, max_rows=20, float_format='%.4g')}"

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The table that the command writes."""

    def sample(self, count: int, seed: int = 0) -> pd.DataFrame:
        """`count` draws for each target: name, draw, the two sizes and the density (g/cm^3)."""
        return self._draws(count, seed)[0]

    def summary(self) -> str:
        """What the intervals are, in which units, what they use and how many targets got one."""
        plan, planet = self._plan, self._units.name
        relation, options = plan.relation, plan.relation.options
        kind = {"upper": "upper bounds", "lower": "lower bounds"}.get(options.tails, "intervals")
        sort = "true" if options.target == "true" else "measured"
        peers = "that observers have tried to weigh" if self.catalog.limit.any() else "weighed"
        lines = [
            f"{100 * relation.confidence:g}% {kind} for the {sort} {relation.wanted}, if a target "
            f"is like the planets {peers} so far.",
            f"Radius in {planet} radii, mass in {planet} masses{self._other_units()}.",
        ]
        counts = pd.Series(self.models[self.models != ""]).value_counts()
        if len(counts):
            number = "" if len(self) == 1 else " for {:,}"
            uses = [_in_words(model) + number.format(count) for model, count in counts.items()]
            lines.append(f"Model: {'; '.join(uses)}.")
        if any(relation.mixes(self.catalog, model.split("+")) for model in counts.index):
            lines.append(f"With an insolation it is a mixture; see {spell(power_law=True)}.")
        if plan.lacking:
            cure = "the archive's PSCompPars table has them"
            if self.catalog.outdated:
                cure = f"{spell(refresh=True)} would fetch them"
            lines.append(
                f"Not used, as too few of the catalogue's planets have such values: "
                f"{', '.join(plan.lacking)} ({cure})."
            )
        if len(self) > 1:
            found = int(counts.sum())
            lines.append(
                f"Of {len(self):,} targets, {found:,} have an interval and {len(self) - found:,} "
                f"a reason in `note`; {self.in_catalog.sum():,} match a catalogue planet, which "
                "was left out for them."
            )
        return "\n".join(lines)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the mass-radius diagram: the catalogue, the knots, the bands and the targets."""
        from cpme.exoplanets._diagram import draw

        return draw(self, ax)

    def _other_units(self) -> str:
        return ""

    def _draws(self, count: int, seed: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """The draws of mass, radius and density; with each row's target and its Earth masses."""
        plan, units = self._plan, self._units
        count, seed = checked_draws(count, len(self)), whole_number(spell("seed"), seed, 0)
        owner = np.repeat(np.arange(len(self)), np.where(self.models == "", 1, count))
        number = np.arange(len(owner)) - np.searchsorted(owner, owner)
        sizes = {
            plan.relation.given: plan.targets.value[owner],
            plan.relation.wanted: plan.draws(count, seed)[owner, number],
        }
        columns = {"name": self.names[owner], "draw": number + 1}
        for quantity, values in sizes.items():
            shown = getattr(self, quantity)[owner]
            given = quantity == plan.relation.given
            columns[quantity] = shown if given else values / getattr(units, quantity)
        with np.errstate(all="ignore"):
            columns["density"] = density(sizes["mass"], sizes["radius"])
        return pd.DataFrame(columns), owner, sizes["mass"]


@dataclass(frozen=True, eq=False, repr=False)
class MassPredictions(PlanetPredictions):
    """What `predict_masses` returns: the attributes of `PlanetPredictions`, and these.

    Attributes:
        mass_lower, mass_upper: the ends of the prediction set, which may reach 0 or inf.
        k, k_lower, k_upper: the semi-amplitude in m/s, or None without periods and stellar masses.
    """

    mass_lower: np.ndarray
    mass_upper: np.ndarray
    k: np.ndarray | None
    k_lower: np.ndarray | None
    k_upper: np.ndarray | None

    @classmethod
    def of(cls, plan: Plan, found: Outcome, units: Units) -> "MassPredictions":
        targets, masses = plan.targets, np.array(found[:3])
        k: Any = (None,) * 3
        if targets.period is not None and targets.star_mass is not None:
            k = semi_amplitude(masses, targets.period, targets.star_mass, targets.eccentricity)
        amplitudes = {"k": k[0], "k_lower": k[1], "k_upper": k[2]}
        return cls(**_shared(plan, found, units), **amplitudes)

    def to_frame(self) -> pd.DataFrame:
        """The table that `cpme mass` writes."""
        columns = ["radius", "mass", "mass_lower", "mass_upper"]
        columns += ["k", "k_lower", "k_upper"] * (self.k is not None)
        table = {"name": self.names, **{column: getattr(self, column) for column in columns}}
        if self._plan.covariates:
            siblings = pd.array(self.siblings, dtype="Int64")
            table |= {"insolation": self.insolation, "siblings": siblings, "model": self.models}
        return pd.DataFrame({**table, "units": self._labels(), "note": self.notes})

    def sample(self, count: int, seed: int = 0) -> pd.DataFrame:
        """`count` draws for each target: name, draw, radius, mass, k (m/s) and density (g/cm^3).

        The masses come from the predictive distribution, in which the radius error is already
        allowed for; so the density is that of each mass at the quoted radius. K also draws the
        stellar mass, log-normal with its quoted error. A target without an interval has one row.
        """
        frame, owner, masses = self._draws(count, seed)
        targets = self._plan.targets
        if targets.period is not None and targets.star_mass is not None:
            spread = np.nan_to_num(targets.star_mass_err / targets.star_mass)[owner]
            noise = np.random.default_rng(seed).normal(size=len(owner))
            star = targets.star_mass[owner] * np.exp(np.sqrt(np.log1p(spread**2)) * noise)
            k = semi_amplitude(masses, targets.period[owner], star, targets.eccentricity[owner])
            frame.insert(frame.shape[1] - 1, "k", k)
        return frame

    def _labels(self) -> str:
        planet = self._units.name
        return f"R_{planet} M_{planet}" + " m/s" * (self.k is not None)

    def _other_units(self) -> str:
        if self.k is None:
            return ""
        if self._plan.targets.eccentricity.any():
            return ", K in m/s (edge-on orbit, circular unless an eccentricity is given)"
        return ", K in m/s (circular, edge-on orbit)"


@dataclass(frozen=True, eq=False, repr=False)
class RadiusPredictions(PlanetPredictions):
    """What `predict_radii` returns: the attributes of `PlanetPredictions`, and these.

    Attributes:
        radius_lower, radius_upper: the ends of the prediction set, which may reach 0 or inf.
    """

    radius_lower: np.ndarray
    radius_upper: np.ndarray

    @classmethod
    def of(cls, plan: Plan, found: Outcome, units: Units) -> "RadiusPredictions":
        uses = [f"from {_in_words(model)}" if "+" in model else "" for model in plan.models]
        found = found._replace(notes=joined(found.notes, np.array(uses, dtype=object)))
        return cls(**_shared(plan, found, units))

    def to_frame(self) -> pd.DataFrame:
        """The table that `cpme radius` writes."""
        columns = ["mass", "radius", "radius_lower", "radius_upper"]
        numbers = {column: getattr(self, column) for column in columns}
        return pd.DataFrame({"name": self.names, **numbers, "note": self.notes})


def checked_draws(count: int, targets: int) -> int:
    """Refuse a number of draws that is no count, or that would not fit in memory."""
    count = caps.check("samples", whole_number(spell("samples"), count, 1))
    if count * targets > MOST_DRAWS:
        raise InputError(
            f"{count:,} draws for each of {targets:,} targets are more than the limit of "
            f"{MOST_DRAWS:,} in all. Ask for fewer, or for fewer targets at a time."
        )
    return count


def _shared(plan: Plan, found: Outcome, units: Units) -> dict[str, Any]:
    """The fields that both kinds of result have, and the ends of the intervals."""
    given, wanted = plan.relation.given, plan.relation.wanted
    estimate, lower, upper = np.array(found[:3]) / getattr(units, wanted)
    unused = np.full(len(estimate), np.nan)
    return {
        "names": plan.targets.names,
        # Twelve digits: a value that went to Earth units and back is shown as it was typed.
        given: np.array([float(f"{v:.12g}") for v in plan.targets.value / getattr(units, given)]),
        **{wanted: estimate, f"{wanted}_lower": lower, f"{wanted}_upper": upper},
        "notes": tuple(found.notes),
        "models": plan.models,
        **{name: plan.covariates.get(name, unused) for name in ("insolation", "siblings")},
        "in_catalog": plan.in_catalog,
        "catalog": plan.catalog,
        "_plan": plan,
        "_units": units,
    }


def _in_words(model: str) -> str:
    """
    >>> _in_words("radius"), _in_words("radius+insolation+siblings")
    ('radius only', 'radius, insolation and siblings')
    """
    *first, last = model.split("+")
    return f"{', '.join(first)} and {last}" if first else f"{last} only"
