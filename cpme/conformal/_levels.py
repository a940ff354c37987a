"""Confidence levels, in exact arithmetic: in floating point, 1 - 0.9 is not 0.1."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cpme.errors import checked_confidence
from cpme.kernels.ranks import shares

__all__ = ["Levels", "accepts", "checked_confidence"]

_LARGEST_DENOMINATOR = 10**9


def _miss_rates(confidence: Any) -> list[Fraction]:
    """1 - confidence for each level, as the fraction that the user meant."""
    values = np.ravel(checked_confidence(confidence, several=True))
    return [1 - Fraction(value).limit_denominator(_LARGEST_DENOMINATOR) for value in values]


def accepts(p: ArrayLike, confidence: ArrayLike) -> NDArray[np.bool_]:
    """Whether p > 1 - confidence, without the rounding error of that subtraction.

    >>> bool(0.1 > 1 - 0.9), bool(accepts(0.1, 0.9))
    (True, False)
    """
    rates = np.array(_miss_rates(np.ravel(confidence)), dtype=float)
    return np.asarray(p) > rates.reshape(np.shape(confidence))


@dataclass(frozen=True)
class Levels:
    """The miss rate that each confidence allows on one side."""

    rates: tuple[Fraction, ...] = ()

    @classmethod
    def of(cls, confidence: Any, tails: str) -> "Levels":
        return cls(tuple(rate / shares(tails) for rate in _miss_rates(confidence)))

    def needed(self, size: ArrayLike) -> NDArray[np.int32]:
        """(..., levels): in a ranking of `size` points, how many others must be as strange."""
        top = np.array([rate.numerator for rate in self.rates], dtype=np.int64)
        bottom = np.array([rate.denominator for rate in self.rates], dtype=np.int64)
        return (np.asarray(size, dtype=np.int64)[..., None] * top // bottom).astype(np.int32)

    def fewest_peers(self, level: int) -> int:
        """The fewest other points among which a bounded set is possible."""
        return ceil(1 / self.rates[level]) - 1
