"""Any regressor as the mean, with the error bars carried through it."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from cpme._backend.executor import Executor
from cpme._util.progress import Progress
from cpme.data import Data, Floats
from cpme.errors import InputError, name_rows
from cpme.models._base import Forecaster, Learned
from cpme.models._columns import FOLDS, Columns, bars, centre_and_scale, correlations, folds
from cpme.models._normals import Index, Normals, blocks

_LOGISTIC = np.pi / 3**0.5  # the standard deviation of the logistic distribution
_ROUNDS = 3  # of filling in what the limits hide
_SLOPE_PRIOR = 0.3  # of the log variance, over a standard deviation of a covariate
_REACH, _LEAK = 3.0, 0.01  # see `_Unscaled`


@dataclass(frozen=True)
class Learner(Learned):
    """A regressor of your own as the mean, with the error bars carried through it.

    Args:
        estimator: anything with `fit(X, y)` and `predict(X)`. It is copied and never changed.
        prefit: the estimator is fitted already, or is a plain function of x. Every training row
            is then ranked, so none of them may have helped to fit it.

    >>> Learner(np.sqrt, prefit=True).rows_to_learn(100)
    0
    """

    estimator: Any
    _: KW_ONLY
    prefit: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.estimator, type):
            raise InputError(f"estimator must be an object: write {self.estimator.__name__}().")
        predicts = hasattr(self.estimator, "predict")
        if not (predicts or callable(self.estimator)) or not (
            self.prefit or (predicts and hasattr(self.estimator, "fit"))
        ):
            raise InputError(
                "Learner needs an estimator with fit and predict, or else prefit=True and a fitted "
                f"estimator or a function, not {self.estimator!r}."
            )

    def rows_to_learn(self, n: int) -> int:
        return 0 if self.prefit else super().rows_to_learn(n)

    def learn(
        self,
        data: Data,
        seed: int,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Forecaster:
        if self.prefit:
            return _Prefit(self, "converged")
        fold, y, columns = folds(data, seed), data.measured_y(), Columns.of(data)
        if len(np.unique(fold)) < 2:
            raise InputError(
                f"Learner has {len(data)} training row(s) to fit its estimator to, and needs those "
                "of two objects or more. Add rows, or give a fitted estimator and prefit=True."
            )
        limit = np.zeros(len(data)) if data.limit is None else data.limit.astype(float)
        rounds, filled = _ROUNDS if limit.any() else 1, y
        sd = _filled_bars(columns, data)
        mean, variance = np.zeros((2, len(data)))
        for done in range(rounds):
            for k in np.unique(fold):
                held = fold == k
                estimator = self._fitted(data[~held], filled[~held], seed)
                mean[held], variance[held] = self._carried(estimator, data[held], sd[held])
                if progress is not None:
                    progress(done * FOLDS + k + 1, rounds * FOLDS)
            design = _design(columns, data, mean)
            scatter, status = _Scatter.fit(design, y - mean, variance, limit)
            # The mean of a logistic distribution beyond a limit.
            width = scatter.sd(design, variance) / _LOGISTIC
            z = np.maximum(limit * (y - mean) / width, -30)
            filled = y + limit * width * log_expit(-z) / expit(z)
        return _Fitted(self, status, self._fitted(data, filled, seed), columns, scatter)

    def _fitted(self, data: Data, y: Floats, seed: int) -> Any:
        """A fitted copy of the estimator, with any random state that was left open set."""
        if hasattr(self.estimator, "__sklearn_clone__"):
            estimator = self.estimator.__sklearn_clone__()
            states = [
                name
                for name, value in estimator.get_params().items()
                if name.endswith("random_state") and value is None
            ]
            estimator.set_params(**dict.fromkeys(states, seed % 2**32))
        else:
            estimator = copy.deepcopy(self.estimator)
        with _naming_gaps(data):
            estimator.fit(self._table(data, data.covariates), y.copy())
        return estimator

    def _table(self, data: Data, x: Floats) -> Any:
        """x as the estimator expects it: as given for a function, and else with any names."""
        if not hasattr(self.estimator, "predict"):
            return x.reshape(data.x.shape).copy()
        known = list(getattr(self.estimator, "feature_names_in_", ())) if self.prefit else []
        if None in data.columns or (self.prefit and not known):
            return x.copy()
        import pandas as pd  # slow to import

        table = pd.DataFrame(x, columns=data.columns, copy=True)
        for name, levels in zip(data.columns, data.levels, strict=True):
            if self.prefit and levels is not None:  # it was fitted to labels, not to their codes
                table[name] = table[name].map(dict(enumerate(levels)))
        return table[known] if set(known) == set(data.columns) else table

    def _carried(self, estimator: Any, data: Data, sd: Floats) -> tuple[Floats, Floats]:
        """The mean at each x, and the variance about it that errors of these sizes cause.

        Each x is moved by its bar to either side, which sees through the steps of a forest.
        """

        def at(x: Floats) -> Floats:
            with np.errstate(all="ignore"), _naming_gaps(data):
                found = getattr(estimator, "predict", estimator)(self._table(data, x))
            if np.size(found) != len(x):
                raise InputError(
                    f"The estimator gave {np.size(found)} values for {len(x)} rows. It must give "
                    "one for each."
                )
            return np.asarray(found, float).ravel()

        if not len(data):
            return np.zeros(0), np.zeros(0)
        x = data.covariates
        mean, effects, bends = at(x), -sd, np.zeros(len(x))
        if len(bad := np.flatnonzero(~np.isfinite(mean))):
            raise InputError(
                f"The estimator gives NaN or infinity at x = {name_rows(x[bad], 'value', 3)}. "
                "Leave out such rows, or give an estimator that is defined there."
            )
        for j, levels in enumerate(data.levels):
            step = np.where(np.arange(x.shape[1]) == j, sd[:, :-1], 0) * (levels is None)
            up, down = (at(x + step) - mean, mean - at(x - step)) if step.any() else (0.0, 0.0)
            # Where a bar reaches beyond the function's domain, the other side serves for both.
            up, down = (np.where(np.isfinite(a), a, b) for a, b in ((up, down), (down, up)))
            up, down = (np.where(np.isfinite(a), a, 0) for a in (up, down))
            effects[:, j] = (up + down) / 2
            bends += (up - down) ** 2 / 2
        for some in blocks(len(x), effects.shape[1] ** 2, 2**20):
            corr = correlations(data[some])
            bends[some] += np.einsum("na,nab,nb->n", effects[some], corr, effects[some])
        return mean, np.maximum(bends, 0)


@contextmanager
def _naming_gaps(data: Data) -> Iterator[None]:
    """Explain an estimator's refusal of an x that has gaps."""
    try:
        yield
    except ValueError as error:
        gaps = np.isnan(data.covariates).any(axis=0)
        if not gaps.any():
            raise
        names = [str(data.columns[j] or j) for j in np.flatnonzero(gaps)]
        raise InputError(
            f"x has gaps in {name_rows(names, 'column')}, and the estimator refused it: "
            f"{str(error).partition(chr(10))[0]} Put an imputer before it in a Pipeline, or use "
            "Mixture, which takes gaps."
        ) from error


