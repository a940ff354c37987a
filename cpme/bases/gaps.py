"""A covariate that some points lack."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cpme.bases.axis import Axis
from cpme.bases.categorical import Categorical
from cpme.bases.custom import Basis
from cpme.bases.polynomials import Bernstein, Legendre
from cpme.bases.splines import BSpline, Knots, Spline
from cpme.errors import InputError
from cpme.kernels.terms import Gapped

PlainBasis = Spline | BSpline | Bernstein | Legendre | Basis | Categorical


@dataclass(frozen=True)
class WithGaps:
    """A basis for a covariate that may be NaN. The points that lack it share a constant.

    Its features are those of `basis`, which are 0 in a gap, and then 1 for a gap.

    >>> WithGaps(Spline([2.0])).knots
    (2.0,)
    """

    basis: PlainBasis = field(default_factory=Spline)

    def __post_init__(self) -> None:
        object.__setattr__(self, "basis", plain(self.basis))
        if not isinstance(self.basis, PlainBasis):
            raise InputError(f"WithGaps takes one basis, such as Spline(), not {self.basis!r}.")

    @property
    def knots(self) -> Knots:
        """Those of `basis`."""
        return self.basis.knots


def plain(basis: Any) -> PlainBasis:
    """The basis inside `WithGaps`, or any other basis as it is."""
    return basis.basis if isinstance(basis, WithGaps) else basis


def gapped(axis: Axis) -> Axis:
    """The axis of a basis, made to take NaN."""
    inner = axis.own_features()
    # A constant in one of the term's features is there only where x is: it is 1 less the gap.
    to_beta = np.pad(inner, (0, 1))
    to_beta[-1] = np.r_[-inner[0], 1]
    return axis._replace(term=Gapped(axis.term), to_beta=to_beta)
