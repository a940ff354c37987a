import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cpme import kernels
from cpme.kernels._linalg import invert
from cpme.kernels.ranks import Peers, Ranking


@pytest.mark.parametrize("xp", [np, jnp])
def test_invert_and_its_rank_report(xp):
    tall = np.random.default_rng(0).normal(size=(9, 4)) * [1, 1e6, 1e-6, 1]
    with jax.enable_x64(True):
        inverse, full_rank = invert(xp.asarray(tall.T @ tall))
        assert full_rank
        assert_allclose(inverse, np.linalg.inv(tall.T @ tall), rtol=1e-9)
        tall[:, 3] = tall[:, 0]
        inverse, full_rank = invert(xp.asarray(tall.T @ tall))
        assert not full_rank
        assert np.isfinite(inverse).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_zero_pivot_is_found_behind_a_small_one(dtype):
    tall = np.random.default_rng(0).normal(size=(500, 9, 4))
    sound = tall.mT @ tall
    tall[..., 2] = tall[..., 0] - tall[..., 1] + 0.01 * tall[..., 3]
    assert invert(sound.astype(dtype))[1].all()
    assert not invert((tall.mT @ tall).astype(dtype))[1].any()
    with jax.enable_x64(True):
        assert jax.vmap(invert)(jnp.asarray(sound, dtype))[1].all()
        assert not jax.vmap(invert)(jnp.asarray(tall.mT @ tall, dtype))[1].any()


def kth_largest(xp, values, k, bits=None, weight=None):
    everyone = xp.ones(values.shape[1], bool)
    ranking = Ranking.of(xp.asarray(values[0]), everyone, Peers(None, False, weight), "upper")
    return ranking.highest(xp.asarray(values), None, k, bits)


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_kth_largest_is_exact_or_keeps_the_sign(dtype, xp):
    values = np.r_[np.random.default_rng(0).normal(size=20), 0, -0.0, 1, 1, np.inf, -np.inf, -1e-20]
    values, k = values.astype(dtype)[None], np.arange(len(values) + 1)
    expected = np.r_[np.inf, np.sort(values[0])[::-1]]
    with jax.enable_x64(True):
        assert (np.asarray(kth_largest(xp, values, k)[0]) == expected).all()
        halves = kth_largest(xp, values, k / 2, weight=xp.full(values.size, 0.5))
        assert (np.asarray(halves[0]) == expected).all()
        rough = np.asarray(kth_largest(xp, values, k, bits=20)[0])
    assert ((rough >= 0) == (expected >= 0)).all()
    assert_allclose(rough, expected, rtol=5e-3)


def test_a_failed_fit_spoils_no_other_in_its_batch():
    x = np.r_[np.linspace(-1, -0.1, 11), 0.5]  # one point alone fixes the last slope
    points = kernels.Points.of(x, np.sin(9 * x), x_err=0.01, y_err=0.1)
    scores = jax.jit(kernels.refit_scores)(kernels.Design.spline([0.0]), points, kernels.Settings())
    assert scores.signed.dtype == np.float32  # the kernels follow their inputs
    assert scores.status.tolist() == [kernels.Status.CONVERGED] * 11 + [kernels.Status.FAILED]
    assert np.isnan(scores.signed).tolist() == [False] * 11 + [True]
    assert kernels.p_value(scores) == 1
