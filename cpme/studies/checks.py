"""Checks of the settings of a study, which may come from a file typed by hand."""

import difflib
import math
import pkgutil
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any

from cpme.errors import InputError, checked_confidence, whole_number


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


def count_or_range(name: str, value: Any) -> int | tuple[int, int]:
    """`value` as a positive whole number, or as a rising pair of them."""
    if not isinstance(value, list | tuple):
        return whole_number(name, value, least=1)
    ends = [whole_number(f"Each value of {name}", end, least=1) for end in value]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"{name} must be one number, or [fewest, most], not {value!r}.")
    return ends[0], ends[1]


def flag(name: str, value: object) -> bool:
    """`value`, which must be a bool: the text "false" would count as true."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def levels(values: object) -> tuple[float, ...]:
    """`values` as one or more different confidence levels."""
    found = tuple(checked_confidence(value, "Each level") for value in numbers("levels", values))
    if not found or len(set(found)) < len(found):
        raise InputError(f"levels must be one or more different numbers, not {values!r}.")
    return found


def table(place: str, value: object, known: Collection[str] | None = None) -> dict[str, Any]:
    """A copy of a TOML table, all of whose keys must be `known`."""
    if not isinstance(value, dict):
        raise InputError(f"{place} must be a table of keys and values, not {value!r}.")
    for key in value if known is not None else ():
        choice(f"{place} key", key, known or ())
    return dict(value)


def imported(name: Any) -> Any:
    """What "module:name" stands for."""
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f'Cannot import {name!r} ({error}). Write "module:name", with the module in the '
            "working folder or on PYTHONPATH."
        ) from None


def choice(noun: str, value: object, known: Collection[str]) -> str:
    """`value`, which must be one of `known`."""
    if isinstance(value, str) and value in known:
        return value
    close = difflib.get_close_matches(str(value), list(known), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {noun} {value!r}: choose from {', '.join(known)}.{hint}")
