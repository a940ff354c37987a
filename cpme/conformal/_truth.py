"""Intervals for the true y: the value that would be measured with no error in y.

No rank can be taken of a value that is never seen, so these have no guarantee. Each end blends
two estimates of it, by the share s of a typical observation's variance that is not y error:

    end = estimate + s * sqrt(s) * conformal + (1 - s) * gaussian

`conformal` is the reach of the conformal set for a typical observation, which knows the shape of
the scatter when the bars are small. `gaussian` takes the bars at their word, and integrates over
the intrinsic scatter that they leave. With bars of 0, the result is the conformal set.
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
from cpme.conformal._levels import Levels
from cpme.conformal._notes import Note
from cpme.conformal._observed import observed_sets
from cpme.conformal._planning import LeaveOut
from cpme.conformal._sets import PredictionSets
from cpme.conformal.problem import ranking_groups, subdivided
from cpme.data import Data, Floats
from cpme.errors import InputError
from cpme.fitting._fit import Fit, fit, require_fit_for
from cpme.model import Model
from cpme.options import Options

_FEWEST_BARS = 5  # a group with fewer rows that have a y bar takes its scatter from all the rows
_GRID = 48  # values of the scatter that are integrated over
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
    model: Model,
    train: Data,
    new: Data,
    confidence: Any,
    options: Options,
    leave_out: LeaveOut = None,
    progress: Progress | None = None,
) -> PredictionSets:
    """`cpme.predict` for `target="true"`. The new points' own y bars play no part."""
    require_fit_for(model, train, new=new)
    stand_in = _typically_observed(model, train, new)
    sets = observed_sets(model, train, stand_in, confidence, options, leave_out, progress)
    rates = np.array(Levels.of(confidence, options.tails).rates, float)
    if options.tails == "symmetric":
        rates /= 2
    m, k = len(new), len(rates)
    hidden = [
        np.unique(rows).astype(int) for rows in ([[]] * m if leave_out is None else leave_out)
    ]

    centre, share, gaussian = sets.estimate.copy(), np.zeros(m), np.zeros((m, k))
    undetermined = np.zeros(m, bool)
    for reading in exchange.readings(train, stand_in, options.seed) if m else []:
        rows, (known, asked) = reading.rows, _with_y_bars(reading, train, stand_in)
        fitted = fit(sets.model, known, device=options.device)
        trust, gone = _trust(fitted, known), [hidden[i] for i in rows]
        scatter, chance = _posterior(fitted, trust, known, asked, options, gone)
        undetermined[rows] = _is_undetermined(scatter, chance)
        # The likelihood is Gaussian and so misses a heavy tail: lean towards the larger scatters.
        chance = chance * scatter**_CAUTION
        chance /= chance.sum(axis=1, keepdims=True)
        noise_free = asked.replace(y_err=None, corr=None)
        true = _parts(fitted, noise_free, trust)
        of_y_bar = (_variance(fitted, asked) - _variance(fitted, noise_free)) / trust
        variance = scatter**2 * true.shape[:, None] + (true.of_bars + true.of_mean)[:, None]
        expected = (chance * variance).sum(axis=1)
        share[rows] = expected / (expected + np.maximum(of_y_bar, 0))
        gaussian[rows] = np.transpose([_mixture_bound(variance, chance, rate) for rate in rates])
        sees_all = np.array([not len(some) for some in gone])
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
        estimate=centre,
        _owner=np.arange(m * k),
        _ends=np.stack(ends, axis=1),
        _codes=sets.without(_OF_THE_STAND_IN)._codes | codes[:, None],
    )


def _has_y_bar(train: Data) -> NDArray[np.bool_]:
    return np.zeros(len(train), bool) if train.y_err is None else ~np.isnan(train.y_err[1])


def _typically_observed(model: Model, train: Data, new: Data) -> Data:
    """The new points, each with the median y bar and correlation of the training points."""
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
    new = new.replace(y=None, y_err=None, corr=None).like(train)
    bar = np.median(np.hypot(*train.y_err)[has]) / np.sqrt(2)
    corr = None
    if train.corr is not None and new.x_err is not None:
        columns = np.ma.masked_invalid(train.corr.reshape(len(train), -1))
        corr = np.ma.median(columns, axis=0).filled(0)
        corr = np.broadcast_to(corr / max(1, np.linalg.norm(corr)), new.covariates.shape)
        corr = corr.reshape(new.x.shape)
    return new.replace(y_err=bar, corr=corr)


def _with_y_bars(reading: exchange.Reading, train: Data, stand_in: Data) -> tuple[Data, Data]:
    """The x bars that the conformal set used, and the y bars whether or not it did."""
    assert stand_in.y_err is not None
    bars = stand_in.y_err[0][reading.rows]
    return reading.train.replace(y_err=train.y_err), reading.new.replace(y_err=bars)


def _parts(fitted: Fit, points: Data, trust: float) -> VarianceParts:
    """Take the fit's variance apart, undoing the factor `trust` by which it scales every bar."""
    intrinsic, without_bars = (
        fitted.scatter(points.headed_x) ** 2,
        _variance(fitted, _exact(points)),
    )
    of_bars = np.maximum(_variance(fitted, points) - without_bars, 0) / trust
    return VarianceParts(intrinsic, of_bars, np.maximum(without_bars - intrinsic, 0))


