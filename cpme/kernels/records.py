"""The records that the kernels take and return."""

from copy import copy
from dataclasses import dataclass, field, fields, is_dataclass
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from cpme._util.names import score_object
from cpme.kernels._namespace import namespace


class Status(IntEnum):
    """How a fit ended."""

    CONVERGED = 0
    MAX_ITER = 1  # usable, and coverage is unaffected; raise max_iter or loosen tol
    FAILED = 2  # singular or not finite; its scores are NaN


class Points(NamedTuple):
    """Observations as the kernels see them, in NumPy or JAX arrays. Build them with `Points.of`.

    q and w are the paper's sigma_q^2 and sigma_w^2 (its equation 2). The part of the y error
    that is correlated with the x errors is held in `tilt`, the coefficients of its regression on
    them: y error = tilt . (x errors) + an independent remainder of variance `w`.
    """

    x: Float[Any, "n d"]
    y: Float[Any, " n"]
    q: Float[Any, "n d"]  # x error variances: the midpoints of their bounds
    w: Float[Any, " n"]  # y error variance: the midpoint of its bounds
    w_low: Float[Any, " n"]  # its lower bound
    tilt: Float[Any, "n d"] | None  # None for independent errors
    keep: Any  # (n,) bool: False for a row that no fit may see, such as padding
    limit: Int[Any, " n"] | None = None  # +1 where y is an upper limit, -1 a lower one
    no_bar: Float[Any, "n d+1"] | None = None  # 1 where the bar of an x, or of y, is missing
    x_corr: Float[Any, "n d d"] | None = None  # the correlations between the x errors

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

    def hiding(self, rows: Int[Array, " k"] | None) -> "Points":
        """The same points with some rows, by number, hidden from fits. -1 hides none."""
        return self._replace(keep=cleared(self.keep, rows))


def cleared(mask: Bool[Array, " n"], rows: Int[Array, " k"] | None) -> Bool[Array, " n"]:
    """`mask`, False at these rows, which may differ between lanes. -1 is no row."""
    if rows is None:
        return mask
    return mask & (namespace(mask, rows).arange(len(mask)) != rows[..., None]).all(axis=-2)


def _fingerprint(value: Any) -> Any:
    """Something hashable that is equal for equal settings of a score."""
    if isinstance(value, np.ndarray | Array):
        return value.shape, np.asarray(value).tobytes()
    if isinstance(value, dict):
        return tuple((name, _fingerprint(each)) for name, each in value.items())
    return tuple(map(_fingerprint, value)) if isinstance(value, list | tuple | set) else value


@jax.tree_util.register_static
@dataclass(frozen=True)
class Settings:
    """Which score to use, by name or as an object, and when its fit stops. Static under `jit`.

    `scorer` is the score as an object: a copy, so that compiled code cannot go stale.
    """

    score: Any = field(default="pooled", compare=False)
    tol: float | None = None
    max_iter: int | None = None
    scorer: Any = field(init=False, repr=False, compare=False)
    _key: Any = field(init=False, repr=False)

    def __post_init__(self) -> None:
        scorer = copy(score_object(self.score))
        own = (
            {f.name: getattr(scorer, f.name) for f in fields(scorer)}
            if is_dataclass(scorer)
            else {}
        )
        object.__setattr__(self, "scorer", scorer)
        object.__setattr__(self, "_key", (type(scorer), _fingerprint(vars(scorer) | own)))

    @property
    def tolerance(self) -> float:
        """`tol`, or the score's default."""
        return self.scorer.tolerance if self.tol is None else self.tol

    @property
    def most_iterations(self) -> int:
        """`max_iter`, or the score's default."""
        return self.max_iter or self.scorer.max_iter


class Scatter(NamedTuple):
    """The variance model of a pooled fit."""

    tau: Float[Array, " m"]  # log variance = tau . ramps, before `trust` multiplies it
    trust: Float[Array, ""]  # the learned factor on the whole variance, and so on the quoted errors
    low: Float[Array, " m"]  # the range of each ramp in the fitted rows; flat beyond it
    high: Float[Array, " m"]
    q_limit: Float[Array, " d"]  # no x error variance counts for more than this
    typical_w: Any = 0.0  # the y error variance of a limit that has no bar
    mean_ramps: Any = None  # where the scatter is typical


class Solution(NamedTuple):
    """One fit. `beta` multiplies the features of the `Design` that it was fitted with."""

    beta: Float[Array, " p"]
    covariance: Any = None  # (p, p) inverse of the weighted normal matrix
    floor: Any = None  # the smallest variance that the fit tells from zero
    scatter: Any = None  # whatever else the score has fitted: a `Scatter` for the pooled one
    iterations: Any = 0
    status: Any = Status.CONVERGED


class Scores(NamedTuple):
    """Signed scores, (y - mean) / sqrt(eta), whose squares are the paper's equation 4."""

    signed: Float[Array, " n"]  # NaN where the point's deleted fit failed
    region: Int[Array, " n"]  # as the score assigns it
    status: Int[Array, " n"]  # of each point's deleted fit


class Forecast(NamedTuple):
    """What a fit says of points that it has not seen."""

    mean: Float[Any, " n"]
    spread: Float[Any, " n"]  # the scale in y on which a point's score varies
    status: Int[Any, " n"]  # of the fit


Record = TypeVar("Record", Points, Scores)


def joined(parts: list[Record], axis: int = 0) -> Record:
    """Concatenate records field by field."""
    return jax.tree.map(lambda *fields: namespace(*fields).concat(fields, axis=axis), *parts)