def _filled_bars(columns: Columns, data: Data) -> Floats:
    return columns.scale * np.sqrt(columns.variances(data, columns.usual(columns.x(data))))


def _design(columns: Columns, data: Data, mean: Floats) -> Floats:
    """What the log of the intrinsic variance is linear in: 1, each x, and the mean."""
    scaled = np.column_stack([columns.x(data), (mean - columns.centre[-1]) / columns.scale[-1]])
    return np.column_stack([np.ones(len(data)), np.clip(np.nan_to_num(scaled), -2.5, 2.5)])


@dataclass(frozen=True)
class _Scatter:
    """The variance of a residual: unit^2 exp(design . tau) + trust * that due to the errors."""

    unit: float
    tau: Floats
    trust: float

    def sd(self, design: Floats, variance: Floats) -> Floats:
        return np.sqrt(self.unit**2 * np.exp(design @ self.tau) + self.trust * variance)

    @classmethod
    def fit(
        cls, design: Floats, residual: Floats, variance: Floats, limit: Floats
    ) -> tuple["_Scatter", str]:
        """Maximise a penalised logistic likelihood, which minds outliers less than a normal one."""
        from scipy.optimize import minimize  # slow to import

        unit = centre_and_scale(residual)[1]
        scaled, errors = _LOGISTIC * residual / unit, variance / unit**2
        penalty = np.r_[0.1, np.full(design.shape[1] - 1, _SLOPE_PRIOR**-2), 1.0]

        def loss(theta: Floats) -> tuple[float, Floats]:
            own, carried = np.exp(design @ theta[:-1]), np.exp(theta[-1]) * errors
            total = own + carried
            z = scaled / np.sqrt(total)
            seen = np.log(total) / 2 - log_expit(z) - log_expit(-z)
            value = np.where(limit, -log_expit(limit * z), seen).sum() + penalty @ theta**2 / 2
            slope = (
                np.where(limit, limit * z * expit(-limit * z), 1 - z * np.tanh(z / 2)) / total / 2
            )
            return value, np.r_[(slope * own) @ design, slope @ carried] + penalty * theta

        found = minimize(loss, 0 * penalty, jac=True, bounds=[(-9, 9)] * len(penalty), tol=1e-12)
        status = "max_iter" if found.status == 1 else "converged"
        return cls(unit, found.x[:-1], float(np.exp(found.x[-1]))), status


