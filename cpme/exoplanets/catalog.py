"""The training catalogue: planets with a measured mass and radius, after the cuts."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cpme.errors import CpmeWarning, InputError
from cpme.exoplanets.identity import Identities, name_key, read_identities, read_names
from cpme.exoplanets.layouts import (
    ARCHIVE,
    EU,
    Layout,
    Measured,
    calculated,
    flag,
    measure,
    mentions,
    present,
    recognise,
)
from cpme.exoplanets.physics import JUPITER
from cpme.tables import Table, read_table
from cpme.tables.filters import passes
from cpme.tables.reader import Source

if TYPE_CHECKING:
    from cpme.data import Data


@dataclass(frozen=True, eq=False)
class Catalog:
    """Weighed planets, in Earth units. `catalog[rows]` picks some of them.

    Attributes:
        radius, mass: (n,) arrays, not logarithms.
        radius_err, mass_err: each a pair of non-negative (n,) arrays, (minus, plus).
        source: where the table came from, with the date if it was downloaded.
        removed: how many rows each cut removed, in the order applied.
        rejected: those rows, with their `name`, `row` in the file and `reason`.
        min_radius_snr: the cut on radius / error that the planets passed.
    """

    radius: np.ndarray = field(repr=False)
    radius_err: tuple[np.ndarray, np.ndarray] = field(repr=False)
    mass: np.ndarray = field(repr=False)
    mass_err: tuple[np.ndarray, np.ndarray] = field(repr=False)
    source: str
    removed: dict[str, int]
    rejected: pd.DataFrame = field(repr=False)
    min_radius_snr: float
    _identities: Identities = field(repr=False)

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
            _identities=self._identities.take(picked),
        )

    @property
    def names(self) -> np.ndarray:
        """The planets' names, as the table has them."""
        return self._identities.names

    def to_data(self) -> "Data":
        """Radius as x and mass as y, with their errors; `.log10()` gives what is fitted."""
        from cpme.data import Data

        return Data(self.radius, self.mass, x_err=self.radius_err, y_err=self.mass_err)

    def summary(self) -> str:
        """The source, and for each cut how many rows it removed and the first of them."""
        lines = [f"Catalogue: {self.source}", f"{len(self) + len(self.rejected):>8,} rows"]
        for reason, count in self.removed.items():
            names = self.rejected["name"][self.rejected["reason"] == reason].unique()
            more = ", ..." if len(names) > 2 else ""
            examples = f" ({', '.join(names[:2])}{more})" if count else ""
            lines.append(f"{-count:>8,} {reason}{examples}")
        return "\n".join([*lines, f"{len(self):>8,} planets train the model"])


