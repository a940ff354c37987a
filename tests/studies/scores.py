"""A user's own score, which study files can import by name."""

import jax.numpy as jnp

import cpme
from cpme.kernels import Solution


class Weighted(cpme.Score):
    """Least squares, weighted by a power of the y error variance."""

    def __init__(self, power=1.0):
        self._power = power

    def fit(self, design, rows, settings):
        return Solution(rows.least_squares(jnp.power(1 + rows.points.w, -self._power)))
