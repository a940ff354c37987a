"""Units as people write them over a column: in a row of their own, or after the name."""

import re
from collections.abc import Sequence

from cpme.tables._cells import is_blank
from cpme.units._names import LOGARITHMS, PERCENT, plain_text, size_of

_WRAPPED = re.compile(r"\((.*)\)|\[(.*)\]")
_AFTER_NAME = re.compile(r"(.*\S)\s*(?:\(((?:[^()]|\([^()]*\))+)\)|\[([^][]+)\]|, ([^,]+))")
_LOGARITHM = re.compile(r"(?i)(?:log10|log|ln|dex|mag) ?[(\[](.+)[)\]]|(?:log10|log|ln) (.+)")
_SHAPE_OF_UNIT = re.compile(
    r"[(\[].*[)\]]|units?|k|m?jy|\S+/\S+|(earth|jup|sol)\w* ?\w*", re.IGNORECASE
)
_NAME_OF_LOGARITHM = re.compile(r"(?:^|[_ ])(?:[Ll]og|LOG|(?:lg|(ln))(?![a-z]))")
_NAME_OF_MAGNITUDE = re.compile(r"mag|^m$|flux|lum", re.IGNORECASE)
# Alone, these letters are more often a name or a band. Each is a unit after a name that fits it.
_LETTERS = {
    "C": ("temp|^t(?![a-z])", "degC"),
    "F": ("temp|^t(?![a-z])", "degF"),
    "L": ("vol", "L"),
    "l": ("vol", "L"),
    "V": ("volt|potential", "V"),
    "A": ("current", "A"),
    "S": ("conduct", "S"),
    "J": ("energy|work|heat", "J"),
    "N": ("force|load|weight", "N"),
    "t": ("mass|weight|load|yield", "t"),
    "M": ("conc", "mol/L"),
}


def _is_linear_unit(text: str) -> bool:
    plain = plain_text(text) if len(text) < 60 else ""
    try:
        size = size_of(plain)
    except ArithmeticError:
        return False
    is_ratio = re.search("[a-zA-Z]{2}", plain) and plain.lower() not in PERCENT  # ppm, mg/kg
    return size is not None and bool(size.powers or is_ratio)


def is_unit(text: str) -> bool:
    """Whether a text is a unit that cpme knows by name, or anything per one, as cells/mL is."""
    if logarithm := _LOGARITHM.fullmatch(text):
        text = logarithm[1] or logarithm[2]
    if text.lower() in {*PERCENT, *LOGARITHMS} or _is_linear_unit(text):
        return text not in _LETTERS
    per = re.fullmatch(r"[^\W\d][\w ]{0,11}/([^/]+?)(?: (?:as \w+|[dw]w|dry|wet))?", text)
    return per is not None and per[1] not in {*_LETTERS} - {"L", "l"} and _is_linear_unit(per[1])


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
    name, unit = parts[1], (parts[2] or parts[3] or parts[4]).strip()
    if unit in _LETTERS and re.search(_LETTERS[unit][0], name, re.IGNORECASE):
        return name, _LETTERS[unit][1]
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
    logarithm = _NAME_OF_LOGARITHM.search(heading)
    if logarithm and _is_linear_unit(unit) and not re.search("(?i)dex|mag|dimensionless", unit):
        return f"{logarithm[1] or 'dex'}({unit})"
    return unit
