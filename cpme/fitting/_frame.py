"""From `Data` in the user's units to the kernels' well-scaled arrays, and back.

The frame is taken from the training points alone. That is safe only because no score depends
on it: it shifts and scales x and y, numbers the levels of a category and recombines the features,
and changes nothing but rounding.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpme.bases.axis import Axis
from cpme.data import Data, Floats, refuse_rows
from cpme.errors import InputError
from cpme.fitting import _assembly as assembly
from cpme.fitting._assembly import whitening
from cpme.kernels.design import Design
from cpme.kernels.records import Points
from cpme.kernels.terms import Custom, Gapped
from cpme.model import Model, in_units


def padded(points: Points, length: int) -> Points:
    """Fill up to `length` with copies of the first row that no fit sees."""
    n, index = len(points.y), np.arange(length)
    if length == n:
        return points
    filled = points.take(np.where(index < n, index, 0))
    return filled._replace(keep=filled.keep & (index < n))


@dataclass(frozen=True)
class Frame:
    """The kernels' coordinates for one model and one training set."""

    axes: tuple[Axis, ...]
    design: Design
    y_centre: float
    y_scale: float
    factors: tuple[Axis, ...] = ()  # of each product

    @classmethod
    def of(cls, model: Model, train: Data, strict: bool = True) -> "Frame":
        """Unless `strict`, a training set that cannot determine the model is left to the fit."""
        y = train.measured_y()
        if not len(train):
            raise InputError("The training data has no rows.")
        model = in_units(model, train.x_units)
        axes = assembly.axes_for(model, train, strict)
        centre, scale = 0.0, 1.0
        if model.scorer.unit_free:
            y = y if train.limit is None or train.limit.all() else y[train.limit == 0]
            centre = float(np.median(y))
            scale = float(np.abs(y - centre).mean()) or abs(centre) or 1.0
        design, ridges = assembly.unmixed_design(model, axes), assembly.strengths(model, axes)
        factors = tuple(product.factor(axes[product.by]) for product in model.products)
        frame = cls(axes, design, centre, scale, factors)
        features = frame._unmixed(train, "training")
        design, determined = assembly.conditioned(design, ridges, features)
        if strict and not determined:
            raise InputError(assembly.undetermined(model, train.covariates, features.shape[1]))
        return replace(frame, design=design)

    def x(self, data: Data) -> Floats:
        """(n, d) x as the design takes it. A gap stays NaN."""
        return assembly.coordinates(self.axes, data)

    def exact(self, data: Data) -> NDArray[np.bool_]:
        """(n, d) where x can have no error bar: in a gap, and for a category."""
        return np.isnan(data.covariates) | [axis.levels is not None for axis in self.axes]

    def unseen(self, new: Data, fitted: Data) -> NDArray[np.bool_]:
        """(n, d) where a new point has a level, or a gap, that none of the `fitted` rows has."""
        x, known = (np.nan_to_num(self.x(data), nan=-np.inf) for data in (new, fitted))
        found = [np.isin(x[:, j], known[:, j]) for j in range(len(self.axes))]
        return self.exact(new) & ~np.stack(found, axis=1)

    def undetermined(self, new: Data, fitted: Data) -> NDArray[np.bool_]:
        """(n,) the `unseen` points of whose mean not even a ridge says anything."""
        if (ridge := self.design.ridge) is None:
            return np.zeros(len(new), bool)
        weakest = np.array(ridge.terms)
        for product, strength in zip(self.design.products, ridge.products, strict=True):
            np.minimum.at(weakest, [product.covariate, product.by], strength)
        return np.any(self.unseen(new, fitted)[:, weakest <= assembly.LEAST_RIDGE], axis=1)

    def determines(self, data: Data) -> bool:
        """Whether these rows, and the penalty if there is one, determine every coefficient."""
        features = self.features(data)
        return whitening(features, self.design.penalty(features.T @ features))[1]

    def _unmixed(self, data: Data, role: str) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            x = self.x(data)
            features = self.design.unmixed(x)
            cure = "Remove those rows, or choose a basis that is defined there."
            refuse_rows(~np.isfinite(features), f"The basis is not finite at the {role} x", cure)
            for j, term in enumerate(self.design.terms):
                inner = term.inner if isinstance(term, Gapped) else term
                if isinstance(inner, Custom) and data.x_err is not None:
                    uncertain = data.x_err[1].reshape(x.shape)[:, j, None] > 0
                    bad = uncertain & ~np.isfinite(term.slopes(x[:, j]))
                    refuse_rows(bad, f"The basis has no finite slope at the {role} x", cure)
        return features

    def features(self, data: Data) -> Floats:
        """(n, p) design matrix, intercept included, orthogonal over the training points."""
        return self._unmixed(data, "new") @ self.design.mix

    def features_at(self, x: Floats) -> Floats:
        """`features` for (n, d) x that is already as the design takes it."""
        return self.design.unmixed(x) @ self.design.mix

    def remixed(self, change: Floats) -> "Frame":
        """The same frame with its features multiplied by an invertible matrix."""
        design = self.design._replace(mix=self.design.mix @ change)
        if (ridge := design.ridge) is not None:
            design = design._replace(
                ridge=ridge._replace(unmix=np.linalg.solve(change, ridge.unmix))
            )
        return replace(self, design=design)

    def whitened_on(self, x: Floats) -> "Frame":
        """The same frame with features that are orthogonal over these rows."""
        features = self.features_at(x)
        return self.remixed(whitening(features, self.design.penalty(features.T @ features))[0])

    def region(self, data: Data) -> NDArray[np.int32]:
        """The region of each observed x."""
        return self.design.region(self.x(data))

    def points(self, data: Data) -> Points:
        """The data as the kernels take it. A missing y becomes a placeholder, a missing bar 0."""
        x, n = self.x(data), len(data)
        x_scale = np.array([axis.scale for axis in self.axes])
        x_bars = np.reshape(data.x_err or np.zeros((2, *x.shape)), (2, *x.shape)) / x_scale
        q = np.where(self.exact(data), 0, np.square(x_bars).mean(axis=0))
        y_bars = np.square(np.divide(data.y_err or np.zeros((2, n)), self.y_scale))
        limit = data.limit if data.limit is not None and data.limit.any() else None
        no_bar = np.c_[np.isnan(q), np.isnan(y_bars[0]) & (True if limit is None else limit == 0)]
        q, w, w_low = (np.where(np.isnan(v), 0, v) for v in (q, y_bars.mean(axis=0), y_bars[0]))
        tilt = None
        if data.corr is not None:
            corr = np.where(q > 0, np.nan_to_num(data.corr.reshape(x.shape)), 0)
            share = corr  # the regression of the y error on the x errors, all standardised
            if data.x_corr is not None:
                share = (np.linalg.pinv(data.x_corr, hermitian=True) @ corr[..., None])[..., 0]
            tilt = share * np.sqrt(w[:, None] / np.where(q > 0, q, 1))
            independent = np.maximum(1 - (corr * share).sum(axis=1), 0)
            w, w_low = w * independent, w_low * independent
        return Points(
            x=x,
            y=np.zeros(n) if data.y is None else self.scaled(data.y),
            q=q,
            w=w,
            w_low=w_low,
            tilt=tilt,
            keep=np.ones(n, bool),
            limit=limit,
            no_bar=no_bar.astype(float) if no_bar.any() else None,
            x_corr=data.x_corr,
        )

    def scaled(self, y: Any) -> Floats:
        """y in the kernels' units."""
        return (y - self.y_centre) / self.y_scale

    def unscaled(self, y: Any) -> Floats:
        """y in the user's units."""
        return np.asarray(y, dtype=float) * self.y_scale + self.y_centre

    def beta(self, mixed: Any) -> Floats:
        """The kernels' coefficients as the intercept, then those of each basis and each product."""
        unmixed = self.design.mix @ mixed * self.y_scale
        unmixed[0] += self.y_centre
        return assembly.own_coefficients(self.design, self.axes, self.factors, unmixed)
