"""What a fitted quantity is called, and whether it was fitted in log10."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cpme.errors import InputError

if TYPE_CHECKING:
    from cpme.data import Data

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


def named(variables: Sequence[Variable] | None, data: "Data") -> tuple[Variable, ...]:
    """One variable for each covariate and then one for y: those given, or else plain ones."""
    d = data.covariates.shape[1]
    if variables is None:
        names = ["x"] if d == 1 else [f"x{j + 1}" for j in range(d)]
        names = [str(own or plain) for own, plain in zip(data.columns, names, strict=True)]
        return tuple(Variable(name) for name in [*names, "y"])
    if len(variables) != d + 1:
        raise InputError(
            f"variables needs {d + 1} entries, one for each covariate and then one for y; "
            f"got {len(variables)}."
        )
    return tuple(variables)


def bar_sizes(errors: tuple[np.ndarray, np.ndarray] | None, like: np.ndarray) -> np.ndarray:
    """One size for each pair of error bars: their root mean square, as in the fit. NaN in a gap."""
    return (
        np.zeros(like.shape) if errors is None else np.hypot(*errors).reshape(like.shape) / 2**0.5
    )
