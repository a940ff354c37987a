"""One fit to the training points."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from cpme.data import Data, Floats
from cpme.devices import Machine
from cpme.errors import CpmeWarning, InputError
from cpme.frame import Frame, padded
from cpme.kernels import batched
from cpme.kernels.records import Points, Solution, Status
from cpme.knots import with_knots
from cpme.model import Model, settings_for

FAILED_FIT = (
    "The fit to the training points failed: its equations are singular or not finite. Use fewer "
    'knots or a lower degree, precision="float64" or score="pooled", or look for error bars that '
    "are far too large or too small."
)
_POINTS_AT_ONCE = 1024


@dataclass(frozen=True, repr=False)
class Fit:
    """A fitted model. `model` is the one given, with any learned knots filled in."""

    model: Model
    _frame: Frame
    _solution: Solution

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

    def mean(self, x: ArrayLike) -> Floats:
        """The fitted mean at x: (n,) or (n, d) -> (n,)."""
        return self._frame.unscaled(self._frame.features(Data(x)) @ self._solution.beta)

    def scatter(self, x: ArrayLike) -> Floats:
        """The standard deviation of the intrinsic scatter at x."""
        if self._solution.scatter is None:
            raise InputError('The paper\'s score has no model of the scatter; use score="pooled".')
        variance = self._at(Data(x), batched.intrinsic_variance)
        return np.sqrt(variance) * self._frame.y_scale

    def residuals(self, data: Data) -> Floats:
        """(y - mean) over its standard deviation: the signed root of the score."""
        if data.y is None:
            raise InputError("Residuals need y. Build the data as Data(x, y, ...).")
        return self._at(data, lambda *args: batched.score(*args, settings_for(self.model)).signed)

    def region(self, data: Data) -> NDArray[np.int32]:
        """The 0-based region of each point: of its latent x for the paper's score, given y."""
        if self.model.score == "pooled" or data.y is None:
            return self._frame.region(data)
        return self._at(data, lambda *args: batched.score(*args, settings_for(self.model)).region)

    def _at(self, data: Data, kernel: Callable[..., Any]) -> Any:
        machine = Machine.of()
        shared = machine.put((self._frame.design, self._solution))
        return over_points(machine, lambda some: kernel(*shared, some), self._frame.points(data))


def over_points(machine: Machine, kernel: Callable[[Points], Any], points: Points) -> Any:
    """Apply a kernel that treats each point by itself, in batches of one shape."""
    if not len(points.y):
        return np.zeros(0)
    cast = machine.cast(points)
    return machine.run(lambda i: kernel(cast.take(i)), len(cast.y), _POINTS_AT_ONCE)


def solve(machine: Machine, model: Model, frame: Frame, points: Points) -> Solution:
    """Fit once, and return NumPy arrays."""
    shared = machine.put((frame.design, padded(points)))

    def batch(_: object) -> Solution:
        solution = batched.fit(*shared, settings_for(model))
        return jax.tree.map(lambda field: np.asarray(field)[None], solution)

    return jax.tree.map(lambda field: field[0], machine.run(batch, 1, 1))


def fit(model: Model, train: Data, *, device: Any = None) -> Fit:
    """Fit the model to the training points.

    >>> import cpme
    >>> x = np.linspace(0, 10, 30)
    >>> result = fit(cpme.Model(cpme.Spline([5])), cpme.Data(x, 1 + 2 * x - 3 * (x - 5).clip(0)))
    >>> result.beta.round(6), result.converged
    (array([ 1.,  2., -3.]), True)
    """
    require_types(model, train=train)
    machine = Machine.of(device)
    model = with_knots(model, train, machine.device)
    frame = Frame.of(model, train)
    result = Fit(model, frame, solve(machine, model, frame, frame.points(train)))
    if result.status == "failed":
        warnings.warn(FAILED_FIT, CpmeWarning, stacklevel=2)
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
