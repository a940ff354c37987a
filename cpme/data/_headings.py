"""What `Data` remembers of a column besides its numbers, and how columns are matched by name."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpme.data._arrays import Cells, Floats, Levels
from cpme.errors import InputError

# What is left of the name of an error's column without the name of its value.
_OF_AN_ERROR = re.compile(
    r"([\W_\d]|e|d|s|u|err(or)?|sig(ma)?|std(ev)?|unc(ertainty)?"
    r"|lo(w(er)?)?|hi(gh)?|up(per)?|corr|rho)*"
)


class Heading(NamedTuple):
    """One column's name, unit and labels, each None if its container did not say."""

    name: str | None = None
    unit: str | None = None
    err_unit: str | None = None  # of the error bars, where the values declare no unit
    levels: Levels | None = None


def headed(values: Floats, headings: Sequence[Heading], errors: bool = False) -> Cells:
    """Checked values, or their errors, with their headings put back."""
    declared = np.array([h.unit or (h.err_unit if errors else None) for h in headings], object)
    if errors:
        return Cells(values, declared)
    names = tuple(h.name for h in headings if h.name is not None)
    return Cells(values, declared, names or None, tuple(h.levels for h in headings))


def _numbered(names: Sequence[str]) -> bool:
    """pandas numbers the columns of a frame that was given no names."""
    return all(name.isdigit() for name in names)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names))


def order_of_covariates(new: Sequence[Heading], train: Sequence[Heading]) -> list[int]:
    """For each training covariate its column in the new x; their own order if names cannot say."""
    have, wanted = ([h.name for h in side if h.name is not None] for side in (new, train))
    if wanted and set(wanted) <= set(have) and (len(have) == len(wanted) or not _numbered(have)):
        return [have.index(name) for name in wanted]
    if _numbered(have) or _numbered(wanted) or len(have) == len(wanted) == 1:
        return list(range(len(new)))
    raise InputError(
        f"The new x has the columns {_listed(have)}, and lacks "
        f"{_listed([name for name in wanted if name not in have])} of the training x. Rename its "
        "columns, or pass a plain array to have them taken by position."
    )


def order_of_errors(have: Sequence[str], wanted: Sequence[str], name: str) -> list[int]:
    """For each covariate its column in a table of errors, named as it is or as "mass_err" is.

    >>> order_of_errors(["e_radius", "mass_err"], ["mass", "radius"], "x_err")
    [1, 0]
    """
    if wanted and set(wanted) <= set(have):
        return [have.index(column) for column in wanted]
    in_place = list(range(len(have)))
    if _numbered(have) or _numbered(wanted) or len(have) == len(wanted) == 1:
        return in_place
    owners = [_owner(column, wanted) for column in have]
    if all(owners.count(column) == 1 for column in wanted):
        return [owners.index(column) for column in wanted]
    if len(have) == len(wanted):
        if (order := _by_pattern(have, wanted)) is not None:
            return order
        if all(owner in (None, column) for owner, column in zip(owners, wanted, strict=True)):
            return in_place
    raise InputError(
        f"{name} has the columns {_listed(have)}, which do not match those of x, "
        f"{_listed(wanted)}. Give it one column for each, named as in x (0 for an exact one), or "
        "pass a plain array to have them taken by position."
    )


def _affixes(column: str, name: str) -> list[tuple[str, str]]:
    """What comes before and after each place where `name` is part of `column`, in any case."""
    column, name = column.lower(), name.lower()
    places = (found.start() for found in re.finditer(f"(?={re.escape(name)})", column))
    return [(column[:place], column[place + len(name) :]) for place in places]


def _owner(column: str, names: Sequence[str]) -> str | None:
    """The covariate whose errors a column of this name holds."""
    for name in sorted(names, key=lambda name: (name in column, len(name)), reverse=True):
        rests = ("_".join(affixes) for affixes in _affixes(column, name))
        if any(len(rest) <= 20 and _OF_AN_ERROR.fullmatch(rest) for rest in rests):
            return name
    return None


def _by_pattern(have: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    """The order of columns that are each a covariate's name between the same two affixes."""
    lowered = [column.lower() for column in have]
    for before, after in (pair for column in have for pair in _affixes(column, wanted[0])):
        expected = [before + name.lower() + after for name in wanted]
        if len(set(lowered) & set(expected)) == len(wanted):
            return [lowered.index(column) for column in expected]
    return None


def recoded(codes: Floats, new: Heading, train: Heading, name: str) -> tuple[Floats, Levels | None]:
    """A column in the training codes, and its levels: the training ones, and then any others."""
    if train.levels is None:
        if new.levels is None:
            return codes, None
        try:
            return _looked_up(codes, [float(level) for level in new.levels]), None
        except ValueError:
            raise InputError(
                f"{name} holds labels, but numbers in the training data. Give it numbers too."
            ) from None
    levels = new.levels
    if levels is None:
        present = np.unique(codes[~np.isnan(codes)])
        if new.name is None and np.isin(present, np.arange(len(train.levels))).all():
            return codes, train.levels  # a plain array holds codes, as `Data.x` does
        levels = tuple(f"{value:.15g}" for value in present)
        if not set(levels) <= set(train.levels):
            raise InputError(
                f"{name} holds numbers, but labels such as {_listed(train.levels[:3])} in the "
                "training data. Give it labels too."
            )
        codes = np.where(np.isnan(codes), np.nan, np.searchsorted(present, codes))
    joined = {level: code for code, level in enumerate(dict.fromkeys(train.levels + levels))}
    return _looked_up(codes, [joined[level] for level in levels]), tuple(joined)


def _looked_up(codes: Floats, values: Sequence[float]) -> Floats:
    return np.array([*values, np.nan])[np.where(np.isnan(codes), -1, codes).astype(int)]
