"""Wider laws for the rows with the largest bars, as far as the held-out rows call for it.

Bars that are too large on the whole earn little trust, and yet the largest mark the worst rows.
"""

from typing import NamedTuple, Self

import numpy as np

from cpme.data import Data, Floats
from cpme.models._columns import Columns
from cpme.models._normals import Normals

_STEPS = 15
_WILDEST = 16.0  # the most that a squared residual counts for


def bar_size(columns: Columns, data: Data, true: bool = False) -> Floats:
    """The log of the sum of a row's scaled error variances. For the true y, its bar is usual."""
    usual = columns.usual(columns.x(data))
    variances = columns.variances(data, usual)
    x = variances[:, np.unique(columns.kept % (usual.shape[1] - 1))].sum(axis=1)
    return np.log(x + (usual if true else variances)[:, -1] + 1e-12)


class Widening(NamedTuple):
    """A factor on the variance: exp(slope * (size - mean)), with the size held within a span."""

    slope: float = 0.0
    mean: float = 0.0
    span: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def fit(cls, size: Floats, law: Normals, y: Floats) -> Self:
        """Maximise the likelihood of held-out y by Fisher scoring. It never narrows such rows."""
        span = float(np.median(size)), float(size.max())
        size = np.clip(size, *span)
        design = np.column_stack([np.ones(len(y)), size - size.mean()])
        squares = np.minimum(np.abs(y[:, None] - law.mean) / law.sd, 1e6) ** 2
        prior, theta = np.log(law.weight / law.sd + 1e-300), np.zeros(2)
        for _ in range(_STEPS):
            scaled = squares / np.exp(design @ theta)[:, None]
            terms = prior - scaled / 2
            shares = np.exp(terms - terms.max(axis=1, keepdims=True))
            excess = np.minimum((shares * scaled).sum(axis=1) / shares.sum(axis=1), _WILDEST) - 1
            theta += np.linalg.solve(design.T @ design + 2 * np.eye(2), excess @ design - 2 * theta)
            theta[1] = np.clip(theta[1], 0, 1)
        return cls(float(theta[1]), float(size.mean()), span)

    def of_sd(self, size: Floats) -> Floats:
        """(n, 1) the factor on each row's standard deviations."""
        return np.exp(self.slope * (np.clip(size, *self.span) - self.mean) / 2)[:, None]
