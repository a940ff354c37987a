"""Whether `Auto` would do clearly better than the model that was checked."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpme._backend.executor import Executor
from cpme._util.progress import Progress, portion
from cpme.checking._held_out import hold_out
from cpme.checking._tabulate import mean_of, ratio_of_means
from cpme.data import Data
from cpme.data._objects import object_numbers
from cpme.errors import CpmeWarning, InputError
from cpme.model import AnyModel, Model, bases_for
from cpme.models import Auto
from cpme.options import Options

_CLEARLY = 0.95  # the ratio of the interval scores must be below this, and two errors below 1
_MOST_ROWS = 2000  # that Auto is tried on, which are enough to show a clear gain
_FOLDS = 3  # of the check's that Auto predicts, if it has to learn for each


class Rival(NamedTuple):
    """What `Auto` chose, and its interval score over that of the model checked."""

    model: AnyModel
    ratio: float
    error: float  # the standard error of `ratio`


def better_choice(
    model: AnyModel,
    data: Data,
    points: pd.DataFrame,
    confidence: float,
    options: Options,
    progress: Progress | None,
) -> Rival | None:
    """`Auto`'s choice, if it is clearly better. `points` are the check's held-out results."""
    auto = Auto()
    chooses = auto.rows_to_learn(object_numbers(data).max() + 1) > 0
    line = _spelled_out(auto.outline(data), data)
    if isinstance(model, Auto) or (not chooses and _spelled_out(model, data) == line):
        return None
    if not np.isfinite(mean_of(points, "interval_score")):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CpmeWarning)  # they would be about a model not asked for
        try:
            if chooses and isinstance(model, Model) and model.score == "pooled":
                executor = Executor.of(options.device, options.precision, options.chunk_size)
                some = data[np.random.default_rng(options.seed).permutation(len(data))[:_MOST_ROWS]]
                found = Rival(*auto.against(model, some, options.seed, executor, progress))
            else:
                first = points[points["repeat"] == 0]
                folds = range(min(first["fold"].max() + 1, _FOLDS if chooses else len(data)))
                found = _on_the_same_folds(data, first, folds, confidence, options, progress)
        except InputError:  # Auto cannot be fitted to this table, so it does no better
            return None
    return found if found.ratio < min(_CLEARLY, 1 - 2 * found.error) else None


def _spelled_out(model: AnyModel, data: Data) -> AnyModel:
    if not isinstance(model, Model):
        return model
    return replace(model, basis=bases_for(model, data.covariates.shape[1]))


def _on_the_same_folds(
    data: Data,
    points: pd.DataFrame,
    folds: range,
    confidence: float,
    options: Options,
    progress: Progress | None,
) -> Rival:
    own = replace(options, method="cv+" if options.method == "cv+" else None)
    scores = np.full(len(points), np.nan)
    for fold in folds:
        held, report = (
            (points["fold"] == fold).to_numpy(),
            portion(progress, fold, fold + 1, len(folds)),
        )
        result = hold_out(Auto(), data, held, confidence, own, report)
        scores[held] = result.points["interval_score"]
    paired = points.assign(rival=scores)[~np.isnan(scores)]
    return Rival(result.model, *ratio_of_means(paired, "rival", "interval_score"))