@dataclass(frozen=True)
class _Fitted(Forecaster):
    model: Learner
    status: str
    estimator: Any
    columns: Columns
    scatter: _Scatter

    def law(self, data: Data) -> Normals:
        return self._law(data, _filled_bars(self.columns, data))

    def true_law(self, data: Data) -> Normals:
        return self._law(data, _without_y(_filled_bars(self.columns, data)))

    def _law(self, data: Data, sd: Floats) -> Normals:
        mean, variance = self.model._carried(self.estimator, data, sd)
        return Normals.single(mean, self.scatter.sd(_design(self.columns, data, mean), variance))


@dataclass(frozen=True)
class _Prefit(Forecaster):
    model: Learner
    status: str

    def law(self, data: Data) -> Normals:
        return self._law(data, np.nan_to_num(bars(data)))

    def true_law(self, data: Data) -> Normals:
        return self._law(data, _without_y(np.nan_to_num(bars(data))))

    def _law(self, data: Data, sd: Floats) -> Normals:
        mean, variance = self.model._carried(self.model.estimator, data, sd)
        return _Unscaled.single(mean, np.sqrt(variance))


def _without_y(sd: Floats) -> Floats:
    return np.column_stack([sd[:, :-1], np.zeros(len(sd))])


class _Unscaled(Normals):
    """A law whose intrinsic scatter is unknown, since no row was set aside to learn it.

    `sd` is due to the errors alone. The score h of a residual r is then in the unit of y: nearly
    h^2 = r^2 - 3 sd^2, the scatter that would put r at the end of a 90 to 95% interval. So the
    ranks find the scatter, and the bars add to it in quadrature. To keep h increasing where that
    is negative, h^2 (h^2 - r^2 + 3 sd^2) = r^4 / 100.
    """

    __slots__ = ()

    @property
    def is_standard(self) -> bool:
        return False

    def _score(self, y: Floats) -> Floats:
        residual = y - self.mean[:, 0]
        rest = 1 - _REACH * (self.sd[:, 0] / residual) ** 2
        root = np.hypot(rest, 2 * _LEAK**0.5)
        share = np.where(rest > 0, (root + rest) / 2, 2 * _LEAK / (root - rest))
        return np.where(residual == 0, 0, residual * np.sqrt(share))

    def _at_score(self, score: Floats) -> Floats:
        total = np.hypot(score, _REACH**0.5 * self.sd[:, 0])
        share = 2 / (1 + np.hypot(1, 2 * _LEAK**0.5 * total / score))
        residual = np.where(np.isinf(score), score, np.sign(score) * total * np.sqrt(share))
        return self.mean[:, 0] + np.where(score == 0, 0, residual)

    def _log_density(self, y: Floats) -> tuple[Floats, Floats]:
        """Not a density, but it orders the values of y as one would."""
        return -np.abs(self._score(y)), np.full(len(y), np.nan)

    def _above(self, level: Floats) -> tuple[Index, Floats, Floats]:
        rows = np.flatnonzero(level <= 0)
        return rows, self.at_score(level)[rows], self.at_score(-level)[rows]
