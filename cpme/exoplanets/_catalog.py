"""The training catalogue: planets with a measured mass and radius, after the cuts."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cpme.errors import CpmeWarning, InputError
from cpme.exoplanets._columns import Measured, flag, measure, mentions
from cpme.exoplanets._identity import Identities, name_key, read_identities, read_names
from cpme.exoplanets._layouts import ARCHIVE, EU, PlanetLayout, present, recognise
from cpme.exoplanets._origins import calculated_mass, calculated_radius
from cpme.exoplanets._physics import JUPITER, positive
from cpme.exoplanets._systems import Systems
from cpme.tables import Table, read_table
from cpme.tables._filters import passes
from cpme.tables._reader import Source

if TYPE_CHECKING:
    from cpme.data import Data


@dataclass(frozen=True, eq=False)
class Catalog:
    """Weighed planets, in Earth units. `catalog[rows]` picks some of them.

    Attributes:
        radius, mass: (n,) arrays, not logarithms.
        radius_err, mass_err: each a pair of non-negative (n,) arrays, (minus, plus).
        limit: where `mass` is an upper limit, without errors; only with `non_detections`.
        source: where the table came from, with the date if it was downloaded.
        removed: how many rows each cut removed, in the order applied.
        rejected: those rows, with their `name`, `row` in the file and `reason`.
        min_radius_snr, min_mass_snr: the cuts on value / error that the planets passed.
        non_detections: whether upper limits and weak masses were kept.
        outdated: whether it comes from a cache that lacks the columns of today's download.
    """

    radius: np.ndarray = field(repr=False)
    radius_err: tuple[np.ndarray, np.ndarray] = field(repr=False)
    mass: np.ndarray = field(repr=False)
    mass_err: tuple[np.ndarray, np.ndarray] = field(repr=False)
    limit: np.ndarray = field(repr=False)
    source: str
    removed: dict[str, int]
    rejected: pd.DataFrame = field(repr=False)
    min_radius_snr: float
    min_mass_snr: float
    non_detections: bool
    outdated: bool
    _identities: Identities = field(repr=False)
    _systems: Systems = field(repr=False)
    _positions: np.ndarray = field(repr=False)  # of the planets among the rows of `_systems`

    def __len__(self) -> int:
        return len(self.radius)

    def __getitem__(self, rows: np.ndarray | slice) -> "Catalog":
        picked = np.atleast_1d(np.arange(len(self))[rows])
        return replace(
            self,
            radius=self.radius[picked],
            radius_err=(self.radius_err[0][picked], self.radius_err[1][picked]),
            mass=self.mass[picked],
            mass_err=(self.mass_err[0][picked], self.mass_err[1][picked]),
            limit=self.limit[picked],
            _identities=self._identities.take(picked),
            _positions=self._positions[picked],
        )

    @property
    def names(self) -> np.ndarray:
        """The planets' names, as the table has them."""
        return self._identities.names

    @property
    def period(self) -> np.ndarray:
        """In days; NaN where the table has none."""
        return self._identities.period

    @property
    def insolation(self) -> np.ndarray:
        """In Earth fluxes; NaN where the table gives no way to it."""
        return self._systems.insolation[self._positions]

    @property
    def siblings(self) -> np.ndarray:
        """1 where another planet transits the star, else 0; NaN if the table names no hosts."""
        if not self._systems.names_hosts:
            return np.full(len(self), np.nan)
        return self._systems.siblings[self._positions]

    @property
    def stars(self) -> np.ndarray:
        """A number that the planets of one star share."""
        return self._systems.stars[self._positions]

    def to_data(self) -> "Data":
        """Radius as x and mass as y, with their errors; `.log10()` gives what is fitted."""
        from cpme.data import Data

        limit = self.limit if self.limit.any() else None
        return Data(self.radius, self.mass, self.radius_err, self.mass_err, limit=limit)

    def summary(self) -> str:
        """The source, and for each cut how many rows it removed and the first of them."""
        lines = [f"Catalogue: {self.source}", f"{len(self) + len(self.rejected):>8,} rows"]
        for reason, count in self.removed.items():
            names = self.rejected["name"][self.rejected["reason"] == reason].unique()
            more = ", ..." if len(names) > 2 else ""
            examples = f" ({', '.join(names[:2])}{more})" if count else ""
            lines.append(f"{-count:>8,} {reason}{examples}")
        limits = f", {self.limit.sum():,} of them as upper limits" * self.non_detections
        lines.append(f"{len(self):>8,} planets train the model{limits}")
        if self.outdated:
            lines.append(
                "This copy lacks the columns for insolation and transiting siblings. "
                "--refresh would fetch them and sharpen the result."
            )
        return "\n".join(lines)


