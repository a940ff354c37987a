"""The exact test, and each kind of input, through `cpme.predict` for the learned models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme.testing import check_validity
from tests.models.samples import censored, kink, line, noisy, saddle


class Nearest:
    """It gives each of its training rows its own y."""

    def fit(self, x, y):
        self.x, self.y = np.nan_to_num(x), y

    def predict(self, x):
        return self.y[np.square(np.nan_to_num(x)[:, None] - self.x).sum(axis=-1).argmin(axis=1)]


MODELS = {
    "mixture": cpme.Mixture(),
    "interpolating": cpme.Learner(Nearest()),
    "published": cpme.Learner(lambda x: line(np.nan_to_num(x)), prefit=True),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def awkward(n, seed=0):
    """Rows with gaps, missing bars and correlated errors."""
    data = noisy(saddle, n, seed, d=2)
    x, x_err, y_err = data.x.copy(), data.x_err[0].copy(), data.y_err[0].copy()
    x[::9, 1], x_err[1::7], y_err[2::5] = np.nan, np.nan, np.nan
    return cpme.Data(x, data.y, x_err, y_err, corr=[0.3, -0.2], x_corr=[[1, 0.4], [0.4, 1]])


def assert_ranks_are_uniform(p):
    """Validity allows p = 1 for all. Without ties, each rank must be taken just once."""
    p = np.sort(p[~np.isnan(p)])
    assert len(p) >= 10
    assert_allclose(p, np.arange(1, len(p) + 1) / len(p))


@each_model
@pytest.mark.parametrize("tails", ["symmetric", "shortest"])
def test_the_exact_test(model, tails):
    assert_ranks_are_uniform(check_validity(model, noisy(kink, 24), tails=tails))


@each_model
def test_the_exact_test_with_gaps_missing_bars_and_correlations(model):
    p = check_validity(model, awkward(24))
    assert np.nanmin(p) < 0.25


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("mean", "d", "chosen"), [(kink, 1, cpme.Model), (saddle, 2, cpme.Mixture)]
)
def test_the_exact_test_for_auto(mean, d, chosen):
    data = noisy(mean, 251, d=d)
    found = cpme.predict(cpme.Auto(), data[1:], data[0]).model
    assert isinstance(found, chosen) and found != cpme.Model()
    assert_ranks_are_uniform(check_validity(cpme.Auto(), data))


@pytest.mark.parametrize("model", [*MODELS.values(), cpme.Auto()], ids=[*MODELS, "auto"])
def test_a_set_does_not_depend_on_the_other_new_rows(model):
    train, new = censored(awkward(260), 2.0), awkward(10, 1)
    together = cpme.predict(model, train, new, 0.8)
    for row in (0, 1, 2, 3):  # a gap, no x bars, no y bar, and a whole row
        alone = cpme.predict(model, train, new[row], 0.8)
        assert_allclose(alone.pieces[0], together.pieces[row], rtol=1e-7)


def test_a_covariance_narrows_or_widens_the_sets_as_the_slopes_demand():
    random, cov = np.random.default_rng(0), 0.09 * np.array([[1, 0.9], [0.9, 1]])
    x = random.normal(size=(600, 2))
    y = 2 * x[:, 0] - 2 * x[:, 1] + random.normal(0, 0.1, 600)
    flip = np.where(np.arange(600) % 2, 1, -1)[:, None] ** [0, 1]
    seen = x + flip * random.multivariate_normal([0, 0], cov, 600)
    data = cpme.Data(seen, y, x_cov=flip[:, None] * flip[..., None] * cov)
    width = cpme.predict(cpme.Mixture(), data[:500], data[500:], 0.8).width
    # Each is 2.56 times the root of 0.1^2 + 8 / (1 + 1 / variance along (1, -1)).
    assert_allclose([np.median(width[1::2]), np.median(width[::2])], [0.73, 2.78], rtol=0.2)


def test_weights_move_the_ranks_towards_the_rows_that_have_them():
    calm, wild = noisy(line, 1000, scatter=0.1), noisy(line, 1000, 1, scatter=1.5)
    x, y, is_wild = np.r_[calm.x, wild.x], np.r_[calm.y, wild.y], np.arange(2000) >= 1000
    new = cpme.Data(x[:20], weight=1)
    narrow, wide = (
        cpme.predict(cpme.Mixture(2), cpme.Data(x, y, weight=weight), new, 0.8).width.mean()
        for weight in (np.where(is_wild, 1e-3, 1), np.where(is_wild, 1, 1e-3))
    )
    assert_allclose([narrow, wide], 2.56 * np.hypot([0.1, 1.5], 0.19), rtol=0.35)


def test_a_collapsed_fit_is_a_note_and_still_a_set():
    train = cpme.Data(np.arange(60.0), np.full(60, 4.0))
    sets = cpme.predict(cpme.Mixture(), train, cpme.Data([7.0]), 0.8)
    assert cpme.Note.FAILED_FITS in sets.codes[0] and sets.contains([4.0]).all()
