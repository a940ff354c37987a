"""Convert values and their errors between declared units.

A unit is a text, as a table declares it, or an astropy unit. None, "" and "---" declare nothing,
and a value without a unit is taken to be in the unit wanted. The spellings that astronomers
commonly write are read here, so that a CSV file needs no extra; any other goes to astropy.
"""

import math
import re
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cpme.errors import InputError
from cpme.units._names import EPOCHS, LOGARITHMS, PERCENT, ZEROS, Size, plain_text, size_of

DIMENSIONLESS = "dimensionless"
# In a table "MJ" is the mass of Jupiter, but astropy's own MJ is the megajoule.
_OTHERWISE_IN_ASTROPY = re.compile(r"\b([MmRr]J|M_e|[Yyh]R|Pct)(?![A-Za-z_])")
_LOGARITHM_OF = re.compile(
    r"(log10|log|dex|mag|ln) ?[(\[](.+)[)\]]|(log10|log|ln\b)[ .]?(.+)", re.IGNORECASE
)
_LN10 = math.log(10)


@dataclass(frozen=True)
class Unit:
    """A value v stands for `scale` * v + `origin`, or `scale` * 10^(`decades` * v), in SI units."""

    text: str
    scale: float
    powers: frozenset[tuple[str, float]]  # of the SI base units
    decades: float = 0.0  # 1 for dex, -0.4 for magnitudes, 0 for a linear unit
    bare: bool = False  # "dex" or "mag" alone, which does not say of what
    origin: float = 0.0  # for dates, and degrees Celsius and Fahrenheit
    date: bool = False

    @property
    def log(self) -> bool:
        return self.decades != 0

    @property
    def percent(self) -> bool:
        """Whether it is %, which for an error means "of the value"."""
        return plain_text(self.text).lower() in PERCENT


def spelled(unit: Any) -> str | None:
    """The text of a unit, or None if it declares nothing."""
    if unit is None:
        return None
    text = str(unit).strip()
    if not isinstance(unit, str) and not text:
        return DIMENSIONLESS
    if hasattr(unit, "decompose") and _OTHERWISE_IN_ASTROPY.search(text):
        return str(unit.decompose())
    return None if text.strip("-–— ").lower() in {"", "none", "unitless", "n/a"} else text  # noqa: RUF001


def parse(unit: Any) -> Unit | None:
    """The meaning of a unit; None if it declares nothing or is not known.

    >>> parse("R_earth").scale, parse("[solMass]").log, parse("furlongs a fortnight")
    (6378100.0, True, None)
    """
    text = spelled(unit)
    return None if text is None or len(text) > 200 else _parse(text)


@lru_cache(maxsize=512)
def _parse(text: str) -> Unit | None:
    plain = plain_text(text)
    if plain.lower() in LOGARITHMS or plain.lower() in {"[-]", "[--]", "[---]", "[sun]"}:
        return Unit(text, 1.0, frozenset(), LOGARITHMS.get(plain.lower(), 1.0), bare=True)
    if dated := re.fullmatch(r"(.+) since (.+)", plain):
        step, origin = _linear(dated[1]), EPOCHS.get(dated[2])
        if step is None or origin is None:
            return None
        return Unit(text, step.scale, step.powers, origin=origin, date=True)
    word, inner = "", plain
    if cds := re.fullmatch(r"\[([^][]+)\]", plain):
        word, inner = "dex", cds[1]
    elif call := _LOGARITHM_OF.fullmatch(plain):
        word, inner = (call[1] or call[3]).lower(), call[2] or call[4]
    size = _linear(inner)
    if size is None or (word and inner in ZEROS):
        return None
    powers = dict(size.powers)
    if not word and powers == {"mag": 1, "rad": -2}:  # a surface brightness
        return Unit(text, size.scale, frozenset({("rad", -2)}), LOGARITHMS["mag"])
    return Unit(
        text, size.scale, size.powers, LOGARITHMS.get(word, 0.0), origin=ZEROS.get(inner, 0)
    )


def _linear(text: str) -> Size | None:
    try:
        size = size_of(text) or _by_astropy(text)
    except ArithmeticError:
        return None
    return size if size is not None and 0 < size.scale < math.inf else None


def _by_astropy(text: str) -> Size | None:
    try:
        from astropy import units
    except ImportError:
        return None
    for dialect in (
        "generic",
        "cds",
        "fits",
        "ogip",
    ):  # not VOUnit, which takes any word for a unit
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # remarks on the standards' fine print
                unit = units.Unit(text, format=dialect).decompose()
            powers = zip(map(str, unit.bases), map(float, unit.powers), strict=True)
            return Size(float(unit.scale), frozenset(powers))
        except (ValueError, TypeError, AttributeError):
            continue
    return None


def is_log(unit: Any) -> bool:
    """Whether a unit is logarithmic: dex, mag, `[solMass]`, `log10(cm/s2)`."""
    return (known := parse(unit)) is not None and known.log


def is_percent(unit: Any) -> bool:
    """Whether a unit is %, in any spelling."""
    return (known := parse(unit)) is not None and known.percent


def convertible(source: Any, target: Any) -> bool:
    """Whether `convert` accepts these units."""
    try:
        _pair(source, target, "")
    except InputError:
        return False
    return True