def load_catalog(
    path: Source | None = None,
    *,
    max_mass: float = 13.0,
    min_mass_snr: float = 3.0,
    min_radius_snr: float = 3.0,
    default_only: bool = True,
    keep_controversial: bool = False,
    keep_limits: bool = False,
    non_detections: bool = False,
    table: str | int | None = None,
    missing: Iterable[str | float] = (),
    where: Iterable[str] | str = (),
    refresh: bool = False,
) -> Catalog:
    """Read a catalogue of planets and apply the cuts of Giertych, Williams and Ghosh (2024).

    Calculated masses and radii are always removed, and a planet with several usable rows keeps
    the one with the most precise mass.

    Args:
        path: the NASA Exoplanet Archive's PS or PSCompPars table, or exoplanet.eu's, as a file
            or a table in memory. None: the PS table, downloaded once and cached.
        max_mass: in Jupiter masses; heavier objects are brown dwarfs.
        min_mass_snr, min_radius_snr: a value must reach this many times the root mean square
            of its two errors.
        default_only: use only the archive's default solution for each planet.
        keep_controversial: keep planets whose existence is disputed.
        keep_limits: keep values flagged as limits if they have error bars, as the paper does.
            This is for reproducing the paper: a limit is not a measurement.
        non_detections: also keep upper limits on the mass, as limits. A mass that fails
            `min_mass_snr` is kept too, as the limit that this failure amounts to.
        table, missing, where: which table of a file, markers of missing values and further row
            filters, as for `cpme.tables.read_table`.
        refresh: download the table again.
    """
    if not max_mass > 0:
        raise InputError(f"The upper limit on the mass must be positive, not {max_mass}.")
    if not (0 <= min_mass_snr < np.inf and 0 <= min_radius_snr < np.inf):
        raise InputError("A cut on signal-to-noise must be a finite number, 0 or more.")
    if keep_limits and non_detections:
        raise InputError("keep_limits takes limits as measurements: drop it, or non_detections.")
    outdated = False
    if path is None:
        from cpme.exoplanets._cache import FORMAT, archive_table

        path, version = archive_table(refresh)
        outdated = version < FORMAT
    elif refresh:
        raise InputError("--refresh renews the downloaded catalogue; drop it or drop --catalog.")
    whole = read_table(path, missing=missing, table=table, table_option="catalog_table")
    layout = _catalog_layout(whole)
    sieve = _Sieve(whole, layout)

    for condition in [where] if isinstance(where, str) else where:
        sieve.remove(f"fail the filter {condition}", ~passes(sieve.table, condition))
    if default_only and whole.has("default_flag"):
        sieve.remove("not the default solution", ~flag(sieve.table, "default_flag"))
    disputes = present(whole, ("pl_controv_flag", "pl_controvflag"))
    if not keep_controversial and (disputes or present(whole, layout.status)):
        doubts = ("candidate", "controversial", "retracted", "false", "refuted", "unconfirmed")
        disputed = flag(sieve.table, *disputes) | mentions(sieve.table, layout.status, doubts)
        sieve.remove("controversial or unconfirmed", disputed)

    radius = measure(sieve.table, layout.radii, "radius")
    mass = measure(sieve.table, layout.masses, "mass")
    limit = np.zeros(len(sieve.table), bool)
    if non_detections:
        mass, limit = _as_limits(mass, min_mass_snr)
    is_limit = (radius.limit != 0) | ((mass.limit != 0) & ~limit)
    cuts = {
        "no mass or no radius": np.isnan(positive(radius.value) * positive(mass.value)),
        "calculated, not measured": calculated_mass(sieve.table, layout)
        | calculated_radius(sieve.table, layout, radius),
        **({} if keep_limits else {"a limit, not a measurement": is_limit}),
        "no error bars": ~(radius.has_errors & (mass.has_errors | limit)),
        f"{max_mass:g} Jupiter masses or more": ~(mass.value < max_mass * JUPITER.mass),
        f"mass/error below {min_mass_snr:g}": ~((_snr(mass) >= min_mass_snr) | limit),
        f"radius/error below {min_radius_snr:g}": ~(_snr(radius) >= min_radius_snr),
    }
    kept = np.arange(len(sieve.table))
    for reason, fails in cuts.items():
        sieve.remove(reason, fails[kept])
        kept = kept[~fails[kept]]
    values = np.column_stack([*radius[:3], *mass[:3]])[kept]
    merit = np.where(limit, -mass.value, _snr(mass))[kept]  # any detection, else the lowest limit
    repeats = _repeats(read_names(sieve.table, layout), values, merit, whole.source)
    sieve.remove("another row for the same planet", repeats)
    r, r_minus, r_plus, m, m_minus, m_plus = values[~repeats].T.copy()

    catalog = Catalog(
        radius=r,
        radius_err=(r_minus, r_plus),
        mass=m,
        mass_err=(m_minus, m_plus),
        limit=limit[kept][~repeats],
        source=whole.source,
        removed=sieve.removed,
        rejected=pd.concat(sieve.rejected, ignore_index=True),
        min_radius_snr=min_radius_snr,
        min_mass_snr=min_mass_snr,
        non_detections=non_detections,
        outdated=outdated,
        _identities=read_identities(sieve.table, layout),
        _systems=Systems(whole, layout),
        _positions=sieve.positions,
    )
    if not len(catalog):
        raise InputError(f"No planet passes the cuts.\n{catalog.summary()}")
    return catalog


