"""Pure functions to build on: they work under `jit` and `vmap`.

They check nothing, follow their inputs' dtype and report numerical failure as a `Status`. Switch on
`jax_enable_x64` yourself, and scale x to about [-1, 1].

>>> import jax, jax.numpy as jnp
>>> from cpme import kernels
>>> x = jnp.linspace(-1, 1, 19)
>>> train = kernels.Points.of(x, 2 * x + 0.1 * jnp.sin(40 * x), x_err=0.02)
>>> design, settings = kernels.Design.spline([0.0]), kernels.Settings("pooled")
>>> def p(z):
...     new = kernels.Points.of(0.5, z, x_err=0.02)
...     return kernels.p_value(kernels.leverage_scores(design, train, new, settings))
>>> [round(float(value), 2) for value in jax.jit(jax.vmap(p))(jnp.array([0.0, 2.0]))]
[0.05, 0.05]
"""

from cpme.kernels._scores import fit, leverage_scores, refit_scores, score
from cpme.kernels.design import Design
from cpme.kernels.latent import Latent, locate
from cpme.kernels.ranks import p_value
from cpme.kernels.records import Points, Scores, Settings, Solution, Status, joined
from cpme.kernels.rows import Rows

__all__ = [
    "Design",
    "Latent",
    "Points",
    "Rows",
    "Scores",
    "Settings",
    "Solution",
    "Status",
    "fit",
    "joined",
    "leverage_scores",
    "locate",
    "p_value",
    "refit_scores",
    "score",
]
