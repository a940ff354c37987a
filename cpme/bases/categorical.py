"""A covariate that names a kind of object."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np

from cpme import caps
from cpme.bases.axis import Axis
from cpme.data import Floats
from cpme.errors import InputError
from cpme.kernels.terms import Indicators


@dataclass(frozen=True)
class Categorical:
    """A constant for each level of a covariate, whose values are labels or numbers.

    Args:
        levels: every level that can occur; any other is refused. By default they are those of the
            training points, sorted, and a new point may have another. `beta` holds each level
            after the first, as a difference from the first.

    >>> Categorical(["spiral", "dwarf"])
    Categorical(levels=('spiral', 'dwarf'))
    """

    levels: Sequence[Hashable] | None = None
    knots: ClassVar[tuple[float, ...]] = ()

    def __post_init__(self) -> None:
        if self.levels is None:
            return
        listed = np.array(self.levels, dtype=object)
        levels = tuple(v.item() if isinstance(v, np.generic) else v for v in listed.flat)
        usable = all(isinstance(level, str | Real) and level == level for level in levels)
        if listed.ndim != 1 or not levels or not usable:
            raise InputError(
                f"levels must be a list of labels or numbers, not {self.levels!r}. For missing "
                "values use WithGaps(Categorical(...))."
            )
        caps.check("features", len(levels))
        if repeated := [level for level in levels if levels.count(level) > 1]:
            raise InputError(f"levels holds {repeated[0]!r} more than once. List each level once.")
        object.__setattr__(self, "levels", levels)

    def axis(self, x: Floats, labels: Sequence[Hashable] | None = None) -> Axis:
        """`x` indexes `labels`, if there are any."""
        if self.levels is not None:
            return Axis(Indicators(len(self.levels) - 1), 0.0, 1.0, None, tuple(self.levels))
        found = np.unique(x).tolist()
        if len(found) > caps.CAPS["features"].most:
            raise InputError(
                f"A categorical covariate has {len(found):,} levels, but a model can have at most "
                f"{caps.CAPS['features'].most} coefficients. Merge levels, or if it is a measured "
                "quantity, fit it as one."
            )
        levels = tuple(found if labels is None else (labels[int(code)] for code in found))
        # One more level stands for any that the training points lack; `beta` leaves it out.
        to_beta = np.eye(len(levels), k=-1)
        return Axis(Indicators(len(levels)), 0.0, 1.0, to_beta, levels)
