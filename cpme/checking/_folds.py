"""The cross-validation behind `cpme.check`."""

import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cpme._util.wording import spell
from cpme.bases import Basis, plain
from cpme.checking._held_out import hold_out
from cpme.checking._lack_of_fit import lack_of_fit, lack_of_fit_in_scores
from cpme.checking._report import CheckReport
from cpme.checking._rival import better_choice
from cpme.checking._subsets import subsets
from cpme.checking._tabulate import calibration_table, coverage_table
from cpme.conformal._api import concerns_for
from cpme.conformal._duration import LONG_SECONDS
from cpme.conformal.methods import chosen
from cpme.data import Data
from cpme.data._concerns import already_judged, warn_of
from cpme.data._copies import copied_rows
from cpme.data._objects import object_numbers, representatives
from cpme.errors import CpmeWarning, InputError, checked_confidence, whole_number
from cpme.fitting._fit import require_types
from cpme.model import AnyModel, Model, bases_for, in_units
from cpme.options import Options
from cpme.variables import Variable, named


def check(
    model: AnyModel,
    data: Data,
    confidence: float = 0.95,
    *,
    folds: int = 10,
    repeats: int = 1,
    seed: int = 0,
    variables: Sequence[Variable] | None = None,
    progress: Callable[[float, float], None] | None = None,
    **options: Any,
) -> CheckReport:
    """Predict each point from the other folds, and report how the sets fared.

    The points are shuffled `repeats` times and the results averaged. `variables`, one for each
    covariate and then one for y, name the subsets. `options` are those of `cpme.predict`. With
    `object_id`, an object's rows share a fold, and count together as one point.

    >>> import cpme
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 10, 100)
    >>> data = cpme.Data(x, 2 * x + rng.normal(size=100), x_err=0.1, y_err=0.5)
    >>> report = cpme.check(cpme.Model(cpme.Spline()), data, confidence=0.9)
    >>> report.passed, report.verdict[:16]
    (True, 'Trust these sets')
    """
    require_types(model, data=data)
    settings = Options.of({"seed": seed, **options})
    confidence = _checked_request(data, confidence, folds, repeats, settings)
    model = in_units(model, data.x_units) if isinstance(model, Model) else model
    outline, variables = model.outline(data), named(variables, data)
    found = concerns_for(model, data)
    found.pop("copies", None)  # the report counts those
    warn_of(found, data, stacklevel=2)
    if data.limit is not None and not data.limit.any():
        data = data.replace(limit=None)

    def advance(step: int, done: float, total: float) -> None:
        if progress is not None:
            progress(step + done / total, folds * repeats + 1)  # the last step is Auto's

    rng = np.random.default_rng(settings.seed)
    objects, picked = object_numbers(data), representatives(data, settings.seed)
    shuffles = [(rng.permutation(len(picked)) % folds)[objects] for _ in range(repeats)]
    _require_regions(outline, data, shuffles, variables)
    results, parts, clock = [], [], []
    for repeat, fold_of in enumerate(shuffles):
        for fold in range(folds):
            held, within = fold_of == fold, partial(advance, repeat * folds + fold)
            with already_judged():
                results.append(hold_out(model, data, held, confidence, settings, within))
            place = pd.DataFrame({"point": np.flatnonzero(held), "repeat": repeat, "fold": fold})
            parts.append(place.join(results[-1].points))
            within(1, 1)
            if len(parts) <= 2:  # the first fold also compiles
                clock.append(time.monotonic())
            if len(parts) == 2:
                _warn_if_long((clock[1] - clock[0]) * (folds * repeats - 2), model, settings)

    points = pd.concat(parts, ignore_index=True)
    if data.object_id is not None:
        points["object"] = objects[points["point"]]
        points["object_rows"] = np.bincount(objects)[points["object"]]
    hidden_p_values = np.concatenate([result.hidden_p_values for result in results])
    calibration = calibration_table(points, hidden_p_values)
    points = points.sort_values(["repeat", "point"], ignore_index=True)
    mean, spread = (points.pop(name).to_numpy()[picked] for name in ("mean", "spread"))
    if model.learned:
        misfit = lack_of_fit_in_scores(outline, data[picked], points["residual"].to_numpy()[picked])
    else:
        misfit = lack_of_fit(results[0].model.outline(), data[picked], mean, spread)
    last = partial(advance, folds * repeats)
    with already_judged():
        rival = better_choice(model, data, points, confidence, settings, last)
    last(1, 1)
    return CheckReport(
        confidence=confidence,
        table=coverage_table(points, subsets(outline, data, variables), confidence),
        points=points,
        calibration=calibration,
        data=data,
        variables=variables,
        lack_of_fit=misfit,
        copies=len(copied_rows(data)),
        model=model,
        concerns=found,
        chosen=tuple(result.model for result in results),
        rival=rival,
    )


def _checked_request(
    data: Data, confidence: float, folds: int, repeats: int, options: Options
) -> float:
    if data.y is None or np.isnan(data.y).any():
        raise InputError("A check needs y for every point. Give it: Data(x, y).")
    if options.target != "observed":
        raise InputError(
            f"A check cannot take {spell(target=options.target)}: no table holds the noise-free y "
            "that those sets would be judged against. Check the sets for the observed y."
        )
    if np.ndim(confidence):
        raise InputError("check takes one confidence; its calibration table shows the others.")
    size, noun = len(set(object_numbers(data))), "points" if data.object_id is None else "objects"
    if whole_number(spell("folds"), folds, least=2) > size:
        raise InputError(f"{size} {noun} cannot fill {folds} folds. Ask for fewer folds.")
    whole_number(spell("repeats"), repeats, least=1)
    return checked_confidence(confidence)


def _warn_if_long(seconds: float, model: AnyModel, options: Options) -> None:
    if seconds >= LONG_SECONDS:
        message = f"This check will take roughly {seconds / 60:,.0f} more minutes."
        if chosen(model, options.method).full:
            message += f" {spell(method='split')} is far faster."
        warnings.warn(message, CpmeWarning, stacklevel=3)


def _require_regions(
    model: Model, data: Data, shuffles: list[np.ndarray], variables: Sequence[Variable]
) -> None:
    """Blame the fold, not the data, if it takes every point beyond a knot."""
    bases = bases_for(model, data.covariates.shape[1])
    for basis, variable, x in zip(bases, variables, data.covariates.T, strict=False):
        unchecked = isinstance(plain(basis), Basis) or isinstance(basis.knots, str)
        for knot in () if unchecked else basis.knots:
            for beyond in (x < knot, x > knot):
                if beyond.any() and any(np.ptp(fold_of[beyond]) == 0 for fold_of in shuffles):
                    raise InputError(
                        f"The knot at {variable.name} = {variable.restore(knot):.6g} has only "
                        f"{beyond.sum()} of the points on one side, and one fold takes them all, "
                        "so that side cannot be checked. Move or remove the knot."
                    )
