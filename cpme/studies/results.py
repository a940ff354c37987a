"""The results of a study: a row for each test point, and the tables that sum them up."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpme.errors import CpmeWarning, InputError
from cpme.studies import checks
from cpme.studies.store import Store
from cpme.studies.study import Chunk

_TERCILES = ("coverage_small_bars", "coverage_medium_bars", "coverage_large_bars")


@dataclass(frozen=True, eq=False)
class Results:
    """What `load` reads: the stored settings, and a table for each kind of measure."""

    config: dict[str, Any]
    p_values: pd.DataFrame
    sets: pd.DataFrame

    def coverage(
        self, levels: Sequence[float] | None = None, paired: bool | None = None
    ) -> pd.DataFrame:
        """The share of test points that marginal and region-wise p-values accept, at each level.

        A row is about all regions or one (counted from 1), and has `n` trials. The study's own
        `levels` and `paired` are the default; other levels are judged on every test point.
        """
        from cpme.conformal import accepts

        if paired is None:
            paired = levels is None and self.config["paired"]
        nominal = np.array(checks.levels(self.config["levels"] if levels is None else levels))
        if paired and any(s["n_test"] != len(nominal) for s in self.config["scenarios"]):
            raise InputError("paired needs as many levels as a replicate has test points.")
        rows = []
        for keys, points in self._groups(self.p_values):
            last = self.p_values["region"][self.p_values["measure"] == keys["measure"]].max()
            judged = (points["point"].to_numpy()[:, None] == np.arange(len(nominal))) | (not paired)
            for by_region, column in ((False, "p"), (True, "p_by_region")):
                covered = accepts(points[column].to_numpy()[:, None], nominal)
                for region in ("all", *map(str, range(1, last + 1))):
                    inside = (points["region"].astype(str) == region) | (region == "all")
                    trials = judged & inside.to_numpy()[:, None]
                    counts = zip(nominal, (covered & trials).sum(0), trials.sum(0), strict=True)
                    rows += [
                        (*keys.values(), by_region, region, level, hits / n if n else np.nan, n)
                        for level, hits, n in counts
                    ]
        columns = [*self._keys, "by_region", "region", "nominal", "coverage", "n"]
        return pd.DataFrame(rows, columns=columns)

    def set_quality(self) -> pd.DataFrame:
        """Coverage, width and interval score of the sets of each measure in each scenario."""
        measures = [m for m in self.config["measures"] if m["kind"] == "sets"]
        confidence = {measure["name"]: measure["confidence"] for measure in measures}
        return pd.DataFrame(
            keys | {"confidence": confidence[keys["measure"]]} | _quality(points)
            for keys, points in self._groups(self.sets)
        )

    @property
    def _keys(self) -> list[str]:
        return ["measure", *self.config["scenarios"][0]["labels"]]

    def _groups(self, table: pd.DataFrame) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
        if len(table):
            kept = table[~table["refused"]]
            for values, points in kept.groupby(self._keys, sort=False, dropna=False):
                yield dict(zip(self._keys, values, strict=True)), points


def load(folder: str | os.PathLike[str], *, partial: bool = False) -> Results:
    """Read a finished study or, with `partial`, as much of one as there is.

    Replicates that the model refused, and fits that failed, are reported as a `CpmeWarning`.
    """
    store = Store.open(folder)
    missing, chunks = set(store.missing()), store.chunks()
    if missing and not partial:
        raise InputError(
            f"The study in {folder} lacks {len(missing)} of its {len(chunks)} chunks. "
            "Wait for its shards, or run it again to finish it."
        )
    frames: dict[str, list[pd.DataFrame]] = {"p_values": [], "sets": []}
    for chunk in sorted(chunks):
        if chunk not in missing:
            frames[store.config["measures"][chunk.measure]["kind"]].append(_frame(store, chunk))
    tables = {
        kind: pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
        for kind, parts in frames.items()
    }
    for kind, table in tables.items():
        if "behind_limit" in table:  # a chunk that has no limits does not store it
            table["behind_limit"] = table.pop("behind_limit").eq(True)
        for trouble in _troubles(kind, table):
            warnings.warn(trouble, CpmeWarning, stacklevel=2)
    return Results(store.config, **tables)


def _frame(store: Store, chunk: Chunk) -> pd.DataFrame:
    columns = store.read(chunk)
    replicate, point = np.indices(columns["refused"].shape)
    return pd.DataFrame(
        {"measure": store.config["measures"][chunk.measure]["name"]}
        | store.config["scenarios"][chunk.scenario]["labels"]
        | {"replicate": chunk.start + replicate.ravel(), "point": point.ravel()}
        | {name: values.ravel() for name, values in columns.items()}
    )


def _troubles(kind: str, table: pd.DataFrame) -> Iterator[str]:
    for name, points in table.groupby("measure", sort=False) if len(table) else ():
        who, firsts = f"The {kind} measure {name!r}", points[points["point"] == 0]
        warned = firsts["warning" if kind == "sets" else "note"][~firsts["refused"]]
        for what, texts in (
            ("leaves out of its tables", firsts["note"][firsts["refused"]]),
            ("has a warning on", warned[warned != ""]),
        ):
            if len(texts):
                share = f"{len(texts):,} of {len(firsts):,} replicates"
                yield f"{who} {what} {share}. The first: {next(iter(texts))}"
        for column, what in (("failed", "failed"), ("unconverged", "did not converge")):
            if column in points and (count := (points[column] > 0).sum()):
                yield (
                    f"{who} has a fit that {what} behind {count:,} of {len(points):,} p-values; "
                    f"see the column {column}. They stay in the tables."
                )


def _quality(points: pd.DataFrame) -> dict[str, float]:
    width = (points["upper"] - points["lower"]).fillna(0.0).to_numpy()
    # The points of a replicate share a training set, so replicates are the independent units.
    scores = np.array(
        [s.to_numpy().mean() for _, s in points.groupby("replicate")["interval_score"]]
    )
    spread = len(scores) > 1 and np.isfinite(scores).all()
    rank = points["error_bar"].rank()  # equal bars stay together
    tercile = np.floor(3 * (rank - 0.5) / len(points))
    quality = {
        "n": len(points),
        "coverage": points["covers"].mean(),
        "coverage_true": points["covers_true"].mean(),
        "median_width": float(np.median(width)),
        "interval_score": scores.mean(),
        "interval_score_se": scores.std(ddof=1) / np.sqrt(len(scores)) if spread else np.nan,
        "unbounded": np.isinf(width).mean(),
        "empty": (points["pieces"] == 0).mean(),
    } | {name: points["covers"][tercile == k].mean() for k, name in enumerate(_TERCILES)}
    if "length" in points:
        quality["median_length"] = np.median(points["length"])
    if "behind_limit" in points:
        hidden = points["behind_limit"]
        quality |= {
            "share_behind_limits": hidden.mean(),
            "coverage_detections": points["covers"][~hidden].mean(),
            "coverage_behind_limits": points["covers"][hidden].mean(),
        }
    return quality
