"""Signs, in a training table itself, that its sets will mislead. None of them changes a result.

`python -m experiments.concerns` measures how often each is found, rightly and wrongly.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import NDArray

from cpme._util.wording import either, spell
from cpme.data._arrays import Floats
from cpme.data._copies import codes, copied_rows
from cpme.data._data import Data
from cpme.data._objects import one_row_each
from cpme.data._trend import ranks, smooth_features, trend
from cpme.errors import CpmeWarning, name_rows
from cpme.variables import bar_sizes

_QUIET = ContextVar("quiet", default=False)
_FEWEST_ROWS = 20
_MOST_ROWS = 4000  # that a regression here is fitted to
_ROWS_PER_FEATURE = 8
_FEWEST_OBJECTS = 6
_SHARED_SIGMAS, _LEAST_SHARED = 3.0, 0.1  # the second is a share of the scatter's variance
_REGULAR = 0.5  # how much the log ratio of neighbouring gaps in x varies; 1.4 for random values
_LONG_TAIL = 0.55  # the median deviation over the standard one; 0.67 for a normal law
_OF_X_ERRORS = 0.7  # of how far the bars stray from their trend; 1.25 if they explain it all
_BAR_SIGMAS, _LEAST_SHIFT = 3.3, 0.15  # the second is in standard deviations of the scatter
_PILED = 0.15  # the chance that two values are equal, if they are among a few detection limits


def concerns(data: Data, categorical: Sequence[int] = ()) -> dict[str, str]:
    """What seems wrong with a training table: for each kind of fault, a message with its cure.

    `categorical` lists the columns of x that are categories although they came as numbers. What
    the table's reader saw in its other columns counts too.
    """
    if _QUIET.get():
        return {}
    data.measured_y()
    found, single = {}, one_row_each(data, seed=0)
    if "inverted" in data._reported or _is_inverted(single):
        return {
            "inverted": "The limit flags seem to be the wrong way round: the rows that count as "
            "detections look like limits, and the limits like measurements. A flag must be true "
            "for a limit, so invert one that is true for a detection, such as linmix's delta: "
            + either("limit=(delta == 0).", "--limit 'COL==0'.")
        }
    label, named = either("object_id=", "--object COL"), "repeats" in data._reported
    if len(copies := copied_rows(data)):
        found["copies"] = (
            f"{len(copies):,} of the {len(data):,} training rows are exact copies of earlier rows "
            f"({name_rows(copies, most=4)}, counting from 0). Copies make the sets too narrow for "
            f"new objects. Keep one row for each object, or name the objects with {label}; and "
            "leave out any y that was computed from its x."
        )
    elif named or (data.object_id is None and _repeats_objects(data, categorical)):
        found["repeats"] = (
            f"Training rows with the same {'name' if named else 'x'} share much of their scatter, "
            "as several measurements of one object do. Then new objects are covered less often "
            f"than asked, and a check cannot see it. Name each row's object with {label}."
        )
    if shift := _shift_by_bars(single):
        found["bars"] = (
            f"At a given x, the y error bars {'grow' if shift < 0 else 'shrink'} as y rises, as "
            "bars do that were computed from the observed y, such as a percentage or the root of "
            f"a count. They give {'low' if shift < 0 else 'high'} values more weight, and so bias "
            f"the estimate, though not the coverage. Leave out {spell('y_err')}: the fitted "
            "scatter then takes their place."
        )
    return found


def warn_of(found: dict[str, str], data: Data, stacklevel: int) -> None:
    """Warn of those of a table's `concerns` that its reader has not yet reported."""
    for kind, message in found.items():
        if kind not in data._reported:
            warnings.warn(message, CpmeWarning, stacklevel=stacklevel + 1)


@contextmanager
def already_judged() -> Iterator[None]:
    """Look for no concerns inside this block, which predicts many times from one table."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def _detections(data: Data) -> NDArray[np.intp]:
    return np.arange(len(data)) if data.limit is None else np.flatnonzero(data.limit == 0)


def _is_inverted(data: Data) -> bool:
    """Whether the detections look like limits on the side opposite to the limits' own."""
    if data.limit is None:
        return False
    seen, y = data.limit == 0, data.measured_y()
    for side in (1, -1):
        flagged = data.limit == side
        if min(seen.sum(), flagged.sum()) < 3:
            continue
        beyond = ranks(side * y[flagged], side * y[seen]).mean()
        piled = _chance_of_a_tie(y[seen]) > max(_PILED, 5 * _chance_of_a_tie(y[flagged]))
        barred = np.zeros(len(y), bool) if data.y_err is None else data.y_err[1] > 0
        if barred[flagged].mean() > 0.9 and barred[seen].mean() < 0.1:
            return True
        if beyond > 0.6 and (piled or _only_limits_follow_x(data[flagged], data[seen])):
            return True
    return False


def _chance_of_a_tie(values: Floats) -> float:
    counts = np.unique(values, return_counts=True)[1]
    return float(counts @ (counts - 1) / (len(values) * (len(values) - 1)))


def _only_limits_follow_x(limits: Data, detections: Data) -> bool:
    """Whether the limits follow a plane in x, and the detections surely do by less than half."""
    if min(len(limits), len(detections)) < 10 + limits.covariates.shape[1]:
        return False
    x, other = (np.nan_to_num(data.covariates) for data in (limits, detections))
    y, seen = (data.measured_y() - data.measured_y().mean() for data in (limits, detections))
    slopes = np.linalg.lstsq(x - x.mean(axis=0), y)[0]
    along, others = ((values - values.mean(axis=0)) @ slopes for values in (x, other))
    if not (along @ along > 0.3 * (y @ y) and others.any()):
        return False
    slope = others @ seen / (others @ others)
    errors = np.std(seen - slope * others) / np.linalg.norm(others)
    errors = np.hypot(errors, 0.5 * np.std(y - along) / np.linalg.norm(along))
    return bool(abs(slope) + 2 * errors < 0.5)


