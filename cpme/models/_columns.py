"""From `Data` to columns of a common scale, with y last, and the variances of their errors."""

from dataclasses import dataclass, replace

import numpy as np

from cpme.data import Data, Floats
from cpme.models._normals import Index

FOLDS = 5
_FARTHEST = 1e6  # in standard deviations, for a value or a bar; their squares must keep digits
_SKEWED = 2.5  # the ratio of the two tails' lengths
_USUAL = 0.98  # the share of the bars that count as no larger than usual


def folds(data: Data, seed: int) -> Index:
    """A random fold for each row. The rows of an object share one."""
    labels = range(len(data)) if data.object_id is None else data.object_id
    codes: dict[object, int] = {}
    objects = np.array([codes.setdefault(label, len(codes)) for label in labels], np.intp)
    return np.random.default_rng(seed).permutation(len(codes))[objects] % FOLDS


def bars(data: Data) -> Floats:
    """(n, d + 1) the error bars of x and y, two counting as their root mean square; NaN if none."""
    n, d = data.covariates.shape
    return np.hstack(
        [
            np.full((n, width), np.nan)
            if two is None
            else np.hypot(*two).reshape(n, width) / 2**0.5
            for two, width in ((data.x_err, d), (data.y_err, 1))
        ]
    )


def correlations(data: Data) -> Floats:
    """(n, d + 1, d + 1) the correlations among the errors of x and y."""
    n, d = data.covariates.shape
    corr = np.tile(np.eye(d + 1), (n, 1, 1))
    if data.x_corr is not None:
        corr[:, :d, :d] = data.x_corr
    if data.corr is not None:
        corr[:, d, :d] = corr[:, :d, d] = np.nan_to_num(data.corr).reshape(n, d)
    return corr


def centre_and_scale(values: Floats) -> tuple[float, float]:
    """The median and a standard deviation that a few wild values do not inflate. NaN is skipped."""
    known = values[~np.isnan(values)]
    if not len(known):
        return 0.0, 1.0
    low, centre, high = np.quantile(known, [0.02, 0.5, 0.98])
    span = high - low or np.ptp(known)
    if not span:
        return centre, abs(centre) or 1.0
    return centre, span * np.std(np.clip(known - centre, -span, span) / span)


def _level_values(data: Data) -> dict[int, dict[object, float]]:
    """For each column of labels, what each label adds to y in a ridge regression on all columns."""
    labelled = [j for j, levels in enumerate(data.levels) if levels is not None]
    if not labelled:
        return {}
    columns = []
    for x, levels in zip(data.covariates.T, data.levels, strict=True):
        centre, scale = centre_and_scale(x)
        number = np.nan_to_num((x[:, None] - centre) / scale)
        columns.append(number if levels is None else x[:, None] == np.arange(len(levels)))
    design, y = np.hstack(columns).astype(float), data.measured_y()
    beta = np.linalg.solve(design.T @ design + 3 * np.eye(design.shape[1]), (y - y.mean()) @ design)
    effects = np.split(beta, np.cumsum([column.shape[1] for column in columns]))
    return {j: dict(zip(data.levels[j] or (), effects[j], strict=True)) for j in labelled}


def _numbers(data: Data, level_values: dict[int, dict[object, float]]) -> Floats:
    """x with a number for each label. A label that was not seen before is a gap."""
    x = data.covariates.copy()
    for j, values in level_values.items():
        lookup = np.array([*(values.get(label, np.nan) for label in data.levels[j] or ()), np.nan])
        x[:, j] = lookup[np.nan_to_num(x[:, j], nan=-1).astype(int)]
    return x


