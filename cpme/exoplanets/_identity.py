"""Which planet a row is about, so that no planet trains its own prediction or counts twice."""

import re
import unicodedata
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cpme import units
from cpme.exoplanets._columns import first_text, numbers_in
from cpme.exoplanets._layouts import PlanetLayout, present
from cpme.tables import Table

SAME_STAR_DEGREES = 1 / 60  # room for decades of proper motion between two catalogues
SURELY_SAME_STAR_DEGREES = 10 / 3600  # Kepler's hosts often lie within an arcminute of another
SAME_PERIOD = 0.01

_NUMBERED = re.compile(r"(toi|koi|tic)(\d+)(\.\d+|[a-z]{1,2})?")
_SUFFIX = re.compile(r"(\.\d\d|[a-z])$")
_DESIGNATION = re.compile(r"(.*?\S)(?:\.\d\d|(?:(?<=\d)|(?<=\d[AB])|\s[AB]?)[b-z])")
_SEXAGESIMAL = re.compile(r"([+-]?)(\d+)[:hd ]\s*(\d+)[:m ]\s*(\d+\.?\d*)s?")
_SPELLINGS = tuple(
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^k[\W_]*(?=\d{5}\.)", "koi"),
        (r"(?<![\d.])0+(?=\d)", ""),  # WASP-019
        (r"[^\w.]+|_", ""),
        (r"^gl(iese)?(?=\d)", "gj"),
        (r"^ctoi(?=\d)", "tic"),
        (r"(?<=\d)a(?=[b-z]\.?$)", ""),
    )
)
_ENDS_A_NAME = re.compile(r"((^|[\dAB])[b-z]|\d)\.?$")
_LETTER = re.compile(r"([AB] ?)?[b-z]\b")
_PREFIXES = {"toi": "TOI-", "ctoi": "TIC "}  # of columns that hold bare numbers


class Identities(NamedTuple):
    """What a table says about who each row is. Unknown values are "" or NaN."""

    names: np.ndarray
    aliases: np.ndarray  # text that may hold other names
    tic: np.ndarray  # the star's number in the TESS Input Catalog
    period: np.ndarray
    ra: np.ndarray
    dec: np.ndarray

    def take(self, rows: np.ndarray) -> "Identities":
        return Identities(*(column[rows] for column in self))

    @property
    def anonymous(self) -> bool:
        """Whether there is nothing to tell any row by."""
        return not (any(self.names) or any(self.aliases) or any(self.tic)) and bool(
            np.isnan(self.dec).all()
        )


@lru_cache(maxsize=2**16)
def name_key(name: str) -> str:
    """One spelling for the many ways to write a planet's name.

    >>> name_key("WASP-12 Ab") == name_key("wasp 012b"), name_key("K00072.01")
    (True, 'koi72.01')
    """
    key = unicodedata.normalize("NFKC", name).casefold().strip()
    for pattern, replacement in _SPELLINGS:
        key = pattern.sub(replacement, key)
    return key.strip(".")


def star_key(name: str) -> str:
    """The key of the star in a planet's designation, or "" if the name is not one.

    >>> star_key("TOI-178.02"), star_key("TOI-178 c"), star_key("sub-Neptune")
    ('toi178', 'toi178', '')
    """
    if not _DESIGNATION.fullmatch(name):
        return ""
    return _SUFFIX.sub("", name_key(name))


def read_names(table: Table, layout: PlanetLayout) -> np.ndarray:
    """Each row's name from the first column that has one, or ""."""
    names = np.full(len(table), "", dtype=object)
    for column in present(table, layout.names):
        cells = table.text(column)
        if prefix := _PREFIXES.get(table.name(column).lower()):
            bare = [re.fullmatch(r"(\d+)[.,](\d+)", cell) for cell in cells]
            cells[[bool(b) for b in bare]] = [f"{prefix}{b[1]}.{b[2]:0<2}" for b in bare if b]
        names = np.where(names == "", cells, names)
    return names


def read_identities(table: Table, layout: PlanetLayout) -> Identities:
    """All that the table offers to tell its planets by."""
    aliases, tic = np.full((2, len(table)), "", dtype=object)
    for column in present(table, layout.aliases):
        aliases = aliases + table.text(column) + ";"
    if present(table, layout.tic):
        tic[:] = [re.sub(r"^[\D0]+|\.0$", "", cell) for cell in first_text(table, layout.tic)]
    return Identities(
        read_names(table, layout),
        aliases,
        tic,
        numbers_in(table, layout.period, "d"),
        _degrees(table, "ra", 15.0),
        _degrees(table, "dec", 1.0),
    )


def _degrees(table: Table, column: str, per_unit: float) -> np.ndarray:
    degrees = np.full(len(table), np.nan)
    if not table.has(column):
        return degrees
    for i, cell in enumerate(table.text(column)):
        if parts := _SEXAGESIMAL.fullmatch(cell):
            size = float(parts[2]) + float(parts[3]) / 60 + float(parts[4]) / 3600
            degrees[i] = per_unit * (-size if parts[1] == "-" else size)
    decimal, unit = np.isnan(degrees), table.unit(column)
    values = table[decimal].numbers(column, warn=False)
    if units.convertible(unit, "deg"):
        values = units.convert(values, unit, "deg")
    elif units.same(unit, "h"):
        values = 15 * values
    degrees[decimal] = np.where(np.isfinite(values), values, np.nan)
    return degrees


