"""How near the kernels come to the processor's limit, which a large matrix product shows."""

import os
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from scripts.benchmark.work import KNOTS, Setup, Work

_ARITHMETIC = {"add", "add_any", "sub", "mul", "div", "neg", "abs", "max", "min", "integer_pow"}
_FUNCTIONS = {"square", "pow", "sqrt", "rsqrt", "exp", "log", "log1p", "expm1", "tanh", "erfc"}
_REDUCTIONS = {"reduce_sum", "reduce_max", "reduce_min", "cumsum"}
_MATRIX = 1024
_BATCH = 64


def count(jaxpr: Any) -> int:
    """The floating-point operations that a program performs at least.

    A `while` loop counts once, a branch as its cheapest side, a division or an exponential as one
    operation, and a comparison or a selection as none.
    """
    return sum(map(_of_equation, getattr(jaxpr, "jaxpr", jaxpr).eqns))


def _of_equation(equation: Any) -> int:
    name, parameters = equation.primitive.name, equation.params
    if name == "cond":
        return min(map(count, parameters["branches"]))
    inner = [v for v in parameters.values() if hasattr(getattr(v, "jaxpr", v), "eqns")]
    if inner:
        return sum(map(count, inner)) * (parameters["length"] if name == "scan" else 1)
    if not equation.outvars or (result := equation.outvars[0].aval).dtype.name[:5] != "float":
        return 0
    if name == "dot_general":
        (summed, _), _ = parameters["dimension_numbers"]
        return 2 * result.size * prod(equation.invars[0].aval.shape[axis] for axis in summed)
    if name in _REDUCTIONS:
        return equation.invars[0].aval.size
    return result.size if name in _ARITHMETIC | _FUNCTIONS else 0


def _on_one_core(setup: Setup) -> Any:
    """Import JAX for one core, since cpme fills the others with other batches."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax

    jax.config.update("jax_enable_x64", setup.precision == "float64")
    if setup.device:
        platform, _, number = setup.device.partition(":")
        jax.config.update("jax_default_device", jax.devices(platform)[int(number or 0)])
    return jax


def _counted(jax: Any, function: Callable[..., Any], *arguments: Any) -> Work:
    arguments, compiled = jax.device_put(arguments), jax.jit(function)
    flops = count(jax.make_jaxpr(function)(*arguments))
    return Work(lambda: jax.block_until_ready(compiled(*arguments)), 1, flops=flops)


def matrix_product(setup: Setup) -> Work:
    """The limit."""
    jax, matrix = _on_one_core(setup), np.random.default_rng(0).normal(size=(_MATRIX, _MATRIX))
    return _counted(jax, lambda a, b: jax.numpy.matmul(a, b, precision="highest"), matrix, matrix)


def kernel(setup: Setup, score: str, method: str, degree: int = 1) -> Work:
    """The planets' scores, with one iteration in each fit so that the count is the work done."""
    jax = _on_one_core(setup)
    from cpme import kernels

    data, settings = setup.planets("train"), kernels.Settings(score, max_iter=1)
    x_err, y_err = (np.mean(np.asarray(bars), axis=0) for bars in (data.x_err, data.y_err))
    points, design = (
        kernels.Points.of(data.x, data.y, x_err, y_err),
        kernels.Design.spline(KNOTS, degree),
    )

    def refit(design: Any, points: Any) -> Any:
        return kernels.refit_scores(design, points, settings, _BATCH)

    def leverage(design: Any, points: Any) -> Any:
        lanes = points.take(np.arange(_BATCH)[:, None])
        return jax.vmap(lambda new: kernels.leverage_scores(design, points, new, settings))(lanes)

    return _counted(jax, {"refit": refit, "leverage": leverage}[method], design, points)
