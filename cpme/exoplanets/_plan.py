"""From targets to intervals: which model serves each target, and which planets train it."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import cpme
from cpme._util.progress import Progress, portion
from cpme._util.wording import either, spell
from cpme.errors import CpmeWarning, name_rows
from cpme.exoplanets._catalog import Catalog
from cpme.exoplanets._identity import find_matches, find_siblings
from cpme.exoplanets._physics import EARTH, JUPITER, PLURALS
from cpme.exoplanets._targets import Targets
from cpme.exoplanets.relation import EFFECTS, Relation, offers

if TYPE_CHECKING:
    from cpme import Data
    from cpme.model import AnyModel

_FOLDS = 10
_SAME_SIZE = 1.6  # two measurements of one planet rarely differ by more than this factor


class Outcome(NamedTuple):
    """Estimates and ends in Earth units, NaN for a target that has none."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    notes: np.ndarray


@dataclass(frozen=True, eq=False)
class Plan:
    """The work of one prediction.

    Attributes:
        covariates: the value of each that is used for each target, and NaN where it is not.
        lacking: the covariates that some target has and the catalogue does not.
        matches: for each target, the catalogue planets that it is or may be.
    """

    targets: Targets
    catalog: Catalog
    relation: Relation
    covariates: dict[str, np.ndarray]
    lacking: tuple[str, ...]
    matches: list[tuple[int, ...]]

    @classmethod
    def of(cls, targets: Targets, catalog: Catalog, relation: Relation, alone: bool) -> "Plan":
        """`alone`: use the given quantity and no covariate."""
        relation.check_catalog(catalog)
        matches = find_matches(targets._identities, catalog._identities)
        _warn_of_other_units(targets, catalog, matches)
        sizes, problems = getattr(catalog, relation.given), targets.problems.copy()
        for i, own in enumerate(matches):
            if own and (reason := relation.why_too_few(np.delete(sizes, own), catalog.source)):
                reason = f"cannot be predicted without its own catalogue row: {reason}"
                problems[i] = problems[i] or reason
        targets = replace(targets, problems=problems)
        covariates: dict[str, np.ndarray] = {}
        lacking = []
        for name in () if alone else EFFECTS[relation.given]:
            values = np.where(targets.problems == "", _known(name, targets, catalog), np.nan)
            if name == "period":  # which tells the kind of star only together with the insolation
                values[np.isnan(covariates.get("insolation", np.nan * values))] = np.nan
            if np.isnan(values).all():
                continue
            if offers(catalog, name):
                covariates[name] = values
            else:
                lacking.append(name)
        return cls(targets, catalog, relation, covariates, tuple(lacking), matches)

    @property
    def in_catalog(self) -> np.ndarray:
        """Which targets are left out of their own training set."""
        return np.array([bool(match) for match in self.matches]) & (self.targets.problems == "")

    @property
    def models(self) -> np.ndarray:
        """What each target's interval uses, such as "radius+insolation"; "" if it has none."""
        models = np.full(len(self.targets), "", dtype=object)
        for used, rows in self._batches():
            models[rows] = "+".join([self.relation.given, *used])
        return models

    def intervals(self, progress: Progress | None = None) -> Outcome:
        """One call of `cpme.predict` for each model that is in use."""
        ends = np.full((3, len(self.targets)), np.nan)
        notes = self.targets.problems.copy()
        done, total = 0, int(np.sum(self.targets.problems == ""))
        for used, rows in self._batches():
            report = portion(progress, done, done + len(rows), total)
            problem, options = self._problem(used, rows)
            sets = cpme.predict(*problem, self.relation.confidence, progress=report, **options)
            ends[:, rows] = sets.estimate, sets.lower, sets.upper
            # The cautions say these two in a planet's words.
            notes[rows] = sets.without(cpme.Note.EXTRAPOLATES | cpme.Note.NO_X_BAR).notes
            done += len(rows)
            if progress is not None:
                progress(done, total)
        with np.errstate(over="ignore"):
            estimate, lower, upper = 10.0**ends
        return Outcome(
            estimate, lower, upper, joined(notes, self._cautions(), self.targets.remarks)
        )

    def draws(self, count: int, seed: int) -> np.ndarray:
        """(targets, count) values from the predictive distributions, in Earth units."""
        found = np.full((len(self.targets), count), np.nan)
        for number, (used, rows) in enumerate(self._batches()):
            problem, options = self._problem(used, rows)
            options.pop("tails", None)
            own_seed = int(np.random.SeedSequence([seed, number]).generate_state(1)[0] >> 1)
            found[rows] = cpme.distribution(*problem, **options).sample(count, seed=own_seed)
        with np.errstate(over="ignore"):
            return 10.0**found

    def _batches(self) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
        """Each set of covariates that some targets have, with those targets."""
        kinds = np.zeros(len(self.targets), int)
        for bit, values in enumerate(self.covariates.values()):
            kinds += ~np.isnan(values) << bit
        usable = self.targets.problems == ""
        for kind in np.unique(kinds[usable])[::-1]:
            used = tuple(name for bit, name in enumerate(self.covariates) if kind >> bit & 1)
            yield used, np.flatnonzero(usable & (kinds == kind))

    def _problem(
        self, used: tuple[str, ...], rows: np.ndarray
    ) -> tuple[tuple["AnyModel", "Data", "Data"], dict[str, Any]]:
        relation, targets = self.relation, self.targets
        new = relation.points(
            targets.value[rows],
            (targets.error[0][rows], targets.error[1][rows]),
            {name: self.covariates[name][rows] for name in used},
        )
        options = relation.options.changed()
        hidden: list[Any] = [self.matches[i] for i in rows]
        model: AnyModel = relation.model(self.catalog, used)
        if relation.mixes(self.catalog, used):
            # It learns anew for each set of planets left out, so a planet takes its fold with it.
            fold = np.random.default_rng(0).permutation(len(self.catalog)) % _FOLDS
            model = cpme.Mixture()
            hidden = [np.flatnonzero(np.isin(fold, fold[list(own)])).tolist() for own in hidden]
        if any(hidden):
            options["leave_out"] = hidden
        return (model, relation.training(self.catalog, used), new), options

    def _cautions(self) -> np.ndarray:
        """The ways in which each target is unlike the training planets, and why it may lack a K."""
        targets, catalog, given = self.targets, self.catalog, self.relation.given
        sizes, least_snr = getattr(catalog, given), getattr(catalog, f"min_{given}_snr")
        low, high = np.full((2, len(targets)), [[sizes.min()], [sizes.max()]])
        without = np.full(len(targets), "", dtype=object)
        for i in np.flatnonzero(self.in_catalog):
            own = list(self.matches[i])
            rest = np.delete(sizes, own)
            low[i], high[i] = rest.min(), rest.max()
            without[i] = f"trained without catalogue {name_rows(catalog.names[own], 'planet')}"
        error = np.hypot(*targets.error) / np.sqrt(2)
        beyond = "the trained range: an extrapolation, with no guarantee"
        cautions = {
            f"{given} below {beyond}": targets.value < low,
            f"{given} above {beyond}": targets.value > high,
            f"no {given} error: taken to be like those of the catalogue": np.isnan(error),
            f"{given} error wider than the training cut allows (1/{least_snr:g} of the {given}): "
            "no guarantee": error * least_snr > targets.value * (1 + 1e-12),
        }
        if targets.period is not None and targets.star_mass is not None:
            no_period, no_star = np.isnan(targets.period), np.isnan(targets.star_mass)
            cautions["no K without a period"] = no_period & ~no_star
            cautions["no K without a stellar mass"] = no_star & ~no_period
            cautions["no K without a period and a stellar mass"] = no_period & no_star
        usable = targets.problems == ""
        return joined(*(np.where(to & usable, text, "") for text, to in cautions.items()), without)


