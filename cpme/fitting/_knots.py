"""Knots learned from data."""

from dataclasses import replace
from typing import Any

import numpy as np

from cpme import caps
from cpme._backend.executor import Executor, bucket
from cpme.bases import Spline, WithGaps, plain
from cpme.data import Data, Floats
from cpme.errors import InputError, whole_number
from cpme.fitting._frame import Frame, padded
from cpme.kernels.records import Points
from cpme.model import Model, bases_for, in_units

_CANDIDATES = 20  # quantiles of x tried for each further knot
_PARAMETERS_PER_KNOT = 3  # its place, its coefficient, and a change in the scatter


def _best_by_count(
    executor: Executor, points: Points, degree: int, most: int, slots: int
) -> list[tuple[Floats, float]]:
    """The best knots found for each count from 0, and their loss: add one, then drop one."""
    from cpme.kernels import _knots as kernel  # optax is slow to import

    shared = executor.put(padded(points, bucket(len(points.y))))

    def descend(knots: Floats, steps: int) -> tuple[Floats, float]:
        filled = np.r_[knots, np.full(slots - len(knots), kernel.UNUSED)]
        with executor.active():
            found, loss = kernel.descend(filled, shared, np.int32(steps), degree)
            return np.asarray(found)[: len(knots)], float(loss)

    def polished(starts: list[Floats]) -> tuple[Floats, float]:
        return descend(min(starts, key=lambda knots: descend(knots, 1)[1]), kernel.STEPS)

    places = np.quantile(points.x[:, 0], (np.arange(_CANDIDATES) + 0.5) / _CANDIDATES)
    best = [descend(np.zeros(0), 1)]
    while len(best) <= most:
        more = polished([np.append(best[-1][0], place) for place in places])
        if not np.isfinite(more[1]):
            break
        best.append(more)
    for count in reversed(range(1, len(best) - 1)):
        fewer = polished([np.delete(best[count + 1][0], i) for i in range(count + 1)])
        best[count] = min(best[count], fewer, key=lambda found: found[1])
    return best


def fit_knots(
    data: Data,
    *,
    degree: int = 1,
    n_knots: int | None = None,
    max_knots: int = 5,
    device: Any = None,
) -> Spline:
    """Learn a spline's knots by maximising the pooled likelihood.

    Their number is `n_knots`, or else the one up to `max_knots` with the lowest Bayesian
    information criterion. Every region keeps at least `degree` + 4 points.

    Knots learned from the training points void the guarantee of `predict` on those same points.
    Learn them on other points, or use `Spline(knots="auto")`, which sets some aside.

    >>> x = np.linspace(0, 10, 60)
    >>> spline = fit_knots(Data(x, np.abs(x - 4) + 0.01 * np.sin(90 * x)))
    >>> [round(knot, 1) for knot in spline.knots]
    [4.0]
    """
    if not isinstance(data, Data) or data.covariates.shape[1] != 1:
        raise InputError(
            'fit_knots takes a Data with one covariate; for several, use Spline(knots="auto").'
        )
    degree, max_knots = whole_number("degree", degree, 1), whole_number("max_knots", max_knots, 0)
    most = max_knots if n_knots is None else whole_number("n_knots", n_knots, 0) + 1
    caps.check("knots", max_knots if n_knots is None else n_knots)
    frame = Frame.of(Model(Spline(degree=degree)), data)
    slots = max(most, max_knots, 1)
    best = _best_by_count(Executor.of(device), frame.points(data), degree, most, slots)
    if n_knots is None:
        price = _PARAMETERS_PER_KNOT * np.log(len(data)) / 2
        n_knots = int(np.argmin([loss + price * len(knots) for knots, loss in best]))
    elif n_knots >= len(best):
        raise InputError(
            f"These {len(data)} points leave room for only {len(best) - 1} knots, not {n_knots}. "
            "Ask for fewer, or add points."
        )
    axis = frame.axes[0]
    return Spline((axis.centre + axis.scale * best[n_knots][0]).tolist(), degree)


def wants_knots(model: Model) -> bool:
    """Whether any basis has `knots="auto"`."""
    return any(basis.knots == "auto" for basis in model.bases)


def _alone(model: Model, data: Data, column: int) -> Data:
    """One covariate, where it has a value, against y less the others' least-squares terms."""
    frame = Frame.of(model, data)
    assert data.y is not None
    features, y = frame.features(data), frame.scaled(data.y)
    gram = features.T @ features
    penalty = frame.design.penalty(gram)
    own = frame.design.mix @ np.linalg.solve(
        gram + (0 if penalty is None else penalty), y @ features
    )
    frame.design.split(own)[column][:] = 0
    rest = frame.unscaled(y - features @ np.linalg.solve(frame.design.mix, own))
    x = data.covariates[:, column]
    rows = data[~np.isnan(x)]
    shape = rows.covariates.shape
    x_err = rows.x_err and tuple(bar.reshape(shape)[:, column] for bar in rows.x_err)
    return Data(
        x[~np.isnan(x)], rest[~np.isnan(x)], x_err, rows.y_err, limit=rows.limit, weight=rows.weight
    )


def _with(basis: Any, knots: Any) -> Any:
    """The same spline with other knots."""
    spline = replace(plain(basis), knots=knots)  # type: ignore[call-arg]
    return WithGaps(spline) if isinstance(basis, WithGaps) else spline


def without_auto_knots(model: Model) -> Model:
    """The model with no knots where they were to be learned."""
    return replace(model, basis=[_with(b, ()) if b.knots == "auto" else b for b in model.bases])


def with_knots(model: Model, data: Data, device: Any) -> Model:
    """The model with each `knots="auto"` learned from `data`, one covariate after another.

    They are learned as if there were no products. Knots with a unit become numbers in that of x.
    """
    model = in_units(model, data.x_units)
    if not wants_knots(model):
        return model
    asked: tuple[Any, ...] = bases_for(model, data.covariates.shape[1])
    auto = {j: plain(basis) for j, basis in enumerate(asked) if basis.knots == "auto"}
    bases = [_with(basis, ()) if j in auto else basis for j, basis in enumerate(asked)]
    for j, spline in auto.items():
        alone = data if len(bases) == 1 else _alone(Model(bases, ridge=model.ridge), data, j)
        learned = fit_knots(alone, degree=spline.degree, device=device)  # type: ignore[union-attr]
        bases[j] = _with(bases[j], learned.knots)
    return replace(model, basis=bases[0] if len(bases) == 1 else tuple(bases))
