"""Compiled programs in two grades: tuned, and quick to compile.

On a CPU, XLA's optimiser takes five sixths of the time to compile and makes the code about four
times faster, so a small job is done long before it would pay. The grade follows from the size of
the job alone, so the same call always gives the same digits.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, cached_property, update_wrapper
from typing import Any

import jax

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


class Program:
    """`jax.jit(function)`, in the grade that `grade` has chosen."""

    def __init__(self, function: Callable[..., Any], *static: str) -> None:
        self.function, self._static = function, static
        self.tuned = jax.jit(function, static_argnames=static)
        update_wrapper(self, function)

    @cached_property
    def quick(self) -> Any:
        return jax.jit(
            self.function, static_argnames=self._static, compiler_options=_quick_options()
        )

    def __call__(self, *arguments: Any) -> Any:
        return (self.quick if _QUICK.get() else self.tuned)(*arguments)


def program(*static: str) -> Callable[[Callable[..., Any]], Program]:
    """A decorator that makes a `Program` with these static arguments."""
    return lambda function: Program(function, *static)
