"""What cpme raises and warns, and how its messages name rows."""

from collections.abc import Collection, Iterable
from numbers import Integral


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