def same(first: Any, second: Any) -> bool:
    """Whether `convert` leaves the values as they are."""
    return convertible(first, second) and _pair(first, second, "") is None


def _pair(source: Any, target: Any, name: str) -> tuple[Unit, Unit] | None:
    """Two units that can be converted, or None if there is nothing to do."""
    source, target = spelled(source), spelled(target)
    if source is None or target is None or source == target:
        return None
    old, new = _known(source, source, target, name), _known(target, source, target, name)
    if old.log and new.log and (old.bare or new.bare):
        if old.decades * new.decades > 0:  # of the same thing, in steps such as mag and mmag
            return None if old.decades == new.decades else (replace(old, scale=new.scale), new)
    elif old.bare or new.bare:
        bare = source if old.bare else target
        raise _refusal(name, source, target, f"{bare!r} does not say of what it is the logarithm")
    elif old.powers == new.powers and old.date == new.date:
        alike = old.decades == new.decades and old.origin == new.origin
        return None if alike and math.isclose(old.scale, new.scale, rel_tol=1e-12) else (old, new)
    raise _refusal(name, source, target, "they measure different things")


def _known(text: str, source: str, target: str, name: str) -> Unit:
    if (unit := parse(text)) is not None:
        return unit
    reason = f"cpme does not know the unit {text!r}"
    if _by_astropy("m") is None:
        reason += ' (it knows more with astropy: pip install ".[astro]" in the cpme folder)'
    raise _refusal(name, source, target, reason)


def _refusal(name: str, source: str, target: str, reason: str) -> InputError:
    return InputError(
        f"{name or 'A value'} is in {source}, which cannot be converted to {target}: {reason}. "
        f"Check that it is the right column; if so, give it in {target} and declare that unit."
    )


def convert(values: ArrayLike, source: Any, target: Any, name: str = "") -> NDArray[np.float64]:
    """Values in the unit `target`. One that has no logarithm becomes NaN in a logarithmic unit.

    `name` is what a refusal calls the values.

    >>> convert([1.0, 2.0], "yr", "days"), convert(2.0, "[km]", "m").item()
    (array([365.25, 730.5 ]), 100000.0)
    """
    numbers = np.array(values, dtype=np.float64)
    if (pair := _pair(source, target, name)) is None:
        return numbers
    old, new = pair
    ratio = old.scale / new.scale
    with np.errstate(all="ignore"):
        if old.log and new.log:
            return np.asarray((old.decades * numbers + math.log10(ratio)) / new.decades)
        linear = 10 ** (old.decades * numbers) if old.log else numbers
        linear = linear * ratio + (old.origin - new.origin) / new.scale
        if new.log:
            return np.asarray(np.log10(np.where(linear > 0, linear, np.nan)) / new.decades)
        return np.asarray(linear)


def convert_errors(
    errors: ArrayLike,
    errors_unit: Any,
    values: ArrayLike | None,
    values_unit: Any,
    target: Any = None,
    name: str = "",
) -> NDArray[np.float64]:
    """The errors of `values`, as differences in the unit `target`, by default that of the values.

    An error may be in any unit that its value could be in, in percent of the value, or in dex or
    mag. Between linear and logarithmic units it is carried to first order, as d ln v = dv / v;
    only then are `values` needed. Signs are kept.

    >>> convert_errors([5.0], "%", [2.0], "km", "m"), convert_errors([200.0], "m", None, "km")
    (array([100.]), array([0.2]))
    """
    bars = np.array(errors, dtype=np.float64)
    own, target = spelled(values_unit), spelled(target)
    own = own or target
    source, target = spelled(errors_unit) or own, target or own
    if source is None or (source == own == target):
        return bars
    relative = is_percent(source) and not is_percent(own)
    if not relative:
        # Values without a dimension, and with errors in dex, are logarithms already.
        if own is None or (own == DIMENSIONLESS == target and is_log(source)):
            return bars
        if source == DIMENSIONLESS and is_log(own):
            source = own
        if source == target:
            return bars
    assert source is not None
    old = _known(source, source, target or source, name)
    new = _known(target, source, target, name) if target and not relative else parse(target)

    def sizes(unit: str | None) -> NDArray[np.float64]:
        if values is None:
            raise InputError(
                f"{name or 'An error'} is in {source}, which cannot be converted without the "
                f"values themselves. Give it in {target or 'their unit'}, or leave it out."
            )
        return np.abs(convert(values, own, unit, name))

    if relative and plain_text(own or "") in ZEROS:  # 5% of 20 degrees is 1 K, not 5% of 293 K
        return convert_errors(bars * old.scale * sizes(own), own, values, own, target, name)
    of_anything = relative or old.bare or (old.log and new is not None and new.bare)
    if new is not None and not of_anything and (new.bare or old.powers != new.powers):
        raise _refusal(name, source, new.text, "they measure different things")
    with np.errstate(all="ignore"):
        if relative or old.log:
            fraction = bars * (old.scale if relative else abs(old.decades) * _LN10)
        elif new is not None and not new.log:
            return np.asarray(bars * (old.scale / new.scale))
        else:
            size = sizes("K") / old.scale if old.origin else sizes(source)
            fraction = bars / np.where(size > 0, size, np.nan)
        if new is not None and new.log:
            return np.asarray(fraction / (abs(new.decades) * _LN10))
        return np.asarray(fraction * sizes(target))