def load_catalog(
    path: Source | None = None,
    *,
    max_mass: float = 13.0,
    min_mass_snr: float = 3.0,
    min_radius_snr: float = 3.0,
    default_only: bool = True,
    keep_controversial: bool = False,
    keep_limits: bool = False,
    missing: Iterable[str | float] = (),
    where: Iterable[str] | str = (),
    refresh: bool = False,
) -> Catalog:
    """Read a catalogue of planets and apply the cuts of Giertych, Williams and Ghosh (2024).

    Calculated masses and radii are always removed, and a planet with several usable rows keeps
    the one with the most precise mass.

    Args:
        path: the NASA Exoplanet Archive's PS or PSCompPars table, or exoplanet.eu's, as a file
            or DataFrame. None: the PS table, downloaded once and cached.
        max_mass: in Jupiter masses; heavier objects are brown dwarfs.
        min_mass_snr, min_radius_snr: a value must reach this many times the root mean square
            of its two errors.
        default_only: use only the archive's default solution for each planet.
        keep_controversial: keep planets whose existence is disputed.
        keep_limits: keep values flagged as limits if they have error bars, as the paper does.
            This is for reproducing the paper: a limit is not a measurement.
        missing, where: markers of missing values and further row filters, as for
            `cpme.tables.read_table`.
        refresh: download the table again.
    """
    if not max_mass > 0:
        raise InputError(f"The upper limit on the mass must be positive, not {max_mass}.")
    if not (0 <= min_mass_snr < np.inf and 0 <= min_radius_snr < np.inf):
        raise InputError("A cut on signal-to-noise must be a finite number, 0 or more.")
    if path is None:
        from cpme.exoplanets.cache import archive_table

        path = archive_table(refresh)
    elif refresh:
        raise InputError("--refresh renews the downloaded catalogue; drop it or drop --catalog.")
    table = read_table(path, missing=missing)
    layout = _catalog_layout(table)
    sieve = _Sieve(table, layout)

    for condition in [where] if isinstance(where, str) else where:
        sieve.remove(f"fail the filter {condition}", ~passes(sieve.table, condition))
    if default_only and table.has("default_flag"):
        sieve.remove("not the default solution", ~flag(sieve.table, "default_flag"))
    disputes = present(table, ("pl_controv_flag", "pl_controvflag"))
    if not keep_controversial and (disputes or present(table, layout.status)):
        doubts = ("candidate", "controversial", "retracted", "false", "refuted", "unconfirmed")
        disputed = flag(sieve.table, *disputes) | mentions(sieve.table, layout.status, doubts)
        sieve.remove("controversial or unconfirmed", disputed)

    radius = measure(sieve.table, layout.radii, "radius")
    mass = measure(sieve.table, layout.masses, "mass")
    cuts = {
        "no mass or no radius": ~(_is_positive(radius) & _is_positive(mass)),
        "calculated, not measured": calculated(
            sieve.table, layout.mass_origin + layout.radius_origin
        ),
        **({} if keep_limits else {"a limit, not a measurement": radius.limit | mass.limit}),
        "no error bars": ~(_has_errors(radius) & _has_errors(mass)),
        f"{max_mass:g} Jupiter masses or more": ~(mass.value < max_mass * JUPITER.mass),
        f"mass/error below {min_mass_snr:g}": ~(_snr(mass) >= min_mass_snr),
        f"radius/error below {min_radius_snr:g}": ~(_snr(radius) >= min_radius_snr),
    }
    kept = np.arange(len(sieve.table))
    for reason, fails in cuts.items():
        sieve.remove(reason, fails[kept])
        kept = kept[~fails[kept]]
    values = np.column_stack([*radius[:3], *mass[:3]])[kept]
    repeats = _repeats(read_names(sieve.table, layout), values, _snr(mass)[kept], table.source)
    sieve.remove("another row for the same planet", repeats)
    r, r_minus, r_plus, m, m_minus, m_plus = values[~repeats].T.copy()

    catalog = Catalog(
        r,
        (r_minus, r_plus),
        m,
        (m_minus, m_plus),
        table.source,
        sieve.removed,
        pd.concat(sieve.rejected, ignore_index=True),
        min_radius_snr,
        read_identities(sieve.table, layout),
    )
    if not len(catalog):
        raise InputError(f"No planet passes the cuts.\n{catalog.summary()}")
    return catalog


class _Sieve:
    """A table from which rows are removed, with a record of which and why."""

    def __init__(self, table: Table, layout: Layout) -> None:
        self.table, self.names = table, read_names(table, layout)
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


def _catalog_layout(table: Table) -> Layout:
    layout = recognise(table)
    if layout not in (ARCHIVE, EU):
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


def _is_positive(quantity: Measured) -> np.ndarray:
    return np.isfinite(quantity.value) & (quantity.value > 0)


def _has_errors(quantity: Measured) -> np.ndarray:
    total = quantity.minus + quantity.plus
    return np.isfinite(total) & (total > 0)


def _snr(quantity: Measured) -> np.ndarray:
    # Eight planets of the paper's table lie at 3 to within rounding. This very order of
    # operations, with >=, keeps the same five of them as the paper.
    with np.errstate(all="ignore"):
        return quantity.value / np.sqrt((quantity.minus**2 + quantity.plus**2) / 2)


def _repeats(names: np.ndarray, values: np.ndarray, snr: np.ndarray, source: str) -> np.ndarray:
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
    for i in np.argsort(-snr, kind="stable"):
        planet = name_key(names[i]) or values[i].tobytes()
        repeats[i] = planet in seen
        seen.add(planet)
    return repeats
