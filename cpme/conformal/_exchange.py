"""The one policy for missing error bars. It keeps a new point exchangeable with the others.

No row is ever dropped. For each kind of bar (that of one x, that of y, one correlation):

1. If the new points have no such bar at all, it is set aside for everyone.
2. Otherwise "no bar" is a property of a row like any other, and the score may give such rows a
   variance of their own.
3. But one row alone cannot teach that. If just one of the n + 1 points has the bar, or just one
   lacks it, it is set aside too.

Rule 3 would let one blank cell cost a long table all its bars. So if the lone gap is among many
training rows, the bars stay and that row counts as stranger than any candidate. That costs one
rank, and leaves room for whatever rank the row would have had as the new point.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpme._backend.executor import Index
from cpme._util.wording import spell
from cpme.conformal._notes import Note
from cpme.data import Data
from cpme.errors import InputError
from cpme.scores import Score

Flags = NDArray[np.bool_]
_MANY_ROWS = 100
_BEYOND_CHANCE = 1e-3


class Reading(NamedTuple):
    """Some of the new points and the training points, with the bars that they share."""

    rows: Index  # of the new points
    train: Data
    new: Data
    lone: Flags  # the training rows that count as the strangest
    codes: NDArray[np.int64]  # the `Note` of each new point


def _bars(data: Data) -> NDArray[np.float64]:
    """(n, 2 d + 1): the larger bar of each x, that of y, then each correlation. NaN if missing."""
    n, d = data.covariates.shape
    given = data.x_err and data.x_err[1], data.y_err and data.y_err[1], data.corr
    return np.hstack(
        [
            np.full((n, width), np.nan) if bar is None else bar.reshape(n, width)
            for bar, width in zip(given, (d, 1, d), strict=True)
        ]
    )


def _has_and_lacks(data: Data, limits_need_none: bool) -> tuple[Flags, Flags]:
    """Which bars each row has, and which it lacks. A bar that would mean nothing is neither."""
    d, missing = data.covariates.shape[1], np.isnan(_bars(data))
    idle = np.zeros_like(missing)
    idle[:, :d] = np.isnan(data.covariates)
    if limits_need_none and data.limit is not None:
        idle[:, d] = missing[:, d] & (data.limit != 0)
    idle[:, d + 1 :] = idle[:, :d] | missing[:, :d] | missing[:, d, None]
    return ~missing & ~idle, missing & ~idle


def rows_with_gaps(train: Data) -> Flags:
    """The training rows whose absence could change the policy for the others."""
    has, lacks = _has_and_lacks(train, limits_need_none=True)
    uneven = has.any(axis=0) & lacks.any(axis=0)
    return (uneven & (lacks & (lacks.sum(axis=0) < 10) | has & (has.sum(axis=0) < 10))).any(axis=1)


def _unmeasured(new: Data, has: Flags, lacks: Flags, share_lacking: NDArray[np.float64]) -> Flags:
    """The bars that the new points have none of, as opposed to gaps that happen to fill a column.

    A blank column counts if it is too long for chance, or if y too is yet to be measured.
    """
    d, blanks = new.covariates.shape[1], lacks.sum(axis=0)
    absent = np.repeat([bar is None for bar in (new.x_err, new.y_err, new.corr)], (d, 1, d))
    no_y_yet = (np.arange(2 * d + 1) >= d) & (new.y is None)
    telling = no_y_yet | (share_lacking ** np.maximum(blanks - 1, 1) < _BEYOND_CHANCE)
    return absent | ~has.any(axis=0) & (blanks > 1) & telling


def _without(data: Data, aside: Flags) -> Data:
    """The same rows with some kinds of bar set aside."""
    d = data.covariates.shape[1]
    no_x, no_y, no_corr = aside[:d], aside[d], aside[d + 1 :] | aside[:d] | aside[d]

    def zeroed(values: NDArray[np.float64], columns: Flags) -> NDArray[np.float64]:
        return np.where(columns, 0, values.reshape(-1, d)).reshape(values.shape)

    changes: dict[str, object] = {}
    if data.x_err is not None and no_x.any():
        changes["x_err"] = None if no_x.all() else tuple(zeroed(bar, no_x) for bar in data.x_err)
    if data.y_err is not None and no_y:
        changes["y_err"] = None
    if data.corr is not None and no_corr.any():
        changes["corr"] = None if no_corr.all() else zeroed(data.corr, no_corr)
    return data.replace(**changes) if changes else data


def _require_y_bars(score: Score, train: Flags, new_unmeasured: bool) -> None:
    if score.needs_y_err and train.any() == new_unmeasured:
        raise InputError(
            f"The {score.name} score needs a y error bar for every point, and the "
            f"{'new' if new_unmeasured else 'training'} points have none. Give them "
            f"{spell('y_err')}, or use {spell(score='pooled')}, which does without."
        )


def readings(train: Data, new: Data, score: Score, worst_case: bool = False) -> list[Reading]:
    """Sort the new points by the bars that each shares with the training points.

    With `worst_case`, a limit must bound the score of the value that it hides, which is known
    only if its bars are.
    """
    d = train.covariates.shape[1]
    (has, lacks), (new_has, new_lacks) = _has_and_lacks(train, True), _has_and_lacks(new, False)
    having, lacking = has.sum(axis=0), lacks.sum(axis=0)
    unmeasured = _unmeasured(new, new_has, new_lacks, lacking / np.maximum(having + lacking, 1))
    if len(new) and (new_has[:, d].any() or unmeasured[d]):
        _require_y_bars(score, has[:, d], bool(unmeasured[d]))
    for_all = unmeasured.copy()
    if worst_case:
        for_all |= (_has_and_lacks(train, False)[1] & ~lacks).any(axis=0)

    one_lacks = lacking + new_lacks == 1
    lone_in_training = one_lacks & ~new_lacks & (len(train) + 1 >= _MANY_ROWS)
    aside = for_all | (having + new_has <= 1) | one_lacks & ~lone_in_training
    lone_in_training &= ~aside

    known, bars = np.where(has, _bars(train), np.nan), _bars(new)
    in_use = (known > 0).any(axis=0)
    exact = ((bars == 0) & in_use & ~(known == 0).any(axis=0) & ~aside)[:, : d + 1]
    lost, gap = aside & new_lacks & in_use, new_lacks & ~aside
    codes = (
        lost[:, :d].any(axis=1) * Note.NO_X_BAR.value
        | (lost[:, d] & ~for_all[d]) * Note.NO_Y_BAR.value
        | gap[:, : d + 1].any(axis=1) * Note.GAP_LIKE_OTHERS.value
        | exact.any(axis=1) * Note.EXACT_UNLIKE_OTHERS.value
    )

    found, plan = [], np.packbits(np.hstack([aside, lone_in_training]), axis=1)
    kind = np.unique(plan.view(f"V{plan.shape[1]}").ravel(), return_inverse=True)[1]
    for each in range(kind.max(initial=-1) + 1):
        rows = np.flatnonzero(kind == each)
        these = new if len(rows) == len(new) else new[rows]
        pair = _without(train, aside[rows[0]]), _without(these, aside[rows[0]])
        lone = (lacks & lone_in_training[rows[0]]).any(axis=1)
        found.append(Reading(rows, *pair, lone, codes[rows]))
    return found or [Reading(np.zeros(0, np.intp), train, new, np.zeros(len(train), bool), codes)]
