"""The subsets of the points in which coverage is looked at."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpme.data import Data
from cpme.model import Model, bases_for
from cpme.variables import Variable, bar_sizes


class Subset(NamedTuple):
    kind: str  # all, region, range, group or error bar
    name: str
    members: np.ndarray


def subsets(model: Model, data: Data, variables: Sequence[Variable]) -> Iterator[Subset]:
    """All points; each region (without fixed knots, each third of x); each group; each third
    by size of error bar. None depends on y itself, whose extremes are meant to be missed."""
    assert data.y is not None
    *covariates, response = variables
    yield Subset("all", "all points", np.ones(len(data), dtype=bool))

    bases = bases_for(model, len(covariates))
    for basis, variable, x in zip(bases, covariates, data.covariates.T, strict=True):
        fixed = not isinstance(basis.knots, str) and len(basis.knots) > 0
        cuts = np.asarray(basis.knots, dtype=float) if fixed else _thirds(x)
        yield from _between("region" if fixed else "range", variable, x, cuts)

    if data.group is not None:
        for label in np.unique(data.group):
            yield Subset("group", f"group {label}", data.group == label)

    bars = [*bar_sizes(data.x_err, data.covariates).T, bar_sizes(data.y_err, data.y)]
    for variable, bar in zip([*covariates, response], bars, strict=True):
        name = f"{variable.name} error{' (dex)' if variable.log else ''}"
        yield from _between("error bar", Variable(name), bar, _thirds(bar))


def _thirds(values: np.ndarray) -> np.ndarray:
    """Up to two cuts; tied values are never parted, nor those that differ only by rounding."""
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        return np.empty(0)
    cuts = np.unique(np.quantile(values, [1 / 3, 2 / 3], method="inverted_cdf"))
    if cuts[0] == values.max():
        return values[values < cuts[0]].max(keepdims=True)
    return cuts[cuts < values.max()]


def _between(
    kind: str, variable: Variable, values: np.ndarray, cuts: np.ndarray
) -> Iterator[Subset]:
    if not len(cuts):
        return
    for digits in range(4, 18):
        shown = [f"{cut:.{digits}g}" for cut in variable.restore(cuts)]
        if len(set(shown)) == len(shown):
            break
    names = [f"{variable.name} <= {shown[0]}"]
    names += [f"{variable.name} {a} to {b}" for a, b in pairwise(shown)]
    names += [f"{variable.name} > {shown[-1]}"]
    place = np.searchsorted(cuts, values, side="left")
    for index, name in enumerate(names):
        if np.any(place == index):
            yield Subset(kind, name, place == index)
