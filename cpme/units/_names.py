"""The names of units as astronomers write them, and products of those names."""

import math
import re
import unicodedata
from collections import defaultdict
from typing import NamedTuple


class Size(NamedTuple):
    """A linear unit: a multiple of some powers of the SI base units."""

    scale: float
    powers: frozenset[tuple[str, float]]


def _size(scale: float, **powers: float) -> Size:
    return Size(scale, frozenset(powers.items()))


LOGARITHMS = {"dex": 1.0, "log": 1.0, "log10": 1.0, "ln": 1 / math.log(10)}
LOGARITHMS |= {"mag": -0.4, "mags": -0.4, "magnitude": -0.4, "magnitudes": -0.4, "mmag": -4e-4}
FRACTIONS = {"%": 1e-2, "percent": 1e-2, "per cent": 1e-2, "pct": 1e-2, "ppm": 1e-6}
EPOCHS = {"1970": 0.0, "MJD 0": -40587 * 86400.0, "JD 0": -2440587.5 * 86400}  # s from 1970

# IAU 2012 and 2015 nominal values, with equatorial radii, and G of CODATA 2018 and 2022.
_G, _AU, _L_SUN, _YEAR = 6.6743e-11, 1.495978707e11, 3.828e26, 365.25 * 86400
_PARSEC, _DEGREE = _AU * 648000 / math.pi, math.pi / 180

# Symbols, whose case matters, each with the prefixes that it takes.
_PREFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "k": 1e3, "M": 1e6, "G": 1e9}
_PREFIXED = {
    ("m", "numck"): _size(1, m=1),
    ("g", "k"): _size(1e-3, kg=1),
    ("s", "numk"): _size(1, s=1),
    ("yr", "kMG"): _size(_YEAR, s=1),
    ("pc", "kMG"): _size(_PARSEC, m=1),
    ("Hz", "kMG"): _size(1, s=-1),
    ("K", "m"): _size(1, K=1),
    ("W", "mk"): _size(1, kg=1, m=2, s=-3),
    ("Jy", "numM"): _size(1e-26, kg=1, s=-2),
    ("eV", "kMG"): _size(1.602176634e-19, kg=1, m=2, s=-2),
    ("d", ""): _size(86400, s=1),
    ("h", ""): _size(3600, s=1),
}
_SYMBOLS = {
    prefix + symbol: Size(_PREFIXES.get(prefix, 1) * size.scale, size.powers)
    for (symbol, prefixes), size in _PREFIXED.items()
    for prefix in ("", *prefixes)
}

# Words, in any case and with or without a plural s.
_SPELLINGS = {
    "meter metre": _SYMBOLS["m"],
    "km kilometer kilometre": _SYMBOLS["km"],
    "centimeter centimetre": _SYMBOLS["cm"],
    "micron": _SYMBOLS["um"],
    "angstrom": _size(1e-10, m=1),
    "au": _size(_AU, m=1),
    "parsec": _SYMBOLS["pc"],
    "ly lyr": _size(299792458 * _YEAR, m=1),
    "gram": _SYMBOLS["g"],
    "kilogram": _SYMBOLS["kg"],
    "sec second": _SYMBOLS["s"],
    "min minute": _size(60, s=1),
    "hr hour": _SYMBOLS["h"],
    "day": _SYMBOLS["d"],
    "wk week": _size(7 * 86400, s=1),
    "yr year": _SYMBOLS["yr"],
    "kelvin": _SYMBOLS["K"],
    "erg": _size(1e-7, kg=1, m=2, s=-2),
    "rad radian": _size(1, rad=1),
    "deg degree": _size(_DEGREE, rad=1),
    "arcmin": _size(_DEGREE / 60, rad=1),
    "arcsec": _size(_DEGREE / 3600, rad=1),
    "mas": _size(_DEGREE / 3.6e6, rad=1),
    "mag": _size(1, mag=1),
    "dex": _size(1, dex=1),
    "dimensionless": _size(1),
}
_WORDS = {
    word + plural: size
    for words, size in _SPELLINGS.items()
    for word in words.split()
    for plural in ("", "s")
    if word + plural not in {"kms", "mass"}  # "kms-1" is km/s
} | {word: _size(scale) for word, scale in FRACTIONS.items()}

