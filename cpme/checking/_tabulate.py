"""From the held-out points to the tables of a report. Every mean is weighted, if the rows are."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cpme.checking._measures import binomial_band, effective_size
from cpme.checking._subsets import Subset
from cpme.conformal import accepts

_LEVELS = np.arange(1, 100) / 100


def weights_of(points: pd.DataFrame) -> np.ndarray:
    """The weight of each row of a report's `points`. An object's rows share one point's weight."""
    weight = points["weight"].to_numpy() if "weight" in points else np.ones(len(points))
    return weight / points["object_rows"].to_numpy() if "object" in points else weight


def objects_of(points: pd.DataFrame) -> np.ndarray:
    """The number of each row's object. Chance acts on objects, and not on rows."""
    return points["object" if "object" in points else "point"].to_numpy()


def mean_of(points: pd.DataFrame, column: str) -> float:
    """A row of weight 0 does not count, even if its set is unbounded."""
    weight = weights_of(points)
    return float(np.average(points[column].to_numpy()[weight > 0], weights=weight[weight > 0]))


def ratio_of_means(points: pd.DataFrame, above: str, below: str) -> tuple[float, float]:
    """The mean of one column over that of another, and its standard error over the objects."""
    points = points[weights_of(points) > 0]
    weighted = points[[above, below]].mul(weights_of(points), axis=0)
    ours, theirs = weighted.groupby(objects_of(points)).sum().to_numpy().T
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio, n = ours.sum() / theirs.sum(), np.float64(len(ours))
        terms = ours - ratio * theirs
        return float(ratio), float(np.sqrt(terms @ terms * n / (n - 1)) / theirs.sum())


def size_of(points: pd.DataFrame) -> int:
    """Repeats reuse the same points, so they do not narrow a band."""
    return effective_size(np.bincount(objects_of(points), weights_of(points)))


def _size(points: pd.DataFrame) -> int:
    """How many independent points would give a coverage that varies as much by chance.

    Where a fold ranks only a few of its rows, all its sets share the luck of those.
    """
    if "ranked" not in points:
        return size_of(points)
    folds = len(points[["repeat", "fold"]].drop_duplicates())
    shared = np.mean(1 / np.maximum(points["ranked"], 1)) / folds
    return max(1, round(1 / (1 / size_of(points) + shared)))


def coverage_table(
    points: pd.DataFrame, subsets: Iterable[Subset], confidence: float
) -> pd.DataFrame:
    """A row for each subset."""
    rows = []
    for kind, name, members in subsets:
        chosen = points[members[points["point"]]]
        if not weights_of(chosen).any():
            continue
        row: dict[str, object] = {"kind": kind, "subset": name, "n": int(members.sum())}
        if {"weight", "object", "ranked"} & set(points):
            row["n_effective"] = _size(chosen)
        row["coverage"] = least = most = mean_of(chosen, "covered")
        if "limit" in points:
            least, most = mean_of(chosen, "surely_covered"), 1 - mean_of(chosen, "surely_missed")
            limits = chosen.loc[chosen["limit"] != 0, "point"].nunique()
            row |= {"limits": limits, "coverage_least": least, "coverage_most": most}
        low, high = binomial_band(_size(chosen), confidence)
        status = "low" if most < low - 1e-12 else "high" if least > high + 1e-12 else "ok"
        row |= {"band_low": low, "band_high": high, "status": status}
        sizes = ["width", "length", "pieces", "interval_score"]
        row |= {name: mean_of(chosen, name) for name in sizes if name in points}
        row["baseline_coverage"] = mean_of(chosen, "baseline_covered")
        row |= {n: mean_of(chosen, n) for n in ("baseline_width", "baseline_interval_score")}
        rows.append(row)
    return pd.DataFrame(rows)


def calibration_table(points: pd.DataFrame, hidden_p_values: np.ndarray) -> pd.DataFrame:
    """A row for each confidence. `hidden_p_values` has a row for each limit among `points`."""
    p, weight = points["p_value"].to_numpy(), weights_of(points)
    limits = np.isnan(p)

    def coverage(level: float, inferred: bool) -> float:
        covered = accepts(p, level).astype(float)
        covered[limits] = accepts(hidden_p_values, level).mean(axis=1) if inferred else 1
        return float(np.average(covered, weights=weight))

    table = {"confidence": _LEVELS, "coverage": [coverage(level, True) for level in _LEVELS]}
    if "limit" in points:
        table["coverage_most"] = [coverage(level, False) for level in _LEVELS]
    low, high = binomial_band(_size(points), _LEVELS)
    return pd.DataFrame({**table, "band_low": low, "band_high": high})
