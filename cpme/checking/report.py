"""The result of a check: its tables and its verdict."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cpme.checking.measures import chance_of_so_few
from cpme.variables import Variable

if TYPE_CHECKING:
    from cpme.data import Data

_FALSE_ALARM = 0.025  # the lower tail of a 95% band
_ABOUT_EQUAL = 0.03
_SUBSETS_NAMED = 4
_BY_REGION = "by_region=True guarantees the coverage of each region or group."
_CURES = {
    "region": _BY_REGION,
    "group": _BY_REGION,
    "range": "Knots there, with by_region=True, would guarantee the coverage between them.",
    "error bar": "Groups by size of error bar, with by_region=True, would guarantee each group's.",
}


@dataclass(frozen=True, eq=False)
class CheckReport:
    """What cross-validation found. Print it for the table and the verdict.

    `table` has a row for all points and one for each subset, `points` one for each point in
    each repeat, and `calibration` one for each of 99 confidences. Columns that start with
    `baseline_` are those of conformal least squares that ignores the errors. Widths and
    scores are in the units in which y was fitted.
    """

    confidence: float
    table: pd.DataFrame = field(repr=False)
    points: pd.DataFrame = field(repr=False)
    calibration: pd.DataFrame = field(repr=False)
    data: Data = field(repr=False)
    variables: tuple[Variable, ...] = field(repr=False)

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
        """Standard error of `score_ratio` over the points."""
        scores = self.points.groupby("point")[["interval_score", "baseline_interval_score"]].mean()
        ours, theirs = scores.to_numpy().T
        with np.errstate(divide="ignore", invalid="ignore"):
            spread = np.std(ours - self.score_ratio * theirs, ddof=1)
            return float(spread / theirs.mean() / np.sqrt(len(ours)))

    @property
    def passed(self) -> bool:
        """Whether every set is bounded and no coverage is lower than chance explains."""
        return not (self._short().any() or self._unbounded())

    @property
    def verdict(self) -> str:
        """The finding in plain words, a paragraph to a line."""
        return "\n".join(filter(None, [self._on_trust(), self._on_width(), _LIMIT]))

    def summary(self) -> pd.DataFrame:
        """`table`, shortened and rounded for reading."""

        def pair(name: str, form: str) -> list[str]:
            both = self.table[[name, f"baseline_{name}"]].to_numpy()
            return [f"{ours:{form}} ({theirs:{form}})" for ours, theirs in both]

        bands = self.table[["band_low", "band_high"]].to_numpy()
        return pd.DataFrame(
            {
                "subset": self.table["subset"],
                "n": self.table["n"],
                "coverage": pair("coverage", ".3f"),
                "chance": [f"{low:.3f}-{high:.3f}" for low, high in bands],
                "": self.table["status"].replace("ok", ""),
                "width": pair("width", ".3g"),
                "score": pair("interval_score", ".3g"),
            }
        )

    def __str__(self) -> str:
        paragraphs = [textwrap.fill(line, 100) for line in [KEY, *self.verdict.splitlines()]]
        return "\n\n".join([self.summary().to_string(index=False), *paragraphs])

    def _short(self) -> np.ndarray:
        """Rows of the table that fall short, allowing for the number of subsets looked at."""
        n = self.table["n"].to_numpy()
        chance = chance_of_so_few(self.table["coverage"] * n, n, self.confidence)
        looks = np.where(self.table["kind"] == "all", 1, max(len(n) - 1, 1))
        return chance < _FALSE_ALARM / looks

    def _unbounded(self) -> float:
        return float(np.isinf(self.points["width"]).mean())

    def _on_trust(self) -> str:
        short, asked = self._short(), f"{100 * self.confidence:g}%"
        held = f"they held {self.coverage:.1%} of the held-out points, for {asked} asked"
        if short[0]:
            return f"Do not trust these sets: {held}, which is fewer than chance explains."
        if self._unbounded():
            notes = self.points.loc[np.isinf(self.points["width"]), "note"]
            return (
                f"These sets are valid, but some say little: {held}, and "
                f"{100 * self._unbounded():.3g}% of them are unbounded. "
                f"Their commonest note: {notes.mode().iloc[0].rstrip('.')}."
            )
        if short.any():
            worst = self.table[short].sort_values("coverage")
            places = [f"{row.coverage:.1%} for {row.subset}" for row in worst.itertuples()]
            if len(places) > _SUBSETS_NAMED:
                places[_SUBSETS_NAMED:] = [f"too few in {len(places) - _SUBSETS_NAMED} more"]
            cures = " ".join(dict.fromkeys(_CURES[kind] for kind in worst["kind"]))
            return (
                f"Trust these sets on average, but not everywhere: {held}, "
                f"but only {', '.join(places)}. {cures}"
            )
        text = f"Trust these sets: {held}, and no subset falls short by more than chance explains"
        if (self.table["status"] == "low").any():
            text += f" (among {len(short) - 1} subsets, a mark of 'low' can be chance)"
        if len(self.data) < 100:
            text += f". With {len(self.data)} points, though, only a large shortfall would show"
        return f"{text}."

    def _on_width(self) -> str:
        ratio = self.score_ratio
        rounding = 1e-12 * self.points["y"].abs().max()  # all that a perfect fit leaves
        if not np.isfinite(ratio) or self.table["baseline_interval_score"].iloc[0] <= rounding:
            return ""
        error = self.score_ratio_error
        text = f"Their interval score is {ratio:.2f} +/- {error:.2f} "
        text += "times that of ignoring the errors: "
        if abs(ratio - 1) <= max(_ABOUT_EQUAL, 2 * error):
            return text + "no clear difference."
        if ratio > 1:
            return text + "worse. Check the error bars and their units, or try fewer knots."
        return text + "better."


KEY = (
    "In brackets: conformal least squares that ignores the errors. Chance: the range in which "
    "95% of such coverages would fall. Score: mean interval score, smaller is better."
)
_LIMIT = (
    "This holds for the observed y of new points drawn like these, error bars included. "
    "Cross-validation cannot tell whether yours are."
)
