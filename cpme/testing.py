"""The exact test of validity, for the author of a score or a basis."""

import warnings
from typing import Any

import numpy as np

from cpme.conformal import p_values
from cpme.conformal.methods import chosen
from cpme.data import Data, Floats
from cpme.errors import CpmeWarning, InputError, name_rows
from cpme.fitting._fit import require_types
from cpme.fitting._knots import wants_knots
from cpme.model import Model
from cpme.options import Options, takes_options

__all__ = ["check_validity"]

_ROUNDING = {"float64": 1e-12, "float32": 1e-5}  # of a sum of weights


@takes_options
def check_validity(model: Model, data: Data, **options: Any) -> Floats:
    """Raise `AssertionError` unless the model treats all the points of `data` alike.

    Each point in turn is the new one, at its own y, and the others train. If reordering the
    points only reorders their scores, at most k of the N p-values are k / N or less, for every k.
    That is the guarantee itself, with no Monte Carlo noise. With weights, the points whose
    p-value is at most alpha hold at most alpha of the weight. Limits train, but take no turn.

    The test takes N calls of `p_values`, so use a few dozen points, and try several tables. It
    cannot see a score that is symmetric but poor. It returns the p-values, NaN for a limit.

    >>> import cpme
    >>> x = np.arange(12.0)
    >>> p = check_validity(cpme.Model(), cpme.Data(x, x + np.sin(7 * x), y_err=0.1))
    >>> np.sort(12 * p).round().astype(int).tolist()
    [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]
    """
    require_types(model, data=data)
    asked, n = Options.of(options), len(data)
    if data.y is None or np.isnan(data.y).any() or n < 3:
        raise InputError("check_validity needs at least 3 points, each with its y.")
    if not chosen(model, asked.method).full or wants_knots(model):
        raise InputError(
            "The exact test is for full conformal prediction with fixed knots; the rest hold only "
            'on average over a random split, or at twice the miss rate. Use method="refit": a '
            "score that passes with it is valid with the other methods too."
        )
    turns = np.arange(n) if data.limit is None else np.flatnonzero(data.limit == 0)
    p = np.full(n, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CpmeWarning)  # a failed fit must leave validity alone
        for i in turns:
            p[i] = p_values(model, data[np.arange(n) != i], data[i], data.y[i], **options)[0, 0]

    weight = np.ones(n) if data.weight is None else data.weight
    grouped = asked.by_region and data.group is not None
    groups = data.group if grouped and data.group is not None else np.zeros(n)
    for label in dict.fromkeys(groups):
        mine = np.array([each == label for each in groups])
        _require_uniform(np.where(mine, p, np.nan), weight * mine, _ROUNDING[asked.precision])
    return p


def _require_uniform(p: Floats, weight: Floats, rounding: float) -> None:
    """The weight of the p-values up to any level must be at most that share of all the weight."""
    order = np.argsort(p)
    share = np.cumsum(weight[order]) / (weight.sum() or 1)
    if (excess := share - p[order] > rounding).any():
        level = p[order][excess.argmax()]
        rows = np.flatnonzero(p <= level)
        raise AssertionError(
            f"Coverage is not guaranteed: {name_rows(rows)} (counting from 0) have p-values of "
            f"{level:.4g} or less, but make up {weight[rows].sum() / weight.sum():.4g} of the "
            "points. The scores depend on the order of the rows, on rows that `keep` hides, or on "
            "something learned from the training rows alone."
        )
