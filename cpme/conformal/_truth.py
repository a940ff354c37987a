"""Intervals for the true y: the value that would be measured with no error in y.

No rank can be taken of a value that is never seen, so these have no guarantee. Each end blends
two estimates of it, by the share s of a typical observation's variance that is not y error:

    end = estimate + s * sqrt(s) * conformal + (1 - s) * gaussian

`conformal` is the reach of the conformal set for an observation that is typical at that x, which
knows the shape of the scatter when the bars are small. `gaussian` takes the bars at their word,
and integrates over the intrinsic scatter that they leave: over its size, and over how much of the
observations' trend in variance it shares. With bars of 0, the result is the conformal set.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri, softmax

from cpme._backend.executor import Index
from cpme._util.progress import Progress
from cpme._util.wording import spell
from cpme.conformal import _exchange as exchange
from cpme.conformal._comparison import ranking_labels
from cpme.conformal._lesson import Lesson
from cpme.conformal._levels import Levels
from cpme.conformal._notes import Note
from cpme.conformal._observed import observed_sets
from cpme.conformal._planning import LeaveOut, hidden_objects
from cpme.conformal._sets import PredictionSets
from cpme.data import Data, Floats
from cpme.data._objects import one_row_each
from cpme.data._trend import ranks, smooth_features
from cpme.errors import InputError
from cpme.fitting._fit import Fit, fit
from cpme.options import Options
from cpme.variables import bar_sizes

_FEWEST_BARS = 5  # a group with fewer rows that have a y bar takes its scatter from all the rows
_BARS_PER_FEATURE = 60  # of the trend of the usual bar
_GRID = 24  # values of the scatter that are integrated over,
_POWERS = np.linspace(0, 1.5, 7)  # and of the power, whose prior is flat
_NEGLIGIBLE = 16.0  # a fall in the log likelihood
_UNDETERMINED = 3.0  # the ratio of the scatter's 95th percentile to its 5th
_NEWTON_STEPS = 6
_CAUTION = 0.5  # the power of the scatter in its prior
_OF_THE_STAND_IN = Note.NO_Y_BAR | Note.SEVERAL_PIECES | Note.EMPTY


class VarianceParts(NamedTuple):
    """The variance of each point's residual is scatter^2 * shape + of_bars + of_mean, where
    `shape` is the fit's intrinsic variance and `scatter` an unknown factor."""

    shape: Floats
    of_bars: Floats
    of_mean: Floats


def true_sets(
    lesson: Lesson,
    train: Data,
    new: Data,
    confidence: Any,
    options: Options,
    leave_out: LeaveOut = None,
    progress: Progress | None = None,
) -> PredictionSets:
    """`cpme.predict` for `target="true"`. The new points' own y bars play no part."""
    single = one_row_each(train, options.seed)
    _require_y_bars(lesson, single)
    stand_in = _typically_observed(new.replace(y=None, y_err=None, corr=None).like(train), single)
    if lesson.model.learned:  # its law leaves out the y error
        sets = observed_sets(lesson, train, stand_in, confidence, options, leave_out, progress)
        return replace(sets, _codes=sets.without(Note.NO_Y_BAR)._codes | Note.TRUE_Y.value)
    observed = replace(options, target="observed")
    sets = observed_sets(lesson, train, stand_in, confidence, observed, leave_out, progress)
    rates = np.array(Levels.of(confidence, options.tails).rates, float)
    if options.tails in ("symmetric", "shortest"):
        rates /= 2
    m, k = len(new), len(rates)
    hidden = hidden_objects(leave_out, train, m)
    hidden = np.full((m, 0), -1) if hidden is None else hidden

    centre, share, gaussian = sets.estimate.copy(), np.zeros(m), np.zeros((m, k))
    undetermined = np.zeros(m, bool)
    for reading in exchange.readings(single, stand_in) if m else []:
        rows, (known, asked) = reading.rows, _with_y_bars(reading, single, stand_in)
        fitted = fit(lesson.outline(known, asked), known, device=options.device)
        factor, chance = _posterior(fitted, known, asked, options, hidden[rows])
        undetermined[rows] = _is_undetermined(factor, chance)
        # The likelihood is Gaussian and so misses a heavy tail: lean towards the larger scatters.
        chance = chance * factor ** (_CAUTION / 2)
        chance /= chance.sum(axis=1, keepdims=True)
        true = _parts(fitted, asked.replace(y_err=None, corr=None))
        of_y_bar = _parts(fitted, asked).of_bars - true.of_bars
        variance = factor * true.shape[:, None] + (true.of_bars + true.of_mean)[:, None]
        expected = (chance * variance).sum(axis=1)
        share[rows] = expected / (expected + np.maximum(of_y_bar, 0))
        gaussian[rows] = np.transpose([_mixture_bound(variance, chance, rate) for rate in rates])
        sees_all = (hidden[rows] < 0).all(axis=1)
        centre[rows[sees_all]] = fitted.mean(asked.headed_x)[sees_all]

    ends = []
    for side, hull in ((-1, sets.lower), (1, sets.upper)):
        hull, s = hull.reshape(m, k), share[:, None]
        conformal = s**0.5 * (np.where(np.isfinite(hull), hull, np.nan) - sets.estimate[:, None])
        reach = np.where(np.isnan(hull), side * gaussian, s * conformal + (1 - s) * side * gaussian)
        ends.append(np.where(np.isinf(hull), hull, centre[:, None] + reach).ravel())
    codes = Note.TRUE_Y.value | undetermined * Note.SCATTER_UNDETERMINED.value
    return replace(
        sets,
        options=options,
        estimate=centre,
        _owner=np.arange(m * k),
        _ends=np.stack(ends, axis=1),
        _codes=sets.without(_OF_THE_STAND_IN)._codes | codes[:, None],
    )


