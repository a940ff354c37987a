"""Prediction sets: unions of closed intervals, possibly empty or unbounded."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cpme._backend.executor import Index
from cpme._backend.policy import Route
from cpme._util.wording import either
from cpme.conformal import quality
from cpme.conformal._levels import Levels
from cpme.conformal._notes import Circumstances, Note, words
from cpme.data import Floats
from cpme.data._arrays import in_unit
from cpme.errors import InputError
from cpme.options import Options

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class PredictionSets:
    """One set for the observed y of each new point.

    With a sequence of confidences, whatever depends on the confidence gains a last axis.

    Attributes:
        estimate: (n,) the mean fitted to the training points.
        region: (n,) the 0-based region of each observed x.
        confidence: as it was asked for.
        model: the model, with any learned knots filled in; for `Auto`, the one that it chose.
        options: those that the sets were made with.
        effective_size: (n,) how many training points, or objects, each was ranked among; with
            weights, (sum of weights)^2 / (sum of their squares).
        routes: each pair of a `backend` and a `short_cut` that found some of the sets.
    """

    estimate: Floats
    region: NDArray[np.int32]
    confidence: Any
    model: Any
    options: Options
    effective_size: Floats
    routes: tuple[Route, ...]
    _owner: Index  # for each piece, in order: point * levels + level
    _ends: Floats  # (pieces, 2)
    _codes: NDArray[np.int64]  # (n, levels)
    _ranked: NDArray[np.int_]  # (n,) the fewest peers that a point had
    _noun: str = "training points"  # what was ranked
    _unit: str | None = None
    _worded: dict[str, Any] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.estimate)

    def __repr__(self) -> str:
        return f"<PredictionSets: {len(self)} at confidence {self.confidence}>\n{self.to_frame()}"

    @property
    def _shape(self) -> tuple[int, ...]:
        return (len(self), *np.shape(self.confidence))

    @cached_property
    def _counts(self) -> NDArray[np.intp]:
        return np.bincount(self._owner, minlength=int(np.prod(self._shape)))

    @cached_property
    def codes(self) -> NDArray[np.object_]:
        """For each set, a `Note` that flags whatever is unusual about it."""
        distinct, which = np.unique(self._codes, return_inverse=True)
        flags = np.fromiter((Note(int(code)) for code in distinct), object, len(distinct))
        return flags[which].reshape(self._shape)

    @property
    def notes(self) -> NDArray[np.object_]:
        """For each set, its codes in plain words, or ""."""
        reader = either("python", "command")
        if reader not in self._worded:
            levels = Levels.of(self.confidence, self.options.tails)
            point, level = np.nonzero(self._codes)
            cases = zip(
                self._codes[point, level].tolist(),
                self._ranked[point].tolist(),
                level.tolist(),
                strict=True,
            )

            @cache
            def text(code: int, ranked: int, level: int) -> str:
                facts = self._noun, ranked, levels.fewest_peers(level)
                return words(Note(code), Circumstances(self.model, self.options, *facts))

            notes = np.full(self._codes.shape, "", object)
            notes[point, level] = [text(*case) for case in cases]
            self._worded[reader] = notes.reshape(self._shape)
        return self._worded[reader]

    def without(self, codes: Note) -> "PredictionSets":
        """The same sets with some codes, and so their words, left out."""
        return replace(self, _codes=self._codes & ~codes.value)

    def _hull(self, end: int, pick: np.ufunc) -> Floats:
        hull = np.full(len(self._counts), np.nan)
        pick.at(hull, self._owner, self._ends[:, end])
        return hull.reshape(self._shape)

    @cached_property
    def lower(self) -> Floats:
        """The lowest value in each set: -inf if it is unbounded, NaN if it is empty."""
        return self._hull(0, np.fmin)

    @cached_property
    def upper(self) -> Floats:
        """The highest value in each set: inf if it is unbounded, NaN if it is empty."""
        return self._hull(1, np.fmax)

    @property
    def width(self) -> Floats:
        """upper - lower, and 0 for an empty set."""
        return np.where(np.isnan(self.lower), 0.0, self.upper - self.lower)

    @property
    def length(self) -> Floats:
        """The total length of each set's pieces: `width`, less any gaps between them."""
        lengths = np.bincount(self._owner, self._ends[:, 1] - self._ends[:, 0], len(self._counts))
        return lengths.reshape(self._shape).astype(float)

    @cached_property
    def pieces(self) -> list[Any]:
        """For each point a (k, 2) array of intervals, or a list of those over confidences."""
        flat = np.split(self._ends, np.cumsum(self._counts))[:-1]
        if not np.ndim(self.confidence):
            return flat
        levels = len(self.confidence)
        return [flat[start : start + levels] for start in range(0, len(flat), levels)]

    def _per_point(self, y: ArrayLike, most_axes: int) -> Floats:
        values = in_unit(y, self._unit, "y")
        if not values.ndim:
            return np.full(len(self), values)
        if len(values) != len(self) or values.ndim > most_axes:
            raise InputError(
                f"y has shape {values.shape}; give one y for each of {len(self)} sets."
            )
        return values

    def contains(self, y: ArrayLike) -> NDArray[np.bool_]:
        """Whether each set, not just its hull, holds its y: (n,), or (n, m) for m each."""
        values, levels = self._per_point(y, 2), np.size(self.confidence)
        mine = values[self._owner // levels].T
        inside = np.zeros((len(self._counts), *values.shape[1:]), bool)
        hits = (self._ends[:, 0] <= mine) & (mine <= self._ends[:, 1])
        np.logical_or.at(inside, self._owner, hits.T)
        inside = np.moveaxis(inside.reshape(len(self), levels, *values.shape[1:]), 1, -1)
        return inside if np.ndim(self.confidence) else inside[..., 0]

    def interval_score(self, y: ArrayLike) -> Floats:
        """The hull's width plus 2 / (1 - confidence) times the distance of y from it.

        Lower is better. A one-sided set gets the quantile score of its bound. The score is
        infinite for an unbounded set and for an empty one.
        """
        values = self._per_point(y, 1).reshape(-1, *[1] * np.ndim(self.confidence))
        return quality.interval_score(
            self.lower, self.upper, values, self.confidence, self.options.tails
        )

    def transform(self, increasing: Callable[[Floats], Floats]) -> "PredictionSets":
        """The sets for a function of y, such as `lambda y: 10**y` after a fit in log10."""
        with np.errstate(over="ignore"):
            estimate, ends = (np.asarray(increasing(a), float) for a in (self.estimate, self._ends))
        if not (ends[:, 0] <= ends[:, 1]).all():
            raise InputError(
                "transform needs a function that is defined and increasing on the sets."
            )
        return replace(self, estimate=estimate, _ends=ends, _unit=None)

    def to_frame(self) -> "pd.DataFrame":
        """estimate, lower, upper, pieces (a count) and note, indexed by point.

        With several confidences, each point has a row for each, and a `confidence` column.
        Shortest sets also have their `length`, and their pieces as lower_1, upper_1 and so on.
        """
        import pandas as pd

        point = np.repeat(np.arange(len(self)), np.size(self.confidence))
        columns: dict[str, Any] = {"estimate": self.estimate[point]}
        if np.ndim(self.confidence):
            columns["confidence"] = np.tile(self.confidence, len(self))
        columns |= {"lower": self.lower.ravel(), "upper": self.upper.ravel()}
        columns["pieces"] = self._counts
        if self.options.tails == "shortest":
            columns["length"] = self.length.ravel()
            place = (
                np.arange(len(self._owner)) - (np.cumsum(self._counts) - self._counts)[self._owner]
            )
            ends = np.full((max(self._counts.max(initial=0), 1), 2, len(point)), np.nan)
            ends[place, :, self._owner] = self._ends
            for number, (lower, upper) in enumerate(ends, 1):
                columns |= {f"lower_{number}": lower, f"upper_{number}": upper}
        return pd.DataFrame(columns | {"note": self.notes.ravel()}, index=point)
