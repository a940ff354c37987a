"""Checks of the settings of a study, which may come from a file typed by hand."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Real

from cpme.errors import InputError


def number(name: str, value: object, *, above: float = -math.inf) -> float:
    """`value` as a finite float greater than `above`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if float(value) <= above:
        raise InputError(f"{name} must be above {above:g}, not {value!r}.")
    return float(value)


def numbers(name: str, values: object) -> tuple[float, ...]:
    """`values` as a tuple of finite floats."""
    if isinstance(values, str | dict) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of numbers, not {values!r}.")
    return tuple(number(f"Each value of {name}", value) for value in values)


def flag(name: str, value: object) -> bool:
    """`value`, which must be a bool: the text "false" would count as true."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def level(name: str, value: object) -> float:
    """`value` as a confidence level."""
    if not 0 < (confidence := number(name, value)) < 1:
        raise InputError(f"{name} must lie between 0 and 1 (0.9 for 90%), not {value!r}.")
    return confidence


def levels(values: object) -> tuple[float, ...]:
    """`values` as one or more different confidence levels."""
    found = tuple(level("Each level", value) for value in numbers("levels", values))
    if not found or len(set(found)) < len(found):
        raise InputError(f"levels must be one or more different numbers, not {values!r}.")
    return found


def choice(noun: str, value: object, known: Collection[str]) -> str:
    """`value`, which must be one of `known`."""
    if isinstance(value, str) and value in known:
        return value
    close = difflib.get_close_matches(str(value), list(known), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {noun} {value!r}: choose from {', '.join(known)}.{hint}")
