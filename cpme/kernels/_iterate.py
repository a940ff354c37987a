"""The one iteration loop, with its cap and its finiteness check."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from cpme.kernels._namespace import Array, State, namespace, repeat
from cpme.kernels.records import Status

Select = Callable[[Any], Any]  # from arrays of all the lanes to those of the lanes still running
Step = Callable[[State, Select], tuple[State, Array]]


def iterate(
    step: Step, start: State, max_iter: int, lanes: tuple[int, ...] = ()
) -> tuple[State, Array, Array]:
    """Repeat `step`, which returns the next state and how far it is from settled (<= 0: settled).

    Returns the last state, the number of steps and a `Status`. Each lane stops by itself, so no
    result depends on the rest of its batch. NumPy drops a lane that has stopped: `step` must pass
    whatever else it reads for each lane through its second argument.
    """
    if namespace(*jax.tree.leaves(start)) is jnp:
        return _traced(step, start, max_iter, lanes)
    if lanes:
        return _shrinking(step, start, max_iter, *lanes)
    count, status = np.int32(0), np.int32(Status.MAX_ITER)
    while status == Status.MAX_ITER and count < max_iter:
        start, excess = step(start, _everything)
        count, status = count + 1, _status(excess)
    return start, count, status


def _everything(tree: State) -> State:
    return tree


def _status(excess: Array) -> Array:
    xp = namespace(excess)
    status = xp.where(excess <= 0, Status.CONVERGED, Status.MAX_ITER)
    return xp.where(xp.isfinite(excess), status, Status.FAILED).astype(xp.int32)


def _traced(step: Step, start: State, max_iter: int, lanes: tuple[int, ...]) -> tuple:
    def running(carry: tuple) -> Array:
        _, count, status = carry
        return (status == Status.MAX_ITER) & (count < max_iter)

    def advance(carry: tuple) -> tuple:
        state, excess = step(carry[0], _everything)
        after, moving = (state, carry[1] + 1, _status(excess)), running(carry)

        def latest(new: Array, old: Array) -> Array:
            return jnp.where(moving.reshape(-1, *[1] * (new.ndim - 1)), new, old)

        return jax.tree.map(latest, after, carry) if lanes else after

    first = start, jnp.zeros(lanes, jnp.int32), jnp.full(lanes, Status.MAX_ITER, jnp.int32)
    return lax.while_loop(lambda carry: running(carry).any(), advance, first)


def _shrinking(step: Step, state: State, max_iter: int, lanes: int) -> tuple:
    last, active = jax.tree.map(np.array, state), np.arange(lanes)
    counts, statuses = np.zeros((2, lanes), np.int32)

    def select(tree: Any) -> Any:
        return tree if len(active) == lanes else jax.tree.map(itemgetter(active), tree)

    for count in range(1, max_iter + 1):
        state, excess = step(state, select)
        counts[active], statuses[active] = count, _status(excess)
        stops = (statuses[active] != Status.MAX_ITER) | (count == max_iter)
        if stops.any():
            for whole, part in zip(jax.tree.leaves(last), jax.tree.leaves(state), strict=True):
                whole[active[stops]] = part[stops]
            if stops.all():
                break
            state, active = jax.tree.map(itemgetter(~stops), state), active[~stops]
    return last, counts, statuses


def bisect(root_is_above: Callable[[Array], Array], low: Array, high: Array, steps: int) -> Array:
    """Halve brackets `steps` times, elementwise, and return their lower ends."""
    xp = namespace(low, high)

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, half = bracket[0], bracket[1] / 2
        return xp.where(root_is_above(low + half), low + half, low), half

    return repeat(steps, halve, (low, high - low))[0]
