"""The jobs that cpme is timed on. They use only documented names, so that any release runs them."""

from contextlib import nullcontext
from importlib import import_module
from typing import Any

import numpy as np

import cpme
from scripts.benchmark.inputs import CONFIDENCE, KNOTS, Lacking, Setup, Work, galaxies, planets


def planet_data(setup: Setup, part: str) -> cpme.Data:
    """The paper's "train" or "test" planets, in log10."""
    table = planets(setup, part)
    x_err = table.pl_radeerr1, table.pl_radeerr2
    y_err = table.pl_bmasseerr1, table.pl_bmasseerr2
    return cpme.Data(table.pl_rade, table.pl_bmasse, x_err, y_err).log10()


def _resampled(setup: Setup, rows: int, seed: int) -> cpme.Data:
    """Any number of points: the training planets, resampled and jittered."""
    rng, train = np.random.default_rng(seed), planet_data(setup, "train")
    some = train[rng.integers(len(train), size=rows)]
    x, y = some.x + rng.normal(0, 0.02, rows), np.asarray(some.y) + rng.normal(0, 0.05, rows)
    return some.replace(x=x, y=y)


def _made_up(rows: int, seed: int, covariates: int = 1, limits: float = 0) -> cpme.Data:
    """A sum of broken lines with unequal error bars. A share of the rows are upper limits."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, (rows, covariates))
    x_err, y_err = rng.uniform(0.05, 0.3, x.shape), rng.uniform(0.1, 0.6, rows)
    y = (x - 1.5 * (x - 3).clip(0) + (x - 7).clip(0)).sum(axis=1)
    y += rng.normal(0, np.hypot(0.5, y_err))
    limit = rng.random(rows) < limits
    y += limit * rng.exponential(0.5, rows)
    return cpme.Data(rng.normal(x, x_err), y, x_err, y_err, limit=limit if limits else None)


def _basis(shape: str) -> Any:
    """The planets' "linear" or "cubic" spline, or a "tanh" or "hinges" of one's own."""
    if shape in ("linear", "cubic"):
        return cpme.Spline(KNOTS.tolist(), degree=3 if shape == "cubic" else 1)
    import jax.numpy as jnp

    if shape == "tanh":
        return cpme.Basis(lambda x: jnp.array([x, jnp.tanh(4 * (x - 0.8))]))
    return cpme.Basis(lambda x: jnp.append(x, jnp.maximum(x - KNOTS, 0)), KNOTS.tolist())


def _sets(setup: Setup, model: Any, train: cpme.Data, new: cpme.Data, **options: Any) -> Work:
    def run() -> tuple[np.ndarray, np.ndarray]:
        sets = cpme.predict(model, train, new, CONFIDENCE, **options, **setup.options)
        return sets.lower, sets.upper

    return Work(run=run, units=len(new))


def planet_sets(setup: Setup, **options: Any) -> Work:
    """Sets for the test planets. Like the peers, cpme is not told their mass errors."""
    train, new = planet_data(setup, "train"), planet_data(setup, "test").replace(y_err=None)
    return _sets(setup, cpme.Model(_basis("linear")), train, new, **options)._replace(truth=new.y)


def many_sets(setup: Setup, rows: int, new: int = 10_000, **options: Any) -> Work:
    """Sets for resampled planets."""
    model = cpme.Model(_basis("linear"))
    return _sets(setup, model, _resampled(setup, rows, 0), _resampled(setup, new, 1), **options)


def made_up_sets(
    setup: Setup, rows: int = 2_000, new: int = 1_000, covariates: int = 1, limits: float = 0
) -> Work:
    """Sets with two knots in each covariate."""
    train, points = _made_up(rows, 0, covariates, limits), _made_up(new, 1, covariates)
    return _sets(setup, cpme.Model(cpme.Spline([3, 7])), train, points)


def loop(setup: Setup, announced: bool = False) -> Work:
    """Many small calls on fresh data, as in a simulation of one's own."""
    model = cpme.Model(cpme.Spline([3, 7]))

    def run() -> None:
        with import_module("cpme.kernels.programs").repeated() if announced else nullcontext():
            for seed in range(500):
                data = _made_up(55, seed)
                _sets(setup, model, data[:50], data[50:]).run()

    return Work(run=run)


def redshift_sets(setup: Setup, model: str, rows: int, new: int) -> Work:
    """Sets from five magnitudes by `cpme.<model>()`."""
    if not hasattr(cpme, model):
        raise Lacking
    (x, x_err, y), (new_x, new_err, _) = galaxies(setup, rows, 0), galaxies(setup, new, 1)
    train, points = cpme.Data(x, y, x_err), cpme.Data(new_x, x_err=new_err)
    return _sets(setup, getattr(cpme, model)(), train, points)


def scan(
    setup: Setup, score: str, candidates: int = 16, shape: str = "linear", rows: int | None = None
) -> Work:
    """P-values of one planet, for candidates within 1.5 dex of its mass."""
    train = planet_data(setup, "train") if rows is None else _resampled(setup, rows, 0)
    new, model = planet_data(setup, "test")[0], cpme.Model(_basis(shape), score)
    z = np.asarray(new.y) + np.linspace(-1.5, 1.5, candidates)
    return Work(run=lambda: cpme.p_values(model, train, new, z, **setup.options), units=len(z))
