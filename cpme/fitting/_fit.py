"""One fit to the training points."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from cpme._backend.executor import Executor, Index
from cpme._backend.policy import Job, choose
from cpme._util.wording import spell
from cpme.data import Data, Floats
from cpme.errors import CpmeWarning, InputError
from cpme.fitting._frame import Frame, padded
from cpme.fitting._knots import with_knots
from cpme.kernels import batched
from cpme.kernels.design import Design
from cpme.kernels.programs import Program
from cpme.kernels.records import Points, Settings, Solution, Status
from cpme.kernels.rows import Rows
from cpme.model import AnyModel, Model, settings_for
from cpme.options import Options

_POINTS_AT_ONCE = {"jax": 1024, "numpy": 8192}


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
    _device: str | None = None  # as it was asked for, by name so that it can be pickled

    @property
    def beta(self) -> Floats:
        """The intercept, then the coefficients of each covariate's features."""
        return self._frame.beta(self._solution.beta)

    @property
    def iterations(self) -> int:
        """How many the fit took."""
        return int(self._solution.iterations)

    @property
    def status(self) -> str:
        """One of "converged", "max_iter" and "failed"."""
        return Status(int(self._solution.status)).name.lower()

    @property
    def converged(self) -> bool:
        """Whether `status` is "converged"."""
        return self.status == "converged"

    def __repr__(self) -> str:
        return f"<Fit: beta={self.beta}, {self.status} after {self.iterations} iterations>"

    def mean(self, x: ArrayLike | Data) -> Floats:
        """The fitted mean at x: (n,) or (n, d) -> (n,)."""
        data = self._like(x if isinstance(x, Data) else Data(x))
        with Executor.of(self._device).active():
            return self._frame.unscaled(self._frame.features(data) @ self._solution.beta)

    def scatter(self, x: ArrayLike) -> Floats:
        """The standard deviation of the intrinsic scatter at x."""
        return np.sqrt(self._at(Data(x), batched.intrinsic_variance)) * self._frame.y_scale

    def spread(self, data: Data) -> Floats:
        """The scale of each point's residual: for the pooled score, its standard deviation."""
        return self._at(data, batched.forecast).spread * self._frame.y_scale

    def residuals(self, data: Data) -> Floats:
        """(y - mean) over its standard deviation: the signed root of the score."""
        if data.y is None:
            raise InputError("Residuals need y. Build the data as Data(x, y, ...).")
        return self._at(data, batched.score).signed

    def at_residuals(self, data: Data, residuals: Floats) -> Floats:
        """(n, k): the values of y that lie these (n, k) spreads from the mean."""
        return self.mean(data)[:, None] + self.spread(data)[:, None] * residuals

    def region(self, data: Data) -> NDArray[np.int32]:
        """The 0-based region of each point: of its latent x for the paper's score, given y."""
        if data.y is None or not self.model.scorer.latent_regions:
            return self._frame.region(self._like(data))
        return self._at(data, batched.score).region

    def _like(self, data: Data) -> Data:
        return data if self._template is None else data.like(self._template)

    def _at(self, data: Data, program: Program) -> Any:
        executor = _routed(Executor.of(self._device), self.model, self._frame, len(data), fits=0)
        points, settings = self._frame.points(self._like(data)), settings_for(self.model)
        return over_points(executor, program, self._frame.design, self._solution, points, settings)


def _routed(executor: Executor, model: Model, frame: Frame, rows: int, fits: int = 1) -> Executor:
    """The executor with the back end for one fit, or for evaluating one."""
    job = Job(
        method="fit",
        rows=rows,
        covariates=len(frame.axes),
        coefficients=len(frame.design.mix),
        takes_lanes=model.scorer.takes_lanes,
        fits=fits,
    )
    return replace(executor, backend=choose(job, Options(), executor).backend)


def rows_of(executor: Executor, design: Design, points: Points, shared: bool = False) -> Rows:
    """Build the features of some points on the host, and put them in the working precision."""
    with executor.active():
        return executor.cast(Rows.of(design, points, shared))


def over_points(
    executor: Executor,
    program: Program,
    design: Design,
    solution: Solution,
    points: Points,
    settings: Settings,
) -> Any:
    """Apply a program that treats each point by itself under one fit, in batches."""
    shared, n = executor.put((design, solution)), len(points.y)
    if not n:  # a stand-in shows what kind of record to return
        points = jax.tree.map(lambda field: np.zeros((1, *field.shape[1:]), field.dtype), points)

    def batch(i: Index) -> Any:
        return executor.call(program, *shared, rows_of(executor, design, points.take(i)), settings)

    found = executor.run(batch, len(points.y), _POINTS_AT_ONCE[executor.backend])
    return jax.tree.map(lambda field: field[:n], found)


def solve(executor: Executor, model: Model, frame: Frame, points: Points) -> Solution:
    """Fit once, and return NumPy arrays."""
    rows = rows_of(executor, frame.design, padded(points, executor.length(len(points.y))))
    return executor.once(batched.fit, *executor.put((frame.design, rows)), settings_for(model))


def fit(model: AnyModel, train: Data, *, device: Any = None) -> Fit:
    """Fit the model to the training points.

    >>> import cpme
    >>> x = np.linspace(0, 10, 30)
    >>> result = fit(cpme.Model(cpme.Spline([5])), cpme.Data(x, 1 + 2 * x - 3 * (x - 5).clip(0)))
    >>> result.beta.round(6), result.converged
    (array([ 1.,  2., -3.]), True)
    """
    require_fit_for(model, train)
    if not isinstance(model, Model):
        return model.fitted(train, device)
    with (executor := Executor.of(device)).active():
        model = with_knots(model, train, executor.device)
        frame = Frame.of(model, train)
    executor = _routed(executor, model, frame, len(train))
    solution = solve(executor, model, frame, frame.points(train))
    result = Fit(model, frame, solution, train[:0], None if device is None else executor.name)
    if result.status == "failed":
        warnings.warn(failed_fit(), CpmeWarning, stacklevel=2)
    return result


def require_types(model: object, **data: object) -> None:
    """Catch arguments in the wrong order, and bare arrays."""
    if not isinstance(model, AnyModel):
        raise InputError(
            f"model must be a cpme.Model, not {type(model).__name__}: try Model(basis), Auto(), "
            "Mixture() or Learner(estimator)."
        )
    for name, value in data.items():
        if not isinstance(value, Data):
            raise InputError(
                f"{name} must be a cpme.Data, not {type(value).__name__}: try Data(x, ...)."
            )


def require_fit_for(model: AnyModel, train: Data, **others: object) -> None:
    """`require_types`, and refuse limits that the model cannot be fitted to."""
    require_types(model, train=train, **others)
    if train.x_corr is not None and not model.scorer.takes_x_cov:
        raise InputError(
            f"The {model.scorer.name} score takes the errors of different covariates to be "
            f"independent. Use {spell(score='pooled')}, or give {spell('x_err')} alone."
        )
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
