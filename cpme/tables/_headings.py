"""Units as people write them over a column: in a row of their own, or after the name."""

import re
from collections.abc import Sequence

from cpme.tables._cells import is_blank
from cpme.units._names import LOGARITHMS, plain_text, size_of

_WRAPPED = re.compile(r"\((.*)\)|\[(.*)\]")
_AFTER_NAME = re.compile(r"(.*\S)\s*(?:\(((?:[^()]|\([^()]*\))+)\)|\[([^][]+)\])")
_LOGARITHM = re.compile(r"(?:log10|log|dex|mag) ?[(\[](.+)[)\]]|log(?:10)? (.+)", re.IGNORECASE)
_SHAPE_OF_UNIT = re.compile(
    r"[(\[].*[)\]]|units?|k|m?jy|\S+/\S+|(earth|jup|sol)\w* ?\w*", re.IGNORECASE
)
_NAME_OF_LOGARITHM = re.compile(r"(?:^|[_ ])(?:[Ll]og|LOG|lg(?![a-z]))")
_NAME_OF_MAGNITUDE = re.compile(r"mag|^m$|flux|lum", re.IGNORECASE)


def _is_linear_unit(text: str) -> bool:
    try:
        size = size_of(plain_text(text)) if len(text) < 60 else None
    except ArithmeticError:
        return False
    return size is not None and bool(size.powers)


def is_unit(text: str) -> bool:
    """Whether a text is a unit that cpme knows by name."""
    if logarithm := _LOGARITHM.fullmatch(text):
        text = logarithm[1] or logarithm[2]
    return text.lower() in {"%", "percent", "ppm", *LOGARITHMS} or _is_linear_unit(text)


def looks_like_unit(cell: str) -> bool:
    """Whether a cell below a header could be a unit, known or not."""
    return bool(_SHAPE_OF_UNIT.fullmatch(cell)) or is_unit(cell)


def units_of_row(cells: Sequence[str]) -> list[str]:
    """The units in a row of them, without the brackets that only decorate.

    Among bare units a bracket means a logarithm, as it does at the CDS, and stays.

    >>> units_of_row(["-", "[km]", "(mag)"]), units_of_row(["d", "[solMass]"])
    (['', 'km', 'mag'], ['d', '[solMass]'])
    """
    cells = [cell.strip() for cell in cells]
    decorated = not any(is_unit(cell) and cell != "%" and cell[0] not in "([" for cell in cells)
    units = []
    for cell in cells:
        wrapped = _WRAPPED.fullmatch(cell)
        if wrapped and (decorated or cell.startswith("(")) and _balanced(cell[1:-1]):
            cell = cell[1:-1].strip()
        is_label = re.fullmatch(r"units?:?|\d{1,2}", cell, re.IGNORECASE)  # or a column's number
        units.append("" if is_blank(cell) or is_label else cell)
    return units


def _balanced(text: str) -> bool:
    return text.find("(") <= text.find(")")


def split_heading(heading: str) -> tuple[str, str]:
    """The name in a heading and the unit that follows it, or the whole heading and "".

    >>> [split_heading(text) for text in ("Mass (M_sun)", "v [km/s]", "mag (K)", "Name (old)")]
    [('Mass', 'M_sun'), ('v', 'km/s'), ('mag (K)', ''), ('Name (old)', '')]
    """
    parts = _AFTER_NAME.fullmatch(heading.strip()) if len(heading) < 200 else None
    if not parts:
        return heading, ""
    name, unit = parts[1], (parts[2] or parts[3]).strip()
    is_band = unit in ("g", "K") and _NAME_OF_MAGNITUDE.search(name)
    is_argument = re.search(r"(^|[_ ])(log|log_?10|lg|ln|err|error|sigma|e|[^\x00-\x7f])$", name)
    if is_band or (is_argument and heading[len(name)] == "(") or not is_unit(unit):
        return heading, ""
    return name, unit


def unit_of_column(heading: str, declared: str) -> str:
    """A column's unit, from its declaration or else from its heading.

    Tables often put M_sun over a column of log M. That is the logarithm of a mass, not a mass.

    >>> unit_of_column("Mass (kg)", ""), unit_of_column("log M", "M_sun"), unit_of_column("x", "--")
    ('kg', 'dex(M_sun)', '')
    """
    unit = declared.strip() if declared.strip("- ") else split_heading(heading)[1]
    if _NAME_OF_LOGARITHM.search(heading) and _is_linear_unit(unit):
        return unit if re.search("dex|mag", unit, re.IGNORECASE) else f"dex({unit})"
    return unit
