"""The one policy for missing error bars. It keeps a new point exchangeable with the others.

No row is ever dropped. For each kind of bar (that of one x, that of y, one correlation):

1. If the new points come without that field, it is set aside for everyone.
2. Otherwise "no bar" is a property of a row like any other, and the score may give such rows a
   variance of their own.
3. But one row alone cannot teach that. If just one of the n + 1 points has the bar, or just one
   lacks it, it is set aside too.

Rule 3 would let one blank cell cost a long table all its bars. So if the lone gap is among many
training rows, the bars stay and that row counts as stranger than any candidate. That costs one
rank, and leaves room for whatever rank the row would have had as the new point.

A new row with no y and a blank y bar may be one whose bar will be missing (rule 2), or one that is
not measured yet (rule 1). It is read both ways, and gets the union of the two sets. No rule looks
at the other new rows: a row's set would then depend on its companions, and coverage would fail.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpme._backend.executor import Index
from cpme.conformal._notes import Note
from cpme.data import Data, Floats
from cpme.data._objects import one_row_each
from cpme.data._support import unlike_bars

Flags = NDArray[np.bool_]
_MANY_ROWS = 100


class Reading(NamedTuple):
    """Some of the new points and the training points, with the bars that they share."""

    rows: Index  # of the new points
    train: Data
    new: Data
    lone: Flags  # the training rows that count as the strangest
    codes: NDArray[np.int64]  # the `Note` of each new point


def _bars(data: Data) -> Floats:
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


def _without(data: Data, aside: Flags) -> Data:
    """The same rows with some kinds of bar set aside."""
    d = data.covariates.shape[1]
    no_x, no_y, no_corr = aside[:d], aside[d], aside[d + 1 :] | aside[:d] | aside[d]

    def zeroed(values: Floats, columns: Flags) -> Floats:
        return np.where(columns, 0, values.reshape(-1, d)).reshape(values.shape)

    changes: dict[str, object] = {}
    if data.x_err is not None and no_x.any():
        changes["x_err"] = None if no_x.all() else tuple(zeroed(bar, no_x) for bar in data.x_err)
    if data.y_err is not None and no_y:
        changes["y_err"] = None
    if data.corr is not None and no_corr.any():
        changes["corr"] = None if no_corr.all() else zeroed(data.corr, no_corr)
    return data.replace(**changes) if changes else data


def readings(train: Data, new: Data, seed: int = 0, worst_case: bool = False) -> list[Reading]:
    """Sort the new points by the bars that each shares with the training points.

    Each new point is in one reading, or in two. Only the row that `seed` picks for an object has
    a say. With `worst_case`, a limit must bound the score of the value that it hides, which is
    known only if its bars are.
    """
    absent_x_bars = list(new._absent_x_bars)
    if (train.x_corr is None) != (new.x_corr is None) and new.x_err and train.x_err:
        train, new = (data.replace(x_corr=None, corr=None) for data in (train, new))
    d, counted = train.covariates.shape[1], one_row_each(train, seed)
    (has, lacks), (new_has, new_lacks) = _has_and_lacks(counted, True), _has_and_lacks(new, False)
    for_all = np.repeat([bar is None for bar in (new.x_err, new.y_err, new.corr)], (d, 1, d))
    for_all[absent_x_bars] = True
    if worst_case:
        for_all |= (_has_and_lacks(counted, False)[1] & ~lacks).any(axis=0)

    one_lacks = lacks.sum(axis=0) + new_lacks == 1
    lone = one_lacks & ~new_lacks & (len(counted) + 1 >= _MANY_ROWS)
    aside = for_all | (has.sum(axis=0) + new_has <= 1) | one_lacks & ~lone

    no_y = np.ones(len(new), bool) if new.y is None else np.isnan(new.y)
    if new.limit is not None:
        no_y |= new.limit != 0
    unmeasured = new_lacks & ~aside & no_y[:, None] & (np.arange(2 * d + 1) >= d)
    codes = _codes(np.where(has, _bars(counted), np.nan), _bars(new), new_lacks, aside)
    codes &= ~(Note.NO_Y_BAR.value * for_all[d])

    (twice,) = np.nonzero(unmeasured.any(axis=1))
    point, aside = np.r_[: len(new), twice], np.r_[aside, (aside | unmeasured)[twice]]
    lone = lone[point] & ~aside
    # A gap in x that no training row has can change the model, which must not touch other rows.
    novel = np.isnan(new.covariates[point]) & ~np.isnan(counted.covariates).any(axis=0)
    found, plan = [], np.packbits(np.hstack([aside, lone, novel]), axis=1)
    kind = np.unique(plan.view(f"V{plan.shape[1]}").ravel(), return_inverse=True)[1]
    gaps = _has_and_lacks(train, True)[1]
    for each in range(kind.max(initial=-1) + 1):
        first, rows = np.argmax(kind == each), np.sort(point[kind == each])
        these = new if len(rows) == len(new) else new[rows]
        found.append(
            Reading(
                rows=rows,
                train=_without(train, aside[first]),
                new=_without(these, aside[first]),
                lone=(gaps & lone[first]).any(axis=1),
                codes=codes[rows],
            )
        )
    return found or [Reading(twice, train, new, np.zeros(len(train), bool), codes)]


def _codes(known: Floats, bars: Floats, lacks: Flags, aside: Flags) -> NDArray[np.int64]:
    """The `Note` that each new point's bars give it, beside the `known` training bars."""
    d, in_use = bars.shape[1] // 2, (known > 0).any(axis=0)
    unlike = np.transpose(
        [unlike_bars(*kind) for kind in zip(known.T[: d + 1], bars.T, strict=False)]
    )
    lost, kept = aside & lacks & in_use, ~aside[:, : d + 1]
    exact = (bars == 0) & in_use & ~(known == 0).any(axis=0)
    notes = {
        Note.NO_X_BAR: lost[:, :d],
        Note.NO_Y_BAR: lost[:, d, None],
        Note.GAP_LIKE_OTHERS: lacks[:, : d + 1] & kept,
        Note.EXACT_UNLIKE_OTHERS: exact[:, : d + 1] & kept,
        Note.BAR_LARGER: (unlike > 0) & kept,
        Note.BAR_SMALLER: (unlike < 0) & kept,
    }
    return np.sum([note.value * applies.any(axis=1) for note, applies in notes.items()], axis=0)
