"""The result of a check: its tables and its verdict."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cpme.checking._lack_of_fit import LackOfFit
from cpme.checking._measures import chance_of_so_few
from cpme.checking._tabulate import ratio_of_means, weights_of
from cpme.checking._verdict import objection, paragraphs
from cpme.model import AnyModel, Model
from cpme.variables import Variable

if TYPE_CHECKING:
    from cpme.checking._rival import Rival
    from cpme.data import Data

_FALSE_ALARM = 0.025  # the lower tail of a 95% band
KEY = (
    "In brackets: conformal least squares that ignores the errors. Chance: the range in which "
    "95% of such coverages would fall. Score: mean interval score, smaller is better."
)


@dataclass(frozen=True, eq=False)
class CheckReport:
    """What cross-validation found. Print it for the table and the verdict.

    `table` has a row for all points and one for each subset, `points` one for each point in
    each repeat, and `calibration` one for each of 99 confidences. Columns that start with
    `baseline_` are those of conformal least squares that ignores the errors. Widths and
    scores are in the units in which y was fitted.

    With limits, coverages and scores are inferred from the fit's tail, and the columns
    `coverage_least` and `coverage_most` hold what the data alone show. `copies` counts the rows
    that repeat another exactly, and `concerns` has a message for each other fault of the table:
    "repeats" (unnamed objects), "bars" (that follow y) or "inverted" (limit flags).

    Shortest sets also have the columns `length` and `pieces`. `chosen` is the model that each fold
    ended up with. If `Auto` would do clearly better, `rival` has the `model` that it chose, the
    `ratio` of its interval score to this one's, and that ratio's `error`.
    """

    confidence: float
    table: pd.DataFrame = field(repr=False)
    points: pd.DataFrame = field(repr=False)
    calibration: pd.DataFrame = field(repr=False)
    data: Data = field(repr=False)
    variables: tuple[Variable, ...] = field(repr=False)
    lack_of_fit: LackOfFit = field(default_factory=LackOfFit, repr=False)
    copies: int = field(default=0, repr=False)
    model: AnyModel = field(default_factory=Model, repr=False)
    concerns: dict[str, str] = field(default_factory=dict, repr=False)
    chosen: tuple[AnyModel, ...] = field(default=(), repr=False)
    rival: Rival | None = field(default=None, repr=False)

    @property
    def coverage(self) -> float:
        """Share of the held-out points that lay in their sets."""
        return float(self.table["coverage"].iloc[0])

    @property
    def score_ratio(self) -> float:
        """Mean interval score over that of ignoring the errors; below 1 is better."""
        ours, theirs = self.table[["interval_score", "baseline_interval_score"]].to_numpy()[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(ours / theirs)

    @property
    def score_ratio_error(self) -> float:
        """Standard error of `score_ratio` over the points, or objects."""
        return ratio_of_means(self.points, "interval_score", "baseline_interval_score")[1]

    @property
    def falls_short(self) -> np.ndarray:
        """Which rows of `table` surely cover too few, allowing for the number of subsets."""
        n = self.table.get("n_effective", self.table["n"]).to_numpy()
        coverage = self.table.get("coverage_most", self.table["coverage"])
        looks = np.where(self.table["kind"] == "all", 1, max(len(n) - 1, 1))
        return chance_of_so_few(coverage * n, n, self.confidence) < _FALSE_ALARM / looks

    @property
    def unbounded(self) -> float:
        """Share of the sets that lack an end that was asked for."""
        return float(np.average(np.isinf(self.points["width"]), weights=weights_of(self.points)))

    @property
    def passed(self) -> bool:
        """Whether every set is bounded, no coverage is lower than chance explains, the mean fits,
        and nothing about the table makes those figures meaningless."""
        faults = self.falls_short.any(), self.unbounded, self.lack_of_fit.found, objection(self)
        return not any(faults)

    @property
    def verdict(self) -> str:
        """The finding in plain words, a paragraph to a line."""
        return "\n".join(paragraphs(self))

    def summary(self) -> pd.DataFrame:
        """`table`, shortened and rounded for reading."""

        def pair(name: str, form: str, baseline: str = "") -> list[str]:
            both = self.table[[name, f"baseline_{baseline or name}"]].to_numpy()
            return [f"{ours:{form}} ({theirs:{form}})" for ours, theirs in both]

        def span(low: str, high: str) -> list[str]:
            return [f"{a:.3f}-{b:.3f}" for a, b in self.table[[low, high]].to_numpy()]

        counts = self.table.filter(["subset", "n", "n_effective", "limits"])
        coverage = {"coverage": pair("coverage", ".3f")}
        if "limits" in self.table:
            observed = span("coverage_least", "coverage_most")
            coverage = {"observed": observed, "inferred": coverage["coverage"]}
        sizes = {"width": pair("width", ".3g")}
        if "length" in self.table:
            pieces = [f"{mean:.2f}" for mean in self.table["pieces"]]
            sizes = {"length": pair("length", ".3g", "width"), "pieces": pieces}
        return counts.assign(
            **coverage,
            chance=span("band_low", "band_high"),
            **{"": self.table["status"].replace("ok", "")},
            **sizes,
            score=pair("interval_score", ".3g"),
        )

    def __str__(self) -> str:
        filled = [textwrap.fill(line, 100) for line in [KEY, *self.verdict.splitlines()]]
        return "\n\n".join([self.summary().to_string(index=False), *filled])
