"""A CPU sums long blocks tile by tile, which must change no answer and leave a GPU alone."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from cpme import kernels
from cpme.fitting._frame import bucket

LONG = bucket(9000)


def scores_of(rows):
    """The same kept points, padded to `rows`: the scoring function and its arguments."""
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-1, 1, LONG + 1), rng.normal(size=LONG + 1)
    train = kernels.Points.of(x, np.abs(x) + 0.1 * np.exp(x) * noise, 0.02, 0.05)
    train = train._replace(keep=jnp.arange(LONG + 1) < 9000).take(slice(rows))
    scores = jax.jit(partial(kernels.leverage_scores, settings=kernels.Settings("pooled")))
    return scores, (kernels.Design.spline([0.0]), train, kernels.Points.of(0.5, 2.0, 0.02))


def loops(rows, platform):
    scores, arguments = scores_of(rows)
    exported = jax.export.export(scores, platforms=[platform])(*arguments)
    return exported.mlir_module().count("stablehlo.while")


def test_tiles_change_no_score():
    with jax.enable_x64(True):
        tiled, whole = (
            np.asarray(scores(*arguments).signed)[np.r_[:9000, -1]]
            for scores, arguments in map(scores_of, (LONG, LONG + 1))
        )
    np.testing.assert_allclose(tiled, whole, atol=1e-10, equal_nan=False)


def test_only_a_cpu_loops_over_tiles():
    assert loops(LONG, "cpu") > loops(LONG + 1, "cpu")
    assert loops(LONG, "cuda") == loops(LONG + 1, "cuda")
