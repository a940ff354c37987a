"""Fits and deleted scores, for any score. Each hands over to the `Score` in its settings."""

from collections.abc import Callable
from typing import TypeVar

import jax

from cpme.kernels._linalg import determined, invert
from cpme.kernels._namespace import Array, namespace, on_device
from cpme.kernels.design import Design
from cpme.kernels.records import Forecast, Points, Scores, Settings, Solution, Status
from cpme.kernels.rows import Rows

Result = TypeVar("Result")


def checked(scores: Scores) -> Scores:
    """Make a failed status and a NaN score always go together."""
    xp = namespace(scores.signed)
    failed = (scores.status == Status.FAILED) | ~xp.isfinite(scores.signed)
    status = xp.where(failed, Status.FAILED, scores.status).astype(xp.int32)
    region = xp.broadcast_to(scores.region, failed.shape)
    return Scores(xp.where(failed, xp.nan, scores.signed), region, status)


def fit_rows(design: Design, rows: Rows, settings: Settings) -> Solution:
    """Fit the model to the kept rows."""
    solution = settings.scorer.fit(design, rows, settings)
    xp = namespace(solution.beta)
    finite = xp.isfinite(solution.beta).all(axis=-1)
    return solution._replace(status=xp.where(finite, solution.status, Status.FAILED))


def forecast_rows(design: Design, solution: Solution, rows: Rows, settings: Settings) -> Forecast:
    """The fitted mean at unseen rows, and the scale in y on which their scores vary."""
    mean, spread = rows.features.times(solution.beta), settings.scorer.spread(solution, rows)
    xp = namespace(mean)
    return Forecast(*xp.broadcast_arrays(mean, spread, xp.asarray(solution.status)[..., None]))


def score_rows(design: Design, solution: Solution, rows: Rows, settings: Settings) -> Scores:
    """Score rows that `solution` has not seen."""
    signed, region = settings.scorer.score(design, solution, rows)
    return checked(Scores(signed, region, namespace(signed).asarray(solution.status)[..., None]))


def in_lanes(settings: Settings, function: Callable[..., Result]) -> Callable[..., Result]:
    """Make a function of a score's fit take arguments with a leading axis of lanes."""
    return function if settings.scorer.takes_lanes else jax.vmap(function)


def score_each(design: Design, solutions: Solution, rows: Rows, settings: Settings) -> Scores:
    """Score each row with its own solution."""
    each = in_lanes(settings, lambda solution, row: score_rows(design, solution, row, settings))
    return Scores(*(field[:, 0] for field in each(solutions, rows.as_lanes())))


def fit(design: Design, points: Points, settings: Settings) -> Solution:
    """Fit the model to the kept points."""
    design, points = on_device((design, points))
    return fit_rows(design, Rows.of(design, points), settings)


def score(design: Design, solution: Solution, points: Points, settings: Settings) -> Scores:
    """Score points that `solution` has not seen."""
    design, solution, points = on_device((design, solution, points))
    return score_rows(design, solution, Rows.of(design, points), settings)


def refit_scores(design: Design, points: Points, settings: Settings, chunk: int = 64) -> Scores:
    """Score each point with a fit to all the others, `chunk` fits at a time.

    Whether the others determine that fit is judged by the point's leverage, which, unlike the
    pivots of the fit's equations, does not depend on how the features are combined.
    """
    design, points = on_device((design, points))
    rows = Rows.of(design, points, shared=True)
    scores = settings.scorer.refit_scores(design, rows, settings, chunk)
    gram = rows.features.gram(rows.kept(1))
    penalty = design.penalty(gram)
    leverage = rows.features.quadratic(invert(gram if penalty is None else gram + penalty)[0])
    alone: Array = points.keep & ~determined(1 - leverage)
    status = namespace(alone).where(alone, Status.FAILED, scores.status)
    return checked(scores._replace(status=status))


def leverage_scores(design: Design, train: Points, new: Points, settings: Settings) -> Scores:
    """Deleted scores of `train` and then `new`, from one fit to both and its leverages.

    Under `vmap` over `new`, the pooled score computes the training features once for the batch.
    """
    return checked(settings.scorer.leverage_scores(*on_device((design, train, new)), settings))
