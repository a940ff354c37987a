"""What cpme raises and warns, and how its messages name rows."""

from collections.abc import Collection, Iterable
from numbers import Integral
from typing import Any


class InputError(ValueError):
    """Input that cpme cannot use. The message names the place and the cure."""


class CpmeWarning(UserWarning):
    """A result stands, but there is something the user should know about it."""


def name_rows(rows: Iterable[object], noun: str = "row", most: int = 8) -> str:
    """Name the first few of some rows.

    >>> name_rows([3]), name_rows(range(12), most=2)
    ('row 3', 'rows 0, 1 and 10 more')
    """
    labels = list(rows)
    shown = ", ".join(str(label) for label in labels[:most])
    rest = f" and {len(labels) - most} more" if len(labels) > most else ""
    return f"{noun}{'' if len(labels) == 1 else 's'} {shown}{rest}"


def one_of(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def whole_number(name: str, value: object, least: int) -> int:
    """Refuse a value that is not an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def checked_confidence(confidence: Any, name: str = "confidence", several: bool = False) -> Any:
    """A confidence as a float or, if `several` are allowed, a flat list of them as a tuple.

    >>> checked_confidence(0.9), checked_confidence([0.5, 0.9], several=True)
    (0.9, (0.5, 0.9))
    """
    import numpy as np  # the command starts without it

    try:
        given = np.asarray(confidence)
        numeric = given.dtype.kind in "fiuO" and given.size > 0 and given.ndim <= several
        # By way of text, a float32 0.9 becomes 0.9 and not 0.899999976.
        values = (given.astype(str) if given.dtype == np.float32 else given).astype(float)
    except (TypeError, ValueError):
        numeric = False
    if not numeric:
        kind = "hold real numbers, one or a flat list," if several else "be one number"
        raise InputError(f"{name} must {kind} between 0 and 1, not {confidence!r}.")
    for value in values.flat:
        if not 0 < value < 1:
            cure = f"for {value:g}%, give {value / 100:g}" if 1 < value < 100 else "try 0.95"
            raise InputError(f"{name} must lie between 0 and 1, not {value:g}: {cure}.")
        if not 0.9999e-9 < value < 1 - 0.9999e-9:
            raise InputError(f"{name} must be at least 1e-9 away from 0 and from 1.")
    return tuple(values.tolist()) if values.ndim else float(values)
