"""Picking one of the sheets, HDUs or tables in a file."""

from collections.abc import Callable
from numbers import Integral
from typing import NamedTuple

from cpme._util.wording import spell, warn
from cpme.errors import InputError, name_rows
from cpme.tables._table import Table


class Part(NamedTuple):
    """One table of a file, not yet read.

    Attributes:
        noun: what its format calls it.
        number: its place in the file, from 1.
        names: what it answers to, with the name to show first.
        read: makes the table, given what messages are to call it.
        merit: 0 if it has no rows. By default the first of the highest merit is read.
    """

    noun: str
    number: int
    names: tuple[str, ...]
    read: Callable[[str], Table]
    merit: int = 1

    def __str__(self) -> str:
        return f"{self.number} ({self.names[0]!r})" if self.names else str(self.number)


def only(read: Callable[[str], Table]) -> list[Part]:
    """The parts of a file that can hold just one table."""
    return [Part("table", 1, (), read)]


def choose(parts: list[Part], source: str, wanted: str | int | None, option: str) -> Table:
    """Read the part that is wanted; or else the first, with a warning that lists the others."""
    if not parts:
        raise InputError(f"{source} holds no table.")
    if wanted is not None:
        part = _find(parts, source, wanted, option)
        return part.read(source if len(parts) == 1 else f"{source}, {part.noun} {part}")
    part = max(parts, key=lambda part: part.merit)
    if others := [other for other in parts if other is not part and other.merit]:
        warn(
            f"{source} has several tables. Read {part.noun} {part} and left out "
            f"{name_rows(others, part.noun, most=20)}. Choose one by its name or number, as in "
            f"{spell(**{option: others[0].number})}."
        )
    return part.read(source)


def _find(parts: list[Part], source: str, wanted: object, option: str) -> Part:
    if isinstance(wanted, bool) or not isinstance(wanted, str | Integral):
        raise InputError(f"{option} must be a name or a number, not {wanted!r}.")
    text = str(wanted).strip()
    named = [part for part in parts if text in part.names] or [
        part for part in parts if text.casefold() in (n.strip().casefold() for n in part.names)
    ]
    numbered = [part for part in parts if str(part.number) == text]
    found = (named or numbered) if isinstance(wanted, str) else (numbered or named)
    if len(found) == 1:
        return found[0]
    noun = parts[0].noun
    if found:
        raise InputError(f"{source}: {name_rows(found, noun)} share that name. Give a number.")
    raise InputError(
        f"{source} has no {noun} {wanted!r}. It has {name_rows(parts, noun, most=30)}; "
        f"choose one as in {spell(**{option: parts[0].number})}."
    )