def joined(*columns: np.ndarray) -> np.ndarray:
    """Each row's texts as one note."""
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return np.array(["; ".join(filter(None, row)) for row in rows], dtype=object)


def _known(covariate: str, targets: Targets, catalog: Catalog) -> np.ndarray:
    """A covariate of the targets, NaN where it is not known."""
    if covariate == "period":
        return targets._identities.period
    if covariate == "insolation":
        return targets.insolation
    siblings = targets.siblings.copy()
    unsure = np.flatnonzero(~targets.siblings_stated & (siblings != 1))
    asked = targets._identities.take(unsure)
    if not asked.anonymous and offers(catalog, "siblings"):
        listed = find_siblings(asked, catalog._systems.transiting)
        siblings[unsure] = np.fmax(siblings[unsure], listed)
    return siblings


def _warn_of_other_units(
    targets: Targets, catalog: Catalog, matches: list[tuple[int, ...]]
) -> None:
    """Warn if most targets that are in the catalogue differ from it as Jupiter does from Earth."""
    given = targets.given
    pairs = [(i, m[0]) for i, m in enumerate(matches) if len(m) == 1 and not targets.problems[i]]
    if not pairs:
        return
    own, theirs = np.array(pairs).T
    ratios = getattr(catalog, given)[theirs] / targets.value[own]
    factor = getattr(JUPITER, given)
    for planet, side, expected in ((JUPITER, "larger", factor), (EARTH, "smaller", 1 / factor)):
        off = np.abs(np.log(ratios / expected)) < np.log(_SAME_SIZE)
        if 2 * off.sum() >= len(off):
            unit = planet.name.lower()
            cure = spell(units=unit)
            if targets._from_table:
                reader = "read_targets" if given == "radius" else "read_weighed_targets"
                cure = either(
                    f"{reader}(table, {cure}) (for the command, --{given}-units {unit})",
                    f"--{given}-units {unit}",
                )
            warnings.warn(
                f"The catalogue has {name_rows(targets.names[own[off]], 'planet', most=3)} about "
                f"{factor:.0f} times {side} than the targets do. If their {PLURALS[given]} are in "
                f"{planet.words(given)}, say so with {cure}.",
                CpmeWarning,
                stacklevel=4,
            )
