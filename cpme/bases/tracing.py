"""A user's function, fixed as it is at one moment."""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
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
            self._programs = {np.dtype(t): self._traced(t) for t in (np.float64, np.float32)}
            self.shape = self._programs[np.dtype(np.float64)].out_avals[0].shape
            with_slope = jax.jit(lambda x: jax.jvp(self, (x,), (jnp.ones_like(x),)))
            text = with_slope.lower(np.float64(0)).as_text()
        # The text does not show what a call back to Python does.
        opaque = id(function) if "callback" in text else None
        self._key = hashlib.sha256(text.encode()).digest(), opaque

    def _traced(self, dtype: type) -> ClosedJaxpr:
        # A new lambda each time, since JAX would remember the trace of an old one.
        program = jax.make_jaxpr(lambda x: jnp.asarray(self._function(x)))(dtype(0))
        constants = [c if isinstance(c, Array) else np.array(c) for c in program.consts]
        return ClosedJaxpr(program.jaxpr, constants)

    def __call__(self, x: Float[Array, ""]) -> Float[Array, "..."]:
        return jaxpr_as_fun(self._programs[x.dtype])(x)[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Traced) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Traced, (self._function,)
