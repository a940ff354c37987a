"""One fit to the training points."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cpme._backend.executor import Executor
from cpme._util.wording import spell
from cpme.data import Data, Floats
from cpme.errors import CpmeWarning, InputError
from cpme.fitting._frame import Frame, padded
from cpme.fitting._knots import with_knots
from cpme.kernels import batched
from cpme.kernels.records import Points, Solution, Status
from cpme.model import Model, settings_for

_POINTS_AT_ONCE = 1024


def failed_fit() -> str:
    """What to say when the training points cannot be fitted."""
    return (
        "The fit to the training points failed: its equations are singular or not finite. Use "
        f"fewer knots or a lower degree, {spell(precision='float64')} or {spell(score='pooled')}, "
        "or look for error bars that are far too large or too small."
    )


@dataclass(frozen=True, repr=False)
class Fit:
    """A fitted model. `model` is the one given, with any learned knots filled in."""

    model: Model
    _frame: Frame
    _solution: Solution
    _template: Data | None = None  # no rows, but the training data's units and column names

    @property
    def beta(self) -> Floats:
        """The intercept, then the coefficients of each covariate's features."""
        return self._frame.beta(self._solution.beta)

    @property
    def iterations(self) -> int:
        return int(self._solution.iterations)

    @property
    def status(self) -> str:
        """ "converged", "max_iter" or "failed"."""
        return Status(int(self._solution.status)).name.lower()

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def __repr__(self) -> str:
        return f"<Fit: beta={self.beta}, {self.status} after {self.iterations} iterations>"

    def mean(self, x: ArrayLike | Data) -> Floats:
        """The fitted mean at x: (n,) or (n, d) -> (n,)."""
        data = self._like(x if isinstance(x, Data) else Data(x))
        return self._frame.unscaled(self._frame.features(data) @ self._solution.beta)

    def scatter(self, x: ArrayLike) -> Floats:
        """The standard deviation of the intrinsic scatter at x."""
        return np.sqrt(self._at(Data(x), batched.intrinsic_variance)) * self._frame.y_scale

    def spread(self, data: Data) -> Floats:
        """The scale of each point's residual: for the pooled score, its standard deviation."""
        return self._at(data, lambda *args: batched.forecast(*args).spread) * self._frame.y_scale

    def residuals(self, data: Data) -> Floats:
        """(y - mean) over its standard deviation: the signed root of the score."""
        if data.y is None:
            raise InputError("Residuals need y. Build the data as Data(x, y, ...).")
        return self._at(data, lambda *args: batched.score(*args).signed)

    def region(self, data: Data) -> NDArray[np.int32]:
        """The 0-based region of each point: of its latent x for the paper's score, given y."""
        if data.y is None or not self.model.scorer.latent_regions:
            return self._frame.region(self._like(data))
        return self._at(data, lambda *args: batched.score(*args).region)

    def _like(self, data: Data) -> Data:
        return data if self._template is None else data.like(self._template)

    def _at(self, data: Data, kernel: Callable[..., Any]) -> Any:
        executor, settings = Executor.of(), settings_for(self.model)
        shared = executor.put((self._frame.design, self._solution))
        points = self._frame.points(self._like(data))
        return over_points(executor, lambda some: kernel(*shared, some, settings), points)


def over_points(executor: Executor, kernel: Callable[[Points], Any], points: Points) -> Any:
    """Apply a kernel that treats each point by itself, in batches of one shape."""
    if not len(points.y):
        return np.zeros(0)
    cast = executor.cast(points)
    quick = executor.is_small(10 * len(cast.y))
    return executor.run(lambda i: kernel(cast.take(i)), len(cast.y), _POINTS_AT_ONCE, quick=quick)


def solve(executor: Executor, model: Model, frame: Frame, points: Points) -> Solution:
    """Fit once, and return NumPy arrays."""
    shared = executor.put((frame.design, padded(points)))
    quick = executor.is_small(20 * len(points.y) * model.scorer.cost(frame.design))
    return executor.once(lambda: batched.fit(*shared, settings_for(model)), quick)


def fit(model: Model, train: Data, *, device: Any = None) -> Fit:
    """Fit the model to the training points.

    >>> import cpme
    >>> x = np.linspace(0, 10, 30)
    >>> result = fit(cpme.Model(cpme.Spline([5])), cpme.Data(x, 1 + 2 * x - 3 * (x - 5).clip(0)))
    >>> result.beta.round(6), result.converged
    (array([ 1.,  2., -3.]), True)
    """
    require_fit_for(model, train)
    executor = Executor.of(device)
    model = with_knots(model, train, executor.device)
    frame = Frame.of(model, train)
    result = Fit(model, frame, solve(executor, model, frame, frame.points(train)), train[:0])
    if result.status == "failed":
        warnings.warn(failed_fit(), CpmeWarning, stacklevel=2)
    return result


def require_types(model: object, **data: object) -> None:
    """Catch arguments in the wrong order, and bare arrays."""
    if not isinstance(model, Model):
        raise InputError(
            f"model must be a cpme.Model, not {type(model).__name__}: try Model(basis)."
        )
    for name, value in data.items():
        if not isinstance(value, Data):
            raise InputError(
                f"{name} must be a cpme.Data, not {type(value).__name__}: try Data(x, ...)."
            )


def require_fit_for(model: Model, train: Data, **others: object) -> None:
    """`require_types`, and refuse limits that the model cannot be fitted to."""
    require_types(model, train=train, **others)
    if train.limit is None or not train.limit.any():
        return
    if not model.scorer.takes_limits:
        raise InputError(
            f"The {model.scorer.name} score cannot take limits on y, and the training points "
            f"hold {np.count_nonzero(train.limit):,}. Use {spell(score='pooled')}."
        )
    if train.limit.all():
        raise InputError(
            "Every training row is a limit, which leaves the relation undetermined. Add "
            "detections, or check that the flags are not the wrong way round."
        )
