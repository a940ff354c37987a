"""The sets of every row of a table of new points, whatever each row has or lacks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import cpme
from cpme.checking.measures import interval_score, width
from cpme.cli.flags import Flags
from cpme.cli.messages import as_flags, count, progress_bar, say, warn
from cpme.cli.options import Score
from cpme.cli.rows import Rows, by_name, read_rows
from cpme.cli.training import Training, list_problems
from cpme.errors import InputError
from cpme.tables import Table


@dataclass(frozen=True)
class Results:
    """Sets in the units of the fit, for the rows that could be predicted, in table order."""

    rows: Rows
    problem: np.ndarray  # for each row of the table: why it has no set, or ""
    with_bar: np.ndarray  # for each row of the table
    batches: list[tuple[np.ndarray, "cpme.PredictionSets"]]  # (positions in the table, sets)

    def gather(self, take: Callable[[Any, np.ndarray], Any], fill: Any = np.nan) -> np.ndarray:
        """One value for each row of the table, from `take(sets, positions)`."""
        values = np.full(len(self.problem), fill, dtype=object if fill == "" else float)
        for positions, sets in self.batches:
            values[positions] = take(sets, positions)
        return values

    def observed(self) -> np.ndarray:
        """y in the units of the fit; NaN where the table has none that can be used."""
        y = np.where(self.rows.y_problem == "", self.rows.y, np.nan)
        return np.log10(y) if self.rows.layout.y.variable.log else y

    def covered(self) -> np.ndarray:
        """1 where a set holds its row's y, 0 where it does not, and NaN without either."""
        y = self.observed()
        held = self.gather(lambda sets, at: sets.contains(np.nan_to_num(y[at])))
        return np.where(np.isnan(y), np.nan, held)

    def frame(self) -> pd.DataFrame:
        """The five result columns, in the file's units."""
        restore = self.rows.layout.y.variable.restore
        notes = self.gather(lambda sets, _: [as_flags(note) for note in sets.notes], "")
        notes[self.problem != ""] = "not predicted: " + self.problem[self.problem != ""]
        if self.with_bar.any():  # if no row has a bar, that is said once, on stderr
            for i in np.flatnonzero(~self.with_bar & (self.problem == "")):
                remark = f"no y error bar used: {self.rows.bar_problem[i]}"
                notes[i] = ". ".join(filter(None, [notes[i], remark]))
        pieces = self.gather(lambda sets, _: [len(piece) for piece in sets.pieces])
        return pd.DataFrame(
            {
                "estimate": restore(self.gather(lambda sets, _: sets.estimate)),
                "lower": restore(self.gather(lambda sets, _: sets.lower)),
                "upper": restore(self.gather(lambda sets, _: sets.upper)),
                "pieces": pd.array(pieces, dtype="Int64"),
                "note": notes,
            }
        )


def predict_rows(training: Training, table: Table, flags: Flags) -> Results:
    """Predict the rows that have a y error bar, and then those that have none."""
    rows = _read_new(training, table)
    problem, log_y = rows.x_problem, rows.layout.y.variable.log
    with_bar = np.zeros(len(table), dtype=bool)
    if rows.layout.y.errors:
        with_bar = (problem == "") & (rows.bar_problem == "")
        bare = (problem == "") & ~with_bar
        if bare.any() and flags.score == Score.paper:
            if not with_bar.any():
                raise InputError(
                    f"--score paper needs each new row's y error bar, but in {table.source} "
                    f"{rows.bar_problem[bare][0]}. Use --score pooled, which needs none."
                )
            reason = "--score paper needs a y error bar and " + rows.bar_problem
            problem = np.where(bare, reason, problem)
        elif bare.any():
            say(
                f"{count(int(bare.sum()), 'new row')} without a y error bar: "
                "for these, the scatter stands in for the y errors."
            )
    if reasons := list_problems(table, problem):
        lost = count(int(np.sum(problem != "")), "row")
        warn(f"{lost} of {table.source} cannot be predicted:{reasons}")

    batches, total, before = [], int(np.sum(problem == "")), 0
    with progress_bar("Predicting") as show:
        for bar in (True, False):
            at = np.flatnonzero((problem == "") & (with_bar == bar))
            if not len(at):
                continue

            def progress(done: float, of: float, start: int = before, size: int = len(at)) -> None:
                show(start + size * done / of, total)

            new = rows.data(at, with_y=bar and log_y, with_bar=bar)
            options = {"progress": progress, **flags.options()}
            sets = cpme.predict(training.model, training.data, new, flags.confidence, **options)
            batches.append((at, sets))
            before += len(at)
    return Results(rows, problem, with_bar, batches)


def _read_new(training: Training, table: Table) -> Rows:
    old, layout = training.table, training.layout
    if old.header and table.header:
        layout = by_name(layout, old)
    for known, source in zip(
        [*training.layout.x, training.layout.y], [*layout.x, layout.y], strict=True
    ):
        if not table.has(source.column):
            continue
        units = old.unit(known.column), table.unit(source.column)
        if all(units) and units[0] != units[1]:
            warn(
                f"{source.variable.name} is in {units[0]} in {old.source} but in {units[1]} in "
                f"{table.source}. Nothing is converted."
            )
    for source in layout.x:
        table.index(source.column)
        for column in source.errors:
            try:
                table.index(column)
            except InputError as error:
                raise InputError(
                    f"{error} New rows need x error bars like the training rows'; "
                    "if they have none, leave out --x-err."
                ) from None
    return read_rows(layout, table, training=False)


def summarise(results: Results, flags: Flags) -> None:
    """Say on stderr what was learned, what kinds of set came out, and how they fared."""
    if not results.batches:
        return
    *covariates, response = results.rows.layout.variables
    for j, covariate in enumerate(flags.covariates()):
        if covariate.knots == "auto":
            found = [covariates[j].restore(s.model.bases[j].knots) for _, s in results.batches]
            texts = dict.fromkeys(", ".join(f"{k:.5g}" for k in one) or "none" for one in found)
            also = " (rows with a y error bar); " if len(texts) > 1 else ""
            say(f"Learned knots in {covariates[j].name}: {also.join(texts)}.")

    lower, upper, estimate = (
        results.gather(lambda sets, _, name=name: getattr(sets, name))  # type: ignore[misc]
        for name in ("lower", "upper", "estimate")
    )
    pieces = results.gather(lambda sets, _: [len(piece) for piece in sets.pieces])
    span = width(lower, upper, estimate, flags.tails)
    rows = count(int(np.sum(results.problem == "")), "row")
    say(f"Predicted the observed {response.name} of {rows} at {100 * flags.confidence:g}%.")
    kinds = {"unbounded": np.isinf(span), "empty": pieces == 0, "in several pieces": pieces > 1}
    for kind, which in kinds.items():
        if number := int(which.sum()):
            warn(f"{count(number, 'set')} {'is' if number == 1 else 'are'} {kind}; see the notes.")

    covered = results.covered()
    known = ~np.isnan(covered)
    if known.any():
        y = results.observed()
        scores = interval_score(lower, upper, y, flags.confidence, flags.tails)
        unit = " dex" if response.log else ""
        wide, score = (f"{v[known].mean():#.4g}".rstrip(".") + unit for v in (span, scores))
        say(
            f"Coverage {covered[known].mean():.3f} ({int(covered[known].sum()):,} of "
            f"{known.sum():,}); mean width {wide}; mean interval score {score}."
        )
