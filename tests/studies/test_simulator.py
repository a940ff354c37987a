import math

import numpy as np
import pytest
from scipy import integrate, stats

from cpme.errors import InputError
from cpme.studies import Simulator

N = 200_000
ALPHA = 1e-4


def paper_mean(x):
    return 1 + 5 * x + 4 * np.clip(x - 10, 0, None) + 7 * np.clip(x - 25, 0, None)


def standardised(**settings):
    """(v, w, q) over the standard deviations that the design states, worked out here."""
    sample = Simulator(**settings)(1, N)
    x, mu, c = sample.x_true, paper_mean(sample.x_true), 0.3 * 0.06 + 0.7 * 0.07
    v = (sample.y_true - mu) / np.sqrt(3 * np.exp(settings.get("tau1", 0) * x))
    w = (sample.data.y - sample.y_true) / np.sqrt(c * mu ** settings.get("y_power", 2))
    q = (sample.data.x - x) / np.sqrt(c * x**2)
    return np.column_stack([v, w, q])


def radius_law(errors, df=3, kurtosis=0.365):
    """The radius of the family's standard member, and the variance of one of its components."""
    if errors == "gaussian":
        return stats.chi(3).cdf, 1.0
    if errors == "t":
        return lambda r: stats.f(3, df).cdf(r**2 / 3), stats.t(df).var()

    def moment(k):  # of the density exp(-r^(2 kurtosis)) in three dimensions
        return integrate.quad(lambda r: r ** (2 + k) * np.exp(-(r ** (2 * kurtosis))), 0, np.inf)[0]

    return stats.gengamma(3 / (2 * kurtosis), 2 * kurtosis).cdf, moment(2) / moment(0) / 3


LAWS = [
    {"errors": "gaussian"},
    {"errors": "t"},
    {"errors": "t", "df": 9},
    {"errors": "gennorm"},
    {"errors": "gennorm", "kurtosis": 2},
]


@pytest.mark.parametrize("tau1", [0, 0.2])
@pytest.mark.parametrize("law", LAWS, ids=str)
def test_radius_has_the_law_of_its_family_scaled_to_unit_variance(law, tau1):
    cdf, variance = radius_law(**law)
    radius = np.linalg.norm(standardised(tau1=tau1, **law), axis=1) * math.sqrt(variance)
    assert stats.kstest(radius, cdf).pvalue > ALPHA
    assert stats.kstest(radius * 1.02, cdf).pvalue < ALPHA  # the test can tell 2% in scale


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_direction_is_uniform_and_independent_of_the_radius(law):
    errors = standardised(**law)
    radius = np.linalg.norm(errors, axis=1)
    far = radius > np.median(radius)
    for component in (errors / radius[:, None]).T:  # each is uniform on a sphere in 3 dimensions
        assert stats.kstest(component[far], stats.uniform(-1, 2).cdf).pvalue > ALPHA
        assert stats.kstest(component[~far], stats.uniform(-1, 2).cdf).pvalue > ALPHA


@pytest.mark.parametrize("law", [law for law in LAWS if law != {"errors": "t"}], ids=str)
@pytest.mark.parametrize("y_power", [1, 2])
def test_variances_are_as_stated(law, y_power):
    squares = standardised(tau1=0.2, y_power=y_power, **law) ** 2
    assert np.all(np.abs(squares.mean(axis=0) - 1) < 4 * stats.sem(squares))


def test_t3_components_have_the_unit_variance_t_law():
    # With no fourth moment, a sample variance says little: compare the whole distribution.
    law = stats.t(3, scale=1 / stats.t(3).std())
    for component in standardised(errors="t", tau1=0.2).T:
        assert stats.kstest(component, law.cdf).pvalue > ALPHA


def test_data_carry_the_bounds_and_x_is_uniform():
    sample = Simulator()(0, 5000)
    x = sample.x_true
    np.testing.assert_allclose(np.square(sample.data.x_err), np.outer([0.06, 0.07], x**2))
    np.testing.assert_allclose(
        np.square(sample.data.y_err), np.outer([0.06, 0.07], paper_mean(x) ** 2)
    )
    assert stats.kstest(x, stats.uniform(0, 40).cdf).pvalue > ALPHA


def test_every_part_can_be_changed():
    sample = Simulator(
        relation=np.square,
        draw_x=lambda rng, n: np.arange(1.0, n + 1),
        errors=lambda rng, n: np.tile([1.0, -1.0, 2.0], (n, 1)),
        x_bounds=(1, 9),
        y_bounds=(4, 16),
        lower_weight=1,
        x_power=0,
        y_power=1,
        tau0=0,
        tau1=2 * math.log(2),
    )(0, 3)
    np.testing.assert_allclose(sample.y_true, [1 + 2, 4 + 4, 9 + 8])
    np.testing.assert_allclose(sample.data.y, [3 - 2, 8 - 4, 17 - 6])
    np.testing.assert_allclose(sample.data.x, [3, 4, 5])
    quadratic = Simulator(beta=[1, 0, 1, 2], knots=[1], degree=2, x_range=[-3, -2])
    assert quadratic.mean([0, 3]).tolist() == [1, 18]
    assert np.all(np.abs(quadratic(0, 50).x_true + 2.5) <= 0.5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"errors": "gausian"}, "Did you mean 'gaussian'"),
        ({"df": 2}, "df must be above 2"),
        ({"kurtosis": 0}, "kurtosis must be above 0"),
        ({"knots": [10]}, "needs 3"),
        ({"knots": 10}, "knots must be a list"),
        ({"tau1": "0.2"}, "tau1 must be a finite number"),
        ({"tau1": math.nan}, "tau1 must be a finite number"),
        ({"x_range": [1, 1]}, "x_range"),
        ({"y_bounds": [0.07, 0.06]}, "y_bounds"),
        ({"lower_weight": 1.5}, "lower_weight"),
        ({"relation": "sin"}, "relation must be a function"),
        ({"errors": lambda rng, n: np.zeros(n)}, r"must return shape \(5, 3\)"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Simulator(**settings)(0, 5)