class _Sieve:
    """A table from which rows are removed, with a record of which and why."""

    def __init__(self, table: Table, layout: PlanetLayout) -> None:
        self.table, self.names = table, read_names(table, layout)
        self.positions = np.arange(len(table))
        nameless = self.names == ""
        self.names[nameless] = [f"row {row}" for row in table.rows[nameless]]
        self.removed: dict[str, int] = {}
        self.rejected: list[pd.DataFrame] = []

    def remove(self, reason: str, fails: np.ndarray) -> None:
        self.removed[reason] = self.removed.get(reason, 0) + int(fails.sum())
        rows = pd.DataFrame({"name": self.names[fails], "reason": reason}, dtype=object)
        rows.insert(1, "row", self.table.rows[fails])
        self.rejected.append(rows)
        self.table, self.names = self.table[~fails], self.names[~fails]
        self.positions = self.positions[~fails]


def _catalog_layout(table: Table) -> PlanetLayout:
    layout = recognise(table)
    if layout.title not in (ARCHIVE.title, EU.title):
        found = f"is {layout.title}, which has no measured masses" if layout.marks else ""
        raise InputError(
            f"{table.source} {found or 'is not a catalogue that cpme knows'}. A training "
            "catalogue is the NASA Exoplanet Archive's PS or PSCompPars table, or exoplanet.eu's. "
            "To use your own, name its columns pl_name, pl_rade, pl_radeerr1, pl_radeerr2, "
            "pl_bmasse, pl_bmasseerr1 and pl_bmasseerr2, in Earth units."
        )
    for what, quantities in (("mass", layout.masses), ("radius", layout.radii)):
        there = [quantity for quantity in quantities if table.has(quantity.value)]
        if not any(all(map(table.has, quantity.errors)) for quantity in there):
            first = (there or quantities)[0]
            absent = [c for c in (first.value, *reversed(first.errors)) if not table.has(c)]
            raise InputError(
                f"{table.source} has no {what} {'error ' if there else ''}columns, so it cannot "
                f"train the model. Export it again with {', '.join(absent)}."
            )
    return layout


def _as_limits(mass: Measured, least_snr: float) -> tuple[Measured, np.ndarray]:
    """The masses with each non-detection as an upper limit, and which those are.

    That a mass fails the cut says that it was measured to be below `least_snr` errors.
    """
    weak = (mass.limit == 0) & mass.has_errors & (_snr(mass) < least_snr)
    limit = weak | (mass.limit > 0)
    value = np.where(weak, least_snr * mass.error, mass.value)
    minus, plus = np.where(limit, np.nan, [mass.minus, mass.plus])
    return mass._replace(value=value, minus=minus, plus=plus), limit


def _snr(quantity: Measured) -> np.ndarray:
    # Eight planets of the paper's table lie at 3 to within rounding. This very order of
    # operations, with >=, keeps the same five of them as the paper.
    with np.errstate(all="ignore"):
        return quantity.value / quantity.error


def _repeats(names: np.ndarray, values: np.ndarray, merit: np.ndarray, source: str) -> np.ndarray:
    """All rows of a planet but the most precise. Rows without a name go by their values."""
    if (names == "").any():
        warnings.warn(
            f"{source}: {(names == '').sum()} planets have no name, so cpme cannot tell by name "
            "whether they repeat or are among the targets. Add the names (pl_name).",
            CpmeWarning,
            stacklevel=3,
        )
    repeats = np.zeros(len(names), bool)
    seen: set[str | bytes] = set()
    for i in np.argsort(-merit, kind="stable"):
        planet = name_key(names[i]) or values[i].tobytes()
        repeats[i] = planet in seen
        seen.add(planet)
    return repeats
