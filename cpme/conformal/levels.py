"""Confidence levels, in exact arithmetic: in floating point, 1 - 0.9 is not 0.1."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cpme.data import as_floats
from cpme.errors import InputError
from cpme.kernels.ranks import shares

_LARGEST_DENOMINATOR = 10**9


def _miss_rates(confidence: Any) -> tuple[list[Fraction], tuple[int, ...]]:
    """1 - confidence for each level, as the fraction that the user meant, and their shape."""
    values = as_floats(confidence, "confidence")
    if np.asarray(confidence).dtype == np.float32:
        values = np.asarray(confidence).astype(str).astype(float)
    for value in values.flat:
        if not 0 < value < 1:
            hint = f": for {value:g}%, give {value / 100:g}" if 1 < value < 100 else ""
            raise InputError(f"confidence must lie between 0 and 1, not {value:g}{hint}.")
    rates = [1 - Fraction(value).limit_denominator(_LARGEST_DENOMINATOR) for value in values.flat]
    if not all(0 < rate < 1 for rate in rates):
        raise InputError("confidence must be at least 1e-9 away from 0 and from 1.")
    return rates, values.shape


def accepts(p: ArrayLike, confidence: ArrayLike) -> NDArray[np.bool_]:
    """Whether p > 1 - confidence, without the rounding error of that subtraction.

    >>> bool(0.1 > 1 - 0.9), bool(accepts(0.1, 0.9))
    (True, False)
    """
    rates, shape = _miss_rates(confidence)
    return np.asarray(p) > np.array([float(rate) for rate in rates]).reshape(shape)


@dataclass(frozen=True)
class Levels:
    """The miss rate that each confidence allows on one side."""

    rates: tuple[Fraction, ...] = ()

    @classmethod
    def of(cls, confidence: Any, tails: str) -> "Levels":
        rates, shape = _miss_rates(confidence)
        if len(shape) > 1 or not rates:
            raise InputError("confidence must be a number or a flat list of numbers.")
        return cls(tuple(rate / shares(tails) for rate in rates))

    def needed(self, size: ArrayLike) -> NDArray[np.int32]:
        """(..., levels): in a ranking of `size` points, how many others must be as strange."""
        top = np.array([rate.numerator for rate in self.rates], dtype=np.int64)
        bottom = np.array([rate.denominator for rate in self.rates], dtype=np.int64)
        return (np.asarray(size, dtype=np.int64)[..., None] * top // bottom).astype(np.int32)

    def fewest_peers(self, level: int) -> int:
        """The fewest other points among which a bounded set is possible."""
        return ceil(1 / self.rates[level]) - 1
