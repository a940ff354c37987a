"""From scores to ranks: p-values, and the continuous gap whose sign decides membership.

Every kind of `tails` is one or two one-sided comparisons. On side +1 a candidate conforms if
enough reference scores reach its signed score; on side -1, with the signs turned round.
Symmetric tails use both sides and take the references' absolute values.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from cpme.kernels.records import Scores

SIDES = {"symmetric": (1, -1), "equal": (1, -1), "upper": (1,), "lower": (-1,)}


def shares(tails: str) -> int:
    """Among how many sides the allowed miss rate is divided."""
    return 2 if tails == "equal" else 1


def loosened(scores: Any) -> Any:
    """Scores raised by a hair, so that rounding cannot break a tie against coverage."""
    slack = 1e-8 if scores.dtype.itemsize == 8 else 3e-5
    return scores * (1 + slack * scores.__array_namespace__().sign(scores)) + slack


def references(signed: Any, tails: str) -> Any:
    """(n,) -> (sides, n). A point whose fit failed counts as the most conforming of all."""
    xp = signed.__array_namespace__()
    sides = [abs(signed) if tails == "symmetric" else side * signed for side in SIDES[tails]]
    return xp.where(xp.isnan(signed), -xp.inf, xp.stack(sides))


def bars(signed: Any, tails: str) -> Any:
    """(n,) -> (sides, n): what a reference must reach to count against a candidate's score."""
    xp = signed.__array_namespace__()
    sides = xp.stack([side * signed for side in SIDES[tails]])
    return xp.where(xp.isnan(signed), -xp.inf, -loosened(-sides))


def margins(train: Array, new: Array, peers: Array, tails: str) -> Array:
    """(sides, n): not negative for each of the `peers` that is at least as strange as `new`."""
    bar = bars(new, tails)
    margin = jnp.where(bar == -jnp.inf, jnp.inf, references(train, tails) - bar)
    return jnp.where(peers, margin, -jnp.inf)


def strangers(margin: Array) -> Array:
    """How many points are at least as strange as the new one, itself included."""
    return 1 + (margin >= 0).sum(axis=-1, dtype=jnp.int32).min(axis=0)


def p_value(scores: Scores, tails: str = "symmetric", by_region: bool = False) -> Array:
    """The conformal p-value of the last of the scored points."""
    peers = (scores.region[:-1] == scores.region[-1]) | (not by_region)
    count = strangers(margins(scores.signed[:-1], scores.signed[-1:], peers, tails))
    return jnp.minimum(1, shares(tails) * count.astype(scores.signed.dtype) / (peers.sum() + 1))


def kth_largest(values: Array, k: Array, bits: int | None = None) -> Array:
    """(sides, n), (levels,) -> (sides, levels); infinite for k = 0.

    Selection by bisection on the bit pattern is linear in n, takes any k without recompiling
    and is several times faster on a CPU than a sort. With `bits`, only that many leading bits
    are found: the result is rounded down, and its sign is still exact.
    """
    width = jnp.finfo(values.dtype).bits
    integer = jnp.dtype(f"int{width}")
    limits = jnp.iinfo(integer)

    def ordered(raw: Array) -> Array:  # its own inverse
        return jnp.where(raw < 0, raw ^ limits.max, raw)

    keys = ordered(lax.bitcast_convert_type(jnp.where(values == 0, 0, values), integer))[:, None]

    def decide(bit: Array, found: Array) -> Array:
        trial = found + (jnp.ones((), integer) << (width - 1 - bit).astype(integer))
        enough = (keys >= trial[..., None]).sum(axis=-1, dtype=jnp.int32) >= k
        return jnp.where(enough, trial, found)

    found = jnp.full((len(values), len(k)), limits.min, integer)
    found = lax.fori_loop(0, bits or width, decide, found)
    result = lax.bitcast_convert_type(ordered(found), values.dtype)
    return jnp.where(k > 0, jnp.where(jnp.isnan(result), -jnp.inf, result), jnp.inf)
