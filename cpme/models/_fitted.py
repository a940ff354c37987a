"""A learned model seen as a `Fit`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cpme.data import Data, Floats
from cpme.errors import InputError
from cpme.fitting._frame import Frame
from cpme.model import AnyModel
from cpme.models._normals import Normals

if TYPE_CHECKING:
    from cpme.models._base import Forecaster


def score_scale(law: Normals, data: Data) -> float:
    """The standard deviation of a law's `normal_score`, from rows that it has not seen."""
    if law.is_standard:
        return 1.0
    scores = law.normal_score(data.measured_y())
    scores = scores if data.limit is None else scores[data.limit == 0]
    return float(np.sqrt(np.square(scores).sum() / max(len(scores), 1))) or 1.0


@dataclass(frozen=True, repr=False)
class LearnedFit:
    """What `cpme.fit` gives for a model without coefficients. Its methods are those of `Fit`."""

    model: AnyModel
    _forecasters: Sequence["Forecaster"]  # whose answers are averaged
    _template: Data
    _frame: Frame
    _scale: float

    @classmethod
    def of(cls, model: AnyModel, forecasters: Sequence["Forecaster"], train: Data) -> Self:
        frame = Frame.of(model.outline(train), train, strict=False)
        some = train[:: 1 + len(train) // 2000]
        return cls(
            model, forecasters, train[:0], frame, score_scale(forecasters[0].law(some), some)
        )

    @property
    def status(self) -> str:
        """One of "converged", "max_iter" and "failed"."""
        order = "converged", "max_iter", "failed"
        return max((one.status for one in self._forecasters), key=order.index)

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def __repr__(self) -> str:
        return f"<Fit: {self.model!r}, {self.status}>"

    def mean(self, x: ArrayLike | Data) -> Floats:
        """The mean of y at an observed x. An error bar that is left out is taken to be usual."""
        return self._average(x if isinstance(x, Data) else Data(x), lambda law: law.centre())

    def scatter(self, x: ArrayLike) -> Floats:
        """The standard deviation of the true y at an exact x."""
        return self.spread(Data(x, x_err=0, y_err=0))

    def spread(self, data: Data) -> Floats:
        """The standard deviation of each point's observed y."""
        unknown = self._scale  # to a law that is not standard
        return self._average(
            data, lambda law: np.hypot(law.spread(), unknown * (not law.is_standard))
        )

    def residuals(self, data: Data) -> Floats:
        """Each y as a normal score: standard normal if the model is right, however skewed."""
        if data.y is None:
            raise InputError("Residuals need y. Build the data as Data(x, y, ...).")
        y = data.like(self._template).y
        return self._average(data, lambda law: law.normal_score(y)) / self._scale

    def at_residuals(self, data: Data, residuals: Floats) -> Floats:
        """(n, k): the values of y that would have these (n, k) `residuals`."""
        return self._average(data, lambda law: law.at_score(self._scale * residuals))

    def region(self, data: Data) -> NDArray[np.int32]:
        """The 0-based region of each point, which only its categories decide."""
        return self._frame.region(data.like(self._template))

    def _average(self, data: Data, of: Any) -> Floats:
        data = data.like(self._template)
        return np.mean([of(one.law(data)) for one in self._forecasters], axis=0)
