"""The choice among a line, a spline and a mixture, by cross-validation on the rows set aside."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from cpme._backend.executor import Executor
from cpme._util.progress import Progress, portion
from cpme.data import Data, Floats
from cpme.errors import CpmeWarning, InputError
from cpme.fitting import fit
from cpme.model import Model
from cpme.models._base import Forecaster, Learned, additive
from cpme.models._columns import Columns, folds
from cpme.models._mixture import Ensemble, Mixture
from cpme.models._normals import Index, Normals

_LEAST_ROWS = 250  # with fewer, a choice costs a line more than it gains a curve
_LEAST_RANKED = 100  # so that a line, if it is chosen, loses only about 1%
_MOST_COMPARED = 4000  # rows
_MISS_RATES = np.array([0.3, 0.2, 0.1, 0.05])
_MARGIN, _FLATTERY = 0.005, 4  # see `_contest`
_PLACES = np.linspace(0.05, 0.95, 37)  # quantiles of a covariate at which a knot may lie
_MOST_KNOTS = 6


class Choice(NamedTuple):
    """What `Auto` would choose, and its held-out interval score over that of the first model."""

    model: Model | Mixture
    ratio: float
    error: float  # the standard error of `ratio`


@dataclass(frozen=True)
class Auto(Learned):
    """A line, a spline with learned knots or a `Mixture`: whichever predicts best.

    The choice is made on rows that are never ranked, so the guarantee stands, and `sets.model`
    tells it. With fewer than 250 rows none is made, and this is `Model()`.

    >>> Auto().rows_to_learn(200), Auto().rows_to_learn(400)
    (0, 300)
    """

    def rows_to_learn(self, n: int) -> int:
        return 0 if n < _LEAST_ROWS else min(Mixture().rows_to_learn(n), n - _LEAST_RANKED)

    def learn(
        self,
        data: Data,
        seed: int,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Forecaster | Model:
        if not len(data):
            return additive(data, {})
        choice, ensemble = _contest(additive(data, {}), data, seed, executor, progress)
        return choice.model if isinstance(choice.model, Model) else ensemble

    def against(
        self,
        model: Model,
        data: Data,
        seed: int = 0,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Choice:
        """What would be chosen for these rows if `model` stood in place of the line.

        It is `model` itself if nothing does better, or if the rows are too few to choose.
        """
        if not (size := self.rows_to_learn(len(data))):
            return Choice(model, 1.0, 0.0)
        rows = np.random.default_rng(seed).permutation(len(data))[:size]
        return _contest(model, data[rows], seed, executor, progress)[0]


def _contest(
    first: Model, data: Data, seed: int, executor: Executor | None, progress: Progress | None
) -> tuple[Choice, Ensemble]:
    """Let the spline, and then the mixture, displace the best so far if it is clearly better.

    The held-out rows also chose the knots and the mixture's weights, which flatters those by about
    `_FLATTERY` rows' worth of the score.
    """
    ensemble = Mixture().learn(data, seed, executor, portion(progress, 0, 9, 10))
    if ensemble.status == "failed":
        return Choice(first, 1.0, 0.0), ensemble
    random = np.random.default_rng([seed, 2])
    rows = random.permutation(len(data))[:_MOST_COMPARED]
    data, fold = data[rows], folds(data, seed)[rows]
    mixed = ensemble.held_out_law(data, fold)
    entries: list[tuple[Model | Mixture, Normals | None]] = [(first, _held_out(first, data, fold))]
    if knots := _knots(ensemble.columns, data, mixed):
        spline = additive(data, knots)
        entries.append((spline, _held_out(spline, data, fold)))
    models, laws = zip(
        *(e for e in [*entries, (Mixture(), mixed)] if e[1] is not None), strict=True
    )

    y = _filled_in(data, laws, random)
    losses = np.array([_interval_scores(law, y) for law in laws])
    losses = (losses / (losses[0].mean(axis=0) + np.finfo(float).tiny)).mean(axis=-1)
    best = 0
    for i in range(1, len(laws)):
        if losses[i].mean() < losses[best].mean() * (1 - _MARGIN - _FLATTERY / len(y)):
            best = i
    if progress is not None:
        progress(10, 10)
    ratio = losses[best].mean()
    return Choice(models[best], float(ratio), _error(losses[best] - ratio * losses[0])), ensemble


def _error(values: Floats) -> float:
    return float(values.std() / np.sqrt(len(values)))


def _held_out(model: Model, data: Data, fold: Index) -> Normals | None:
    """Each row's law by a fit to the other folds. None if the model cannot be fitted to them."""
    mean, sd = np.zeros((2, len(data)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CpmeWarning)
        for held in (fold == k for k in np.unique(fold)):
            try:
                fitted = fit(model, data[~held])
                mean[held], sd[held] = fitted.mean(data[held]), fitted.spread(data[held])
            except InputError:
                return None
    return Normals.single(mean, sd) if np.isfinite(mean + sd).all() and sd.all() else None


def _filled_in(data: Data, laws: Sequence[Normals], random: np.random.Generator) -> Floats:
    """y, with each limit replaced by a draw from beyond it. The laws take turns, to be fair."""
    y = data.measured_y().copy()
    if data.limit is not None:
        for turn, law in enumerate(laws):
            rows = np.flatnonzero(data.limit)[turn :: len(laws)]
            some, side = law.take(rows), data.limit[rows]
            log_chance = log_ndtr(side * some.normal_score(y[rows]))
            y[rows] = some.at_score(
                side * ndtri_exp(log_chance - random.exponential(size=len(rows)))
            )
    return y


def _interval_scores(law: Normals, y: Floats) -> Floats:
    """(n, miss rates) the scores of intervals that are scaled to miss just so many of the y."""
    reach = np.quantile(np.abs(law.normal_score(y)), 1 - _MISS_RATES)[None]
    lower, upper = law.at_score(-reach), law.at_score(reach)
    outside = np.maximum(lower - y[:, None], 0) + np.maximum(y[:, None] - upper, 0)
    return upper - lower + 2 / _MISS_RATES * outside


def _knots(columns: Columns, data: Data, law: Normals) -> dict[int, list[float]]:
    """Knots for each column, by least squares with the weights of `law`, while they pay by BIC."""
    x, y, spread = columns.x(data), columns.y(data), law.spread()
    root = 1 / np.hypot(spread / np.median(spread), 0.5)
    y = root * _filled_in(data, [law], np.random.default_rng(0)) / columns.scale[-1]
    lines = root[:, None] * np.column_stack([np.ones(len(x)), np.nan_to_num(x), np.isnan(x)])
    places = [
        (j, place)
        for j, known in enumerate(column[~np.isnan(column)] for column in x.T)
        if data.levels[j] is None and len(known) >= 100
        for place in np.unique(np.quantile(known, _PLACES))
        if known.min() < place < known.max()
    ]
    if not places:
        return {}
    column, place = (np.array(each) for each in zip(*places, strict=True))
    hinges = root[:, None] * np.nan_to_num(np.maximum(x[:, column] - place, 0))
    rest = np.column_stack([hinges, y])
    rest -= lines @ np.linalg.lstsq(lines, rest, rcond=1e-10)[0]
    gram, rank = rest.T @ rest, (x[:, column] <= place).mean(axis=0)

    def best_beside(chosen: list[int]) -> tuple[int, float]:
        """The best further knot, and the sum of squares that it leaves."""
        left = gram - gram[:, chosen] @ np.linalg.pinv(gram[np.ix_(chosen, chosen)]) @ gram[chosen]
        near = (column[:, None] == column[chosen]) & (np.abs(rank[:, None] - rank[chosen]) < 0.07)
        free = ~near.any(axis=1) & (np.diag(left)[:-1] > 1e-6)
        gains = free * left[-1, :-1] ** 2 / np.maximum(np.diag(left)[:-1], 1e-6)
        return int(gains.argmax()), left[-1, -1] - gains.max()

    chosen: list[int] = []
    squares = gram[-1, -1]
    while len(chosen) < _MOST_KNOTS and squares > 1e-12 * len(y):
        more = [*chosen, best_beside(chosen)[0]]
        for _ in range(2 * len(more)):  # move each in turn, given the others
            moved, left = best_beside(more[1:])
            more = [*more[1:], moved]
        if left > squares * len(y) ** (-2 / len(y)):
            break
        chosen, squares = more, left
    found = columns.centre[column] + columns.scale[column] * place
    return {j: [float(found[i]) for i in chosen if column[i] == j] for j in column[chosen].tolist()}
