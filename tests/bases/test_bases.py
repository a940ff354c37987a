import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.stats import binom

import cpme
from tests.samples import KNOTS, sample

TRAIN, NEW = sample(0, 32), sample(1, 4)
X = np.linspace(0, 10, 30)

FEATURES = {
    cpme.Spline([7, 3], 3): np.c_[X, X**2, X**3, np.maximum(X[:, None] - KNOTS, 0) ** 3],
    cpme.Spline([5], 0): np.c_[X > 5],
    cpme.BSpline(KNOTS): BSpline.design_matrix(X, [0] * 4 + [3, 7] + [10] * 4, 3).toarray()[:, 1:],
    cpme.Legendre(3): np.polynomial.legendre.legvander(X / 5 - 1, 3)[:, 1:],
    cpme.Bernstein(3, bounds=(-10, 10)): binom.pmf([1, 2, 3], 3, X[:, None] / 20 + 0.5),
    cpme.Basis(jnp.sin): np.c_[np.sin(X)],
}


@pytest.mark.parametrize("basis", FEATURES, ids=lambda basis: type(basis).__name__)
def test_planted_coefficients_come_back_in_the_basis_own_terms(basis):
    beta = np.array([2.0, -1.0, 0.5, 0.25, -0.75, 1.5])[: 1 + FEATURES[basis].shape[1]]
    y = beta[0] + FEATURES[basis] @ beta[1:]
    fit = cpme.fit(cpme.Model(basis), cpme.Data(X, y))
    assert_allclose(fit.beta, beta, atol=1e-8)
    assert_allclose(fit.mean(X), y, atol=1e-8)


def hinges(x):
    return jnp.array([x, jnp.maximum(x - 3, 0), jnp.maximum(x - 7, 0)])


@pytest.mark.filterwarnings("ignore::cpme.CpmeWarning")
@pytest.mark.parametrize("method", ["refit", "leverage", "split", "jackknife+"])
@pytest.mark.parametrize("score", ["pooled", "paper"])
@pytest.mark.other_methods_are_exhaustive
def test_a_wrapped_spline_is_the_spline(score, method):
    x = TRAIN.x.copy()
    x[np.abs(x - 3).argmin()] = 3  # where automatic differentiation would average two slopes
    train, z = TRAIN.replace(x=x), NEW.y[:, None] + np.array([-1, 2])
    models = [cpme.Model(b, score) for b in (cpme.Basis(hinges, KNOTS), cpme.Spline(KNOTS))]
    assert_allclose(*(cpme.fit(model, train).beta for model in models), atol=1e-7)
    assert_allclose(
        *(cpme.p_values(m, train, NEW, z, method=method, by_region=True) for m in models)
    )


@pytest.mark.filterwarnings("ignore::cpme.CpmeWarning")
@pytest.mark.parametrize("method", ["refit", "leverage", "split", "jackknife+"])
@pytest.mark.parametrize("score", ["pooled", "paper"])
@pytest.mark.other_methods_are_exhaustive
def test_bases_of_the_same_curves_give_the_same_p_values(score, method):
    bases = cpme.Spline((), 2), cpme.BSpline((), 2), cpme.Legendre(2, (-5, 20)), cpme.Bernstein(2)
    z = NEW.y[:, None] + np.array([-1, 0.5])
    first, *others = (
        cpme.p_values(cpme.Model(b, score), TRAIN, NEW, z, method=method) for b in bases
    )
    assert len(np.unique(first)) > 2
    assert all((p == first).all() for p in others)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cpme.Spline([3, 7, 3]), "holds 3 more than once"),
        (lambda: cpme.Spline([3, np.nan]), "finite numbers"),
        (lambda: cpme.Spline("best"), "real numbers"),
        (lambda: cpme.Spline(degree=1.5), "whole number"),
        (lambda: cpme.Spline("auto", degree=0), "degree of 1 or more"),
        (lambda: cpme.Legendre(0), "1 or more"),
        (lambda: cpme.Bernstein(2, bounds=[1]), "lowest x, highest x"),
        (lambda: cpme.BSpline([5], bounds=(0, 4)), "inside the bounds"),
        (lambda: cpme.Basis([1, 2]), "function of one x"),
        (lambda: cpme.Basis(np.sin), "jax.numpy"),
        (lambda: cpme.Basis(lambda x: x if x > 0 else -x), "jnp.where"),
        (lambda: cpme.Basis(lambda x: x * jnp.eye(2)), "must return a vector"),
        (lambda: cpme.Basis(lambda x: jnp.array([1, x])), "the intercept is added"),
        (lambda: cpme.Basis(jnp.log), r"not finite at the training x in row 0 "),
        (lambda: cpme.Basis(jnp.sqrt), r"no finite slope at the training x in row 0 "),
    ],
)
def test_refusals(build, message):
    with pytest.raises(cpme.InputError, match=message):
        cpme.fit(cpme.Model(build()), cpme.Data(X, X, x_err=0.1))
