"""The one iteration loop, with its cap and its finiteness check."""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array, lax

from cpme.kernels.records import Status

State = TypeVar("State")


def iterate(
    step: Callable[[State], tuple[State, Array]], start: State, max_iter: int
) -> tuple[State, Array, Array]:
    """Repeat `step`, which returns the next state and how far it is from settled (<= 0: settled).

    Returns the last state, the number of steps and a `Status`. Under `vmap` a lane that has
    stopped is frozen, so that no result depends on the rest of its batch.
    """

    def unfinished(carry: tuple[State, Array, Array]) -> Array:
        _, count, status = carry
        return (status == Status.MAX_ITER) & (count < max_iter)

    def advance(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, excess = step(carry[0])
        status = jnp.where(excess <= 0, Status.CONVERGED, Status.MAX_ITER)
        status = jnp.where(jnp.isfinite(excess), status, Status.FAILED)
        return state, carry[1] + 1, status.astype(jnp.int32)

    return lax.while_loop(unfinished, advance, (start, jnp.int32(0), jnp.int32(Status.MAX_ITER)))


def bisect(root_is_above: Callable[[Array], Array], low: Array, high: Array, steps: int) -> Array:
    """Halve brackets `steps` times, elementwise, and return their lower ends."""

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, half = bracket[0], bracket[1] / 2
        return jnp.where(root_is_above(low + half), low + half, low), half

    return lax.fori_loop(0, steps, halve, (low, high - low))[0]
