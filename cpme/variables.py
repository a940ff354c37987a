"""What a fitted quantity is called, and whether it was fitted in log10."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cpme.errors import InputError

__all__ = ["Variable"]


class Variable(NamedTuple):
    """Lets reports and plots speak of a quantity by its name and in its original units.

    >>> Variable("radius", log=True).restore([0, 2])
    array([  1., 100.])
    """

    name: str
    log: bool = False

    def restore(self, values: ArrayLike) -> np.ndarray:
        """Turn values as they were fitted into the original units."""
        fitted = np.asarray(values, dtype=float)
        with np.errstate(over="ignore"):
            return 10.0**fitted if self.log else fitted


def named(variables: Sequence[Variable] | None, x: np.ndarray) -> tuple[Variable, ...]:
    """One variable for each covariate of `x` and then one for y: those given, or plain ones."""
    d = 1 if x.ndim == 1 else x.shape[1]
    if variables is None:
        names = ["x"] if d == 1 else [f"x{j + 1}" for j in range(d)]
        return tuple(Variable(name) for name in [*names, "y"])
    if len(variables) != d + 1:
        raise InputError(
            f"variables needs {d + 1} entries, one for each covariate and then one for y; "
            f"got {len(variables)}."
        )
    return tuple(variables)


def bar_sizes(errors: tuple[np.ndarray, np.ndarray] | None, like: np.ndarray) -> np.ndarray:
    """One size for each pair of error bars: their root mean square, as in the fit."""
    return (
        np.zeros(like.shape) if errors is None else np.hypot(*errors).reshape(like.shape) / 2**0.5
    )