@dataclass(frozen=True, eq=False)
class Columns:
    """How to scale each column, and which error is usual in it at a given x."""

    level_values: dict[int, dict[object, float]]
    centre: Floats  # (d + 1,)
    scale: Floats
    trend: Floats  # (d + 1, d + 1) the log variance of each column's error, linear in (1, x)
    span: Floats  # (2, d + 1) the least and the greatest such log variance; -inf for no bars
    margin: Floats  # (d + 1,) the factor by which a variance may exceed the trend and be usual
    kept: Index  # the covariates that a mixture uses; d + j stands for the size of bar j
    bends: dict[int, tuple[float, float]]  # the origin and the unit of an asinh, by covariate

    @classmethod
    def of(cls, data: Data) -> "Columns":
        level_values = _level_values(data)
        table = np.column_stack([_numbers(data, level_values), data.measured_y()])
        centre, scale = np.transpose([centre_and_scale(column) for column in table.T])
        design, size = _design(((table - centre) / scale)[:, :-1]), len(scale)
        trend, span, margin = np.zeros((size, size)), np.full((2, size), -np.inf), np.ones(size)
        for j, bar in enumerate((bars(data) / scale).T):
            if (known := bar > 0).any():
                logs, some = 2 * np.log(np.minimum(bar[known], _FARTHEST)), design[known]
                ridge = np.diag(np.arange(size) > 0)
                trend[j] = np.linalg.solve(some.T @ some + ridge, logs @ some)
                span[:, j] = logs.min(), logs.max()
                margin[j] = np.exp(np.quantile(logs - some @ trend[j], _USUAL))
        return cls(level_values, centre, scale, trend, span, margin, np.arange(size - 1), {})

    def x(self, data: Data) -> Floats:
        """(n, d) scaled, with NaN for a gap."""
        x = (_numbers(data, self.level_values) - self.centre[:-1]) / self.scale[:-1]
        return np.clip(x, -_FARTHEST, _FARTHEST)

    def y(self, data: Data) -> Floats:
        return np.clip(
            (data.measured_y() - self.centre[-1]) / self.scale[-1], -_FARTHEST, _FARTHEST
        )

    def straightening(self, data: Data) -> "Columns":
        """These columns, with each skewed covariate to be taken nearly as its logarithm."""
        bends = {}
        for j, x in enumerate(self.x(data).T):
            if len(known := x[~np.isnan(x)]):
                low, high = np.quantile(known, [[0.02, 0.1], [0.98, 0.9]])
                short, long = sorted([low, high], key=lambda tail: abs(tail[0]))
                if abs(long[0]) > _SKEWED * abs(short[0]) and short[1] != short[0]:
                    bends[j] = short[0], abs(short[1] - short[0])
        return replace(self, bends=bends)

    def straightened(self, x: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """Scaled x through the `bends`, and their slopes across error bars of this size."""
        x, slope = x.copy(), np.ones_like(x)
        for j, (origin, unit) in self.bends.items():
            at, step = (x[:, j] - origin) / unit, sd[:, j] / unit + 1e-3
            rise = np.arcsinh(at + step) - np.arcsinh(at - step)
            slope[:, j] = np.nan_to_num(rise / (4 * step * unit))
            x[:, j] = (np.arcsinh(at) + np.arcsinh(origin / unit)) / 2  # near the others' scale
        return x, slope

    def bar_sizes(self, data: Data) -> Floats:
        """(n, d) the log of each x bar, from -2 to 2. NaN if it is unlike any learned from."""
        low, high = self.span[:, :-1]
        with np.errstate(all="ignore"):
            logs = 2 * np.log(bars(data) / self.scale)[:, :-1]
            sizes = 4 * (logs - low) / (high - low) - 2
            return np.where((np.abs(sizes) < 2.4) & (high - low > 0.1), sizes, np.nan)

    def usual(self, x: Floats) -> Floats:
        """(n, d + 1) the usual variances of the errors of rows at this scaled x."""
        return np.exp(np.clip(_design(x) @ self.trend.T, *self.span))

    def variances(self, data: Data, usual: Floats) -> Floats:
        """(n, d + 1) the scaled variances of the errors. A missing bar counts as a usual one."""
        given = np.minimum(bars(data) / self.scale, _FARTHEST) ** 2
        return np.where(np.isnan(given), usual, given)


def _design(x: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), np.clip(np.nan_to_num(x), -5, 5)])
