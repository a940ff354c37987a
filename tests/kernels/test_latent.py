"""The latent x is never beaten by a dense grid."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from cpme import kernels
from cpme.kernels.design import Custom, Piecewise

CASES = 400
KNOTS = np.array([-0.5, 0.1, 0.6])
locate = jax.jit(jax.vmap(kernels.locate, (None, 0, 0, 0)))


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def wiggle(x):
    return jnp.array([x, jnp.sin(5 * x), jnp.abs(x - 0.1)])


TERMS = {f"degree {degree}": Piecewise.truncated_power(KNOTS, degree) for degree in range(4)}
TERMS["custom"] = Custom(KNOTS[1:2], np.zeros(2), wiggle, 3)


@pytest.mark.parametrize("name", TERMS)
def test_never_beaten_by_a_grid(name):
    rng, term = np.random.default_rng(1), TERMS[name]
    design = kernels.Design((term,), np.eye(1 + term.size))
    beta = rng.normal(size=(CASES, 1 + term.size)) * 4
    x, y = rng.uniform(-1, 1, CASES), rng.normal(size=CASES) * 3
    x[:30] = np.repeat(KNOTS, 10)
    q, s = 10 ** rng.uniform(-4, 0, CASES), 10 ** rng.uniform(-5, 1, CASES)
    q[::20], tilt = 0, rng.normal(size=CASES) * (np.arange(CASES) % 2)
    points = kernels.Points(x[:, None], y, q[:, None], s, s, tilt[:, None], np.ones(CASES, bool))
    found = jax.tree.map(np.asarray, locate(design, beta, points, s))
    t = found.x[:, 0]
    assert (t[q == 0] == x[q == 0]).all()

    grid = np.linspace(-6, 6, 60001)
    on_grid = design.unmixed(grid[:, None])
    for i in np.flatnonzero(q):
        residual = y[i] - on_grid @ beta[i] - tilt[i] * (x[i] - grid)
        best = (residual**2 / s[i] + (x[i] - grid) ** 2 / q[i]).min()
        assert found.residual[i] ** 2 / s[i] + (x[i] - t[i]) ** 2 / q[i] <= best * (1 + 1e-9)
    if name != "degree 0":  # a step function's infimum can lie just right of a knot
        residual = y - (design.unmixed(found.x) * beta).sum(axis=1) - tilt * (x - t)
        np.testing.assert_allclose(found.residual, residual, atol=1e-8)


def test_a_knot_takes_the_slope_on_its_left():
    design = kernels.Design.spline([0.0])
    points = kernels.Points.of([0.1, -0.1], [5.0, 5.0], x_err=1.0, y_err=0.1)
    found = locate(design, np.tile([0.0, 2.0, -5.0], (2, 1)), points, points.w)  # a peak at 0
    np.testing.assert_allclose(found.x, 0, atol=1e-15)
    assert found.region.tolist() == [0, 0]
    np.testing.assert_allclose(found.x_variance, 4)


def test_a_plane_is_solved_exactly():
    line = Piecewise.truncated_power(np.zeros(0), 1)
    points = kernels.Points.of([[1.0, 2.0]], [10.0], x_err=np.array([0.5, 2.0]), y_err=0.01)
    found = locate(
        kernels.Design((line, line), np.eye(3)), np.array([[1.0, 2.0, -1.0]]), points, points.w
    )
    rows = np.array([[2 / 0.01, -1 / 0.01], [1 / 0.5, 0], [0, 1 / 2]])
    expected = np.linalg.lstsq(rows, np.array([9 / 0.01, 1 / 0.5, 2 / 2]))[0]
    np.testing.assert_allclose(found.x[0], expected, atol=1e-9)
