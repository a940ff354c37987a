"""The one rank rule: step 3 of the paper's Algorithm 1, with weights and limits.

    p = (own weight + sum of weight_i * P(score_i >= own score)) / (weight of all n + 1)

The probability is 0 or 1 for a detection, and comes from the fitted tail for a limit.

Every kind of `tails` is one or two one-sided comparisons. On side +1 a candidate conforms if
enough reference scores reach its signed score; on side -1, with the signs turned round.
Symmetric tails use both sides and take the references' absolute values.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from cpme.kernels._censoring import chance_of_reaching
from cpme.kernels.records import Scores

SIDES = {"symmetric": (1, -1), "equal": (1, -1), "upper": (1,), "lower": (-1,)}


class Peers(NamedTuple):
    """How each training point enters a ranking."""

    labels: Int[Any, " n"]  # it is ranked with new points of its label; -1 with nobody
    strangest: Bool[Any, "sides n"]  # it counts as at least as strange as any candidate
    weight: Float[Any, " n"] | None = None
    limit: Int[Any, " n"] | None = None  # not 0 where it counts by the fitted tail


def shares(tails: str) -> int:
    """Among how many sides the allowed miss rate is divided."""
    return 2 if tails == "equal" else 1


def with_slack(scores: Any) -> Any:
    """Scores raised by a hair, so that rounding cannot break a tie against coverage."""
    slack = 1e-8 if scores.dtype.itemsize == 8 else 3e-5
    return scores * (1 + slack * scores.__array_namespace__().sign(scores)) + slack


def references(signed: Any, sides: Any, symmetric: bool, strangest: Any) -> Float[Any, "sides n"]:
    """The training scores as each side sees them. One whose fit failed is the most conforming."""
    xp = signed.__array_namespace__()
    seen = abs(signed) if symmetric else sides[:, None] * signed
    return xp.where(strangest, xp.inf, xp.where(xp.isnan(signed), -xp.inf, seen))


def cutoffs(signed: Any, sides: Any) -> Float[Any, "sides n"]:
    """What a reference must reach to be at least as strange as each of these new scores."""
    xp = signed.__array_namespace__()
    return xp.where(xp.isnan(signed), -xp.inf, -with_slack(-sides[:, None] * signed))


def weight_needed(rates: Any, others: Any, own: Any) -> Any:
    """The weight of others that must be as strange for p to exceed each miss rate."""
    hair = 1e-13 if rates.dtype.itemsize == 8 else 2e-7  # turns "exceed" into "reach"
    return (others + own) * (rates + hair) - own


@dataclass(frozen=True)
class Ranking:
    """The training scores that one new point is ranked among."""

    signed: Float[Array, " n"]
    among: Bool[Array, " n"]
    peers: Peers
    sides: Float[Array, " sides"]
    symmetric: bool

    @classmethod
    def of(cls, signed: Array, among: Array, peers: Peers, tails: str) -> "Ranking":
        return cls(
            signed, among, peers, jnp.array(SIDES[tails], signed.dtype), tails == "symmetric"
        )

    @property
    def references(self) -> Float[Array, "sides n"]:
        return references(self.signed, self.sides, self.symmetric, self.peers.strangest)

    @property
    def total(self) -> Array:
        """The weight of them all."""
        return self._sum(self.among)

    def _sum(self, share: Array) -> Array:
        if self.peers.weight is None and share.dtype == bool:
            return share.sum(axis=-1, dtype=jnp.int32)
        weight = 1 if self.peers.weight is None else self.peers.weight
        return (share.astype(self.signed.dtype) * weight).sum(axis=-1)

    def _weight(self, reached: Array, cutoff: Callable[[], Array]) -> Float[Array, "sides levels"]:
        """Add up who has `reached` a cutoff, (sides, levels, n); a limit, by its chance to."""
        limit = self.peers.limit
        if limit is None:
            return self._sum(reached & self.among)
        sides = self.sides[:, None, None]
        chance = chance_of_reaching(self.signed, limit, sides, cutoff(), self.symmetric)
        modelled = (limit != 0) & ~jnp.isnan(self.signed)
        return self._sum(jnp.where(self.among, jnp.where(modelled, chance, reached), 0))

    def as_strange(self, cutoff: Float[Array, "sides n"]) -> Float[Array, ""]:
        """The weight of those at least as strange as the new point, on its stranger side."""
        return self._weight((self.references >= cutoff)[:, None], lambda: cutoff[:, None]).min()

    def highest(
        self,
        values: Float[Array, "sides n"],
        cutoff_at: Callable[[Array], Array],
        needed: Float[Array, " levels"],
        bits: int | None = None,
    ) -> Float[Array, "sides levels"]:
        """The highest t that rows of the `needed` weight reach; infinite if none is needed.

        A detection reaches t if its value does. For a limit, t stands for the score
        `cutoff_at(t)`. Without weights or limits this is the k-th largest value.
        """
        keys = _ordered(values)[:, None]

        def enough(trial: Array) -> Array:
            def cutoff() -> Array:
                t = _unordered(trial, values.dtype)
                return cutoff_at(t.astype(self.signed.dtype)[..., None])

            return self._weight(keys >= trial[..., None], cutoff) >= needed

        found = _highest_float(enough, (len(values), len(needed)), values.dtype, bits)
        return jnp.where(needed > 0, found, jnp.inf)

    def gap(self, cutoff: Float[Array, "sides n"], needed: Array) -> Float[Array, "sides levels"]:
        """How far the new score could rise and still conform: its sign, and three digits."""
        margin = jnp.where(cutoff == -jnp.inf, jnp.inf, self.references - cutoff)
        return self.highest(margin.astype(jnp.float32), lambda t: cutoff[:, None] + t, needed, 20)


def p_value(scores: Scores, tails: str = "symmetric", by_region: bool = False) -> Array:
    """The conformal p-value of the last of the scored points."""
    among = (scores.region[:-1] == scores.region[-1]) | (not by_region)
    peers = Peers(None, jnp.zeros((len(SIDES[tails]), len(among)), bool))
    ranking = Ranking.of(scores.signed[:-1], among, peers, tails)
    count = 1 + ranking.as_strange(cutoffs(scores.signed[-1:], ranking.sides))
    return jnp.minimum(1, shares(tails) * count.astype(scores.signed.dtype) / (ranking.total + 1))


def _flip(raw: Array) -> Array:  # its own inverse
    return jnp.where(raw < 0, raw ^ jnp.iinfo(raw.dtype).max, raw)


def _ordered(values: Array) -> Array:
    """Integers in the same order as these floats."""
    integer = jnp.dtype(f"int{jnp.finfo(values.dtype).bits}")
    return _flip(lax.bitcast_convert_type(jnp.where(values == 0, 0, values), integer))


def _unordered(keys: Array, dtype: Any) -> Array:
    """The inverse of `_ordered`; keys beyond those of the floats become infinite."""
    low, high = _ordered(jnp.array([-jnp.inf, jnp.inf], dtype))
    return lax.bitcast_convert_type(_flip(jnp.clip(keys, low, high)), dtype)


def _highest_float(
    enough: Callable[[Array], Array], shape: tuple[int, ...], dtype: Any, bits: int | None
) -> Array:
    """The highest floats whose `_ordered` keys are `enough`, by bisection on the bit pattern.

    That is linear in n, takes any rank without recompiling and is several times faster on a CPU
    than a sort. With `bits`, only that many leading bits are found: the result is rounded down,
    and its sign is still exact.
    """
    width = jnp.finfo(dtype).bits
    integer = jnp.dtype(f"int{width}")

    def decide(bit: Array, found: Array) -> Array:
        trial = found + (jnp.ones((), integer) << (width - 1 - bit).astype(integer))
        return jnp.where(enough(trial), trial, found)

    keys = lax.fori_loop(0, bits or width, decide, jnp.full(shape, jnp.iinfo(integer).min, integer))
    return _unordered(keys, dtype)
