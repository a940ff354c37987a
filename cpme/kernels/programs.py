"""Functions that the executor runs either as they are or compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import update_wrapper
from typing import Any

import jax

_REPEATED = ContextVar("repeated", default=False)


@contextmanager
def repeated() -> Iterator[None]:
    """Declare that this thread's jobs come many times over, so that even small ones compile."""
    token = _REPEATED.set(True)
    try:
        yield
    finally:
        _REPEATED.reset(token)


def is_repeated() -> bool:
    """Whether this thread is inside `repeated`."""
    return _REPEATED.get()


class Program:
    """A function of arrays, with its `compiled` form. Calling it runs the function as it is."""

    def __init__(self, function: Callable[..., Any], *static: str) -> None:
        self.function, self.compiled = function, jax.jit(function, static_argnames=static)
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def program(*static: str) -> Callable[[Callable[..., Any]], Program]:
    """A decorator that makes a `Program` with these static arguments."""
    return lambda function: Program(function, *static)
