"""What a study records about each test point: its p-value, or its whole prediction set."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

import cpme
from cpme.errors import CpmeWarning, InputError, whole_number
from cpme.studies import checks
from cpme.studies.plug_in import gaussian_plug_in
from cpme.studies.scenarios import Replicate

Columns = dict[str, np.ndarray]
"""Arrays of one value for each (replicate, test point)."""

_TAILS = ("symmetric", "equal", "upper", "lower")
# Python's warning filters belong to the process, so threads of a worker take turns.
_RECORDING = threading.RLock()


@dataclass(frozen=True)
class _Measure:
    name: str
    model: cpme.Model
    _: KW_ONLY
    method: str | None = None
    tails: str = "symmetric"
    replicates: int | None = None

    kind: ClassVar[str]
    methods: ClassVar[tuple[str, ...]]
    blank: ClassVar[dict[str, Any]]
    """The columns, and what they hold for a replicate that the model refuses."""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A measure's first argument is its name, not {self.name!r}.")
        if not isinstance(self.model, cpme.Model):
            raise InputError(f"The measure {self.name!r} needs a cpme.Model, not {self.model!r}.")
        if self.method is not None:
            checks.choice("method", self.method, self.methods)
        checks.choice("tails", self.tails, _TAILS)
        if self.replicates is not None:
            object.__setattr__(
                self, "replicates", whole_number("replicates", self.replicates, least=1)
            )

    def _measure(self, draws: Sequence[Replicate], **options: Any) -> Columns:
        raise NotImplementedError

    def _one_by_one(self, draws: Sequence[Replicate], **options: Any) -> Columns:
        rows = [self._attempt(draw, **options) for draw in draws]
        return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}

    def _attempt(self, draw: Replicate, **options: Any) -> Columns:
        """One draw that cannot be fitted (no point beyond a knot, say) must not end a study."""
        try:
            return self._measure([draw], **options)
        except InputError as error:
            row = self.blank | {"refused": True, "note": str(error)}
            return {name: np.full((1, len(draw.test.data)), v) for name, v in row.items()}


@dataclass(frozen=True)
class PValues(_Measure):
    """Record each test point's p-value at its own y, marginal and region-wise.

    That gives coverage at every level, at a small part of the cost of building sets.

    Args:
        name: what the results call this measure.
        model, method, tails: as in `cpme.p_values`; the method is "leverage" or "refit".
        replicates: use only so many of the study's replicates, the first ones.
    """

    kind = "p_values"
    methods = ("leverage", "refit")
    blank: ClassVar = {
        "p": np.nan,
        "p_by_region": np.nan,
        "region": 0,
        "failed": 0,
        "unconverged": 0,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(isinstance(basis.knots, str) for basis in self.model.bases):
            raise InputError('Batched p-values need fixed knots: measure sets for knots="auto".')

    def evaluate(self, draws: Sequence[Replicate], **options: Any) -> Columns:
        """Measure some replicates, in one batch on the device."""
        try:
            return self._measure(draws, **options)
        except InputError:
            return self._one_by_one(draws, **options)

    def _measure(self, draws: Sequence[Replicate], **options: Any) -> Columns:
        from cpme.conformal import replicated_p_values

        trains, tests = [d.train.data for d in draws], [d.test.data for d in draws]
        found = replicated_p_values(
            self.model, trains, tests, method=self.method, tails=self.tails, **options
        )
        return {
            "p": found.marginal,
            "p_by_region": found.by_region,
            "region": found.region + 1,
            "failed": found.failed,
            "unconverged": found.unconverged,
            "refused": np.zeros(found.marginal.shape, bool),
            "note": np.full(found.marginal.shape, ""),
        }


@dataclass(frozen=True, kw_only=True)
class Sets(_Measure):
    """Record each test point's prediction set, and how it fares.

    Args:
        name, model, replicates: as in `PValues`.
        confidence, method, tails, by_region: as in `cpme.predict`.
        predictor: "conformal" (`cpme.predict`), "least_squares" (conformal on least-squares
            residuals, blind to error bars), "plug_in" (`gaussian_plug_in`), or a function
            `(model, train, new, confidence)` that returns `(lower, upper)` or `PredictionSets`.
    """

    confidence: float = 0.9
    by_region: bool = False
    predictor: str | Callable[..., Any] = "conformal"

    kind = "sets"
    methods = ("leverage", "refit", "split", "jackknife+")
    blank: ClassVar = {
        "lower": np.nan,
        "upper": np.nan,
        "pieces": 0,
        "covers": False,
        "covers_true": np.nan,
        "interval_score": np.nan,
        "error_bar": np.nan,
        "warning": "",
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "confidence", checks.level("confidence", self.confidence))
        checks.flag("by_region", self.by_region)
        if not callable(self.predictor):
            checks.choice("predictor", self.predictor, ("conformal", "least_squares", "plug_in"))
        if self.predictor != "conformal" and (
            self.method or self.by_region or self.tails != "symmetric"
        ):
            raise InputError(
                f"method, tails and by_region belong to the conformal predictor: "
                f"remove them from the measure {self.name!r}."
            )

    def evaluate(self, draws: Sequence[Replicate], **options: Any) -> Columns:
        """Measure some replicates; the test points of each are one batch on the device."""
        return self._one_by_one(draws, **options)

    def _measure(self, draws: Sequence[Replicate], **options: Any) -> Columns:
        ((train, test),) = draws
        seen, m = test.data, len(test.data)
        new = seen.replace(y=None)
        with _recorded_warnings() as warned:
            sets = self._predict(train.data, new, **options)
        if not isinstance(sets, cpme.PredictionSets):
            sets = _Intervals.of(sets, m, self.confidence)
        truth = np.full(m, np.nan) if test.y_true is None else sets.contains(test.y_true)
        row = {
            "lower": sets.lower,
            "upper": sets.upper,
            "pieces": [len(pieces) for pieces in sets.pieces],
            "covers": sets.contains(seen.y),
            "covers_true": truth.astype(float),
            "interval_score": sets.interval_score(seen.y),
            "error_bar": _error_bar(seen),
            "refused": np.zeros(m, bool),
            "note": list(getattr(sets, "notes", [""] * m)),
            "warning": [" ".join(warned)] * m,
        }
        return {name: np.asarray(values)[None] for name, values in row.items()}

    def _predict(self, train: cpme.Data, new: cpme.Data, **options: Any) -> Any:
        if callable(self.predictor):
            return self.predictor(self.model, train, new, self.confidence)
        if self.predictor == "plug_in":
            return gaussian_plug_in(self.model, train, new, self.confidence)
        if self.predictor == "least_squares":
            from cpme.baselines import ignore_errors

            intervals = ignore_errors(self.model, train, new, self.confidence)
            return intervals.lower, intervals.upper
        options |= {"method": self.method, "tails": self.tails, "by_region": self.by_region}
        return cpme.predict(self.model, train, new, self.confidence, **options)


@dataclass(frozen=True)
class _Intervals:
    """Plain intervals, with as much of `PredictionSets` as a study needs."""

    lower: np.ndarray
    upper: np.ndarray
    confidence: float

    @classmethod
    def of(cls, ends: Any, m: int, confidence: float) -> _Intervals:
        pair = isinstance(ends, tuple | list) and [np.shape(end) for end in ends] == [(m,), (m,)]
        if not pair or not np.all(np.less_equal(*ends)):
            raise InputError(
                f"A predictor must return (lower, upper), {m} values each, with lower <= upper."
            )
        return cls(np.asarray(ends[0], float), np.asarray(ends[1], float), confidence)

    @property
    def pieces(self) -> np.ndarray:
        return np.column_stack([self.lower, self.upper])[:, None]

    def contains(self, y: Any) -> np.ndarray:
        return (self.lower <= y) & (y <= self.upper)

    def interval_score(self, y: Any) -> np.ndarray:
        outside = np.abs(y - np.clip(y, self.lower, self.upper))
        return self.upper - self.lower + 2 / (1 - self.confidence) * outside


def _error_bar(data: cpme.Data) -> np.ndarray:
    """The root mean square of a point's y error bars or, if there are none, of its x bars."""
    bars = data.y_err if data.y_err is not None else data.x_err
    if bars is None:
        return np.full(len(data), np.nan)
    return np.sqrt(np.mean(np.square(bars).reshape(2, len(data), -1), axis=(0, 2)))


@contextmanager
def _recorded_warnings() -> Iterator[list[str]]:
    """Collect cpme's warnings, which would otherwise come once a replicate or stay on a worker."""
    texts: list[str] = []
    with _RECORDING, warnings.catch_warnings():
        warnings.simplefilter("always", CpmeWarning)
        show = warnings.showwarning

        def record(message: Warning | str, category: type[Warning], *where: Any) -> None:
            if issubclass(category, CpmeWarning):
                texts.append(str(message))
            else:
                show(message, category, *where)

        warnings.showwarning = record  # type: ignore[assignment]
        yield texts
