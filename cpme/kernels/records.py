"""The records that the kernels take and return."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array


class Status(IntEnum):
    """How a fit ended."""

    CONVERGED = 0
    MAX_ITER = 1  # usable, and coverage is unaffected; raise max_iter or loosen tol
    FAILED = 2  # singular or not finite; its scores are NaN


class Points(NamedTuple):
    """Observations as the kernels see them. Build them with `Points.of`.

    The part of the y error that is correlated with the x errors is held in `tilt`:
    y error = tilt . (x errors) + an independent remainder of variance `w`.
    """

    x: Any  # (n, d)
    y: Any  # (n,)
    q: Any  # (n, d) x error variances: the midpoints of their bounds
    w: Any  # (n,) y error variance: the midpoint of its bounds
    w_low: Any  # (n,) its lower bound
    tilt: Any  # (n, d), or None for independent errors
    keep: Any  # (n,) bool: False for a row that no fit may see, such as padding

    @classmethod
    def of(cls, x: Any, y: Any, x_err: Any = 0.0, y_err: Any = 0.0) -> "Points":
        """Points with independent errors of these standard deviations. Nothing is checked."""
        dtype = jnp.result_type(jnp.asarray(x), jnp.asarray(y), float)
        x, y = jnp.asarray(x, dtype), jnp.atleast_1d(jnp.asarray(y, dtype))
        q = (jnp.zeros_like(x) + jnp.asarray(x_err, dtype) ** 2).reshape(len(y), -1)
        w = jnp.zeros_like(y) + jnp.asarray(y_err, dtype) ** 2
        return cls(x.reshape(q.shape), y, q, w, w, None, jnp.ones(y.shape, bool))

    def take(self, index: Any) -> "Points":
        """The rows that `index` selects; `None` turns one point into a table of one row."""
        return jax.tree.map(lambda field: field[index], self)


DEFAULT_TOL = {"pooled": 1e-4, "paper": 1e-2}


@jax.tree_util.register_static
@dataclass(frozen=True)
class Settings:
    """Which score to use and when its fit stops. Static under `jit`."""

    score: str = "pooled"
    tol: float | None = None
    max_iter: int | None = None

    @property
    def tolerance(self) -> float:
        """`tol`, or the score's default."""
        return DEFAULT_TOL[self.score] if self.tol is None else self.tol

    @property
    def most_iterations(self) -> int:
        """`max_iter`, or the default.

        At its default tolerance a pooled fit takes about five iterations. Only an absurd
        candidate needs many more, and it would hold up its whole batch.
        """
        return self.max_iter or (30 if self.score == "pooled" and self.tol is None else 100)


class Scatter(NamedTuple):
    """The variance model of a pooled fit."""

    tau: Array  # (m,) log variance = tau . ramps, before `trust` multiplies it
    trust: Array  # the learned factor on the whole variance, and so on the quoted errors
    low: Array  # (m,) the range of each ramp in the fitted rows; flat beyond it
    high: Array
    q_limit: Array  # (d,) no x error variance counts for more than this


class Solution(NamedTuple):
    """One fit. `beta` multiplies the features of the `Design` that it was fitted with."""

    beta: Array  # (p,)
    covariance: Array  # (p, p) inverse of the weighted normal matrix
    floor: Array  # the smallest variance that the fit tells from zero
    scatter: Scatter | None  # None for the paper's score
    iterations: Array
    status: Array  # a `Status`


class Scores(NamedTuple):
    """Signed scores, (y - mean) / sqrt(eta), whose squares are the nonconformity scores."""

    signed: Array  # (n,) NaN where the point's deleted fit failed
    region: Array  # (n,) as the score assigns it
    status: Array  # (n,) of each point's deleted fit


Record = TypeVar("Record", Points, Scores)


def joined(parts: list[Record]) -> Record:
    """Concatenate records field by field."""
    return jax.tree.map(lambda *fields: jnp.concatenate(fields), *parts)
