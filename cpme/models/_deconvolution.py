"""The equations of a Gaussian mixture that is seen through errors, in NumPy or compiled by JAX.

A row w, with y last, has the error covariance S. Component k explains it as N(m, T), with
T = V + S. With u = T^-1 (w - m), the row's true value has the mean m + V u and the covariance
V - V T^-1 V. An EM step sets m and V to the moments of those (Bovy, Hogg and Roweis 2011).

T is factored entry by entry, as W T W' = diag(pivots) with W unit lower triangular. Each entry is
an array over (mixtures, components, rows), which is much faster than a stack of small matrices.
The last entry of W (w - m) is then y's residual given x, and the last pivot its variance.
"""

from typing import NamedTuple

import numpy as np

from cpme.kernels._censoring import hazard
from cpme.kernels._namespace import Array
from cpme.kernels.programs import program

_FREEDOM = 10  # of the Student t that shares a new x among the components
_SHARPNESS = 1.3  # the power of its density, which an average of mixtures blurs again
_FLOOR = 1e-10  # added to every variance; the columns have a variance near 1


class Components(NamedTuple):
    """F mixtures of K components in D dimensions."""

    count: Array  # (F, K) how many rows each explains
    mean: Array  # (F, K, D)
    cov: Array  # (F, K, D, D)


class Rows(NamedTuple):
    """n rows, on the last axis."""

    value: Array  # (D, n)
    cov: Array  # (D, D, n) of the errors; a gap has a huge variance
    used: Array  # (F, n) 1 where a mixture is fitted to the row, else 0
    limit: Array | None  # (n,) +1 where y is an upper limit, -1 a lower one, else 0


class Moments(NamedTuple):
    """Sums over rows, of the true values' departures from each component's mean."""

    count: Array  # (F, K)
    first: Array  # (F, K, D)
    second: Array  # (F, K, D, D)
    log_likelihood: Array  # (F,) up to a constant


def _factor(parts: Components, rows: Rows) -> tuple[list[list[Array]], list[Array], list[Array]]:
    """The entries of W below its diagonal, the pivots, and W (w - m)."""
    size = len(rows.value)
    lower = [
        [parts.cov[..., a, b, None] + rows.cov[a, b] for b in range(a + 1)] for a in range(size)
    ]
    residuals = [rows.value[a] - parts.mean[..., a, None] for a in range(size)]
    for j in range(size - 1):  # the entries of W take the place of those that are eliminated
        pivot_row, scale = lower[j][:j] + [row[j] for row in lower[j:]], -1 / lower[j][j]
        for a in range(j + 1, size):
            factor = lower[a][j] * scale
            residuals[a] = residuals[a] + factor * residuals[j]
            lower[a] = [
                factor if b == j else entry + factor * pivot_row[b]
                for b, entry in enumerate(lower[a])
            ]
    return [row[:-1] for row in lower], [row[-1] for row in lower], residuals


def _shares(parts: Components, log_density: Array) -> tuple[Array, Array]:
    """How each row is shared among the components, and the log of its density under them all."""
    xp = log_density.__array_namespace__()
    prior = parts.count / parts.count.sum(axis=1, keepdims=True)
    terms = log_density + xp.log(prior)[..., None]
    top = terms.max(axis=1, keepdims=True)
    shares = xp.exp(xp.maximum(terms - top, -60))  # subnormal numbers are slow
    total = shares.sum(axis=1, keepdims=True)
    return shares / total, (top + xp.log(total))[:, 0]