# A property of a body, in either order: R_earth, earthRad, "Earth radii".
_EARTH, _JUPITER, _SUN = "earth e geo terra", "jupiter jup j jov jovian", "sun sol solar"
_MASS, _RADIUS = "m mass masses", "r rad radius radii"
_OF_BODIES = {
    (_MASS, _EARTH): _size(3.986004e14 / _G, kg=1),
    (_MASS, _JUPITER): _size(1.2668653e17 / _G, kg=1),
    (_MASS, _SUN): _size(1.3271244e20 / _G, kg=1),
    (_RADIUS, _EARTH): _size(6.3781e6, m=1),
    (_RADIUS, _JUPITER): _size(7.1492e7, m=1),
    (_RADIUS, _SUN): _size(6.957e8, m=1),
    ("l lum luminosity luminosities", _SUN): _size(_L_SUN, kg=1, m=2, s=-3),
    ("s f flux fluxes insolation", _EARTH): _size(_L_SUN / (4 * math.pi * _AU**2), kg=1, s=-3),
}
_WORDS |= {
    name: size
    for (properties, bodies), size in _OF_BODIES.items()
    for what in properties.split()
    for body in bodies.split()
    for name in ((what + body, body + what) if min(len(what), len(body)) > 1 else (what + body,))
    if name not in {"se", "fe"}
}

_REWRITES = (
    (r"\\(odot|sun)|[☉⊙]", "sun"),
    (r"\\(oplus|earth)|[⊕🜨]", "earth"),
    (r"♃", "jup"),
    (r"(\\mu|μ) ?", "u"),
    (r"\\(mathrm|textrm|text|rm)\s*|[${}]|\\(?=%)", ""),
    (r"\\[,;! ]|~", " "),
    (r"\\times|\\cdot|[\u00d7·]", " "),
    (r"\u2212", "-"),
    (r"\s*_\s*", "_"),
    (r"\s+", " "),
)
_NUMBER = r"[-+]?\d+(?:\.\d+)?"
_FACTOR = re.compile(  # 10+3, 10^3, 1e3, 1.5x10+3 or 0.1
    rf"(?:(\d+(?:\.\d+)?)x)?10(?:(?:\^|\*\*)\(?({_NUMBER})\)?|([-+]\d+))|(\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
)
_NAME = re.compile(rf"([A-Za-z_%]+)(?:(?:\^|\*\*)?(?:({_NUMBER})|\(({_NUMBER})\)))?")


def plain_text(text: str) -> str:
    """A unit without its LaTeX, its special characters and any parentheses around the whole.

    >>> plain_text(r"($M_{\\odot}$)"), plain_text("km s⁻¹")
    ('M_sun', 'km s-1')
    """
    text = unicodedata.normalize("NFKC", re.sub("(?<=10)(?=[⁰¹²³⁴-⁹])", "^", text))
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    text = text.strip()
    return text[1:-1].strip() if re.fullmatch(r"\([^()]*(\([^()]*\)[^()]*)*\)", text) else text


def _named(name: str) -> Size | None:
    return _SYMBOLS.get(name) or _WORDS.get(re.sub("[_ ]", "", name).lower())


def size_of(text: str) -> Size | None:
    """The size of a name or of a product such as "10+3 km.s-1"; None if a name is not listed."""
    if len(text) > 4 and (whole := _named(text)):  # "Earth radii", but not "m s"
        return whole
    scale, powers = 1.0, defaultdict[str, float](float)
    for position, part in enumerate(text.split("/")):
        sign, part = -1 if position else 1, part.strip()
        grouped = part.startswith("(") and part.endswith(")")
        part, names = part[1:-1] if grouped else part, 0
        if not part:
            return None
        while part := part.lstrip(" .*"):
            if factor := _FACTOR.match(part):
                exponent = float(factor[2] or factor[3] or 0)
                scale *= (float(factor[1] or factor[4] or 1) * 10**exponent) ** sign
                part = part[factor.end() :]
            elif (term := _NAME.match(part)) and (size := _named(term[1])):
                power = sign * float(term[2] or term[3] or 1)
                scale *= size.scale**power
                for base, exponent in size.powers:
                    powers[base] += exponent * power
                part, names = part[term.end() :], names + 1
            else:
                return None
        if position and names > 1 and not grouped:  # the standards disagree on "a/b c"
            return None
    return Size(scale, frozenset((base, power) for base, power in powers.items() if power))
