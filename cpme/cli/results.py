"""The sets of every row of a table of new points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import cpme
from cpme.cli.flags import Flags
from cpme.cli.messages import progress_bar
from cpme.cli.training import TrainingSet
from cpme.tables import TableData


@dataclass(frozen=True)
class TableSets:
    """Sets in the units of the fit, for the rows that could be predicted, in table order."""

    new: TableData
    sets: "cpme.PredictionSets | None"  # None if no row could be
    quantiles: dict[float, np.ndarray]

    @property
    def y(self) -> np.ndarray:
        """For each set, its row's y or limit as fitted, or NaN."""
        return np.full(len(self.new), np.nan) if self.new.y is None else self.new.y

    @property
    def limit(self) -> np.ndarray:
        """For each set, 1 if its row's y is an upper limit, -1 if a lower one, and otherwise 0."""
        return np.zeros(len(self.new), dtype=int) if self.new.limit is None else self.new.limit

    def covered(self) -> np.ndarray:
        """For each set, 1 if it holds its row's y, 0 if not, and NaN unless y is a detection."""
        assert self.sets is not None
        y = np.where(self.limit == 0, self.y, np.nan)
        return np.where(np.isnan(y), np.nan, self.sets.contains(np.nan_to_num(y)))

    def frame(self) -> pd.DataFrame:
        """The result columns for every row of the table, in the training table's units."""
        restore, sets, used = self.new.variables[-1].restore, self.sets, self.new.used
        found: dict[str, Any] = {
            name: restore(getattr(sets, name, [])) for name in ("estimate", "lower", "upper")
        }
        found |= {f"q{level!r}": restore(values) for level, values in self.quantiles.items()}
        found["pieces"] = pd.array([len(piece) for piece in getattr(sets, "pieces", [])], "Int64")
        if sets is not None and sets.options.tails == "shortest":
            pieces = sets.transform(restore).to_frame().filter(regex="^length|_[0-9]+$")
            found |= {name: column.to_numpy() for name, column in pieces.items()}
        notes = np.empty(len(used), dtype=object)
        notes[~used] = [f"not predicted: {reason}" for reason in self.new.left_out["reason"]]
        notes[used] = getattr(sets, "notes", [])
        frame = pd.DataFrame(found, index=np.flatnonzero(used))
        return frame.reindex(range(len(notes))).assign(note=notes)


def predict_rows(
    training: TrainingSet, new: TableData, flags: Flags, levels: tuple[float, ...] = ()
) -> TableSets:
    """The sets, and the quantiles at `levels`."""
    if not len(new):
        return TableSets(new, None, dict.fromkeys(levels, np.zeros(0)))
    problem, options = (training.model, training.data, new), flags.keywords()
    with progress_bar("Predicting") as progress:
        sets = cpme.predict(*problem, flags.confidence, progress=progress, **options)
    if not levels:
        return TableSets(new, sets, {})
    options.pop("tails", None)  # each quantile is a one-sided bound
    with progress_bar("Finding quantiles") as progress:
        values = cpme.distribution(*problem, progress=progress, **options).quantile(levels)
    return TableSets(new, sets, dict(zip(levels, values.T, strict=True)))


def share_rows(train: TableData, new: TableData) -> bool:
    """Whether two tables from one file have a row in common; they may be different sheets."""
    _, here, there = np.intersect1d(train.rows, new.table.rows, return_indices=True)
    first = train.table.frame.to_numpy()[train.used][here]
    second = new.table.frame.to_numpy()[there]
    width = second.shape[1]  # a join adds columns after the file's own
    return first.shape[1] >= width and bool((first[:, :width] == second).all(axis=1).any())
