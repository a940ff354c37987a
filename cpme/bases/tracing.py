"""A user's function, fixed as it is at one moment."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun
from jaxtyping import Float


class Traced:
    """What a function of one x computes now, with the present values of whatever it reads.

    JAX keeps compiled code for each function *object*, and so would miss a change in a variable
    that the function reads. Two of these are equal if they trace to the same program, constants
    and derivative included: a change is compiled afresh, and nothing else is.
    """

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self._function = function
        with jax.enable_x64(True):
            double = single = self._traced(np.float64)
            with suppress(TypeError):  # a branch or loop may insist on a float64 constant's type
                single = self._traced(np.float32)
            self._programs = {np.dtype(np.float64): double, np.dtype(np.float32): single}
            self.shape = double.out_avals[0].shape
            with_slope = jax.jit(lambda x: jax.jvp(self, (x,), (jnp.ones_like(x),)))
            traced = with_slope.trace(np.float64(0))
            text = traced.lower().as_text()
            # Newer releases of JAX pass a large constant as an argument, and so not in the text.
            digest = hashlib.sha256(text.encode())
            for constant in _constants(traced.jaxpr):
                digest.update(_bytes(constant))
        # The text does not show what a call back to Python does.
        opaque = id(function) if "callback" in text else None
        self._key = digest.digest(), opaque

    def _traced(self, dtype: type) -> ClosedJaxpr:
        # A new lambda each time, since JAX would remember the trace of an old one.
        program = jax.make_jaxpr(lambda x: jnp.asarray(self._function(x)))(dtype(0))
        constants = [c if isinstance(c, Array) else np.array(c) for c in program.consts]
        return ClosedJaxpr(program.jaxpr, constants)

    def __call__(self, x: Float[Array, ""]) -> Float[Array, "..."]:
        program = self._programs[x.dtype]
        return jaxpr_as_fun(program)(x.astype(program.in_avals[0].dtype))[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Traced) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Traced, (self._function,)


def _constants(part: Any) -> Iterator[Any]:
    """Every value that a program holds, however deeply its calls, loops and branches nest."""
    if isinstance(part, Literal):
        yield part.val
    elif isinstance(part, tuple | list):
        for each in part:
            yield from _constants(each)
    elif isinstance(part, ClosedJaxpr | Jaxpr):
        yield from getattr(part, "consts", ())
        inner = [(*each.invars, *each.params.values()) for each in part.eqns]
        yield from _constants([inner, getattr(part, "jaxpr", part).outvars])


def _bytes(constant: Any) -> bytes:
    is_key = isinstance(constant, Array) and jnp.issubdtype(constant.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes()