@program()
def moments(parts: Components, rows: Rows) -> Moments:
    """The E step for rows with errors, gaps or limits."""
    xp, size = rows.value.__array_namespace__(), len(rows.value)
    lower, pivots, residuals = _factor(parts, rows)
    precisions = [1 / pivot for pivot in pivots]
    pulls = [e * p for e, p in zip(residuals, precisions, strict=True)]
    losses = [e * a + xp.log(p) for e, a, p in zip(residuals, pulls, pivots, strict=True)]
    if rows.limit is not None:  # y's residual is that of a truncated normal
        hidden, root = rows.limit != 0, xp.sqrt(precisions[-1])
        z = xp.clip(rows.limit * residuals[-1] * root, -1e3, 20)
        mills = hazard(z)
        losses[-1] = xp.where(hidden, z**2 + xp.log(2 * np.pi * mills**2), losses[-1])
        pulls[-1] = xp.where(hidden, -rows.limit * mills * root, pulls[-1])
        precisions[-1] = precisions[-1] * xp.where(hidden, xp.clip(mills * (z + mills), 0, 1), 1)
    shares, log_density = _shares(parts, -sum(losses) / 2)
    shares = shares * rows.used[:, None]

    columns = [
        sum((lower[j][b] * pulls[j] for j in range(b + 1, size)), pulls[b]) for b in range(size)
    ]
    u = xp.stack(columns, axis=2)
    weighted = shares[:, :, None] * u
    excess, ones = weighted @ u.mT, xp.ones_like(shares)  # the sum of u u' - T^-1
    for j in range(size):
        row, own = xp.stack([*lower[j], ones], axis=2), xp.eye(size, j + 1, dtype=u.dtype)
        excess = excess - own @ ((row * (shares * precisions[j])[:, :, None]) @ row.mT) @ own.T
    count = shares.sum(axis=-1)
    return Moments(
        count=count,
        first=(parts.cov @ weighted.sum(axis=-1, keepdims=True))[..., 0],
        second=count[..., None, None] * parts.cov + parts.cov @ excess @ parts.cov,
        log_likelihood=(log_density * rows.used).sum(axis=-1),
    )


@program()
def exact_moments(parts: Components, rows: Rows) -> Moments:
    """The E step for rows that are taken as exact, which needs only products of matrices."""
    xp, (size, n) = rows.value.__array_namespace__(), rows.value.shape
    squares = (rows.value[:, None] * rows.value).reshape(size * size, n)
    precision, mean = xp.linalg.inv(parts.cov), parts.mean
    pull = (precision @ mean[..., None])[..., 0]
    constant = (pull * mean).sum(axis=-1) + xp.linalg.slogdet(parts.cov)[1]
    quadratic = precision.reshape(*parts.count.shape, -1) @ squares + constant[..., None]
    shares, log_density = _shares(parts, pull @ rows.value - quadratic / 2)
    shares = shares * rows.used[:, None]
    count, total = shares.sum(axis=-1), shares @ rows.value.T
    first = total - count[..., None] * mean
    second = (shares @ squares.T).reshape(parts.cov.shape)
    return Moments(
        count=count,
        first=first,
        second=second - _outer(mean, total) - _outer(first, mean),
        log_likelihood=(log_density * rows.used).sum(axis=-1),
    )


def _outer(a: Array, b: Array) -> Array:
    return a[..., :, None] * b[..., None, :]


def updated(parts: Components, sums: Moments, prior: Array, prior_rows: float) -> Components:
    """The M step, with each covariance shrunk towards `prior` by the weight of so many rows."""
    xp, count = sums.count.__array_namespace__(), sums.count + 1e-9
    shift = sums.first / count[..., None]
    scatter = sums.second - _outer(shift, sums.first) + prior_rows * prior
    cov = (scatter + scatter.mT) / (2 * (count + prior_rows)[..., None, None])
    floor = _FLOOR * xp.eye(cov.shape[-1], dtype=cov.dtype)
    return Components(count=count, mean=parts.mean + shift, cov=cov + floor)


@program()
def conditional(parts: Components, rows: Rows, seen: Array) -> tuple[Array, Array, Array]:
    """The weight, mean and variance of y in each component, given x: each (F, K, n).

    `seen` counts the covariates that a row has. A t in place of the normal keeps a row that is
    far from every component from going wholly to the widest. The variance allows for the error
    of a regression on the component's few rows, which grows with the distance from them.
    """
    xp = rows.value.__array_namespace__()
    _, pivots, residuals = _factor(parts, rows)
    distance = sum(e**2 / p for e, p in zip(residuals[:-1], pivots[:-1], strict=True))
    volume = sum(xp.log(pivot) for pivot in pivots[:-1])
    log_density = -_SHARPNESS * (volume + (_FREEDOM + seen) * xp.log1p(distance / _FREEDOM)) / 2
    widening = 1 + (1 + distance) / (parts.count[..., None] + 1)
    return _shares(parts, log_density)[0], rows.value[-1] - residuals[-1], pivots[-1] * widening