def _variance(fitted: Fit, points: Data) -> Floats:
    return fitted.spread(points) ** 2


def _exact(points: Data) -> Data:
    return points.replace(y=None, x_err=None, y_err=None, corr=None)


def _trust(fitted: Fit, train: Data) -> float:
    """The fit's factor on the quoted variances, from the spread of a point whose bar is huge."""
    huge = 1e6 * (np.ptp(train.y) or 1)  # type: ignore[arg-type]
    return _variance(fitted, _exact(train[0]).replace(y_err=huge)).item() / huge**2


def _peers(fitted: Fit, train: Data, new: Data, options: Options) -> list[tuple[Index, Index]]:
    """Some new points, and the training rows that they learn the scatter from."""
    labels, regional = ranking_groups(train, new, options)
    if regional:
        regions = [fitted.region(data.replace(y=None)) for data in (train, new)]
        labels = subdivided(labels, np.concatenate(regions))
    theirs, own = np.split(labels, [len(train)])
    return [(np.flatnonzero(own == k), np.flatnonzero(theirs == k)) for k in np.unique(own)]


def _posterior(
    fitted: Fit, trust: float, train: Data, new: Data, options: Options, hidden: list[Index]
) -> tuple[Floats, Floats]:
    """(new points, grid): factors on the fit's scatter, and their chances under a flat prior."""
    assert train.y is not None
    parts, residual = _parts(fitted, train, trust), train.y - fitted.mean(train.headed_x)
    # A residual is smaller than its row's error by the row's leverage h.
    leverage = parts.of_mean / (parts.shape + trust * parts.of_bars)
    residual = residual / np.sqrt(1 - np.minimum(leverage, 0.9))
    limit = np.zeros(len(train)) if train.limit is None else train.limit
    # Detections without a bar are left out, so limits without one must be thinned as much.
    has = _has_y_bar(train)
    informs = np.where(has, 1.0, (limit != 0) * has[limit == 0].mean())
    weight = np.ones(len(train)) if train.weight is None else train.weight
    largest = 10 * ((np.abs(residual) + parts.of_bars**0.5) / parts.shape**0.5).max() or 1.0

    def log_likelihood(scatter: Floats, rows: Index) -> Floats:
        sd = np.sqrt(scatter**2 * parts.shape[rows, None] + parts.of_bars[rows, None])
        u, sign = residual[rows, None] / sd, limit[rows, None]
        terms = -(u**2) / 2 - np.log(sd)
        (censored,) = np.nonzero(limit[rows])
        terms[censored] = log_ndtr(sign[censored] * u[censored])
        return terms

    scatter, chance = np.zeros((2, len(new), _GRID))
    for points, rows in _peers(fitted, train, new, options):
        if np.count_nonzero((informs * weight)[rows]) < _FEWEST_BARS:
            rows = np.arange(len(train))
        # Unequal weights count for as many rows as their effective number.
        counts = np.zeros(len(train))
        counts[rows] = (informs * weight)[rows]
        counts *= counts.sum() / (counts @ weight or 1)
        grid = largest * np.logspace(-9, 0, 2 * _GRID)
        for _ in range(2):  # each round closes in on the values that are not negligible
            total = counts[rows] @ log_likelihood(grid, rows)
            first, last = np.flatnonzero(total >= total.max() - _NEGLIGIBLE)[[0, -1]]
            low = grid[first - 1] if first else 0.0
            edges = np.linspace(low, grid[min(last + 1, len(grid) - 1)], _GRID + 1)
            grid = (edges[1:] + edges[:-1]) / 2
        totals = np.tile(counts[rows] @ log_likelihood(grid, rows), (len(points), 1))
        for total, point in zip(totals, points, strict=True):
            if len(gone := hidden[point]):
                total -= counts[gone] @ log_likelihood(grid, gone)
        scatter[points], chance[points] = grid, softmax(totals, axis=1)
    return scatter, chance


def _is_undetermined(scatter: Floats, chance: Floats) -> NDArray[np.bool_]:
    below, point = np.cumsum(chance, axis=1), np.arange(len(chance))
    low, high = (scatter[point, (below < level).sum(axis=1)] for level in (0.05, 0.95))
    return high > _UNDETERMINED * low


def _mixture_bound(variance: Floats, chance: Floats, rate: float) -> Floats:
    """The value that each row's mixture of centred Gaussians exceeds with probability `rate`."""
    sd, wanted = np.sqrt(variance), -ndtri(rate)
    bound = wanted * np.sqrt((chance * variance).sum(axis=1))
    for _ in range(_NEWTON_STEPS):  # on the normal score of the bound, which is nearly linear
        u = bound[:, None] / sd
        score = -ndtri((chance * ndtr(-u)).sum(axis=1))
        bound += (wanted - score) / (chance * np.exp((score[:, None] ** 2 - u**2) / 2) / sd).sum(1)
    return bound
