"""The few operations that NumPy and JAX spell differently.

Code that uses these, and otherwise only its arrays' own namespace, runs eagerly on NumPy arrays
and under `jax.jit` on JAX arrays. Leading axes are *lanes*: independent problems in one batch.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

Array = Any  # of NumPy or of JAX
State = TypeVar("State")
_ON_THE_HOST = (np.ndarray, np.generic, float, int)


def namespace(*arrays: Array) -> ModuleType:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise `numpy`."""
    for array in arrays:
        if not isinstance(array, _ON_THE_HOST):
            return jnp
    return np


def dot(a: Array, b: Array) -> Array:
    """`a @ b` at full precision; a GPU would otherwise round float32 products to TF32."""
    return a @ b if namespace(a, b) is np else jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def matvec(matrix: Array, vector: Array) -> Array:
    """Multiply each lane's vector by that lane's matrix, or by one matrix for all."""
    return dot(vector, matrix.T) if matrix.ndim == 2 else dot(matrix, vector[..., None])[..., 0]


def repeat(times: int, step: Callable[[Array, State], State], start: State) -> State:
    """Apply `step(i, state)` for i from 0 to `times` - 1."""
    if namespace(*jax.tree.leaves(start)) is jnp:
        return lax.fori_loop(0, times, step, start)
    for i in range(times):
        start = step(i, start)
    return start


def rows_with(mask: Array) -> Array:
    """An index that covers the rows in `mask`: only those in NumPy, all where shapes are fixed."""
    return np.flatnonzero(mask) if namespace(mask) is np and mask.ndim == 1 else slice(None)


def overwritten(whole: Array, rows: Array, values: Array) -> Array:
    """A copy of `whole` that has `values` at these `rows_with`, along the last axis."""
    if isinstance(rows, slice):
        return values
    whole = whole.copy()
    whole[..., rows] = values
    return whole


def on_device(tree: State) -> State:
    """Convert every array to JAX's, so that a caller's NumPy constants can meet its tracers."""
    return jax.tree.map(jnp.asarray, tree)
