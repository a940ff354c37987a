"""A mixture of normal distributions for each row: its scores, quantiles and densest parts."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp

from cpme.data import Floats

Index = NDArray[np.intp]

_ELEMENTS = 2**15  # of the arrays of one block, which then stay in a core's cache
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
_TOLERANCE = 1e-11  # of a root, in standard deviations of the narrowest component
_KEPT, _MERGED = 32, 16  # components left by `compacted`


def blocks(n: int, width: int, elements: int = _ELEMENTS) -> Iterator[slice]:
    """Slices of n rows, each `width` wide, with about so many elements. At least one."""
    step = max(elements // width, 1)
    return (slice(start, start + step) for start in range(0, max(n, 1), step))


class Normals(NamedTuple):
    """For each of n rows, K normal distributions, whose weights add up to 1.

    The methods take a number, one for each row, or m for each row, and answer in that shape.

    >>> law = Normals(np.array([[0.5, 0.5]]), np.array([[-9.0, 9.0]]), np.array([[2.0, 2.0]]))
    >>> law.at_score(ndtri(0.75)).round(6)
    array([9.])
    """

    weight: Floats  # (n, K)
    mean: Floats
    sd: Floats

    @classmethod
    def single(cls, mean: Floats, sd: Floats) -> Self:
        """One normal distribution for each row."""
        return cls(np.ones((len(mean), 1)), mean[:, None], sd[:, None])

    @property
    def is_standard(self) -> bool:
        """Whether `normal_score` is standard normal where the law is right, and has no unit."""
        return True

    def take(self, rows: ArrayLike | slice) -> Self:
        """The laws of some rows."""
        return type(self)(*(field[rows] for field in self))  # type: ignore[index]

    def centre(self) -> Floats:
        """The mean of each mixture."""
        return (self.weight * self.mean).sum(axis=1)

    def spread(self) -> Floats:
        """The standard deviation of each mixture."""
        about = np.hypot(self.sd, self.mean - self.centre()[:, None])
        return np.sqrt((self.weight * about**2).sum(axis=1))

    def normal_score(self, y: ArrayLike) -> Floats:
        """The standard normal quantile of the probability below y, which increases with y."""
        return self._each(type(self)._score, y)

    def at_score(self, score: ArrayLike) -> Floats:
        """The y that has this `normal_score`."""
        return self._each(type(self)._at_score, score)

    def log_density(self, y: ArrayLike) -> Floats:
        """The logarithm of the density at y."""
        return self._each(lambda law, at: law._log_density(at)[0], y)

    def peak_log_density(self) -> Floats:
        """The greatest log density at a component's mean, which is nearly that of the mode."""
        return self.log_density(self.mean).max(axis=1)

    def above(self, log_level: ArrayLike) -> tuple[Index, Floats, Floats]:
        """The pieces where `log_density` is at least the level: their rows, starts and ends.

        They are in order. A row whose density stays below its level has none.
        """
        n, size = self.weight.shape
        level = np.broadcast_to(np.asarray(log_level, float), n)
        whole = np.flatnonzero(level == -np.inf)
        found = [(whole, np.full(len(whole), -np.inf), np.full(len(whole), np.inf))]
        finite = np.flatnonzero(np.isfinite(level))
        for some in (finite[block] for block in blocks(len(finite), size)):
            rows, lower, upper = self.take(some)._above(level[some])
            found.append((some[rows], lower, upper))
        rows, lower, upper = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(rows, kind="stable")
        return rows[order], lower[order], upper[order]

    def compacted(self) -> "Normals":
        """Nearly the same laws, with the lighter components merged with their neighbours."""
        n, size = self.weight.shape
        if size <= _KEPT + _MERGED:
            return self
        centre, spread = self.centre()[:, None], self.spread()[:, None]
        mean, sd = (self.mean - centre) / spread, self.sd / spread
        cell = _KEPT + np.clip(3 * np.arcsinh(mean) + _MERGED / 2, 0, _MERGED - 1).astype(int)
        heaviest = np.argpartition(-self.weight, _KEPT, axis=1)[:, :_KEPT]
        np.put_along_axis(cell, heaviest, np.arange(_KEPT), axis=1)
        cell += (_KEPT + _MERGED) * np.arange(n)[:, None]

        def total(values: Floats | float) -> Floats:
            weighted = (self.weight * values).ravel()
            return np.asarray(np.bincount(cell.ravel(), weighted, n * (_KEPT + _MERGED)), float)

        weight = total(1.0) + 1e-30  # an empty cell gets the mean and spread of its row
        middle = total(mean) / weight
        variance = (total(sd**2 + (mean - middle[cell]) ** 2) + 1e-30) / weight
        weight, middle, variance = (a.reshape(n, -1) for a in (weight, middle, variance))
        return Normals(weight, centre + spread * middle, spread * np.sqrt(variance))

    def _each(self, function: Callable[[Self, Floats], Floats], values: ArrayLike) -> Floats:
        """Apply a function of one value for each row to any number of them, in blocks."""
        given, (n, size) = np.asarray(values, float), self.weight.shape
        shape = (n, *given.shape[1:])
        flat = np.broadcast_to(given, shape).ravel()
        rows = np.repeat(np.arange(n), int(np.prod(shape[1:])))
        with np.errstate(all="ignore"):
            parts = [function(self.take(rows[b]), flat[b]) for b in blocks(len(flat), size)]
        return np.concatenate(parts).reshape(shape)

    def _score(self, y: Floats) -> Floats:
        z = (y[:, None] - self.mean) / self.sd
        if z.shape[1] == 1:
            return z[:, 0]
        # The smaller tail is summed by itself, since 1 less the other would lose its digits.
        tails = ndtr(-np.abs(z))
        below = (self.weight * np.where(z < 0, tails, 1 - tails)).sum(axis=1)
        beyond = (self.weight * np.where(z < 0, 1 - tails, tails)).sum(axis=1)
        side, tail = np.where(below < beyond, 1.0, -1.0), np.minimum(below, beyond)
        score = ndtri(tail)
        if (far := tail < 1e-290).any():
            terms = np.log(self.weight[far]) + log_ndtr(side[far, None] * z[far])
            score[far] = ndtri_exp(logsumexp(terms, axis=1))
        return side * score

    def _at_score(self, score: Floats) -> Floats:
        def miss(law: Normals, y: Floats, rows: Index) -> tuple[Floats, Floats]:
            found = law._score(y)
            slope = np.exp(law._log_density(y)[0] + found**2 / 2 + _LOG_ROOT_TWO_PI)
            return found - score[rows], slope

        each = self.mean + score[:, None] * self.sd
        start = self.centre() + score * self.spread()
        return self._root(miss, each.min(axis=1), each.max(axis=1), start)

    def _log_density(self, y: Floats) -> tuple[Floats, Floats]:
        """The log density at y, and its slope."""
        z = (y[:, None] - self.mean) / self.sd
        terms = np.log(self.weight / self.sd) - z**2 / 2
        top = np.maximum(terms.max(axis=1), -np.finfo(float).max)
        shares = np.exp(np.maximum(terms - top[:, None], -100))
        total = shares.sum(axis=1)
        return top + np.log(total) - _LOG_ROOT_TWO_PI, -(shares * z / self.sd).sum(axis=1) / total

    def _root(
        self,
        function: Callable[["Normals", Floats, Index], tuple[Floats, Floats]],
        negative: Floats,
        positive: Floats,
        start: Floats | None = None,
    ) -> Floats:
        """A zero between two points where the function has these signs.

        Newton's steps give way to bisection if they leave the bracket, or do not shrink.
        """
        ends = np.stack([negative, positive])
        y = ends.mean(axis=0) if start is None else np.clip(start, *np.sort(ends, axis=0))
        step, small = np.ptp(ends, axis=0), _TOLERANCE * self.sd.min(axis=1)
        for _ in range(200):
            rows = np.flatnonzero(step > small + 4 * np.spacing(np.abs(y)))
            if not len(rows):
                break
            at = y[rows]
            value, slope = function(self.take(rows), at, rows)
            ends[(value > 0).astype(int), rows] = at
            newton, (low, high) = at - value / slope, np.sort(ends[:, rows], axis=0)
            good = (low <= newton) & (newton <= high) & (np.abs(newton - at) < 0.7 * step[rows])
            y[rows] = np.where(good & np.isfinite(slope), newton, (low + high) / 2)
            step[rows] = np.abs(y[rows] - at)
        return y

    @np.errstate(all="ignore")
    def _above(self, level: Floats) -> tuple[Index, Floats, Floats]:
        # Beyond its reach, a component has less than its share of the level.
        peak = -np.log(self.sd) - _LOG_ROOT_TWO_PI
        reach = self.sd * (1 + np.sqrt(2 * np.maximum(peak - level[:, None], 0)))
        first, last = (self.mean - reach).min(axis=1), (self.mean + reach).max(axis=1)
        nodes = np.column_stack([first, self.mean - self.sd, self.mean, self.mean + self.sd, last])
        nodes.sort(axis=1)
        height, slope = np.stack([self._log_density(at) for at in nodes.T], axis=-1)
        inside, rising = height >= level[:, None], slope > 0

        # A peak between two nodes outside may rise above the level, and a dip may fall below it.
        turns = (inside[:, :-1] == inside[:, 1:]) & (rising[:, :-1] != rising[:, 1:])
        rows, cells = np.nonzero(turns & (rising[:, :-1] != inside[:, :-1]))
        turning, sign = self.take(rows), np.where(rising[rows, cells], -1, 1)
        turn = turning._root(
            lambda law, y, i: (sign[i] * law._log_density(y)[1], np.full(len(y), np.nan)),
            nodes[rows, cells],
            nodes[rows, cells + 1],
        )
        nodes, inside = np.repeat(nodes, 2, axis=1), np.repeat(inside, 2, axis=1)
        nodes[rows, 2 * cells + 1] = turn
        inside[rows, 2 * cells + 1] = turning._log_density(turn)[0] >= level[rows]

        rows, cells = np.nonzero(inside[:, :-1] != inside[:, 1:])
        leaving = inside[rows, cells]

        def miss(law: Normals, y: Floats, i: Index) -> tuple[Floats, Floats]:
            height, slope = law._log_density(y)
            return height - level[rows[i]], slope

        outer, inner = nodes[rows, cells + leaving], nodes[rows, cells + ~leaving]
        ends = self.take(rows)._root(miss, outer, inner)
        return rows[::2], ends[::2], ends[1::2]
