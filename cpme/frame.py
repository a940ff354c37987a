"""From `Data` in the user's units to the kernels' well-scaled arrays, and back.

The frame is taken from the training points alone. That is safe only because no score depends
on it: it shifts and scales x and y and recombines the features, and changes nothing but rounding.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from cpme.bases import Basis
from cpme.bases.axis import Axis, require_points_around
from cpme.data import Data, Floats, refuse_rows
from cpme.errors import InputError
from cpme.kernels.design import Custom, Design
from cpme.kernels.records import Points
from cpme.model import Model, bases_for

_SMALLEST_SINGULAR_VALUE = 1e-10


def bucket(n: int) -> int:
    """The array length that n rows are padded to, so that nearby n share compiled code."""
    step = max(16, 2 ** (n.bit_length() - 4))
    return max(32, -(-n // step) * step)


def padded(points: Points) -> Points:
    """Fill up to a bucket with copies of the first row that no fit sees."""
    n = len(points.y)
    index = np.arange(bucket(n))
    filled = points.take(np.where(index < n, index, 0))
    return filled._replace(keep=filled.keep & (index < n))


def whitening(features: Floats) -> tuple[Floats, bool]:
    """A matrix that makes the columns orthonormal, and whether they were independent."""
    n, p = features.shape
    norms = np.linalg.norm(features, axis=0)
    norms[norms == 0] = 1
    triangle = np.zeros((p, p))
    triangle[: min(n, p)] = np.linalg.qr(features / norms, mode="r")
    _, singular, rotation = np.linalg.svd(triangle)
    usable = singular > _SMALLEST_SINGULAR_VALUE * singular[0]
    return rotation.T / np.where(usable, singular, 1) / norms[:, None] * n**0.5, bool(usable.all())


@dataclass(frozen=True)
class Frame:
    """The kernels' coordinates for one model and one training set."""

    axes: tuple[Axis, ...]
    design: Design
    y_centre: float
    y_scale: float

    @classmethod
    def of(cls, model: Model, train: Data, strict: bool = True) -> "Frame":
        """Unless `strict`, a training set that cannot determine the model is left to the fit."""
        if train.y is None:
            raise InputError("The training data has no y. Build it as Data(x, y, ...).")
        if not len(train):
            raise InputError("The training data has no rows.")
        x = train.covariates
        bases = bases_for(model, x.shape[1])
        for basis, column in zip(bases, x.T, strict=True):
            if isinstance(basis.knots, str):
                raise InputError('Learn the knots first: knots="auto" cannot be used here.')
            if strict and not isinstance(basis, Basis):
                require_points_around(tuple(basis.knots), column)
        axes = tuple(basis.axis(column) for basis, column in zip(bases, x.T, strict=True))
        centre, scale = 0.0, 1.0  # the paper's start and stopping rule depend on the units of y
        if model.score == "pooled":
            centre = float(np.median(train.y))
            scale = float(np.abs(train.y - centre).mean()) or abs(centre) or 1.0
        frame = cls(axes, Design(tuple(axis.term for axis in axes), None), centre, scale)
        features = frame._unmixed(train, "training")
        mix, independent = whitening(features)
        if strict and not independent:
            raise InputError(_undetermined(x, features.shape[1]))
        return replace(frame, design=frame.design._replace(mix=mix))

    def _x(self, data: Data) -> Floats:
        if data.covariates.shape[1] != len(self.axes):
            raise InputError(
                f"x has {data.covariates.shape[1]} column(s) but the training data has "
                f"{len(self.axes)}. Give it the shape (n, {len(self.axes)})."
            )
        return (data.covariates - [a.centre for a in self.axes]) / [a.scale for a in self.axes]

    def _unmixed(self, data: Data, role: str) -> Floats:
        with jax.enable_x64(True), np.errstate(over="ignore", invalid="ignore"):
            x = self._x(data)
            features = self.design.unmixed(x)
            cure = "Remove those rows, or choose a basis that is defined there."
            refuse_rows(~np.isfinite(features), f"The basis is not finite at the {role} x", cure)
            for j, term in enumerate(self.design.terms):
                if isinstance(term, Custom) and data.x_err is not None:
                    uncertain = data.x_err[1].reshape(x.shape)[:, j, None] > 0
                    bad = uncertain & ~np.isfinite(term.slopes(x[:, j]))
                    refuse_rows(bad, f"The basis has no finite slope at the {role} x", cure)
        return features

    def features(self, data: Data) -> Floats:
        """(n, p) design matrix, intercept included, orthogonal over the training points."""
        return self._unmixed(data, "new") @ self.design.mix

    def region(self, data: Data) -> NDArray[np.int32]:
        """The region of each observed x."""
        return self.design.region(self._x(data))

    def points(self, data: Data) -> Points:
        """The data as the kernels take it. A missing y becomes a placeholder."""
        x, n = self._x(data), len(data)
        x_scale = np.array([axis.scale for axis in self.axes])
        x_low, x_high = (bar.reshape(x.shape) / x_scale for bar in data.x_err or (0 * x, 0 * x))
        y_low, y_high = (bar / self.y_scale for bar in data.y_err or (np.zeros(n), np.zeros(n)))
        q, w, w_low, tilt = (x_low**2 + x_high**2) / 2, (y_low**2 + y_high**2) / 2, y_low**2, None
        if data.corr is not None:
            corr = np.where(q > 0, data.corr.reshape(x.shape), 0)
            tilt = corr * np.sqrt(w[:, None] / np.where(q > 0, q, 1))
            independent = np.maximum(1 - (corr**2).sum(axis=1), 0)
            w, w_low = w * independent, w_low * independent
        y = np.zeros(n) if data.y is None else self.scaled(data.y)
        return Points(x, y, q, w, w_low, tilt, np.ones(n, bool))

    def scaled(self, y: Any) -> Floats:
        """y in the kernels' units."""
        return (y - self.y_centre) / self.y_scale

    def unscaled(self, y: Any) -> Floats:
        """y in the user's units."""
        return np.asarray(y, dtype=float) * self.y_scale + self.y_centre

    def beta(self, mixed: Any) -> Floats:
        """The kernels' coefficients as the intercept and then those of each basis, as defined."""
        own = self.design.mix @ mixed * self.y_scale
        intercept, parts = own[0] + self.y_centre, []
        for axis, part in zip(self.axes, self.design.split(own), strict=True):
            full = np.r_[0, part] if axis.to_beta is None else axis.to_beta @ part
            intercept += full[0]
            parts.append(full[1:])
        return np.concatenate([[intercept], *parts])


def _undetermined(x: Floats, parameters: int) -> str:
    start = f"The training points cannot determine the model's {parameters} parameters: "
    if len(x) < parameters:
        return start + f"there are only {len(x)}. Add points, or use fewer knots or a lower degree."
    if len(constant := np.flatnonzero(np.ptp(x, axis=0) == 0)):
        which = "x" if x.shape[1] == 1 else f"column {constant[0]} of x"
        return start + f"{which} is the same in every row. Leave it out, or use Spline(degree=0)."
    return start + (
        f"at their {len(np.unique(x, axis=0))} distinct x, one feature is a combination of the "
        "others. Remove a knot between sparse regions, lower the degree, or leave out a "
        "duplicated covariate or a constant feature (the intercept is added for you)."
    )


def design_matrix(model: Model, train: Data, x: ArrayLike) -> Floats:
    """A well-conditioned design matrix for x, intercept included."""
    return Frame.of(model, train).features(Data(x))
