"""The names of units that are read without astropy, and products of those names.

Each name is defined by a text in terms of the others. The list holds what the manual promises
without astropy, and what a heading such as "iron (mg/L)" needs: whether a heading has a unit
must not depend on what is installed.
"""

import math
import re
import unicodedata
from collections import defaultdict
from typing import NamedTuple


class Size(NamedTuple):
    """A linear unit: a multiple of some powers of the SI base units."""

    scale: float
    powers: frozenset[tuple[str, float]]


LOGARITHMS = {"dex": 1.0, "log": 1.0, "log10": 1.0, "ln": 1 / math.log(10)}  # decades in a step
LOGARITHMS |= {"mag": -0.4, "mags": -0.4, "magnitude": -0.4, "magnitudes": -0.4, "mmag": -4e-4}
PERCENT = {"%", "percent", "per cent", "pct"}
EPOCHS = {"1970": 0.0, "MJD 0": -40587 * 86400.0, "JD 0": -2440587.5 * 86400}  # s from 1970
ZEROS = {"degC": 273.15, "degF": 459.67 / 1.8}  # in kelvin

# These convert only to their own multiples. A ppt is a part per thousand, or else per trillion.
_BASES = {"m", "kg", "s", "K", "A", "mol", "rad", "mag", "dex", "ppt", "NTU", "IU", "USD", "EUR"}
_PREFIXES = {"p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "d": -1, "h": 2, "k": 3, "M": 6, "G": 9}

# Symbols, whose case matters: the definition of each, and the prefixes that it takes.
_PREFIXED = {
    "m": ("m", "numcdk"), "g": ("1e-3 kg", "pnum"), "s": ("s", "numk"), "K": ("K", "m"),
    "d": ("86400 s", ""), "h": ("3600 s", ""), "yr": ("365.25 d", "kMG"), "Hz": ("1/s", "kMG"),
    "pc": (f"{648000 / math.pi} au", "kMG"), "W": ("kg m2/s3", "mkM"), "V": ("W/A", "umk"),
    "Jy": ("1e-26 kg/s2", "numM"), "eV": ("1.602176634e-19 W s", "kMG"), "S": ("A/V", "um"),
    "L": ("dm3", "umd"), "l": ("L", "umd"), "mol": ("mol", "pnum"), "A": ("A", "um"),
    "Pa": ("kg/m/s2", "hkMG"), "bar": ("1e5 Pa", "m"), "mmHg": ("133.322387415 Pa", ""),
    "mM": ("mmol/L", ""), "uM": ("umol/L", ""), "nM": ("nmol/L", ""),
    "degC": ("K", ""), "degF": ("K/1.8", ""), "J": ("W s", "k"), "N": ("J/m", "k"),
    "Wh": ("W h", "kM"), "t": ("1e3 kg", ""), "ha": ("1e4 m2", ""), "Ma": ("Myr", ""),
    "ka": ("kyr", ""), "in": ("inch", ""), "M": ("mol/L", ""),
}  # fmt: skip
_SYMBOLS = {
    prefix + symbol: f"1e{_PREFIXES[prefix]} {symbol}" if prefix else definition
    for symbol, (definition, prefixes) in _PREFIXED.items()
    for prefix in ("", *prefixes)
}

# Words, in any case and with or without a plural s.
_SPELLINGS = {
    "meter metre": "m", "km kilometer kilometre": "km", "centimeter centimetre": "cm",
    "micron": "um", "angstrom": "1e-10 m", "au": "149597870700 m", "parsec": "pc",
    "ly lyr": "299792458 m yr/s", "ft": "0.3048 m", "liter litre": "L",
    "inch inches": "0.0254 m", "mi mile": "5280 ft", "psi": "9.80665 lb m s-2 inch-2",
    "tonne": "t", "month": "yr/12", "permil": "1e-3",
    "gram": "g", "kilogram": "kg", "lb": "0.45359237 kg", "kelvin": "K", "erg": "1e-7 W s",
    "sec second": "s", "min minute": "60 s", "hr hour": "h", "day": "d", "wk week": "7 d",
    "yr year": "yr", "rad radian": "rad", "deg degree": f"{math.pi / 180} rad",
    "arcmin": "deg/60", "arcsec": "deg/3600", "mas": "1e-3 arcsec", "mag": "mag", "dex": "dex",
    "dimensionless": "1", "% percent pct": "0.01", "ppm ppmv": "1e-6", "ppb ppbv": "1e-9",
}  # fmt: skip
_WORDS = {
    word + plural: definition
    for words, definition in _SPELLINGS.items()
    for word in words.split()
    for plural in ("", "s")
    if word + plural not in {"kms", "mass"}  # "kms-1" is km/s
}

# A property of a body, in either order: R_earth, earthRad, "Earth radii". These are the IAU's
# nominal values of 2015, with equatorial radii, and G of CODATA 2018 and 2022.
_G = 6.6743e-11
_EARTH, _JUPITER, _SUN = "earth e geo terra", "jupiter jup j jov jovian", "sun sol solar"
_MASS, _RADIUS = "m mass masses", "r rad radius radii"
_OF_BODIES = {
    (_MASS, _EARTH): f"3.986004e14 kg/{_G}",
    (_MASS, _JUPITER): f"1.2668653e17 kg/{_G}",
    (_MASS, _SUN): f"1.3271244e20 kg/{_G}",
    (_RADIUS, _EARTH): "6.3781e6 m",
    (_RADIUS, _JUPITER): "7.1492e7 m",
    (_RADIUS, _SUN): "6.957e8 m",
    ("l lum luminosity luminosities", _SUN): "3.828e26 W",
    ("s f flux fluxes insolation", _EARTH): f"Lsun/{4 * math.pi} au2",
}
_WORDS |= {
    name: definition
    for (properties, bodies), definition in _OF_BODIES.items()
    for what in properties.split()
    for body in bodies.split()
    for name in ((what + body, body + what) if min(len(what), len(body)) > 1 else (what + body,))
    if name not in {"se", "fe"}
}

_REWRITES = (
    (r"\\(odot|sun)|[☉⊙]", "sun"),
    (r"\\(oplus|earth)|[⊕🜨]", "earth"),
    (r"♃", "jup"),
    (r"\\circ|\\degree", "°"),
    (r"(\\mu|μ) ?", "u"),
    (r"\\(mathrm|textrm|text|rm)\s*|[${}]|\\(?=%)", ""),
    (r"\\[,;! ]|~", " "),
    (r"\\times|\\cdot|[\u00d7·]", " "),
    (r"\u2212", "-"),
    (r"\s*_\s*", "_"),
    (r"\s+", " "),
    (r"(?i)(?:(?:\^?[°∘]|\bdeg(?:rees?)?)[ _.]?(?:c|celsius)|\bcelsius|^oC)\b", "degC"),
    (r"(?i)(?:(?:\^?[°∘]|\bdeg(?:rees?)?)[ _.]?(?:f|fahrenheit)|\bfahrenheit|^oF)\b", "degF"),
    (r"(?:\^?[°∘]|\bdeg(?:rees?)?)[ _]?K\b", "K"),
    (r"\bmcg\b", "ug"),
    (r"(?i)^(?:wt|mass)\.? ?%$|^% ?w/w$", "kg/100kg"),
    (r"Å", "angstrom"),
    (r"‰", "permil"),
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
    if re.fullmatch(r"[MUN]G/(L|KG|ML|DL|G)", text):  # as laboratories' databases write them
        return text.lower()
    return text[1:-1].strip() if re.fullmatch(r"\([^()]*(\([^()]*\)[^()]*)*\)", text) else text


def _named(name: str) -> Size | None:
    if name in _BASES:
        return Size(scale=1.0, powers=frozenset({(name, 1.0)}))
    definition = _SYMBOLS.get(name) or _WORDS.get(re.sub("[_ ]", "", name).lower())
    return size_of(definition) if definition else None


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
