"""The cross-validation behind `cpme.check`."""

import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cpme.baselines import ignore_errors
from cpme.bases import Basis
from cpme.checking.measures import binomial_band, interval_score, width
from cpme.checking.report import CheckReport
from cpme.checking.subsets import Subset, subsets
from cpme.conformal import accepts, p_values, predict
from cpme.conformal.duration import LONG_SECONDS
from cpme.data import Data
from cpme.errors import CpmeWarning, InputError, whole_number
from cpme.fitting import fit, require_types
from cpme.model import Model, bases_for
from cpme.variables import Variable, named

_LEVELS = np.arange(1, 100) / 100


def check(
    model: Model,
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
    covariate and then one for y, name the subsets. `options` go to `cpme.predict`.

    >>> import cpme
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 10, 100)
    >>> data = cpme.Data(x, 2 * x + rng.normal(size=100), x_err=0.1, y_err=0.5)
    >>> report = cpme.check(cpme.Model(cpme.Spline()), data, confidence=0.9)
    >>> report.passed, report.verdict[:16]
    (True, 'Trust these sets')
    """
    require_types(model, data=data)
    n = len(data)
    if data.y is None:
        raise InputError("A check needs y for every point. Give it: Data(x, y).")
    if np.ndim(confidence):
        raise InputError("check takes one confidence; its calibration table shows the others.")
    if whole_number("folds", folds, least=2) > n:
        raise InputError(f"{n} points cannot fill {folds} folds. Ask for fewer folds.")
    whole_number("repeats", repeats, least=1)
    whole_number("seed", seed, least=0)
    variables = named(variables, data.x)

    def advance(step: int, done: float, total: float) -> None:
        if progress is not None:
            progress(step + done / total, folds * repeats)

    rng = np.random.default_rng(seed)
    shuffles = [rng.permutation(n) % folds for _ in range(repeats)]
    _require_regions(model, data, shuffles, variables)
    parts, clock = [], []
    for repeat, fold_of in enumerate(shuffles):
        for fold in range(folds):
            held, within = fold_of == fold, partial(advance, repeat * folds + fold)
            part = _hold_out(model, data, held, confidence, within, {"seed": seed, **options})
            place = pd.DataFrame({"point": np.flatnonzero(held), "repeat": repeat, "fold": fold})
            parts.append(place.assign(**part))
            within(1, 1)
            if len(parts) <= 2:  # the first fold also compiles
                clock.append(time.monotonic())
            if len(parts) == 2:
                _warn_if_long((clock[1] - clock[0]) * (folds * repeats - 2), options)
    points = pd.concat(parts).sort_values(["repeat", "point"], ignore_index=True)
    table = _tabulate(points, subsets(model, data, variables), confidence)
    return CheckReport(confidence, table, points, _calibration(points, n), data, variables)


def _warn_if_long(seconds: float, options: dict[str, Any]) -> None:
    if seconds >= LONG_SECONDS:
        cure = "" if options.get("method") == "split" else ' method="split" is far faster.'
        message = f"This check will take roughly {seconds / 60:,.0f} more minutes.{cure}"
        warnings.warn(message, CpmeWarning, stacklevel=3)


def _require_regions(
    model: Model, data: Data, shuffles: list[np.ndarray], variables: Sequence[Variable]
) -> None:
    """Blame the fold, not the data, if it takes every point beyond a knot."""
    bases = bases_for(model, data.covariates.shape[1])
    for basis, variable, x in zip(bases, variables, data.covariates.T, strict=False):
        for knot in () if isinstance(basis, Basis) or basis.knots == "auto" else basis.knots:
            for beyond in (x < knot, x > knot):
                if beyond.any() and any(np.ptp(fold_of[beyond]) == 0 for fold_of in shuffles):
                    raise InputError(
                        f"The knot at {variable.name} = {variable.restore(knot):.6g} has only "
                        f"{beyond.sum()} of the points on one side, and one fold takes them all, "
                        "so that side cannot be checked. Move or remove the knot."
                    )


def _hold_out(
    model: Model,
    data: Data,
    held: np.ndarray,
    confidence: float,
    progress: Callable[[float, float], None],
    options: dict[str, Any],
) -> dict[str, Any]:
    """Columns of results for the held-out points of one fold."""
    train, test = data[~held], data[held]
    y, tails = test.y, options.get("tails", "symmetric")
    assert y is not None
    sets = predict(model, train, test, confidence, progress=progress, **options)
    fitted = fit(sets.model, train, device=options.get("device"))
    regions = None
    if options.get("by_region"):
        labels = fitted.region(data.replace(y=None)) if data.group is None else data.group
        regions = labels[~held], labels[held]
    plain = ignore_errors(sets.model, train, test, confidence, tails=tails, regions=regions)

    def judge(found: Any, prefix: str) -> dict[str, np.ndarray]:
        ends = found.lower, found.upper
        return {
            f"{prefix}estimate": found.estimate,
            f"{prefix}lower": found.lower,
            f"{prefix}upper": found.upper,
            f"{prefix}covered": found.contains(y),
            f"{prefix}width": width(*ends, found.estimate, tails),
            f"{prefix}interval_score": interval_score(*ends, y, confidence, tails),
        }

    ranking = {name: value for name, value in options.items() if name != "resolution"}
    return {
        "y": y,
        **judge(sets, ""),
        "p_value": p_values(model, train, test, y[:, None], **ranking)[:, 0],
        "residual": fitted.residuals(test),
        **judge(plain, "baseline_"),
        "note": list(sets.notes),
    }


def _tabulate(points: pd.DataFrame, parts: Iterable[Subset], confidence: float) -> pd.DataFrame:
    rows = []
    for kind, name, members in parts:
        chosen, n = points[members[points["point"]]], int(members.sum())
        # Repeats reuse the same points, so they do not narrow the band.
        low, high = binomial_band(n, confidence)
        coverage = chosen["covered"].mean()
        rows.append(
            {
                "kind": kind,
                "subset": name,
                "n": n,
                "coverage": coverage,
                "band_low": low,
                "band_high": high,
                "status": "low" if coverage < low else "high" if coverage > high else "ok",
                "width": chosen["width"].mean(),
                "interval_score": chosen["interval_score"].mean(),
                "baseline_coverage": chosen["baseline_covered"].mean(),
                "baseline_width": chosen["baseline_width"].mean(),
                "baseline_interval_score": chosen["baseline_interval_score"].mean(),
            }
        )
    return pd.DataFrame(rows)


def _calibration(points: pd.DataFrame, n: int) -> pd.DataFrame:
    p = points["p_value"].to_numpy()
    low, high = binomial_band(n, _LEVELS)
    coverage = [accepts(p, level).mean() for level in _LEVELS]
    return pd.DataFrame(
        {"confidence": _LEVELS, "coverage": coverage, "band_low": low, "band_high": high}
    )
