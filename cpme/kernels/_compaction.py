"""A branch that stays a branch under `vmap`.

A batched `lax.cond` computes both sides for every lane. `where_needed` gathers the lanes that need
the costly side, from all the `vmap`s around it, and computes it for those alone.
"""

from collections.abc import Callable
from math import isqrt
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jaxtyping import Bool, Int, PyTree

Result = TypeVar("Result")

_FEWEST_AT_ONCE = 16


def where_needed(
    needed: Bool[Array, ""], function: Callable[..., Result], arguments: tuple, otherwise: Result
) -> Result:
    """`function(*arguments) if needed else otherwise`. `function` must close over no array."""

    @custom_vmap
    def branch(needed: Bool[Array, "*lanes"], arguments: PyTree, otherwise: Result) -> Result:
        return lax.cond(
            needed.any(),
            lambda: _fill_in(needed, function, arguments, otherwise),
            lambda: otherwise,
        )

    @branch.def_vmap
    def add_axis(size: int, batched: list[PyTree], *inputs: PyTree) -> tuple[Result, PyTree]:
        # An argument that the lanes share gets an axis of length 1, and is not copied.
        needed, arguments, otherwise = jax.tree.map(
            lambda leaf, has_axis: leaf if has_axis else leaf[None], list(inputs), batched
        )
        needed, otherwise = jax.tree.map(
            lambda leaf: jnp.broadcast_to(leaf, (size, *leaf.shape[1:])), (needed, otherwise)
        )
        return branch(needed, arguments, otherwise), jax.tree.map(lambda _: True, otherwise)

    return branch(*jax.tree.map(jnp.asarray, (needed, arguments, otherwise)))


def _fill_in(
    needed: Bool[Array, "*lanes"], function: Callable[..., Result], arguments: tuple, result: Result
) -> Result:
    """Overwrite the needed lanes of `result`, about the square root of all the lanes at a time."""
    if not needed.ndim:
        return function(*arguments)
    width = min(needed.size, max(isqrt(needed.size), _FEWEST_AT_ONCE))
    rank = jnp.cumsum(needed.ravel(), dtype=jnp.int32)

    def batch(number: Int[Array, ""], result: Result) -> Result:
        # The last batch is filled up with copies of its last lane.
        ranks = jnp.minimum(number * width + jnp.arange(1, width + 1, dtype=jnp.int32), rank[-1])
        lanes = jnp.unravel_index(jnp.searchsorted(rank, ranks), needed.shape)
        found = jax.vmap(lambda lane: function(*_at(lane, arguments)))(lanes)
        return jax.tree.map(lambda old, new: old.at[lanes].set(new), result, found)

    return lax.fori_loop(jnp.int32(0), (rank[-1] + width - 1) // width, batch, result)


def _at(lane: tuple[Int[Array, ""], ...], arguments: tuple) -> Any:
    """The arguments of one lane."""

    def take(leaf: Array) -> Array:
        return leaf[tuple(i if n > 1 else 0 for i, n in zip(lane, leaf.shape, strict=False))]

    return jax.tree.map(take, arguments)
