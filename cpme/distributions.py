"""A predictive distribution for each new point: Vovk's conformal predictive system.

Its quantiles are the one-sided conformal bounds, and its CDF is the one-sided p-value.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from cpme import caps
from cpme._util.progress import Progress
from cpme._util.wording import spell
from cpme.conformal import PredictionSets, p_values, predict
from cpme.conformal._lesson import taught
from cpme.conformal._planning import LeaveOut
from cpme.data import Data, Floats
from cpme.data._arrays import as_floats, in_unit
from cpme.data._concerns import already_judged
from cpme.errors import CpmeWarning, InputError, name_rows, whole_number
from cpme.fitting._fit import require_types
from cpme.model import AnyModel
from cpme.options import Options, takes_options

# Samples are interpolated between the quantiles that leave these chances on either side.
_NODES = (0.003, 0.01, 0.025, 0.05, 0.1, 0.16, 0.23, 0.3, 0.37, 0.44)
_TAIL_FROM = 0.23  # the tails fall off as the quantiles do from here outward


@dataclass(frozen=True, repr=False, eq=False)
class Distribution:
    """What `cpme.distribution` returns. Each method gives (new points, k), in the training unit."""

    _model: AnyModel
    _train: Data
    _new: Data
    _keywords: dict[str, Any]
    _median: PredictionSets

    def __len__(self) -> int:
        return len(self._new)

    def __repr__(self) -> str:
        return f"<Distribution: of the {self._median.options.target} y of {len(self)} points>"

    @property
    def estimate(self) -> Floats:
        """The fitted mean at each point."""
        return self._median.estimate

    @property
    def effective_size(self) -> Floats:
        """How many training points each was ranked among, as in `PredictionSets`."""
        return self._median.effective_size

    @property
    def codes(self) -> NDArray[np.object_]:
        """For each point, a `Note` that flags whatever is unusual about it."""
        return self._median.codes

    @property
    def notes(self) -> NDArray[np.object_]:
        """For each point, its codes in plain words, or ""."""
        return self._median.notes

    def _bounds(self, tails: str, confidence: Floats) -> Floats:
        keywords: dict[str, Any] = self._keywords | {"tails": tails}
        with already_judged():
            sets = predict(self._model, self._train, self._new, confidence, **keywords)
        return getattr(sets, tails)

    def quantile(self, q: ArrayLike) -> Floats:
        """The upper bound of confidence q, or for q < 0.5 the lower bound of confidence 1 - q.

        A quantile is infinite if it lies beyond the outermost training score.
        """
        levels = np.atleast_1d(as_floats(q, "q"))
        if levels.ndim > 1 or not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(
                f"Quantiles must be a list of numbers from 0 to 1, such as 0.16, not {q!r}."
            )
        distinct, place = np.unique(levels, return_inverse=True)
        found = np.tile(np.where(distinct < 0.5, -np.inf, np.inf), (len(self), 1))
        inner = np.minimum(distinct, 1 - distinct) > 1e-9
        for tails, here in (("lower", distinct < 0.5), ("upper", distinct > 0.5)):
            if (here := here & inner).any():
                found[:, here] = self._bounds(tails, np.maximum(distinct, 1 - distinct)[here])
        found[:, distinct == 0.5] = self._median.upper[:, None]
        return found[:, place]

    def cdf(self, z: ArrayLike) -> Floats:
        """The chance that y <= z: the share of the n + 1 scores below z's, its own counting half.

        `z` is (k,), the same for every point, or (new points, k). NaN gives NaN.
        """
        self._require_one_distribution()
        values = np.atleast_1d(in_unit(z, self._train.y_unit, "z"))
        if values.ndim > 2 or (values.ndim == 2 and len(values) != len(self)):
            raise InputError(
                f"z has shape {values.shape}; give (k,) for all {len(self)} new points, or "
                f"({len(self)}, k). For each point's own y, pass y[:, None]."
            )
        caps.check("candidates", len(self) * values.shape[-1])
        values = np.broadcast_to(values, (len(self), values.shape[-1]))
        finite = np.where(np.isfinite(values), values, np.median(self._train.y))  # type: ignore[arg-type]
        if self._median.options.target == "observed":
            tables = self._model, self._train, self._new
            with already_judged():
                below = p_values(*tables, finite, **self._keywords, tails="lower")
                above = p_values(*tables, finite, **self._keywords, tails="upper")
            chance = (below + 1 - above) / 2
        else:
            chance = self._by_curve("cdf", finite)
        return np.where(np.isfinite(values), chance, np.heaviside(values, 0))

    def sample(self, size: int, seed: int = 0) -> Floats:
        """Independent draws for each point; the same for the same seed.

        They follow up to 23 of the quantiles, and beyond the outermost an exponential tail.
        """
        self._require_one_distribution()
        caps.check("samples", len(self) * whole_number("The number of samples", size, 0))
        rng = np.random.default_rng(whole_number(spell("seed"), seed, 0))
        return self._by_curve("quantile", np.maximum(rng.random((len(self), size)), 2.0**-54))

    def _require_one_distribution(self) -> None:
        limits = self._train.limit is not None and self._train.limit.any()
        if limits and self._median.options.limits == "worst-case":
            raise InputError(
                f"{spell(limits='worst-case')} bounds the quantiles, but gives no one distribution "
                f"to evaluate or draw from. Use {spell(limits='model')}."
            )

    @cached_property
    def _curves(self) -> list["QuantileCurve | None"]:
        outermost = min(1.5 / (len(self._train) + 1), 0.4)
        tail = np.array([outermost, *(node for node in _NODES if node > 1.3 * outermost)])
        levels = np.r_[tail, 0.5, 1 - tail[::-1]]
        return [QuantileCurve.through(levels, values) for values in self.quantile(levels)]

    def _by_curve(self, function: str, arguments: Floats) -> Floats:
        for row, curve in zip(arguments, self._curves, strict=True):
            row[:] = np.nan if curve is None else getattr(curve, function)(row)
        if unknown := [point for point, curve in enumerate(self._curves) if curve is None]:
            warnings.warn(
                f"The distribution is NaN for new {name_rows(unknown, 'point')}, counting from 0: "
                "even the middle quantiles are unbounded. The notes of a prediction say why.",
                CpmeWarning,
                stacklevel=3,
            )
        return arguments


@dataclass(frozen=True)
class QuantileCurve:
    """A continuous distribution through some quantiles: linear in the normal score between them,
    and exponential beyond them."""

    levels: Floats
    values: Floats
    decay: tuple[float, float]  # the length in y over which each tail falls by a factor of e

    @classmethod
    def through(cls, levels: Floats, values: Floats) -> "QuantileCurve | None":
        """None unless there is a finite quantile on each side of the median."""
        levels, values = levels[np.isfinite(values)], values[np.isfinite(values)]
        if not len(levels) or not levels[0] < 0.5 < levels[-1]:
            return None
        values = np.maximum.accumulate(values)
        # Several levels may rest on one training score, whose own rank is nearest the outermost.
        same = np.diff(values) <= 1e-5 * np.ptp(values) / len(values)
        keep = ~np.where(levels < 0.5, np.append(False, same), np.append(same, False))
        levels, values = levels[keep], values[keep]

        def decay(chances: Floats, outward: Floats) -> float:
            inner = np.clip(np.searchsorted(chances, _TAIL_FROM - 1e-9), 1, len(chances) - 1)
            return abs(outward[0] - outward[inner]) / np.log(chances[inner] / chances[0])

        return cls(levels, values, (decay(levels, values), decay(1 - levels[::-1], values[::-1])))

    def quantile(self, q: Floats) -> Floats:
        inside = np.interp(ndtri(q), ndtri(self.levels), self.values)
        below, above = (
            np.minimum(q / self.levels[0], 1),
            np.minimum((1 - q) / (1 - self.levels[-1]), 1),
        )
        return inside + self.decay[0] * np.log(below) - self.decay[1] * np.log(above)

    def cdf(self, z: Floats) -> Floats:
        inside = ndtr(np.interp(z, self.values, ndtri(self.levels)))
        with np.errstate(all="ignore"):
            below = self.levels[0] * np.exp((z - self.values[0]) / self.decay[0])
            above = 1 - (1 - self.levels[-1]) * np.exp((self.values[-1] - z) / self.decay[1])
        return np.select([z < self.values[0], z > self.values[-1]], [below, above], inside)


@takes_options
def distribution(
    model: AnyModel,
    train: Data,
    new: Data,
    *,
    leave_out: LeaveOut = None,
    progress: Progress | None = None,
    **options: Any,
) -> Distribution:
    """The predictive distribution of each new point's y, with `quantile`, `cdf` and `sample`.

    The arguments are those of `predict`. `tails` has no effect, since both are described.

    >>> import cpme
    >>> x = np.arange(19.0)
    >>> train = cpme.Data(x, x + np.sin(7 * x), y_err=0.1)
    >>> found = distribution(cpme.Model(), train, cpme.Data([9.5], y_err=0.1))
    >>> found.quantile([0.01, 0.5]).round(), found.sample(1000).shape
    (array([[-inf,  10.]]), (1, 1000))
    """
    asked = Options.of(options)
    require_types(model, train=train, new=new)
    keywords, model = asked.changed(), taught(model, train, asked, progress)[0]
    keywords.update(leave_out=leave_out, progress=progress)
    keywords.pop("tails", None)
    median = predict(model, train, new, 0.5, **keywords, tails="upper")
    return Distribution(model, train, new.like(train), keywords, median)