def _repeats_objects(data: Data, categorical: Sequence[int]) -> bool:
    """Whether rows with the same x lie on the same side of the trend, beyond chance."""
    labelled = [j for j, levels in enumerate(data.levels) if levels or j in categorical]
    rows = _detections(data)
    group = codes(np.nan_to_num(data.covariates[rows], nan=np.inf))
    rows, group = rows[group < _MOST_ROWS], group[group < _MOST_ROWS]
    sizes, x, y = np.bincount(group), data.covariates[rows], data.measured_y()[rows]
    if len(rows) < _FEWEST_ROWS or len(sizes) < _FEWEST_OBJECTS or (sizes > 1).sum() < 3:
        return False
    if all(map(_is_regular, np.delete(x, labelled, axis=1).T)):
        return False
    levels = [x[:, [j]] == np.unique(x[:, j])[:_FEWEST_ROWS] for j in labelled]
    features = np.hstack([smooth_features(x, most=len(sizes) // 3), *levels])
    residual = y - trend(features, y)
    if np.abs(residual).max() <= 1e-9 * np.ptp(y) or not _agree(residual, group):
        return False
    # Beside a long tail most rows lie on one side of the trend, whatever their object.
    long_tail = np.median(np.abs(residual - np.median(residual))) < _LONG_TAIL * residual.std()
    return not long_tail or _agree(ranks(y) - trend(features, ranks(y)), group)


def _is_regular(x: Floats) -> bool:
    """Whether the values come in even steps or ratios, as doses and coarsely rounded numbers do.

    Ties among those are no sign of one object, and what such rows share may be a bend of the mean.
    """
    growth = np.diff(np.log(np.diff(np.unique(x[~np.isnan(x)]))))
    return len(growth) < 2 or np.abs(growth - np.median(growth)).mean() < _REGULAR


def _agree(residual: Floats, group: NDArray[np.integer]) -> bool:
    """Whether the residuals of each group agree in sign, beyond chance.

    Each group's sum of residuals is divided by the root of their sum of squares, so the test does
    not need the scatter to be the same everywhere, or normal.
    """
    sizes = np.bincount(group)
    total, squares, fourths = (np.bincount(group, residual**power) for power in (1, 2, 4))
    some = (sizes > 1) & (squares > 0)
    excess = np.sum(total[some] ** 2 / squares[some] - 1)
    variance = np.sum(2 - 2 * fourths[some] / squares[some] ** 2)
    shared = excess / np.sum(sizes[some] - 1) * sizes[some].sum() / len(group)
    return bool(excess > _SHARED_SIGMAS * np.sqrt(variance) and shared > _LEAST_SHARED)


def _shift_by_bars(data: Data) -> float:
    """How far bars that go with the residuals move a weighted mean, in standard deviations.

    It is 0 unless the move is both sure and large enough to matter.
    """
    if data.y_err is None:
        return 0.0
    rows = _detections(data)
    rows = rows[data.y_err[1][rows] > 0]
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    y, x, bar = data.measured_y()[rows], data.covariates[rows], np.hypot(*data.y_err)[rows] / 2**0.5
    if len(rows) < _FEWEST_ROWS or np.ptp(bar) <= 1e-6 * bar.max() or not np.ptp(y):
        return 0.0
    y, bar = (y - y.mean()) / y.std(), bar / y.std()
    features = smooth_features(x, most := len(rows) // _ROWS_PER_FEATURE)
    trends = np.linalg.lstsq(features, np.c_[y, np.log(bar)], rcond=1e-9)[0]
    mean, usual = features @ trends[:, 0], np.exp(features @ trends[:, 1])

    # Neighbours have much the same mean, so their differences are free of any lack of fit.
    order = np.argsort(x[:, 0] if x.shape[1] == 1 else mean, kind="stable")
    steps = [ranks(np.diff(each[order])) - 0.5 for each in (y - mean, np.log(bar / usual))]
    agreement = 12 * np.mean(steps[0] * steps[1])
    if abs(agreement) * np.sqrt(len(rows) / 1.5) < _BAR_SIGMAS:
        return 0.0

    # A bar that follows the true x, or the true mean, goes with the residual through the x error.
    of_x_errors, x_bars = np.zeros(len(rows)), np.nan_to_num(bar_sizes(data.x_err, data.covariates))
    for j in np.flatnonzero(x_bars.any(axis=0)):
        step = x_bars[rows] * (np.arange(x.shape[1]) == j)
        across = smooth_features(x, most, x + step) - smooth_features(x, most, x - step)
        of_x_errors = np.hypot(of_x_errors, across @ trends[:, 1] / 2)
    if of_x_errors.mean() > _OF_X_ERRORS * np.abs(np.log(bar / usual)).mean():
        return 0.0

    scatter = max(0.0, float(np.average((y - mean) ** 2 - bar**2, weights=usual**-2)))
    standard = (y - mean) / np.sqrt(scatter + usual**2)
    gain = np.minimum((scatter + usual**2) / (scatter + bar**2), 10)
    shift = (np.average(standard, weights=gain) - standard.mean()) / (standard.std() or 1)
    return float(shift) if shift * np.sign(-agreement) > _LEAST_SHIFT else 0.0
