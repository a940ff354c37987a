"""One member of an average of mixtures, and a table as it sees it."""

from typing import NamedTuple

import numpy as np

from cpme.data import Data, Floats
from cpme.models import _deconvolution as equations
from cpme.models._columns import Columns, correlations
from cpme.models._normals import Index, Normals, blocks

PAIRS = 12_000  # rows times components in one block, whose arrays then stay in a core's cache
_GAP = 1e10  # the variance of a value that is missing
_DOUBT = 25.0  # the variance given to the size of an unusual bar, as a covariate
_CAUTION = 0.2  # by which a noisier row is widened, since the ranks hold few rows like it


class Member(NamedTuple):
    """Mixtures of one size: one for each fold."""

    parts: equations.Components
    trust: float  # the factor on the variances of the errors
    columns: Columns


class Table:
    """Rows as the equations take them, with y at 0, for any trust in their bars."""

    def __init__(self, columns: Columns, data: Data) -> None:
        x, (n, d) = columns.x(data), data.covariates.shape
        usual = columns.usual(x)
        variance = columns.variances(data, usual)
        # One x bar far above the usual marks a row of a noisier survey, in all of its x.
        unusual = np.clip(2 * variance / (columns.margin * usual + 1e-12) - 2, 0, 1)
        own = unusual[:, :-1] * ~np.isnan(x)
        self.noisier = own[:, columns.kept % d].max(axis=1)
        unusual[:, :-1] = self.noisier[:, None]
        x, slope = columns.straightened(x, np.sqrt(variance[:, :-1]))
        stretch, kept = np.column_stack([slope**2, np.ones(n)]), np.r_[columns.kept, -1]

        def chosen(measured: Floats, of_bar_sizes: Floats) -> Floats:
            return np.hstack([measured[:, :-1], of_bar_sizes, measured[:, -1:]]).T[kept]

        value, none = chosen(np.c_[x, np.zeros(n)], columns.bar_sizes(data)), np.zeros((n, d))
        self.gaps, self.value = np.isnan(value), np.nan_to_num(value)
        self.variance, self.usual_y = chosen(stretch * variance, none), usual[:, -1]
        self.excess = chosen(stretch * unusual * np.maximum(variance - usual, 0), none)
        self.doubt = chosen(np.zeros((n, d + 1)), _DOUBT * own**2)  # of what such a bar tells
        measured = np.minimum(kept, d)
        self.corr = correlations(data).T[np.ix_(measured, measured)].copy()
        self.corr[kept >= d] = np.eye(len(kept))[kept >= d, :, None]
        self.corr[:, kept >= d] = self.corr[kept >= d].swapaxes(0, 1)

    def errors(self, trust: float, with_excess: bool = True) -> Floats:
        """(D, D, n) covariances of the errors.

        What a mixture does not take for error, it absorbs as scatter. That covers only the usual
        errors, so the excess of a larger one counts in full whatever the trust.
        """
        variance = trust * self.variance + with_excess * (
            max(1 - trust, 0) * self.excess + self.doubt
        )
        sd = np.where(self.gaps, 0, np.sqrt(variance))
        return self.corr * sd * sd[:, None] + np.eye(len(sd))[..., None] * (_GAP * self.gaps)

    def law(self, member: Member, fold: Index | None = None, true: bool = False) -> Normals:
        """The scaled y's law under all of a member's mixtures, or that of each row's own fold."""
        cov, seen = self.errors(member.trust), (~self.gaps[:-1]).sum(axis=0)
        if true:
            cov[-1] = cov[:, -1] = 0
        parts, size = member.parts, member.parts.count.shape[1]
        found = np.empty((3, parts.count.size if fold is None else size, len(seen)))
        for k in [None] if fold is None else np.unique(fold):
            if k is not None:
                parts = equations.Components(*(field[k, None] for field in member.parts))
            chosen = np.arange(len(seen)) if k is None else np.flatnonzero(fold == k)
            for some in (chosen[block] for block in blocks(len(chosen), parts.count.size, PAIRS)):
                value, errors = self.value.take(some, axis=-1), cov.take(some, axis=-1)
                rows = equations.Rows(value=value, cov=errors, used=None, limit=None)
                each = equations.conditional(parts, rows, seen[some])
                found[..., some] = np.reshape(each, (3, -1, len(some)))
        weight, mean, variance = found.mT
        if true:
            absorbed = max(1 - member.trust, 0) * self.usual_y[:, None]
            variance = np.maximum(variance - absorbed, variance / 10)
        sd = np.sqrt(np.maximum(variance, 1e-12)) * (1 + _CAUTION * self.noisier[:, None])
        return Normals(weight / len(parts.count), mean, sd)
