"""The paper's score against stored values and against the NumPy loop."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme import kernels
from cpme.fitting._frame import Frame
from cpme.kernels import paper
from cpme.kernels.rows import Rows
from tests import numpy_loop
from tests.samples import KNOTS, PAPER, sample

FOLDER = Path(__file__).parent.parent / "reference"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
TABLE = pd.read_csv(FOLDER / "points.csv")
DATA = cpme.Data(
    TABLE.x, TABLE.y, (TABLE.x_err_lo, TABLE.x_err_hi), (TABLE.y_err_lo, TABLE.y_err_hi)
)
MODEL = cpme.Model(cpme.Spline([10, 25]), score="paper")
SETTINGS = kernels.Settings("paper")


@pytest.fixture
def frame():
    with jax.enable_x64(True):
        yield Frame.of(MODEL, DATA)


def test_moment_corrected_start(frame):
    start = jax.jit(lambda d, p: paper.moment_corrected(Rows.of(d, p))[0])
    beta = frame.beta(np.asarray(start(frame.design, frame.points(DATA))))
    assert_allclose(beta, EXPECTED["authors_r_code"]["moment_corrected_beta_knots_10_25"], 0, 1e-8)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (cpme.Model(score="paper"), EXPECTED["authors_r_code"]["straight_line_tol_1e-2"]),
        (cpme.Model(score="paper", tol=1e-8), EXPECTED["authors_r_code"]["straight_line_tol_1e-8"]),
        (MODEL, EXPECTED["independent_loop"]),
    ],
)
def test_fit(model, expected):
    fit = cpme.fit(model, DATA)
    assert_allclose(fit.beta, expected["beta"], rtol=0, atol=1e-8)
    assert (fit.iterations, fit.converged) == (expected["iterations"], True)


def test_deleted_scores_and_latent_x(frame):
    @jax.jit
    def deleted(design, points):
        def latent(solution, point):
            s = paper.settle(design, solution.beta, solution.floor, point, (None,)).s
            return kernels.locate(design, solution.beta, point, s).x[0]

        rows, every = Rows.of(design, points, shared=True), jnp.arange(len(DATA))
        fits = SETTINGS.scorer.deleted_fits(design, rows, every, SETTINGS)
        return kernels.refit_scores(design, points, SETTINGS, 16), jax.vmap(latent)(fits, points)

    scored, latent = deleted(frame.design, frame.points(DATA))
    expected, axis = EXPECTED["independent_loop"], frame.axes[0]
    assert_allclose(scored.signed**2, expected["deleted_scores"], rtol=0, atol=1e-5)
    assert_allclose(
        axis.centre + axis.scale * latent, expected["deleted_latent_x"], rtol=0, atol=1e-5
    )
    # One latent x is exactly 25, and belongs to the region on the left.
    assert (scored.region == np.searchsorted([10, 25], expected["deleted_latent_x"])).all()


def test_the_loop_matches_the_stored_values():
    found, latent = numpy_loop.deleted_scores(numpy_loop.from_data(DATA), np.array([10.0, 25.0]))
    assert_allclose(found, EXPECTED["independent_loop"]["deleted_scores"], rtol=0, atol=1e-5)
    assert_allclose(latent, EXPECTED["independent_loop"]["deleted_latent_x"], rtol=0, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_p_values_match_the_loop(seed):
    data, knots = sample(seed, 30), np.array(KNOTS)
    assert_allclose(
        cpme.fit(PAPER, data).beta, numpy_loop.fit(numpy_loop.from_data(data), knots)[0], 0, 1e-8
    )
    z = data.y[-1] + np.array([-30, -2, -0.5, 0, 0.3, 1, 4])
    marginal, regional = [], []
    for candidate in z:
        points = numpy_loop.from_data(data.replace(y=np.r_[data.y[:-1], candidate]))
        found, latent = numpy_loop.deleted_scores(points, knots)
        region = np.searchsorted(knots, latent)
        marginal.append(np.mean(found >= found[-1]))
        regional.append(np.mean(found[region == region[-1]] >= found[-1]))
    assert_allclose(cpme.p_values(PAPER, data[:-1], data[-1], z)[0], marginal)
    assert_allclose(cpme.p_values(PAPER, data[:-1], data[-1], z, by_region=True)[0], regional)
