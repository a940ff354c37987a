"""Regression splines, in the truncated power basis and as B-splines."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb, factorial
from typing import Literal

import numpy as np

from cpme._util.wording import spell
from cpme.bases.axis import Axis, centre_and_scale, checked_bounds, checked_degree, checked_knots
from cpme.data import Floats
from cpme.errors import InputError
from cpme.kernels.terms import Piecewise

Knots = Sequence[float] | Literal["auto"]


def _check(spline: "Spline | BSpline") -> None:
    object.__setattr__(spline, "degree", checked_degree(spline.degree, least=0))
    if not (isinstance(spline.knots, str) and spline.knots == "auto"):
        object.__setattr__(spline, "knots", checked_knots(spline.knots))
    elif not spline.degree:
        raise InputError(
            f"{spell(knots='auto')} needs a degree of 1 or more. Raise it, or list the knots."
        )


@dataclass(frozen=True)
class Spline:
    """The basis of the paper's simulations and planets: x, ..., x^degree, then
    (x - knot)_+^degree for each knot.

    The knots are sorted. With `knots="auto"` they are learned from the data; `predict` and
    `p_values` do so on a part that they set aside, which keeps their guarantee.

    >>> Spline(knots=[25, 10])
    Spline(knots=(10.0, 25.0), degree=1)
    """

    knots: Knots = ()
    degree: int = 1

    def __post_init__(self) -> None:
        _check(self)

    def axis(self, x: Floats) -> Axis:
        centre, scale = centre_and_scale(x)
        term = Piecewise.truncated_power((np.array(self.knots) - centre) / scale, self.degree)
        to_beta = np.eye(term.size + 1)[:, 1:] / scale**self.degree
        for power in range(1, self.degree + 1):
            for j in range(power + 1):
                to_beta[j, power - 1] = comb(power, j) * (-centre) ** (power - j) / scale**power
        if self.degree:
            term = term._replace(line=np.eye(term.size)[0])
        return Axis(term, centre, scale, to_beta)


@dataclass(frozen=True)
class BSpline:
    """B-splines on `bounds` (by default the training range), less the first of them.

    Beyond the bounds the end polynomials continue, so this fits the same curves as `Spline`
    and the bounds change `beta` only. It stays well conditioned with many knots.
    """

    knots: Knots = ()
    degree: int = 3
    bounds: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        _check(self)
        object.__setattr__(self, "bounds", checked_bounds(self.bounds))

    def axis(self, x: Floats) -> Axis:
        from scipy.interpolate import BSpline as Curve  # slow to import

        centre, scale = centre_and_scale(x, self.bounds or self._holding_the_knots(x))
        knots, order = (np.array(self.knots) - centre) / scale, self.degree + 1
        if (np.abs(knots) >= 1).any():
            raise InputError(f"The knots {self.knots} must lie inside the bounds {self.bounds}.")
        ends = np.ones(order)
        curve = Curve(np.r_[-ends, knots, ends], np.eye(len(knots) + order), self.degree)
        breaks = np.r_[-1, knots, 1]
        anchors = (breaks[1:] + breaks[:-1]) / 2
        taylor = np.stack([curve(anchors, nu=j)[:, 1:] / factorial(j) for j in range(order)])
        line = None
        if self.degree:  # the coefficients of x are the means of runs of knots (Greville's points)
            means = np.convolve(curve.t[1:-1], np.ones(self.degree) / self.degree, "valid")
            line = means[1:] - means[0]
        return Axis(Piecewise(knots, anchors, taylor, line), centre, scale)

    def _holding_the_knots(self, x: Floats) -> tuple[float, float]:
        """The range of x, widened if a knot lies beyond it, as a ridge allows."""
        both = np.r_[x, np.array(self.knots)]
        margin = 0.1 * np.ptp(both) if np.isin([both.min(), both.max()], self.knots).any() else 0
        return float(both.min() - margin), float(both.max() + margin)
