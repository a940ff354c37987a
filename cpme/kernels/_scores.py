"""Fits and deleted scores, for any score. Each hands over to the `Score` in its settings."""

import jax
import jax.numpy as jnp
from jax import Array

from cpme.kernels._linalg import determined, invert
from cpme.kernels.design import Design
from cpme.kernels.records import Forecast, Points, Scores, Settings, Solution, Status
from cpme.kernels.rows import Rows


def checked(scores: Scores) -> Scores:
    """Make a failed status and a NaN score always go together."""
    failed = (scores.status == Status.FAILED) | ~jnp.isfinite(scores.signed)
    status = jnp.where(failed, Status.FAILED, scores.status).astype(jnp.int32)
    return Scores(jnp.where(failed, jnp.nan, scores.signed), scores.region, status)


def fit(design: Design, points: Points, settings: Settings) -> Solution:
    """Fit the model to the kept points."""
    solution = settings.scorer.fit(design, Rows.of(design, points), settings)
    return solution._replace(
        status=jnp.where(jnp.isfinite(solution.beta).all(), solution.status, Status.FAILED)
    )


def forecast(design: Design, solution: Solution, points: Points, settings: Settings) -> Forecast:
    """The fitted mean at unseen points, and the scale in y on which their scores vary."""
    rows = Rows.of(design, points)
    mean, spread = rows.features.times(solution.beta), settings.scorer.spread(solution, rows)
    status = jnp.full(mean.shape, solution.status, jnp.int32)
    return Forecast(mean, jnp.broadcast_to(spread, mean.shape), status)


def score(design: Design, solution: Solution, points: Points, settings: Settings) -> Scores:
    """Score points that `solution` has not seen."""
    signed, region = settings.scorer.score(design, solution, Rows.of(design, points))
    return checked(Scores(signed, region, solution.status))


def score_each(design: Design, solutions: Solution, points: Points, settings: Settings) -> Scores:
    """Score each point with its own solution."""
    one = jax.vmap(lambda solution, point: score(design, solution, point.take(None), settings))
    return jax.tree.map(lambda field: field[:, 0], one(solutions, points))


def deleted_fits(design: Design, points: Points, index: Array, settings: Settings) -> Solution:
    """One fit without each row in `index`, as masks over the same arrays."""
    return settings.scorer.deleted_fits(design, Rows.of(design, points, True), index, settings)


def refit_scores(design: Design, points: Points, settings: Settings, chunk: int = 64) -> Scores:
    """Score each point with a fit to all the others, `chunk` fits at a time.

    Whether the others determine that fit is judged by the point's leverage, which, unlike the
    pivots of the fit's equations, does not depend on how the features are combined.
    """
    rows = Rows.of(design, points, shared=True)
    scores = settings.scorer.refit_scores(design, rows, settings, chunk)
    gram = rows.features.gram(rows.kept(1))
    penalty = design.penalty(gram)
    leverage = rows.features.quadratic(invert(gram if penalty is None else gram + penalty)[0])
    alone = points.keep & ~determined(1 - leverage)
    return checked(scores._replace(status=jnp.where(alone, Status.FAILED, scores.status)))


def leverage_scores(design: Design, train: Points, new: Points, settings: Settings) -> Scores:
    """Deleted scores of `train` and then `new`, from one fit to both and its leverages.

    Under `vmap` over `new`, the pooled score computes the training features once for the batch.
    """
    return checked(settings.scorer.leverage_scores(design, train, new, settings))
