import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cpme.models import Normals


def random_laws(n, size, seed=0):
    random = np.random.default_rng(seed)
    weight = random.dirichlet(np.full(size, 0.3), n)
    return Normals(weight, random.normal(5, 2, (n, size)), random.lognormal(-0.7, 0.8, (n, size)))


LAW = random_laws(60, 5)


def summed(function, law, y):
    return (law.weight[:, None] * function(y[..., None], law.mean[:, None], law.sd[:, None])).sum(
        -1
    )


def test_scores_densities_and_moments():
    y = np.random.default_rng(1).normal(5, 2, (60, 4))
    assert_allclose(stats.norm.cdf(LAW.normal_score(y)), summed(stats.norm.cdf, LAW, y))
    assert_allclose(np.exp(LAW.log_density(y)), summed(stats.norm.pdf, LAW, y))
    two = Normals(np.array([[0.25, 0.75]]), np.array([[2.0, 6.0]]), np.array([[3.0, 5.0]]))
    assert_allclose([two.centre(), two.spread() ** 2], [[5], [24]])


def test_the_score_increases_and_inverts_far_into_both_tails():
    scores = np.array([[-1e6, -300, -38, -9, -1.6, 0, 0.3, 8.5, 37, 39, 1e6]])
    y = LAW.at_score(scores)
    assert (np.diff(y) > 0).all()
    assert_allclose(LAW.normal_score(y), np.broadcast_to(scores, y.shape), rtol=1e-8, atol=1e-8)
    ends = np.tile([-np.inf, np.inf], (60, 1))
    assert (LAW.at_score(ends) == ends).all() and (LAW.normal_score(ends) == ends).all()


@pytest.mark.parametrize("below_the_peak", [1e-3, 0.5, 2.0, 40.0])
def test_the_pieces_are_where_the_density_is_above_the_level(below_the_peak):
    grid = np.linspace(-25, 35, 6001)
    height = LAW.log_density(grid[None])
    level = height.max(axis=1) - below_the_peak
    rows, lower, upper = LAW.above(level)
    inside = np.zeros(height.shape, int)
    np.add.at(inside, rows, (lower[:, None] <= grid) & (grid <= upper[:, None]))
    assert (inside == (height >= level[:, None])).all()
    assert_allclose(LAW.take(rows).log_density(np.c_[lower, upper]).T, [level[rows]] * 2, atol=1e-7)


def test_levels_that_nothing_or_everything_reaches():
    rows, lower, upper = LAW.take(slice(3)).above([np.inf, -np.inf, 50])
    assert (rows.tolist(), lower.tolist(), upper.tolist()) == ([1], [-np.inf], [np.inf])


def test_merging_light_components_keeps_the_moments_and_nearly_the_quantiles():
    law = random_laws(20, 300)
    few, scores = law.compacted(), [[-2, -1, 0, 1, 2]]
    assert few.weight.shape == (20, 48)
    assert_allclose([few.centre(), few.spread()], [law.centre(), law.spread()])
    # The coarsest merging is in the tails. This bounds the shift of any probability.
    chance = stats.norm.cdf(law.normal_score(few.at_score(scores)))
    assert np.abs(chance - stats.norm.cdf(scores)).max() < 0.03
