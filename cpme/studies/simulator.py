"""Simulated regression data with error bars, by default those of the paper's design."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cpme.data import Data, Floats
from cpme.errors import InputError, whole_number
from cpme.studies import checks, laws
from cpme.studies.sample import Rows, Sample

_PILOT = 20_000  # points from which the limits are set to give the shares asked for


@dataclass(frozen=True, kw_only=True)
class Simulator:
    """Draws from `y = mu(x) + v`, observed as `x + q` and `y + w`.

    The errors (v, w, q) are jointly elliptical with the variances

        var v = exp(tau0 + tau1 x)
        var w = mix(y_bounds) |mu(x)|^y_power
        var q = mix(x_bounds) |x|^x_power

    where `mix` gives the lower bound the weight `lower_weight` and the upper bound the rest. The
    data carry only the bounds on the last two, as a pair of error bars.

    Args:
        beta, knots, degree: mu, a spline in the truncated power basis.
        relation: a function of an array of x, to be mu in place of the spline.
        x_range: the true x is uniform on this range.
        draw_x: a function `(rng, n) -> (n,)`, to draw the true x in place of that.
        y_power: 2 gives the paper's figures, 1 the formula in its text.
        errors: "gaussian", "t" (with `df`), "gennorm" (generalised normal, with `kurtosis`),
            or a function `(rng, n) -> (n, 3)` of errors with unit variance.
        upper_limits, lower_limits: the expected shares of points that are only such a limit.
            Each point has its own thresholds, independent of its x and y: the y of another draw,
            plus a constant that gives the share. So it is mostly low values that upper limits hide.
        rows_per_object: a number, or the [fewest, most] between which each object's is drawn.
            An object's rows share its true x and y, and each has its own measurement errors.

    >>> simulator = Simulator(errors="t", tau1=0.2)
    >>> sample = simulator(np.random.default_rng(0), 100)
    >>> len(sample.data), sample.y_true.shape
    (100, (100,))
    >>> simulator.mean([0, 10, 25, 40]).tolist()
    [1.0, 51.0, 186.0, 426.0]
    """

    beta: tuple[float, ...] = (1.0, 5.0, 4.0, 7.0)
    knots: tuple[float, ...] = (10.0, 25.0)
    degree: int = 1
    relation: Callable[[Floats], ArrayLike] | None = None
    x_range: tuple[float, float] = (0.0, 40.0)
    draw_x: Callable[[np.random.Generator, int], ArrayLike] | None = None
    x_bounds: tuple[float, float] = (0.06, 0.07)
    y_bounds: tuple[float, float] = (0.06, 0.07)
    lower_weight: float = 0.3
    x_power: float = 2.0
    y_power: float = 2.0
    tau0: float = math.log(3)
    tau1: float = 0.0
    errors: str | Callable[[np.random.Generator, int], ArrayLike] = "gaussian"
    df: float = 3.0
    kurtosis: float = 0.365
    upper_limits: float = 0.0
    lower_limits: float = 0.0
    rows_per_object: int | tuple[int, int] = 1

    def __post_init__(self) -> None:
        def keep(name: str, check: Callable[..., object], **limits: float) -> None:
            object.__setattr__(self, name, check(name, getattr(self, name), **limits))

        for name in ("beta", "knots", "x_range", "x_bounds", "y_bounds"):
            keep(name, checks.numbers)
        for name in ("lower_weight", "x_power", "y_power", "tau0", "tau1"):
            keep(name, checks.number)
        for name in ("upper_limits", "lower_limits"):
            keep(name, checks.number)
        keep("degree", whole_number, least=1)
        keep("rows_per_object", checks.count_or_range)
        keep("df", checks.number, above=2)  # at 2 or below, t has no variance to scale
        keep("kurtosis", checks.number, above=0)
        for name in ("relation", "draw_x"):
            if not ((value := getattr(self, name)) is None or callable(value)):
                raise InputError(f"{name} must be a function, not {value!r}.")
        if not callable(self.errors):
            checks.choice("error law", self.errors, laws.LAWS)
        needed = 1 + self.degree + len(self.knots)
        if self.relation is None and len(self.beta) != needed:
            raise InputError(
                f"beta has {len(self.beta)} values, but a spline of degree {self.degree} with "
                f"{len(self.knots)} knots needs {needed}. Change beta, knots and degree together."
            )
        if len(self.x_range) != 2 or self.x_range[0] >= self.x_range[1]:
            raise InputError(f"x_range must be [low, high] with low < high, not {self.x_range}.")
        for name in ("x_bounds", "y_bounds"):
            bounds = getattr(self, name)
            if len(bounds) != 2 or not 0 <= bounds[0] <= bounds[1]:
                raise InputError(f"{name} must be [low, high] with 0 <= low <= high, not {bounds}.")
        if not 0 <= self.lower_weight <= 1:
            raise InputError(f"lower_weight must lie between 0 and 1, not {self.lower_weight}.")
        shares = self.upper_limits, self.lower_limits
        if min(shares) < 0 or sum(shares) >= 1:
            raise InputError(
                "upper_limits and lower_limits are shares of the points (0.2 for 20%), which "
                f"must leave some detections, not {shares[0]:g} and {shares[1]:g}."
            )

    def mean(self, x: ArrayLike) -> Floats:
        """The true relation mu(x)."""
        x = np.asarray(x, dtype=float)
        if self.relation is not None:
            return _shaped("relation", self.relation(x), x.shape)
        terms = [x**power for power in range(self.degree + 1)]
        terms += [np.maximum(x - knot, 0) ** self.degree for knot in self.knots]
        return np.asarray(sum(b * term for b, term in zip(self.beta, terms, strict=True)))

    def __call__(self, rng: np.random.Generator | int, n: int) -> Sample:
        """Draw `n` objects, by default of one row each, with a NumPy generator or a seed."""
        rng, n = np.random.default_rng(rng), whole_number("n", n, least=1)
        fewest, most = np.broadcast_to(self.rows_per_object, 2)
        sizes = rng.integers(fewest, most, n, endpoint=True) if most > 1 else None
        sample = self._detections(rng, n, sizes)
        if not (self.upper_limits or self.lower_limits):
            return sample
        others = self._detections(rng, len(sample.data)).data.measured_y()
        return sample.censored(*(others + self._offsets[:, None]))

    @cached_property
    def _offsets(self) -> Floats:
        """What to add to another draw's y for it to be the threshold below, and the one above."""
        rng = np.random.default_rng(0)
        one, other = (np.asarray(self._detections(rng, _PILOT).data.y) for _ in range(2))
        offsets = np.quantile(one - other, [self.upper_limits, 1 - self.lower_limits])
        return np.where([self.upper_limits, self.lower_limits], offsets, [-np.inf, np.inf])

    def _detections(self, rng: np.random.Generator, n: int, sizes: Rows | None = None) -> Sample:
        """`n` points or, with `sizes`, as many objects with those numbers of rows."""
        if self.draw_x is None:
            x = rng.uniform(*self.x_range, n)
        else:
            x = _shaped("draw_x", self.draw_x(rng, n), (n,))
        own = np.repeat(np.arange(n), 1 if sizes is None else sizes)
        v, w, q = self._unit_errors(rng, len(own)).T
        x, v = x[own], v[np.searchsorted(own, own)]  # an object has the scatter of its first row
        mean = self.mean(x)
        x_bounds = np.outer(self.x_bounds, np.abs(x) ** self.x_power)
        y_bounds = np.outer(self.y_bounds, np.abs(mean) ** self.y_power)
        y = mean + v * np.exp((self.tau0 + self.tau1 * x) / 2)
        data = Data(
            x + q * self._true_error(x_bounds),
            y + w * self._true_error(y_bounds),
            x_err=tuple(np.sqrt(x_bounds)),
            y_err=tuple(np.sqrt(y_bounds)),
            object_id=None if sizes is None else own,
        )
        return Sample(data, x, y)

    def _true_error(self, bounds: Floats) -> Floats:
        return np.sqrt(self.lower_weight * bounds[0] + (1 - self.lower_weight) * bounds[1])

    def _unit_errors(self, rng: np.random.Generator, n: int) -> Floats:
        if callable(self.errors):
            return _shaped("errors", self.errors(rng, n), (n, laws.DIMENSION))
        if self.errors == "t":
            return laws.student_t(rng, n, self.df)
        if self.errors == "gennorm":
            return laws.generalised_normal(rng, n, self.kurtosis)
        return laws.gaussian(rng, n)


def _shaped(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = np.asarray(values, dtype=float)
    if array.shape != shape:
        raise InputError(f"The function {name} must return shape {shape}, not {array.shape}.")
    return array
