"""Polynomials over the whole range of x.

Both bases fit the same curves as `Spline(degree=degree)`; their bounds change `beta` only.
"""

from dataclasses import dataclass
from math import comb
from typing import ClassVar

import numpy as np
from numpy.polynomial import legendre, polynomial

from cpme.bases.axis import Axis, centre_and_scale, checked_bounds, checked_degree
from cpme.data import Floats
from cpme.kernels.terms import Piecewise


@dataclass(frozen=True)
class _Polynomials:
    degree: int = 3
    bounds: tuple[float, float] | None = None
    knots: ClassVar[tuple[float, ...]] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", checked_degree(self.degree, least=1))
        object.__setattr__(self, "bounds", checked_bounds(self.bounds))

    def _powers(self, index: int) -> Floats:
        """The coefficients of 1, u, u^2, ... in one feature, for u in [-1, 1]."""
        raise NotImplementedError

    def axis(self, x: Floats) -> Axis:
        coefficients = np.zeros((self.degree + 1, 1, self.degree))
        for index in range(1, self.degree + 1):
            powers = self._powers(index)
            coefficients[: len(powers), 0, index - 1] = powers
        term = Piecewise(np.zeros(0), np.zeros(1), coefficients)
        return Axis(term, *centre_and_scale(x, self.bounds))


class Legendre(_Polynomials):
    """Legendre polynomials P_1 to P_degree on `bounds`, by default the training range."""

    def _powers(self, index: int) -> Floats:
        return np.asarray(legendre.leg2poly(np.eye(index + 1)[index]), dtype=float)


class Bernstein(_Polynomials):
    """Bernstein polynomials B_1 to B_degree on `bounds`, by default the training range."""

    def _powers(self, index: int) -> Floats:
        roots = [-1] * index + [1] * (self.degree - index)
        factor = comb(self.degree, index) * (-1) ** (self.degree - index) / 2**self.degree
        return factor * np.asarray(polynomial.polyfromroots(roots), dtype=float)
