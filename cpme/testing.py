"""The exact test of validity, for the author of a score or a basis."""

import warnings
from typing import Any

import numpy as np

from cpme.conformal import p_values
from cpme.conformal._planning import ranked_with
from cpme.conformal.methods import chosen
from cpme.data import Data, Floats
from cpme.data._concerns import already_judged
from cpme.data._objects import object_numbers, representatives
from cpme.errors import CpmeWarning, InputError, name_rows
from cpme.fitting._fit import require_types
from cpme.model import AnyModel
from cpme.options import Options, takes_options

__all__ = ["check_validity"]

_ROUNDING = {"float64": 1e-12, "float32": 1e-5}  # of a sum of weights


@takes_options
def check_validity(model: AnyModel, data: Data, **options: Any) -> Floats:
    """Raise `AssertionError` unless the model treats all the points of `data` alike.

    Each point in turn is the new one, at its own y, and the others train. If reordering the
    points only reorders their scores, at most k of the N p-values are k / N or less, for every k.
    That is the guarantee itself, with no Monte Carlo noise. With weights, the points whose
    p-value is at most alpha hold at most alpha of the weight. With `object_id` the objects take
    turns, each at the row that `seed` picks. Limits train but take no turn, and nor do the rows
    that are set aside, as by `method="split"` or `knots="auto"`.

    The test takes N calls of `p_values`, so use a few dozen points, and try several tables. It
    cannot see a score that is symmetric but poor. It returns the p-values, NaN where a row had
    no turn.

    >>> import cpme
    >>> x = np.arange(12.0)
    >>> p = check_validity(cpme.Model(), cpme.Data(x, x + np.sin(7 * x), y_err=0.1))
    >>> np.sort(12 * p).round().astype(int).tolist()
    [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]
    """
    require_types(model, data=data)
    asked, numbers = Options.of(options), object_numbers(data)
    picked = representatives(data, asked.seed)
    if data.y is None or np.isnan(data.y).any() or len(picked) < 3:
        raise InputError("check_validity needs at least 3 points or objects, each with its y.")
    method = chosen(model, asked.method)
    if method.fits_all and not method.full:
        raise InputError(
            f"{method.name} is proved only for twice the miss rate, so the exact test is not for "
            'it. Use method="refit": a score that passes with that is valid with every method.'
        )
    y, single = data.y, data[picked]
    seen = np.ones(len(single), bool) if single.limit is None else single.limit == 0
    weight = np.ones(len(single)) if single.weight is None else single.weight

    def tables(last: int, turn: int) -> tuple[Data, Data]:
        """Object `last` takes the place of `turn`, so the same places are set aside each time."""
        place = np.where(numbers == last, turn, numbers)
        rows = np.argsort(place, kind="stable")
        return data[rows[numbers[rows] != turn]], single[turn]

    p, waiting = np.full(len(data), np.nan), seen.copy()
    with warnings.catch_warnings(), already_judged():
        warnings.simplefilter("ignore", CpmeWarning)  # a failed fit must leave validity alone
        while waiting.any():
            last = int(np.flatnonzero(waiting)[-1])
            peers, aside = ranked_with(model, *tables(last, last), asked)
            among = np.insert(peers, last, True)
            found = np.full(len(data), np.nan)
            for turn in np.flatnonzero(among & seen).tolist():
                row = picked[turn]
                p[row] = found[row] = p_values(model, *tables(last, turn), y[row], **options).item()
            share = np.bincount(picked, weight * among, len(data)).astype(float)
            _require_uniform(found, share, _ROUNDING[asked.precision])
            waiting &= ~among & ~np.insert(aside, last, False)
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
