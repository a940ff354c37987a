"""Scores that a user might write."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme.testing import check_validity
from tests.samples import sample


class Beyond(cpme.Score):
    """The distance beyond a band that is far too wide, as in quantile regression."""

    one_sided = True

    def fit(self, design, rows, settings):
        return cpme.Solution(rows.least_squares())

    def score(self, design, solution, rows):
        return jnp.abs(rows.residuals(solution.beta)) - 30, design.region(rows.points.x)


class Residual(cpme.Score):
    fit = Beyond.fit


TRAIN, NEW = sample(0, 24), sample(1, 2)


@pytest.mark.parametrize(
    "method",
    ["split", *(pytest.param(m, marks=pytest.mark.exhaustive) for m in ("refit", "jackknife+"))],
)
def test_a_one_sided_score_gives_the_sets_of_the_absolute_residual_with_no_hole(method):
    found, expected = (
        cpme.predict(cpme.Model(score=score), TRAIN, NEW, 0.8, method=method)
        for score in (Beyond(), Residual())
    )
    assert_allclose(np.array(found.pieces), np.array(expected.pieces), atol=1e-4)
    check_validity(cpme.Model(score=Beyond()), TRAIN, method="split")


def test_a_one_sided_score_has_no_tails_to_choose():
    with pytest.raises(cpme.InputError, match="Beyond score is one-sided"):
        cpme.predict(cpme.Model(score=Beyond()), TRAIN, NEW, tails="equal")


class Lopsided(cpme.Score):
    """Trusts the last row, which is the new point, less than the others."""

    def fit(self, design, rows, settings):
        last = jnp.arange(len(rows.points.y)) == len(rows.points.y) - 1
        return cpme.Solution(rows.least_squares(weights=jnp.where(last, 0.001, 1)))


@pytest.mark.exhaustive
def test_the_exact_test_sees_a_score_that_knows_the_new_point():
    check_validity(cpme.Model(score=Residual()), TRAIN)
    with pytest.raises(AssertionError, match="Coverage is not guaranteed"):
        check_validity(cpme.Model(score=Lopsided()), TRAIN)


@pytest.mark.exhaustive
def test_a_score_with_no_spread_has_bounded_sets_for_a_y_of_any_size():
    unit = 1e10
    model, train = cpme.Model(score=Residual()), cpme.Data(TRAIN.x, TRAIN.y)
    plain, scaled = (
        cpme.predict(model, train.replace(y=k * train.y), cpme.Data(NEW.x), 0.8) for k in (1, unit)
    )
    assert_allclose(np.array(scaled.pieces) / unit, plain.pieces, atol=1e-4)
