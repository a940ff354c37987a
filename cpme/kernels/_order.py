"""Weighted order statistics along the last axis."""

from collections.abc import Callable

import numpy as np

from cpme.kernels._namespace import Array, namespace, repeat


def highest_by_sorting(values: np.ndarray, weight: np.ndarray | None, needed: np.ndarray) -> Array:
    """For each of `needed`, the highest t that `values` of that much weight reach; else -inf."""
    n = values.shape[-1]
    if weight is None:
        rising, place = np.sort(values), np.ceil(needed).astype(int) - 1
    else:
        order = np.argsort(values)
        rising, reached = np.take_along_axis(values, order, -1), weight[order[..., ::-1]].cumsum(-1)
        place = (reached[..., None, :] < needed[..., None]).sum(axis=-1)
    place = np.broadcast_to(place, (*values.shape[:-1], needed.shape[-1]))
    found = np.take_along_axis(rising, np.clip(n - 1 - place, 0, n - 1), -1)
    return np.where(place < n, found, -np.inf)


def highest_by_bisection(enough: Callable[[Array], Array], like: Array, bits: int | None) -> Array:
    """The highest floats, shaped `like` this, that are `enough`, by bisection on the bit pattern.

    That is linear in n, takes any rank without recompiling and is several times faster than XLA's
    sort on a CPU. With `bits`, only that many leading bits are found: the result is rounded down,
    and its sign is still exact. `enough` gets each trial as `ordered` keys.
    """
    xp, width = namespace(like), np.finfo(like.dtype).bits
    integer = np.dtype(f"int{width}")

    def decide(bit: Array, found: Array) -> Array:
        trial = found + (xp.ones((), integer) << xp.asarray(width - 1 - bit, integer))
        return xp.where(enough(trial), trial, found)

    keys = repeat(bits or width, decide, xp.full(like.shape, np.iinfo(integer).min, integer))
    return unordered(keys, like.dtype)


def _flip(raw: Array) -> Array:  # its own inverse
    return namespace(raw).where(raw < 0, raw ^ np.iinfo(raw.dtype).max, raw)


def ordered(values: Array) -> Array:
    """Integers in the same order as these floats."""
    unsigned_zeros = namespace(values).where(values == 0, 0, values)
    return _flip(unsigned_zeros.view(f"int{np.finfo(values.dtype).bits}"))


def unordered(keys: Array, dtype: np.dtype) -> Array:
    """The inverse of `ordered`; keys beyond those of the floats become infinite."""
    low, high = ordered(np.array([-np.inf, np.inf], dtype))
    return _flip(namespace(keys).clip(keys, low, high)).view(dtype)