def _has_y_bar(train: Data) -> NDArray[np.bool_]:
    return np.zeros(len(train), bool) if train.y_err is None else ~np.isnan(train.y_err[1])


def _require_y_bars(model: Lesson, train: Data) -> None:
    if not model.scorer.overrides("intrinsic_variance"):
        raise InputError(
            f"{spell(target='true')} needs a model of the intrinsic scatter, and the "
            f"{model.scorer.name} score has none. Use {spell(score='pooled')}."
        )
    has = _has_y_bar(train)
    if train.y_err is None or has.sum() < _FEWEST_BARS:
        raise InputError(
            f"{spell(target='true')} subtracts the y errors from the scatter, so at least "
            f"{_FEWEST_BARS} training points need one, and {has.sum()} have. Give "
            f"{spell('y_err')}; if y is exact, the observed y is the true one."
        )


def _typically_observed(new: Data, train: Data) -> Data:
    """The new points, with the training points' usual y bar at each x and median correlation."""
    has = _has_y_bar(train)
    x, bars = train.covariates[has], bar_sizes(train.y_err, train.measured_y())[has]
    most = len(bars) // _BARS_PER_FEATURE
    weights = np.linalg.lstsq(smooth_features(x, most), ranks(bars), rcond=1e-9)[0]
    usual = np.quantile(bars, (smooth_features(x, most, at=new.covariates) @ weights).clip(0, 1))
    corr = None
    if train.corr is not None and new.x_err is not None and new.x_corr is None:
        columns = np.ma.masked_invalid(train.corr.reshape(len(train), -1))
        corr = np.ma.median(columns, axis=0).filled(0)
        corr = np.broadcast_to(corr / max(1, np.linalg.norm(corr)), new.covariates.shape)
        corr = corr.reshape(new.x.shape)
    return new.replace(y_err=usual, corr=corr)


def _with_y_bars(reading: exchange.Reading, train: Data, stand_in: Data) -> tuple[Data, Data]:
    """The x bars that the conformal set used, and the y bars whether or not it did."""
    assert stand_in.y_err is not None
    bars = stand_in.y_err[0][reading.rows]
    return reading.train.replace(y_err=train.y_err), reading.new.replace(y_err=bars)


def _parts(fitted: Fit, points: Data) -> VarianceParts:
    """Take the fit's variance apart, undoing the factor by which it scales every bar."""
    intrinsic = fitted.scatter(points.headed_x) ** 2
    without_bars = fitted.spread(points.replace(y=None, x_err=None, y_err=None, corr=None)) ** 2
    return VarianceParts(
        shape=intrinsic,
        of_bars=np.maximum(fitted.spread(points) ** 2 - without_bars, 0) / _trust(fitted),
        of_mean=np.maximum(without_bars - intrinsic, 0),
    )


def _trust(fitted: Fit) -> float:
    """The fit's factor on the quoted variances. A score that has none takes them as they are."""
    return float(getattr(fitted._solution.scatter, "trust", 1.0))


def _log_variance(fitted: Fit, points: Data, train: Data) -> Floats:
    """How the variance of a typical observation varies with x, leaving out the x errors."""
    parts = _parts(fitted, _typically_observed(points.replace(x_err=None, corr=None), train))
    return np.log(parts.shape + _trust(fitted) * parts.of_bars)


def _peers(fitted: Fit, train: Data, new: Data, options: Options) -> list[tuple[Index, Index]]:
    """Some new points, and the training rows that they learn the scatter from."""
    theirs, own = ranking_labels(train, new, options, fitted._frame)
    return [(np.flatnonzero(own == k), np.flatnonzero(theirs == k)) for k in np.unique(own)]


