"""Which planet a row is about, so that no planet trains its own prediction or counts twice."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from cpme.exoplanets.layouts import Layout, first_numbers, present
from cpme.tables import Table

SAME_STAR_DEGREES = 1 / 60  # room for decades of proper motion between two catalogues
SAME_PERIOD = 0.01

_NUMBERED = re.compile(r"(toi|koi|tic)(\d+)(\.\d+|[a-z]{1,2})?")
_SUFFIX = re.compile(r"(\.\d\d|[a-z])$")
_SEXAGESIMAL = re.compile(r"([+-]?)(\d+)[:hd ]\s*(\d+)[:m ]\s*(\d+\.?\d*)s?")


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


def name_key(name: str) -> str:
    """One spelling for the many ways to write a planet's name.

    >>> name_key("WASP-12 Ab") == name_key("wasp 12b"), name_key("K00072.01")
    (True, 'koi72.01')
    """
    key = re.sub(r"[\W_]", lambda mark: "." if mark[0] == "." else "", name.casefold()).strip(".")
    key = re.sub(r"^k(?=\d{5}\.)0*|^koi0*", "koi", key)
    key = re.sub(r"^gl(iese)?(?=\d)", "gj", key)
    return re.sub(r"(?<=\d)a(?=[b-z]$)", "", key)


def read_names(table: Table, layout: Layout) -> np.ndarray:
    """Each row's name from the first column that has one, or ""."""
    names = np.full(len(table), "", dtype=object)
    for column in present(table, layout.names):
        cells = table.text(column)
        if table.name(column).lower() == "toi":
            bare = [re.fullmatch(r"(\d+)[.,](\d+)", cell) for cell in cells]
            cells[[bool(b) for b in bare]] = [f"TOI-{b[1]}.{b[2]:0<2}" for b in bare if b]
        names = np.where(names == "", cells, names)
    return names


def read_identities(table: Table, layout: Layout) -> Identities:
    """All that the table offers to tell its planets by."""
    aliases, tic = np.full((2, len(table)), "", dtype=object)
    for column in present(table, layout.aliases):
        aliases = aliases + table.text(column) + ";"
    for column in present(table, layout.tic)[:1]:
        tic[:] = [re.sub(r"^\D+|\.0$", "", cell) for cell in table.text(column)]
    return Identities(
        read_names(table, layout),
        aliases,
        tic,
        first_numbers(table, layout.period),
        _degrees(table, "ra", 15.0),
        _degrees(table, "dec", 1.0),
    )


def _degrees(table: Table, column: str, per_unit: float) -> np.ndarray:
    degrees = first_numbers(table, [column])
    if table.has(column) and np.isnan(degrees).any():
        for i, cell in enumerate(table.text(column)):
            if parts := _SEXAGESIMAL.fullmatch(cell):
                size = float(parts[2]) + float(parts[3]) / 60 + float(parts[4]) / 3600
                degrees[i] = per_unit * (-size if parts[1] == "-" else size)
    return np.where(np.isfinite(degrees), degrees, np.nan)


def _keys(name: str, aliases: str) -> set[str]:
    """The key of the name, and of each run of words in `aliases` that could be a name."""
    keys = {name_key(name)}
    for phrase in re.split(r"[;,/()]", aliases):
        words = phrase.split()
        for end, word in enumerate(words):
            letter_follows = re.match(r"([AB] ?)?[b-z]\b", " ".join(words[end + 1 : end + 3]))
            if re.search(r"((^|[\dAB])[b-z]|\d)\.?$", word) and not letter_follows:
                keys |= {name_key("".join(words[max(0, end - n) : end + 1])) for n in range(4)}
    return {key for key in keys if len(key) > 1} | ({name_key(name)} - {""})


def _stars(keys: set[str], tic: str) -> set[str]:
    numbered = (_NUMBERED.fullmatch(key) for key in keys)
    return {found[1] + found[2] for found in numbered if found} | ({f"tic{tic}"} if tic else set())


def _may_be_same(name: str, period: float, other: str, other_period: float) -> bool:
    """Whether two planets of one star could be one planet."""
    if period > 0 and other_period > 0:
        return abs(period - other_period) <= SAME_PERIOD * other_period
    ends = [found[1] for n in (name, other) if (found := _SUFFIX.search(name_key(n)))]
    return len(ends) < 2 or ends[0] == ends[1] or len(ends[0]) != len(ends[1])


def find_matches(targets: Identities, known: Identities) -> list[tuple[int, ...]]:
    """For each target, the known planets that it is or may be.

    A shared name settles it. Otherwise a planet of the same star (by its name, its TOI, KOI or
    TIC number, or its position) matches unless its period, or failing that its letter, differs.
    """
    by_name, by_star = defaultdict(set), defaultdict(set)
    for j, (name, aliases, tic) in enumerate(zip(*known[:3], strict=True)):
        keys = _keys(name, "") | {name_key(alias) for alias in re.split("[;,]", aliases)} - {""}
        for key in keys:
            by_name[key].add(j)
        for star in _stars(keys, tic) | {_SUFFIX.sub("", name_key(name))} - {""}:
            by_star[star].add(j)
    order = np.argsort(known.dec)
    reach = targets.dec[:, None] + [-SAME_STAR_DEGREES, SAME_STAR_DEGREES]
    strips = np.searchsorted(known.dec[order], reach)

    matches = []
    for i, (name, aliases, tic, period, ra, dec) in enumerate(zip(*targets, strict=True)):
        keys = _keys(name, aliases)
        found = {j for key in keys for j in by_name.get(key, ())}
        if name_key(name) not in by_name:  # a name in a comment may be that of a sibling
            mates = {j for star in keys | _stars(keys, tic) for j in by_star.get(star, ())}
            for j in order[slice(*strips[i])]:
                east = ((known.ra[j] - ra + 180) % 360 - 180) * np.cos(np.radians(dec))
                if np.hypot(east, known.dec[j] - dec) <= SAME_STAR_DEGREES:
                    mates.add(int(j))
            found |= {
                j for j in mates if _may_be_same(name, period, known.names[j], known.period[j])
            }
        matches.append(tuple(sorted(found)))
    return matches
