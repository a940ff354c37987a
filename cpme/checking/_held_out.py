"""How the sets of one fold fared."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpme._util.progress import Progress
from cpme.baselines import ignore_errors
from cpme.checking import _hidden as hidden
from cpme.conformal import PredictionSets, p_values, predict
from cpme.conformal._lesson import taught
from cpme.conformal.quality import interval_score, width
from cpme.data import Data, Floats
from cpme.data._objects import representatives
from cpme.errors import CpmeWarning
from cpme.fitting._fit import fit
from cpme.fitting._frame import Frame
from cpme.model import AnyModel, Model
from cpme.options import Options
from cpme.variables import bar_sizes

_VALUES_PER_LIMIT = 200  # that stand for the hidden one in a coverage or a score
_P_VALUES_PER_LIMIT = 10


class HeldOut(NamedTuple):
    """The results for the held-out points of one fold."""

    model: AnyModel  # with any learned knots filled in; for Auto, the one that it chose
    points: pd.DataFrame
    hidden_p_values: Floats  # (limits, k) at equally likely values behind each limit


def hold_out(
    model: AnyModel,
    data: Data,
    held: np.ndarray,
    confidence: float,
    options: Options,
    progress: Progress | None,
) -> HeldOut:
    """Predict the `held` rows from the others, and judge those sets and the baseline's."""
    train, test, keywords = data[~held], _as_new(data[held], data[~held]), options.changed()
    y, tails = test.y, options.tails
    assert y is not None
    limit = np.zeros(len(y), np.int8) if data.limit is None else data.limit[held]
    seen = limit == 0

    lesson, progress = taught(model, train, options, progress)
    sets = predict(lesson, train, test, confidence, progress=progress, **keywords)
    picked = representatives(train, options.seed)
    if sets.model.learned:
        fitted = fit(lesson, train, device=options.device)
    else:
        fitted = fit(sets.model, train[picked], device=options.device)
    # The baseline shares a Model's basis, with any learned knots. For other models it is a line.
    shape = (model if model.learned else sets.model).outline(train, test)
    labels = _labels(shape, train, data, options.by_region)
    regions, like = (labels[~held][picked], labels[held]), model if model.learned else shape
    plain = ignore_errors(like, train[picked], test, confidence, tails=tails, regions=regions)
    residual, mean, spread = fitted.residuals(test), fitted.mean(test), fitted.spread(test)

    def behind_limits(k: int) -> Floats:
        bound = residual if model.learned else (y - mean) / spread
        return fitted.at_residuals(test[~seen], hidden.quantiles(bound[~seen], limit[~seen], k))

    values = np.repeat(y[:, None], 1 if seen.all() else _VALUES_PER_LIMIT, axis=1)
    if not seen.all():
        values[~seen] = behind_limits(_VALUES_PER_LIMIT)

    def judge(found: Any, prefix: str) -> dict[str, np.ndarray]:
        lower, upper = found.lower, found.upper
        columns = {
            "estimate": found.estimate,
            "lower": lower,
            "upper": upper,
            "covered": found.contains(y),
            "width": width(lower, upper, found.estimate, tails),
            "interval_score": interval_score(lower, upper, y, confidence, tails),
        }
        if data.limit is not None:
            low, high = lower[:, None], upper[:, None]
            inside = sets.contains(values) if found is sets else (low <= values) & (values <= high)
            columns["covered"] = inside.mean(axis=1)
            scores = interval_score(low[~seen], high[~seen], values[~seen], confidence, tails)
            columns["interval_score"][~seen] = scores.mean(axis=1)
        return {prefix + name: column for name, column in columns.items()}

    keywords.pop("resolution", None)
    hidden_p = np.zeros((0, _P_VALUES_PER_LIMIT))
    with warnings.catch_warnings():
        # Some row must have the largest bar, and its set has the note.
        warnings.filterwarnings("ignore", ".*an error bar is far larger", CpmeWarning)
        p = p_values(lesson, train, test, y[:, None], **keywords)[:, 0]
        if not seen.all():
            z = behind_limits(_P_VALUES_PER_LIMIT)
            hidden_p = p_values(lesson, train, test[~seen], z, **keywords)
    columns = {
        "y": y,
        **judge(sets, ""),
        "p_value": np.where(seen, p, np.nan),
        "residual": residual,
        **judge(plain, "baseline_"),
        "note": list(sets.notes),
        "mean": mean,
        "spread": spread,
    }
    if model.learned:
        columns["ranked"] = sets.effective_size
    if tails == "shortest":
        columns |= {"length": sets.length, "pieces": [len(each) for each in sets.pieces]}
    if data.limit is not None:
        columns |= {"limit": limit, **_certainties(sets, y, limit)}
    if data.weight is not None:
        columns["weight"] = data.weight[held]
    return HeldOut(sets.model, pd.DataFrame(columns), hidden_p)


def _as_new(test: Data, train: Data) -> Data:
    """A new point is no limit; where a limit has no y bar, it gets the detections' mean bar."""
    if test.limit is None:
        return test
    new = test.replace(limit=None)
    bars = bar_sizes(train.y_err, train.covariates[:, 0])[train.limit == 0]
    if test.y_err is None or not (bars > 0).any():
        return new
    lacking = (test.limit != 0) & ~(test.y_err[1] > 0)
    return new.replace(y_err=tuple(np.where(lacking, bars[bars > 0].mean(), b) for b in test.y_err))


def _certainties(sets: PredictionSets, y: Floats, limit: np.ndarray) -> dict[str, list[bool]]:
    """What the table itself shows of whether each value lies in its set."""
    least, most = np.where(limit > 0, -np.inf, y), np.where(limit < 0, np.inf, y)
    rows = [(*ends.T, low, high) for ends, low, high in zip(sets.pieces, least, most, strict=True)]
    return {
        "surely_covered": [any((a <= low) & (high <= b)) for a, b, low, high in rows],
        "surely_missed": [not any((a <= high) & (low <= b)) for a, b, low, high in rows],
    }


def _labels(model: Model, train: Data, data: Data, by_region: bool | str) -> np.ndarray:
    """For each row of `data`, a number that it shares with the rows that it is ranked among."""
    labels = np.zeros(len(data), np.int64)
    if by_region and data.group is not None:
        labels = pd.factorize(data.group, use_na_sentinel=False)[0]
    if by_region == "both" or (by_region and data.group is None):
        labels = labels + (labels.max() + 1) * Frame.of(model, train, strict=False).region(data)
    return labels
