"""A fitted `Model` as a forecaster, so that CV+ can rank by it."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cpme._util.wording import spell
from cpme.data import Data, Floats
from cpme.errors import CpmeWarning, InputError
from cpme.fitting._fit import Fit, failed_fit, fit
from cpme.model import Model
from cpme.models._base import Forecaster
from cpme.models._normals import Normals


@dataclass(frozen=True)
class FittedModel(Forecaster):
    """The normal law that a fit of a `Model` gives each row."""

    model: Model
    status: str
    fitted: Fit
    usual: Floats  # stands in for a gap in each column that the model takes none in; or NaN

    @classmethod
    def of(cls, model: Model, data: Data, device: Any, fill_gaps: bool = False) -> Self:
        if not model.scorer.linear:
            raise InputError(
                f"It needs a score that is linear in y, and the {model.scorer.name} score is not. "
                f"Use {spell(method='jackknife+')}."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CpmeWarning)
            fitted = fit(model, data, device=device)
        if fitted.status == "failed":
            raise InputError(failed_fit())
        usual = np.median(data.covariates, axis=0)  # NaN for a column that has gaps
        return cls(fitted.model, fitted.status, fitted, np.where(fill_gaps, usual, np.nan))

    def law(self, data: Data) -> Normals:
        if (gaps := np.isnan(data.covariates) & ~np.isnan(self.usual)).any():
            data = data.replace(x=np.where(gaps, self.usual, data.covariates))
        return Normals.single(self.fitted.mean(data), self.fitted.spread(data))

    def true_law(self, data: Data) -> Normals:
        return self.law(data.replace(y_err=None, corr=None))
