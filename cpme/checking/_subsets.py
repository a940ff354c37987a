"""The subsets of the points in which coverage is looked at."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpme.bases import Categorical, plain
from cpme.data import Data
from cpme.model import Model, bases_for, region_covariates
from cpme.variables import Variable, bar_sizes


class Subset(NamedTuple):
    """Some of the points, by name."""

    kind: str  # all, region, range, level, group or error bar
    name: str
    members: np.ndarray


def subsets(model: Model, data: Data, variables: Sequence[Variable]) -> Iterator[Subset]:
    """All points; each region (without fixed knots, each third of x); each group; each third
    by size of error bar. None depends on y itself, whose extremes are meant to be missed."""
    assert data.y is not None
    *covariates, response = variables
    yield Subset("all", "all points", np.ones(len(data), dtype=bool))

    d = len(covariates)
    for j, (basis, variable) in enumerate(zip(bases_for(model, d), covariates, strict=True)):
        x, ranked = data.covariates[:, j], j in region_covariates(model, d)
        if isinstance(plain(basis), Categorical):
            yield from _levels("region" if ranked else "level", variable, x, data.levels[j])
        elif isinstance(basis.knots, str) or not len(basis.knots):
            yield from _between("range", variable, x, _thirds(x))
        else:
            knots = np.asarray(basis.knots, dtype=float)
            yield from _between("region" if ranked else "range", variable, x, knots)

    if data.group is not None:
        codes, labels = pd.factorize(data.group, use_na_sentinel=False)
        for code in sorted(range(len(labels)), key=lambda code: _in_order(labels[code])):
            yield Subset("group", f"group {labels[code]}", codes == code)

    bars = list(bar_sizes(data.x_err, data.covariates).T)
    if data.limit is None:  # otherwise the y bar, or its absence, gives away the outcome
        bars.append(bar_sizes(data.y_err, data.y))
    for variable, bar in zip([*covariates, response], bars, strict=False):
        name = f"{variable.name} error{' (dex)' if variable.log else ''}"
        yield from _between("error bar", Variable(name), bar, _thirds(bar))


def _in_order(label: object) -> tuple[bool, Any]:
    """Numbers by value, and then everything else as text."""
    return (False, label) if isinstance(label, Real) else (True, str(label))


def _levels(
    kind: str, variable: Variable, x: np.ndarray, labels: Sequence[object] | None
) -> Iterator[Subset]:
    for value in np.unique(x[~np.isnan(x)]):
        label = f"{value:g}" if labels is None else labels[int(value)]
        yield Subset(kind, f"{variable.name} = {label}", x == value)
    if np.isnan(x).any():
        yield Subset(kind, f"{variable.name} missing", np.isnan(x))


def _thirds(values: np.ndarray) -> np.ndarray:
    """Up to two cuts; tied values are never parted, nor those that differ only by rounding."""
    values = values[~np.isnan(values)]
    if not len(values) or np.ptp(values) <= 1e-12 * np.abs(values).max():
        return np.empty(0)
    cuts = np.unique(np.quantile(values, [1 / 3, 2 / 3], method="inverted_cdf"))
    if cuts[0] == values.max():
        return values[values < cuts[0]].max(keepdims=True)
    return cuts[cuts < values.max()]


def _between(
    kind: str, variable: Variable, values: np.ndarray, cuts: np.ndarray
) -> Iterator[Subset]:
    missing = np.isnan(values)
    if len(cuts):
        place = np.where(missing, -1, np.searchsorted(cuts, values, side="left"))
        for index, name in enumerate(_names(variable, cuts)):
            if np.any(place == index):
                yield Subset(kind, name, place == index)
    if missing.any() and not missing.all():
        if not len(cuts):
            yield Subset(kind, f"{variable.name} given", ~missing)
        yield Subset(kind, f"{variable.name} missing", missing)


def _names(variable: Variable, cuts: np.ndarray) -> list[str]:
    for digits in range(4, 18):
        shown = [f"{cut:.{digits}g}" for cut in variable.restore(cuts)]
        if len(set(shown)) == len(shown):
            break
    inner = [f"{variable.name} {a} to {b}" for a, b in pairwise(shown)]
    return [f"{variable.name} <= {shown[0]}", *inner, f"{variable.name} > {shown[-1]}"]
