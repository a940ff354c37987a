"""What a study records about each test point: its p-value, or its whole prediction set."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

import cpme
from cpme.errors import CpmeWarning, InputError, checked_confidence, whole_number
from cpme.options import OPTIONS, Options
from cpme.studies import checks
from cpme.studies.plug_in import gaussian_plug_in
from cpme.studies.scenarios import Replicate

if TYPE_CHECKING:
    from cpme.model import AnyModel

Columns = dict[str, np.ndarray]
"""Arrays of one value for each (replicate, test point)."""

# Python's warning filters belong to the process, so threads of a worker take turns.
_RECORDING = threading.RLock()


@dataclass(frozen=True)
class _Measure(Options):
    name: str
    model: AnyModel
    replicates: int | None = field(default=None, kw_only=True)

    kind: ClassVar[str]
    blank: ClassVar[dict[str, Any]]
    """The columns, and what they hold for a replicate that the model refuses."""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A measure's first argument is its name, not {self.name!r}.")
        from cpme.model import AnyModel

        if not isinstance(self.model, AnyModel):
            raise InputError(
                f"The measure {self.name!r} needs a cpme.Model, Mixture, Learner or Auto, not "
                f"{self.model!r}."
            )
        super().__post_init__()
        self._refuse(("device",), "Give it to the run.")
        self._refuse(("precision",), "Give it to the study.")
        self._method()
        if self.replicates is not None:
            object.__setattr__(
                self, "replicates", whole_number("replicates", self.replicates, least=1)
            )

    def _method(self) -> Any:
        from cpme.conformal.methods import chosen

        return chosen(self.model, self.method)

    def _refuse(self, options: Collection[str], cure: str) -> None:
        if given := [name for name in self.changed() if name in options]:
            raise InputError(f"The measure {self.name!r} takes no {given[0]}. {cure}")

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
            row |= {"length": np.nan} if self.kind == "sets" and self.tails == "shortest" else {}
            return {name: np.full((1, len(draw.test.data)), v) for name, v in row.items()}


@dataclass(frozen=True)
class PValues(_Measure):
    """Record each test point's p-value at its own y, marginal and region-wise.

    That gives coverage at every level, at a small part of the cost of building sets.

    Args:
        name: what the results call this measure.
        model: as in `cpme.p_values`.
        replicates: use only so many of the study's replicates, the first ones.

    Further keywords are options of `cpme.p_values`. With fixed knots and a full conformal method,
    the replicates are computed in one batch, which is far faster.
    """

    kind = "p_values"
    blank: ClassVar = {
        "p": np.nan,
        "p_by_region": np.nan,
        "region": 0,
        "failed": 0,
        "unconverged": 0,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        self._refuse(("by_region",), "It records both marginal and region-wise p-values.")
        self._refuse(("target", "resolution"), "That is an option of sets.")

    @property
    def _batched(self) -> bool:
        from cpme.fitting._knots import wants_knots

        return self._method().full and not wants_knots(self.model.outline())

    def evaluate(self, draws: Sequence[Replicate], **options: Any) -> Columns:
        """Measure some replicates, if possible in one batch on the device."""
        with suppress(InputError):  # which replicate was refused is found below
            if self._batched:
                return self._in_one_batch(draws, **options)
        return self._one_by_one(draws, **options)

    def _measure(self, draws: Sequence[Replicate], **options: Any) -> Columns:
        from cpme.conformal._lesson import frame_for

        if self._batched:
            return self._in_one_batch(draws, **options)
        train, new = draws[0].train.data, draws[0].test.uncensored
        arguments = self.model, train, new, new.measured_y()[:, None]
        regions = [frame_for(self.model, train, new).region(data) for data in (new, train)]
        with _recorded_warnings() as warned:
            p = by_region = cpme.p_values(*arguments, **options | self.changed())
            if train.group is not None or np.ptp(np.concatenate(regions)):
                by_region = cpme.p_values(*arguments, by_region=True, **options | self.changed())
        row: dict[str, Any] = self.blank | {
            "p": p[:, 0],
            "p_by_region": by_region[:, 0],
            "region": regions[0] + 1,
        }
        row |= {"refused": False, "note": " ".join(dict.fromkeys(warned))}
        return {name: np.broadcast_to(values, (1, len(new))) for name, values in row.items()}

    def _in_one_batch(self, draws: Sequence[Replicate], **options: Any) -> Columns:
        from cpme.conformal import replicated_p_values

        trains, tests = [d.train.data for d in draws], [d.test.uncensored for d in draws]
        found = replicated_p_values(self.model.outline(), trains, tests, **options | self.changed())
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
        confidence: as in `cpme.predict`.
        predictor: "conformal" (`cpme.predict`), "least_squares" (conformal on least-squares
            residuals, blind to error bars), "plug_in" (`gaussian_plug_in`), or a function
            `(model, train, new, confidence)` that returns `(lower, upper)` or `PredictionSets`.

    Further keywords are options of `cpme.predict`. A set is judged against the observed y, which
    for a limit is the value behind it, or with `target="true"` against the true y.
    """

    confidence: float = 0.9
    predictor: str | Callable[..., Any] = "conformal"

    kind = "sets"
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
        object.__setattr__(self, "confidence", checked_confidence(self.confidence))
        if not callable(self.predictor):
            checks.choice("predictor", self.predictor, ("conformal", "least_squares", "plug_in"))
        if self.predictor != "conformal":
            every = [option.name for option in OPTIONS]
            self._refuse(every, "That is an option of the conformal predictor: remove it.")

    def evaluate(self, draws: Sequence[Replicate], **options: Any) -> Columns:
        """Measure some replicates; the test points of each are one batch on the device."""
        return self._one_by_one(draws, **options)

    def _measure(self, draws: Sequence[Replicate], **options: Any) -> Columns:
        ((train, test),) = draws
        seen, m = test.uncensored, len(test.data)
        new, y = seen.replace(y=None), test.y_true if self.target == "true" else seen.y
        if y is None:
            raise InputError('For target="true", the generator must return a Sample with y_true.')
        with _recorded_warnings() as warned:
            sets = self._predict(train.data, new, **options)
        if not isinstance(sets, cpme.PredictionSets):
            sets = _Intervals.of(sets, m, self.confidence)
        truth = np.full(m, np.nan) if test.y_true is None else sets.contains(test.y_true)
        row = {
            "lower": sets.lower,
            "upper": sets.upper,
            "pieces": [len(pieces) for pieces in sets.pieces],
            "covers": sets.contains(y),
            "covers_true": truth.astype(float),
            "interval_score": sets.interval_score(y),
            "error_bar": _error_bar(seen),
            "refused": np.zeros(m, bool),
            "note": list(getattr(sets, "notes", [""] * m)),
            "warning": [" ".join(warned)] * m,
        }
        if self.tails == "shortest":
            row["length"] = sets.length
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
        return cpme.predict(self.model, train, new, self.confidence, **options | self.changed())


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
        from cpme.conformal.quality import interval_score

        return interval_score(self.lower, self.upper, y, self.confidence)


def _error_bar(data: cpme.Data) -> np.ndarray:
    """The root mean square of a point's y bars or, if the data have none, of its x bars.

    It is NaN for a point that has none of them.
    """
    bars = data.y_err if data.y_err is not None else data.x_err
    if bars is None:
        return np.full(len(data), np.nan)
    squares = np.ma.masked_invalid(np.square(bars).reshape(2, len(data), -1))
    return np.sqrt(squares.mean(axis=(0, 2)).filled(np.nan))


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
