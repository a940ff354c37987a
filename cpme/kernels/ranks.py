"""The one rank rule: step 3 of the paper's Algorithm 1, with weights and limits.

    p = (own weight + sum of weight_i * P(score_i >= own score)) / (weight of all n + 1)

The probability is 0 or 1 for a detection, and comes from the fitted tail for a limit.

Every kind of `tails` is one or two one-sided comparisons. On side +1 a candidate conforms if
enough reference scores reach its signed score; on side -1, with the signs turned round.
Symmetric tails use both sides and take the references' absolute values.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cpme.kernels._censoring import chance_of_reaching
from cpme.kernels._iterate import bisect
from cpme.kernels._namespace import Array, namespace, on_device, rows_with
from cpme.kernels._order import highest_by_bisection, highest_by_sorting, ordered, unordered
from cpme.kernels.records import Scores

SIDES = {"symmetric": (1, -1), "equal": (1, -1), "upper": (1,), "lower": (-1,), "shortest": (1, -1)}
_WINDOW, _HALVINGS = 0.25, 15  # in which `threshold_near` looks
_NUDGE = 0.01  # over which it takes the limits' share to be a straight line


class Peers(NamedTuple):
    """How each training point enters a ranking."""

    labels: Array  # (n,) it is ranked with new points of its label; -1 with nobody
    strangest: Array  # (sides, n) it counts as at least as strange as any candidate
    weight: Array | None = None  # (n,)
    limit: Array | None = None  # (n,) not 0 where it counts by the fitted tail


def shares(tails: str) -> int:
    """Among how many sides the allowed miss rate is divided."""
    return 2 if tails == "equal" else 1


def with_slack(scores: Array) -> Array:
    """Raise scores by a hair, so that rounding cannot break a tie against coverage."""
    slack = 1e-8 if scores.dtype.itemsize == 8 else 3e-5
    return scores * (1 + slack * namespace(scores).sign(scores)) + slack


def references(signed: Array, sides: Array, symmetric: bool, strangest: Array) -> Array:
    """(sides, n): the training scores as each side sees them. A failed one conforms the most."""
    xp, signed = namespace(signed), signed[..., None, :]
    seen = abs(signed) if symmetric else sides[..., None] * signed
    return xp.where(strangest, xp.inf, xp.fmax(seen, -xp.inf))


def cutoffs(signed: Array, sides: Array) -> Array:
    """(sides, n): what a reference must reach to be as strange as each of these new scores."""
    xp = namespace(signed)
    return xp.fmax(-with_slack(-sides[..., None] * signed[..., None, :]), -xp.inf)


def weight_needed(rates: Array, others: Array, own: Array) -> Array:
    """The weight of others that must be as strange for p to exceed each miss rate."""
    hair = 1e-13 if rates.dtype.itemsize == 8 else 2e-7  # turns "exceed" into "reach"
    return (others + own) * (rates + hair) - own


@dataclass(frozen=True)
class Ranking:
    """The training scores that one new point is ranked among, in each lane."""

    signed: Array  # (n,)
    among: Array  # (n,)
    peers: Peers
    sides: Array
    symmetric: bool

    @classmethod
    def of(cls, signed: Array, among: Array, peers: Peers, tails: str) -> "Ranking":
        sides = namespace(signed).asarray(SIDES[tails], signed.dtype)
        return cls(signed, among, peers, sides, tails == "symmetric")

    @cached_property
    def references(self) -> Array:
        """(sides, n)."""
        return references(self.signed, self.sides, self.symmetric, self.peers.strangest)

    @property
    def total(self) -> Array:
        """The weight of them all."""
        return self._sum(self.among)

    def _sum(self, share: Array, rows: Array = slice(None)) -> Array:
        if self.peers.weight is None and share.dtype == bool:
            return share.sum(axis=-1, dtype=np.int32)
        weight = 1 if self.peers.weight is None else self.peers.weight[rows]
        return (share.astype(self.signed.dtype) * weight).sum(axis=-1)

    def _modelled(self) -> Array:
        """The rows that count by the fitted tail."""
        return self.among & (self.peers.limit != 0) & ~namespace(self.signed).isnan(self.signed)

    def _counted(self) -> Array:
        """(1, 1, n): the rows that count by their own score."""
        whole = self.among if self.peers.limit is None else self.among & ~self._modelled()
        return whole[..., None, None, :]

    def _hidden(self, cutoff: Array) -> Array:
        """(sides, levels): the weight with which limits reach a cutoff, (sides, levels, n or 1)."""
        if (limit := self.peers.limit) is None:
            return 0
        rows = rows_with(limit != 0)
        bound, modelled = (each[..., None, None, rows] for each in (self.signed, self._modelled()))
        cutoff = cutoff if cutoff.shape[-1] == 1 else cutoff[..., rows]
        sides = self.sides[..., None, None]
        chance = chance_of_reaching(bound, limit[rows], sides, cutoff, self.symmetric)
        return self._sum(namespace(chance).where(modelled, chance, 0), rows)

    def as_strange(self, cutoff: Array) -> Array:
        """The weight of those that reach `cutoff`, (sides, n or 1), on the stranger side."""
        reached = (self.references >= cutoff)[..., None, :] & self._counted()
        return (self._sum(reached) + self._hidden(cutoff[..., None, :])).min(axis=(-2, -1))

    def highest(
        self,
        values: Array,
        cutoff_at: Callable[[Array], Array],
        needed: Array,
        bits: int | None = None,
    ) -> Array:
        """(sides, levels): the highest t that rows of the `needed` weight reach; inf for none.

        A detection reaches t if its entry in `values`, (sides, n), does. For a limit, t stands for
        the score `cutoff_at(t)`. Without weights or limits this is the k-th largest value.
        """
        xp, counted, needed = namespace(values), self._counted(), needed[..., None, :]
        if xp is np and self.peers.limit is None:
            values = values if counted.all() else np.where(counted[..., 0, :], values, -np.inf)
            found = highest_by_sorting(values, self.peers.weight, needed)
            return np.where(needed > 0, found, np.inf)
        keys = ordered(values)[..., None, :]

        def enough(trial: Array) -> Array:
            weight = self._sum((keys >= trial[..., None]) & counted)
            if self.peers.limit is not None:
                t = unordered(trial, values.dtype).astype(self.signed.dtype)
                weight = weight + self._hidden(cutoff_at(t[..., None]))
            return weight >= needed

        shape = np.broadcast_shapes(keys.shape[:-1], counted.shape[:-1], needed.shape)
        found = highest_by_bisection(enough, xp.zeros(shape, values.dtype), bits)
        return xp.where(needed > 0, found, xp.inf)

    def threshold_near(self, guess: Array, needed: Array) -> Array:
        """With one side, the score that decides the rank; or a step towards it from `guess`."""
        xp = namespace(guess)
        if xp is np and self.peers.limit is None:
            found = self.highest(self.references, lambda t: t, needed[..., None])
            return found[..., 0, 0].astype(guess.dtype)
        values = xp.where(self._counted()[..., 0, 0, :], self.references[..., 0, :], -xp.inf)
        here = further = 0
        if self.peers.limit is not None:
            two = xp.stack([guess, guess + _NUDGE], axis=-1)[..., None, :, None]
            here, further = xp.moveaxis(self._hidden(two)[..., 0, :], -1, 0)

        def is_higher(t: Array) -> Array:
            seen = self._sum(values >= t[..., None].astype(values.dtype))
            return seen + here + (further - here) * (t - guess) / _NUDGE >= needed

        found = bisect(is_higher, guess - _WINDOW, guess + _WINDOW, _HALVINGS)
        return xp.where(self._sum(values == xp.inf) >= needed, xp.inf, found)

    def gap(self, cutoff: Array, needed: Array) -> Array:
        """(sides, levels): how far the new score could rise and still conform, to three digits."""
        xp = namespace(cutoff)
        margin = xp.where(cutoff == -xp.inf, xp.inf, self.references - cutoff)
        return self.highest(
            margin.astype(xp.float32), lambda t: cutoff[..., None, :] + t, needed, bits=20
        )


def p_value(scores: Scores, tails: str = "symmetric", by_region: bool = False) -> Array:
    """The conformal p-value of the last of the scored points."""
    signed, region, _ = on_device(scores)
    xp, among = namespace(signed), (region[:-1] == region[-1]) | (not by_region)
    peers = Peers(None, xp.zeros((len(SIDES[tails]), len(among)), bool))
    ranking = Ranking.of(signed[:-1], among, peers, tails)
    count = 1 + ranking.as_strange(cutoffs(signed[-1:], ranking.sides))
    return xp.minimum(1, shares(tails) * count.astype(signed.dtype) / (ranking.total + 1))
