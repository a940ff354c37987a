"""What every basis has in common: checked knots, and a well-scaled coordinate."""

from collections.abc import Hashable
from dataclasses import fields, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from cpme import caps, units
from cpme.data import Floats, as_floats
from cpme.data._arrays import unit_of
from cpme.errors import InputError, whole_number
from cpme.kernels.terms import Term


class Axis(NamedTuple):
    """A basis made ready for one covariate. `term` is a function of (x - centre) / scale."""

    term: Term
    centre: float
    scale: float
    to_beta: Floats | None = None  # the term's coefficients -> (intercept, the basis's own)
    levels: tuple[Hashable, ...] | None = None  # of a category; `term` takes a place among them

    def own_features(self) -> Floats:
        """The term's features = [1, the basis's own] @ this."""
        return np.eye(self.term.size + 1)[:, 1:] if self.to_beta is None else self.to_beta


class ValuesInUnit(tuple):
    """Knots, nodes or bounds that were given as a quantity, until the unit of x is known."""

    unit: str | None = None

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and self.unit == getattr(other, "unit", None)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((tuple(self), self.unit))

    def __repr__(self) -> str:
        return f"{tuple(self)} {self.unit}"


def in_unit_of_x(part: Any, unit: str | None) -> Any:
    """A basis or a product, with any values that have a unit turned into numbers in `unit`."""
    changes = {}
    for name in (field.name for field in fields(part)):
        if isinstance(values := getattr(part, name), ValuesInUnit):
            changes[name] = units.convert(tuple(values), values.unit, unit, name).tolist()
    return replace(part, **changes) if changes else part


def checked_degree(degree: Any, least: int) -> int:
    """A whole number within the stated limit."""
    return caps.check("degree", whole_number("degree", degree, least))


def checked_strength(ridge: Any) -> float:
    """A finite number, 0 or more."""
    if isinstance(ridge, bool) or not (isinstance(ridge, Real) and 0 <= float(ridge) < np.inf):
        raise InputError(f"ridge must be a number, 0 or more, such as 1; not {ridge!r}.")
    return float(ridge)


def checked_knots(knots: Any, name: str = "knots") -> tuple[float, ...]:
    """Finite, distinct values, in increasing order."""
    if isinstance(knots, ValuesInUnit):
        return knots
    knots = () if knots is None else knots
    values = np.atleast_1d(as_floats(knots, name))
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError(f"{name} must be a flat list of finite numbers, not {knots!r}.")
    caps.check("knots", len(values))
    values = np.sort(values)
    if len(repeated := values[1:][np.diff(values) == 0]):
        raise InputError(f"{name} holds {repeated[0]:g} more than once. List each value once.")
    if (unit := unit_of(knots)) is None:
        return tuple(values.tolist())
    declared = ValuesInUnit(values.tolist())
    declared.unit = unit
    return declared


def checked_bounds(bounds: Any) -> tuple[float, float] | None:
    """None, or two distinct values in increasing order."""
    if bounds is None:
        return None
    values = checked_knots(bounds, "bounds")
    if len(values) != 2:
        raise InputError(f"bounds must be (lowest x, highest x) or None, not {bounds!r}.")
    return values


def centre_and_scale(x: Floats, bounds: tuple[float, float] | None = None) -> tuple[float, float]:
    """What maps the bounds, or else the range of x, to [-1, 1]."""
    low, high = bounds or (float(x.min()), float(x.max()))
    return (low + high) / 2, (high - low) / 2 or 1.0


def require_points_around(knots: tuple[float, ...], x: Floats) -> None:
    """A knot with no point beyond it leaves a coefficient undetermined."""
    if outside := [knot for knot in knots if not x.min() < knot < x.max()]:
        raise InputError(
            f"No training point lies beyond knot {', '.join(f'{knot:g}' for knot in outside)}: "
            f"x runs from {x.min():g} to {x.max():g}. Remove the knot, or check that the knots "
            "are in the units of x."
        )
