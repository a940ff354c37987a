"""Fits and deleted scores, for either score."""

from types import ModuleType

import jax
import jax.numpy as jnp
from jax import Array, lax

from cpme.kernels import paper, pooled
from cpme.kernels.design import Design
from cpme.kernels.records import Points, Scores, Settings, Solution, Status
from cpme.kernels.rows import Rows


def _kind(settings: Settings) -> ModuleType:
    return {"pooled": pooled, "paper": paper}[settings.score]


def _checked(scores: Scores) -> Scores:
    """Make a failed status and a NaN score always go together."""
    failed = (scores.status == Status.FAILED) | ~jnp.isfinite(scores.signed)
    status = jnp.where(failed, Status.FAILED, scores.status).astype(jnp.int32)
    return Scores(jnp.where(failed, jnp.nan, scores.signed), scores.region, status)


def fit(design: Design, points: Points, settings: Settings) -> Solution:
    """Fit the model to the kept points."""
    return _kind(settings).fit(design, Rows.of(design, points), settings)


def forecast(
    design: Design, solution: Solution, points: Points, settings: Settings
) -> tuple[Array, Array]:
    """The fitted mean at unseen points, and the scale in y on which their scores vary."""
    rows = Rows.of(design, points)
    return rows.features.times(solution.beta), _kind(settings).spread(solution, rows)


def score(design: Design, solution: Solution, points: Points, settings: Settings) -> Scores:
    """Score points that `solution` has not seen."""
    signed, region = _kind(settings).score(design, solution, Rows.of(design, points))
    return _checked(Scores(signed, region, solution.status))


def deleted_fits(design: Design, points: Points, index: Array, settings: Settings) -> Solution:
    """One fit without each row in `index`, as masks over the same arrays."""
    rows = Rows.of(design, points, shared=True)
    return jax.vmap(lambda i: _kind(settings).fit(design, rows.without(i), settings))(index)


def score_each(design: Design, solutions: Solution, points: Points, settings: Settings) -> Scores:
    """Score each point with its own solution."""
    one = jax.vmap(lambda solution, point: score(design, solution, point.take(None), settings))
    return jax.tree.map(lambda field: field[:, 0], one(solutions, points))


def refit_scores(design: Design, points: Points, settings: Settings, chunk: int = 64) -> Scores:
    """Score each point with a fit to all the others, `chunk` fits at a time."""
    n = len(points.y)
    rows = Rows.of(design, points, shared=True)
    rounds = -(-n // chunk)
    index = jnp.arange(rounds * -(-n // rounds)).reshape(rounds, -1)
    fits = jax.vmap(lambda i: _kind(settings).fit(design, rows.without(i), settings))
    solutions = jax.tree.map(
        lambda a: a.reshape(index.size, *a.shape[2:])[:n], lax.map(fits, index)
    )
    return score_each(design, solutions, points, settings)


def leverage_scores(design: Design, train: Points, new: Points, settings: Settings) -> Scores:
    """Deleted scores of `train` and then `new`, from one fit to both and its leverages.

    Under `vmap` over `new`, the pooled score computes the training features once for the batch.
    """
    return _checked(_kind(settings).leverage_scores(design, train, new, settings))
