"""A user's own basis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpme.bases.axis import Axis, centre_and_scale, checked_knots
from cpme.bases.tracing import Traced
from cpme.data import Floats
from cpme.errors import InputError
from cpme.kernels.terms import Custom


@dataclass(frozen=True)
class Basis:
    """Any JAX function from one x to a vector of features, without the intercept.

    Args:
        f: the function. Its slopes come from automatic differentiation. It must not depend on
            the training data, or the guarantee is lost. Variables that it reads count as they
            are when a fit or a prediction is asked for.
        regions: boundaries between regions. List every x where `f` has a kink: `by_region`,
            the scatter model and the search for the latent x all use them.

    >>> wave = Basis(lambda x: jnp.array([x, jnp.sin(x), jnp.cos(x)]))
    """

    f: Callable[[Any], Any]
    regions: Sequence[float] = ()

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise InputError(f"Basis needs a function of one x, not {self.f!r}.")
        object.__setattr__(self, "regions", checked_knots(self.regions, "regions"))

    @property
    def knots(self) -> Sequence[float]:
        """The region boundaries."""
        return self.regions

    def axis(self, x: Floats) -> Axis:
        try:
            traced = Traced(self.f)
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                "The function given to Basis could not be traced by JAX for a single number x. "
                "Write it with jax.numpy, and with jnp.where in place of `if`. "
                f"({str(error).splitlines()[0]})"
            ) from error
        if len(shape := traced.shape) > 1:
            raise InputError(
                f"The function given to Basis must return a vector, not shape {shape}."
            )
        knots = np.array(self.regions, dtype=float)
        anchors = np.clip(centre_and_scale(x)[0], np.r_[-np.inf, knots], np.r_[knots, np.inf])
        return Axis(Custom(knots, anchors, traced, int(np.prod(shape))), 0.0, 1.0)
