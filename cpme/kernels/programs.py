"""Compiled programs in two grades: tuned, and quick to compile.

On a CPU, XLA's optimiser takes five sixths of the time to compile and makes the code about four
times faster, so a small job is done long before it would pay. The grade follows from the size of
the job alone, so the same call always gives the same digits.
"""

import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, NamedTuple

import jax

from cpme._util.cache import TRACES_VARIABLE
from cpme.kernels import traces

_QUICK = ContextVar("quick", default=False)
_REPEATED = ContextVar("repeated", default=False)
_QUICK_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


@contextmanager
def grade(quick: bool) -> Iterator[None]:
    """Choose the grade of the programs that this thread calls."""
    token = _QUICK.set(quick)
    try:
        yield
    finally:
        _QUICK.reset(token)


@contextmanager
def repeated() -> Iterator[None]:
    """Declare that this thread's jobs come many times over, so that even small ones are tuned."""
    token = _REPEATED.set(True)
    try:
        yield
    finally:
        _REPEATED.reset(token)


def is_repeated() -> bool:
    """Whether this thread is inside `repeated`."""
    return _REPEATED.get()


@cache
def _quick_options() -> dict[str, Any]:
    """As many of the options as this version of XLA knows."""
    options = dict(_QUICK_OPTIONS)
    while options:
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: 0, compiler_options=options).lower().compile()
            break
        options.popitem()
    return options


class _Call(NamedTuple):
    """All that a program's trace depends on in one call."""

    statics: tuple[Any, ...]  # None for each other argument
    structure: Any
    types: tuple[Any, ...]
    double_precision: bool


class Program:
    """`jax.jit(function)`, in the grade that `grade` has chosen.

    In a process that keeps its traces, the function is traced only if no earlier one has done so.
    """

    def __init__(self, function: Callable[..., Any], *static: str) -> None:
        self.function, self._static = function, static
        self.tuned = jax.jit(function, static_argnames=static)
        self._is_static = [name in static for name in inspect.signature(function).parameters]
        self._kept: dict[Any, Callable[..., Any] | None] = {}
        update_wrapper(self, function)

    @cached_property
    def quick(self) -> Any:
        return jax.jit(
            self.function, static_argnames=self._static, compiler_options=_quick_options()
        )

    def __call__(self, *arguments: Any) -> Any:
        folder = os.environ.get(TRACES_VARIABLE)
        if folder and jax.default_backend() == "cpu":
            roles = list(zip(arguments, self._is_static, strict=False))
            statics = tuple(value if static else None for value, static in roles)
            arrays, structure = jax.tree.flatten([None if static else v for v, static in roles])
            types = tuple((t.shape, t.dtype, t.weak_type) for t in map(jax.typeof, arrays))
            call = _Call(statics, structure, types, jax.config.read("jax_enable_x64"))
            key = call, _QUICK.get()
            if key not in self._kept:
                self._kept[key] = self._from_disk(Path(folder), call, arrays)
            if (ready := self._kept[key]) is not None:
                return ready(*arrays)
        return (self.quick if _QUICK.get() else self.tuned)(*arguments)

    def _from_disk(self, folder: Path, call: _Call, arrays: list[Any]) -> Callable[..., Any] | None:
        def of_arrays(*leaves: Any) -> Any:
            both = zip(call.statics, call.structure.unflatten(leaves), strict=True)
            return self.function(*(value if fixed is None else fixed for fixed, value in both))

        title = self.function.__module__, self.function.__qualname__
        trace = traces.kept(folder, (title, call), of_arrays, arrays)
        if trace is None:
            return None
        options = _quick_options() if _QUICK.get() else None
        flat = jax.jit(trace.exported.call, compiler_options=options)
        return lambda *leaves: trace.result.unflatten(flat(*leaves))


def program(*static: str) -> Callable[[Callable[..., Any]], Program]:
    """A decorator that makes a `Program` with these static arguments."""
    return lambda function: Program(function, *static)