def _mentioned(aliases: str) -> set[str]:
    """The key of each run of words that could be a name."""
    keys = set()
    for phrase in re.split(r"[;,/()]", aliases):
        words = phrase.split()
        for end, word in enumerate(words):
            if _ENDS_A_NAME.search(word) and not _LETTER.match(" ".join(words[end + 1 : end + 3])):
                keys |= {name_key(" ".join(words[max(0, end - n) : end + 1])) for n in range(4)}
    return {key for key in keys if len(key) > 1}


def _stars(keys: set[str], tic: str) -> set[str]:
    numbered = (_NUMBERED.fullmatch(key) for key in keys)
    return {found[1] + found[2] for found in numbered if found} | ({f"tic{tic}"} if tic else set())


def _may_be_same(name: str, period: float, other: str, other_period: float) -> bool:
    """Whether two planets of one star could be one planet."""
    if period > 0 and other_period > 0:
        return abs(period - other_period) <= SAME_PERIOD * other_period
    ends = [found[1] for n in (name, other) if (found := _SUFFIX.search(name_key(n)))]
    return len(ends) < 2 or ends[0] == ends[1] or len(ends[0]) != len(ends[1])


class _Directory:
    """Known planets, by each of their names and by each name of their star."""

    def __init__(self, known: Identities) -> None:
        self.known = known
        self.by_name: defaultdict[str, set[int]] = defaultdict(set)
        self.by_star: defaultdict[str, set[int]] = defaultdict(set)
        for j, (name, aliases, tic) in enumerate(zip(*known[:3], strict=True)):
            keys = {name_key(alias) for alias in (name, *re.split("[;,]", aliases))} - {""}
            for key in keys:
                self.by_name[key].add(j)
            for star in _stars(keys, tic) | {_SUFFIX.sub("", name_key(name))} - {""}:
                self.by_star[star].add(j)

    def named(self, keys: set[str]) -> set[int]:
        return {j for key in keys if key in self.by_name for j in self.by_name[key]}

    def of_stars(self, keys: set[str]) -> set[int]:
        return {j for key in keys if key in self.by_star for j in self.by_star[key]}

    def near(self, targets: Identities, degrees: float) -> dict[int, set[int]]:
        """The known planets within this angle of each target that has any."""
        known, order = self.known, np.argsort(self.known.dec)
        placed = np.flatnonzero(np.isfinite(targets.dec))
        edges = targets.dec[placed, None] + [-degrees, degrees]
        first, last = np.searchsorted(known.dec[order], edges).T
        i = np.repeat(placed, last - first)  # every pair within a strip of declination
        j = order[np.arange(len(i)) + np.repeat(last - np.cumsum(last - first), last - first)]
        east = (known.ra[j] - targets.ra[i] + 180) % 360 - 180
        apart = np.hypot(east * np.cos(np.radians(targets.dec[i])), known.dec[j] - targets.dec[i])
        found = defaultdict(set)
        for target, planet in np.column_stack([i, j])[apart <= degrees].tolist():
            found[target].add(planet)
        return dict(found)

    def may_be(self, name: str, period: float, mates: set[int]) -> set[int]:
        known = self.known
        return {j for j in mates if _may_be_same(name, period, known.names[j], known.period[j])}


def find_matches(targets: Identities, known: Identities) -> list[tuple[int, ...]]:
    """For each target, the known planets that it is or may be.

    A shared name settles it. Otherwise a planet of the same star (by its name, its TOI, KOI or
    TIC number, or its position) matches unless its period, or failing that its letter, differs.
    """
    if targets.anonymous:
        return [()] * len(targets.names)
    directory = _Directory(known)
    near = directory.near(targets, SAME_STAR_DEGREES)
    mentioned = {text: _mentioned(text) for text in set(targets.aliases)}
    matches = []
    for i, (name, aliases, tic, period) in enumerate(zip(*targets[:4], strict=True)):
        keys = mentioned[aliases] | {name_key(name)} - {""}
        found = directory.named(keys)
        if name_key(name) not in directory.by_name:  # a name in a comment may be that of a sibling
            mates = directory.of_stars(keys | _stars(keys, tic)) | near.get(i, set())
            found |= directory.may_be(name, period, mates)
        matches.append(tuple(sorted(found)))
    return matches


def find_siblings(targets: Identities, transiting: Identities) -> np.ndarray:
    """1 where a known planet other than the target transits its star; 0 where only the target
    itself does; NaN where the star is not known.

    `find_matches` errs towards a match, which costs nothing. A false sibling would move the
    interval, so this asks for more: the target's own name, its TIC number or a close position.
    """
    directory = _Directory(transiting)
    near = directory.near(targets, SURELY_SAME_STAR_DEGREES)
    found = np.full(len(targets.names), np.nan)
    for i, (name, tic, period) in enumerate(zip(targets.names, *targets[2:4], strict=True)):
        key = name_key(name)
        itself = directory.named({key})
        stars = {key, star_key(name), *(star_key(transiting.names[j]) for j in itself)}
        if mates := directory.of_stars(stars | _stars({key}, tic)) | near.get(i, set()) | itself:
            found[i] = len(mates) > 1 or not (itself or directory.may_be(name, period, mates))
    return found
