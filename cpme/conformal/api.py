"""P-values and prediction sets."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cpme.conformal import notes, search
from cpme.conformal.duration import warn_if_long
from cpme.conformal.levels import Levels
from cpme.conformal.methods import Full, Jackknife, Method, Split, method_for
from cpme.conformal.problem import Problem
from cpme.conformal.sets import PredictionSets
from cpme.data import Data, Floats, as_floats, refuse_rows
from cpme.devices import Index, Machine, Progress
from cpme.errors import CpmeWarning, InputError, whole_number
from cpme.kernels.batched import Tally
from cpme.kernels.ranks import SIDES, shares
from cpme.kernels.records import Status
from cpme.model import Model

_BATCHES_PER_BLOCK = 2  # for each thread; a block of new points is searched to the end together
_FARTHEST = {8: 1e60, 4: 1e8}  # candidates in scales of y, by float size: squares must not overflow


def p_from(tally: Tally, tails: str) -> Floats:
    """The p-values of a tally, each the float nearest its exact fraction."""
    return np.minimum(1.0, shares(tails) * tally.strangers / tally.size)


def p_values(
    model: Model,
    train: Data,
    new: Data,
    z: ArrayLike,
    *,
    method: str | None = None,
    by_region: bool = False,
    tails: str = "symmetric",
    seed: int = 0,
    device: Any = None,
    precision: str = "float64",
    chunk_size: int | None = None,
    progress: Progress | None = None,
) -> Floats:
    """The conformal p-value of each candidate z for the observed y of each new point.

        p = #{i : score_i >= score_new} / (n + 1),   the new point included

    `z` is (n_z,), the same candidates for every point, or (n_new, n_z); the result is
    (n_new, n_z). The options are those of `predict`.

    >>> import cpme
    >>> x = np.arange(19.0)
    >>> train = cpme.Data(x, x + np.sin(7 * x), y_err=0.1)
    >>> p_values(cpme.Model(), train, cpme.Data([9.5], y_err=0.1), [-30.0, 30.0])
    array([[0.05, 0.05]])
    """
    machine = Machine.of(device, precision, chunk_size)
    problem = Problem.of(model, train, new, method, by_region, tails, seed, machine)
    candidates = np.atleast_1d(as_floats(z, "z"))
    if candidates.ndim > 2 or (candidates.ndim == 2 and len(candidates) != len(new)):
        raise InputError(
            f"z has shape {candidates.shape}; give (n_z,) for all {len(new)} new points, or "
            f"({len(new)}, n_z). For each point's own y, pass y[:, None]."
        )
    refuse_rows(~np.isfinite(candidates), "z is NaN or infinite", "Give finite candidates.")
    shape = len(new), candidates.shape[-1]
    if 0 in shape:
        return np.zeros(shape)
    scaled = np.broadcast_to(problem.frame.scaled(candidates), shape).ravel()
    # Long before this distance, rounding has made one candidate look like the next.
    limit = _FARTHEST[machine.dtype.itemsize] * max(1.0, np.abs(problem.train.y).max())
    warn_if_long(problem, len(scaled))
    point = np.repeat(np.arange(len(new)), shape[1])
    tally = method_for(problem, Levels()).tally(point, np.clip(scaled, -limit, limit), progress)
    troubles = {
        notes.FAILED: tally.failed + tally.own_failed,
        notes.UNCONVERGED: notes.unsettled(tally),
    }
    for text, count in troubles.items():
        if count.any():
            message = f"For {np.count_nonzero(count)} of {len(count)} p-values, {text}."
            warnings.warn(message, CpmeWarning, stacklevel=2)
    return p_from(tally, tails).reshape(shape)


def _by_search(
    method: Method, resolution: int, seen: notes.Diagnostics, progress: Progress | None
) -> search.Crossings:
    problem, (centre, spread) = method.problem, method.forecast
    score = problem.model.score
    if score == "paper":  # whose value at an exact point has no scale of its own
        spread = np.maximum(spread, 1e-3 * (np.std(problem.train.y) or 1))

    def gaps(point: Index, position: Floats) -> Floats:
        tally = method.tally(point, centre[point] + spread[point] * position)
        seen.add(point, tally)
        return tally.gap.astype(float)

    width = method.width if isinstance(method, Full) else 64
    block, parts = _BATCHES_PER_BLOCK * problem.machine.threads * width, []
    for start in range(0, len(centre), block):
        points = np.arange(start, min(start + block, len(centre)))
        parts.append(search.find_crossings(gaps, points, score, problem.machine.dtype, resolution))
        if progress is not None:
            progress(int(points[-1]) + 1, len(centre))
    found = search.join(parts)
    return found._replace(position=centre[found.point] + spread[found.point] * found.position)


def _in_closed_form(
    method: Jackknife | Split, seen: notes.Diagnostics, progress: Progress | None
) -> search.Crossings:
    ends = method.ends(progress).astype(float)
    seen.failed[:] = (method.status == Status.FAILED).any()
    seen.unconverged[:] = (method.status == Status.MAX_ITER).any()
    point, side, level = (index.ravel() for index in np.indices(ends.shape))
    sign = np.array(SIDES[method.problem.tails])[side]
    open_ends = search.Crossings(point, level, -np.inf * sign, sign)
    return search.join([open_ends, search.Crossings(point, level, ends.ravel(), -sign)])


def predict(
    model: Model,
    train: Data,
    new: Data,
    confidence: ArrayLike = 0.95,
    *,
    method: str | None = None,
    by_region: bool = False,
    tails: str = "symmetric",
    seed: int = 0,
    resolution: int = 1,
    device: Any = None,
    precision: str = "float64",
    chunk_size: int | None = None,
    progress: Progress | None = None,
) -> PredictionSets:
    """The set {z : p(z) > 1 - confidence} for the observed y of each new point.

    A new point that is exchangeable with the training points, error bars included, has its
    observed y in its set with probability at least `confidence`, however poor the model.
    (For "jackknife+" the proven miss rate is twice the nominal one.)

    Args:
        confidence: in (0, 1). A sequence adds a last axis to the results.
        method: "leverage" (default for the pooled score), "refit" (default for the paper's),
            "split" or "jackknife+".
        by_region: rank each point within its `Data.group`, or else within its region.
        tails: "symmetric", "equal" (half the miss rate on each side), or "upper" or "lower"
            for a one-sided bound.
        seed: for the rows that "split" and `knots="auto"` set aside.
        resolution: makes the scan for a set's pieces this many times finer.
        device: "cpu", "gpu", "gpu:1" or a `jax.Device`; by default JAX's own choice.
        precision: "float64", or "float32" for consumer GPUs.
        chunk_size: fits computed at once; by default what suits the device's memory.
        progress: called as `progress(done, total)`.

    >>> import cpme
    >>> x = np.arange(19.0)
    >>> train = cpme.Data(x, x + np.sin(7 * x), y_err=0.1)
    >>> sets = predict(cpme.Model(), train, cpme.Data([9.5], y_err=0.1), confidence=0.9)
    >>> sets.contains([9.5]), sets.contains([12.0])
    (array([ True]), array([False]))
    """
    machine = Machine.of(device, precision, chunk_size)
    levels, resolution = Levels.of(confidence, tails), whole_number("resolution", resolution, 1)
    problem = Problem.of(model, train, new, method, by_region, tails, seed, machine)
    seen = notes.Diagnostics.start(problem)
    estimate, owner, ends = np.zeros(0), np.zeros(0, np.intp), np.zeros((0, 2))
    if len(new):
        warn_if_long(problem, len(new) * resolution * search.TYPICAL_CANDIDATES[model.score])
        chosen = method_for(problem, levels)
        if model.score == "pooled" and not isinstance(chosen, Full):
            crossings = _in_closed_form(chosen, seen, progress)
        else:
            crossings = _by_search(chosen, resolution, seen, progress)
        owner, ends = search.intersect(crossings, len(SIDES[tails]), len(levels.rates))
        estimate = chosen.forecast[0]
        seen.unconverged |= np.asarray(chosen.solution.status) == Status.MAX_ITER
    asked = as_floats(confidence, "confidence")
    sets = PredictionSets(
        problem.frame.unscaled(estimate),
        np.zeros(0, object),
        problem.frame.region(new),
        tuple(asked.tolist()) if asked.ndim else float(asked),
        problem.model,
        owner,
        problem.frame.unscaled(ends),
    )
    return replace(sets, notes=notes.write_notes(sets, problem, levels, seen, train, new))
