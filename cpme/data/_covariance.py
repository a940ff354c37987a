"""Correlated errors: a covariance matrix is kept as error bars and unit-free correlations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cpme import units
from cpme.data import _arrays as arrays
from cpme.data._arrays import Cells, Floats, refuse_rows
from cpme.data._headings import Heading, order_of_errors
from cpme.errors import InputError

_ROUNDING = 1e-6  # of a correlation, which may have been stored in single precision


def matrices(values: Any, name: str, n: int, headings: Sequence[Heading]) -> Floats:
    """(n, d, d) from as many, or from one for all rows. Named columns are put in x's order."""
    cells, d = arrays.read(values, name), len(headings)
    if cells.values.shape not in {(d, d), (n, d, d)}:
        raise InputError(
            f"{name} has shape {cells.values.shape}, but x has {n} rows of {d} covariate(s). Give "
            f"it the shape ({n}, {d}, {d}), or ({d}, {d}) for all rows alike."
        )
    wanted = [heading.name for heading in headings if heading.name is not None]
    order = order_of_errors(cells.names, wanted, name) if cells.names else list(range(d))
    every = np.broadcast_to(cells.values[..., order][..., order, :], (n, d, d))
    refuse_rows(np.isinf(every).any(axis=(1, 2)), f"{name} is infinite", "Give NaN for a gap.")
    return every


def split(x_cov: Any, shape: tuple[int, ...], headings: Sequence[Heading]) -> tuple[Cells, Floats]:
    """The error bars, shaped like x, and the correlations of a covariance."""
    cov = matrices(x_cov, "x_cov", shape[0], headings)
    variance = np.diagonal(cov, axis1=1, axis2=2)
    cure = "The diagonal holds the squares of the error bars."
    refuse_rows((variance < 0).any(axis=1), "x_cov has a negative variance", cure)
    bars = np.sqrt(variance)
    scale = bars[:, :, None] * bars[:, None, :]
    refuse_rows(
        ((scale == 0) & (np.abs(cov) > 0)).any(axis=(1, 2)),
        "x_cov is not positive semi-definite",
        "A covariate with no variance has no covariance.",
    )
    corr = checked_correlations(cov / np.where(scale > 0, scale, np.nan), bars, "x_cov")
    squared_unit = getattr(x_cov, "unit", getattr(x_cov, "units", None))
    unit = None if squared_unit is None else units.spelled(squared_unit**0.5)
    return Cells(bars.reshape(shape), unit), corr


def checked_correlations(corr: Floats, bars: Floats, name: str) -> Floats:
    """Correlation matrices with 0 for NaN, and beside a bar that is 0 or missing."""
    n, d, _ = corr.shape
    uncertain = bars.reshape(n, d) > 0
    both = uncertain[:, :, None] & uncertain[:, None, :]
    diagonal = np.abs(np.diagonal(corr, axis1=1, axis2=2) - 1) > _ROUNDING
    cure = "Give covariances as x_cov."
    refuse_rows((diagonal & uncertain).any(axis=1), f"{name} has a diagonal that is not 1", cure)
    corr = np.where(np.eye(d, dtype=bool), 1.0, np.where(both, np.nan_to_num(corr), 0.0))
    mirrored = corr.transpose(0, 2, 1)
    lopsided = (np.abs(corr - mirrored) > _ROUNDING).any(axis=(1, 2))
    refuse_rows(lopsided, f"{name} is not symmetric", "Fill in both of its triangles.")
    corr = (corr + mirrored) / 2
    refuse_rows(
        np.linalg.eigvalsh(corr)[:, 0] < -_ROUNDING,
        f"{name} is not positive semi-definite",
        "No errors can have these correlations: check the order of the covariates, and that "
        "variances and covariances are not mixed with error bars and correlations.",
    )
    return corr


def require_possible(corr: Floats, x_corr: Floats | None, bars: Floats) -> None:
    """Refuse correlations with the y error that the x errors' own correlations rule out."""
    ties = np.nan_to_num(corr[:, None] if corr.ndim == 1 else corr)
    if x_corr is None:
        impossible = (ties**2).sum(axis=1) > 1 + 1e-12
        cure = (
            "It must lie in [-1, 1], and over several covariates its squares sum to at most 1, "
            "unless the x errors are correlated with each other too: give those as x_cov."
        )
    else:
        impossible = (np.abs(ties) > 1 + _ROUNDING).any(axis=1)
        ties = np.where(bars.reshape(ties.shape) > 0, ties, 0)
        # The joint matrix is positive semi-definite if, and only if, this Schur complement is.
        given_y = x_corr - ties[:, :, None] * ties[:, None, :]
        impossible |= np.linalg.eigvalsh(given_y)[:, 0] < -_ROUNDING
        cure = "With those among the x errors, it must make a positive semi-definite matrix."
    refuse_rows(impossible, "corr is impossible", cure)