def _posterior(
    fitted: Fit, train: Data, new: Data, options: Options, hidden: Index
) -> tuple[Floats, Floats]:
    """(new points, grid): factors on the fit's intrinsic variance, and their chances.

    The factor is scatter^2 * exp(power * trend). The fit cannot tell whether a variance that grows
    with x is of the bars or intrinsic, since it may scale the bars; the power lets them decide.
    """
    parts, residual = _parts(fitted, train), train.measured_y() - fitted.mean(train.headed_x)
    # A residual is smaller than its row's error by the row's leverage h.
    leverage = parts.of_mean / (parts.shape + _trust(fitted) * parts.of_bars)
    residual = residual / np.sqrt(1 - np.minimum(leverage, 0.9))
    limit = np.zeros(len(train)) if train.limit is None else train.limit
    # Detections without a bar are left out, so limits without one must be thinned as much.
    has = _has_y_bar(train)
    informs = np.where(has, 1.0, (limit != 0) * has[limit == 0].mean())
    weight = np.ones(len(train)) if train.weight is None else train.weight
    largest = 10 * ((np.abs(residual) + parts.of_bars**0.5) / parts.shape**0.5).max() or 1.0
    trend, new_trend = (_log_variance(fitted, points, train) for points in (train, new))
    trend, new_trend = trend - trend.mean(), new_trend - trend.mean()

    def log_likelihood(scatter: Floats, power: float, rows: Index) -> Floats:
        shape = parts.shape[rows] * np.exp(power * trend[rows])
        sd = np.sqrt(scatter**2 * shape[:, None] + parts.of_bars[rows, None])
        u, sign = residual[rows, None] / sd, limit[rows, None]
        terms = -(u**2) / 2 - np.log(sd)
        (censored,) = np.nonzero(limit[rows])
        terms[censored] = log_ndtr(sign[censored] * u[censored])
        return terms

    factor, totals = np.zeros((2, len(new), len(_POWERS), _GRID))
    for points, rows in _peers(fitted, train, new, options):
        if np.count_nonzero((informs * weight)[rows]) < _FEWEST_BARS:
            rows = np.arange(len(train))
        # Unequal weights count for as many rows as their effective number.
        counts = np.zeros(len(train))
        counts[rows] = (informs * weight)[rows]
        counts *= counts.sum() / (counts @ weight or 1)
        for j, power in enumerate(_POWERS):
            grid = largest * np.logspace(-9, 0, 4 * _GRID)
            for _ in range(2):  # each round closes in on the values that are not negligible
                total = counts[rows] @ log_likelihood(grid, power, rows)
                first, last = np.flatnonzero(total >= total.max() - _NEGLIGIBLE)[[0, -1]]
                low = grid[first - 1] if first else 0.0
                edges = np.linspace(low, grid[min(last + 1, len(grid) - 1)], _GRID + 1)
                grid = (edges[1:] + edges[:-1]) / 2
            prior = np.log(edges[1] - edges[0])  # flat in the scatter
            totals[points, j] = prior + counts[rows] @ log_likelihood(grid, power, rows)
            for gone in hidden[points].T:
                totals[points, j] -= (counts[gone] * (gone >= 0))[:, None] * log_likelihood(
                    grid, power, gone
                )
            factor[points, j] = grid**2 * np.exp(power * new_trend[points, None])
    return factor.reshape(len(new), -1), softmax(totals.reshape(len(new), -1), axis=1)


def _is_undetermined(factor: Floats, chance: Floats) -> NDArray[np.bool_]:
    order, point = np.argsort(factor, axis=1), np.arange(len(chance))
    below = np.cumsum(np.take_along_axis(chance, order, axis=1), axis=1)
    low, high = (factor[point, order[point, (below < p).sum(axis=1)]] for p in (0.05, 0.95))
    return high > _UNDETERMINED**2 * low


def _mixture_bound(variance: Floats, chance: Floats, rate: float) -> Floats:
    """The value that each row's mixture of centred Gaussians exceeds with probability `rate`."""
    sd, wanted = np.sqrt(variance), -ndtri(rate)
    bound = wanted * np.sqrt((chance * variance).sum(axis=1))
    for _ in range(_NEWTON_STEPS):  # on the normal score of the bound, which is nearly linear
        u = bound[:, None] / sd
        score = -ndtri((chance * ndtr(-u)).sum(axis=1))
        bound += (wanted - score) / (chance * np.exp((score[:, None] ** 2 - u**2) / 2) / sd).sum(1)
    return bound
