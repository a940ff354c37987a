"""Answers that can be worked out by hand, through the public interface alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme.units import convert, convert_errors

LINE = cpme.Model(scatter=[])  # the scatter is constant, so the largest residual is the strangest
NEW = cpme.Data([5.5], y_err=0.05)


def mean(x):
    return 3 + 2 * np.asarray(x)


def on_line(residuals, **fields):
    """A point for each residual. Neighbours in the list share an x, so opposite ones cancel."""
    x = np.array([2, 9, 4, 7, 3, 8, 5, 6, 2.5, 8.5, 4.5, 6.5]).repeat(2)[: len(residuals)]
    return cpme.Data(x, mean(x) + residuals, y_err=0.05, **fields)


def either_way(*sizes):
    return np.outer(sizes, [1, -1]).ravel()


@pytest.mark.parametrize(
    ("tails", "as_strange"),
    [
        ("symmetric", [0, 6, 12, 6, 2, 0]),
        ("upper", [22, 19, 6, 3, 1, 0]),
        ("lower", [0, 3, 16, 19, 21, 22]),
    ],
)
def test_a_p_value_counts_the_points_that_are_as_strange(tails, as_strange):
    train = on_line(either_way(0.1, 0.1, 2, 2, 0.1, 0.1, 6, 0.6, 0.6, 0.1, 0.6))
    z = mean(5.5) + np.array([-40, -1.2, 0.35, 1.2, 4, 40])
    p = cpme.p_values(LINE, train, NEW, z, tails=tails)
    assert_allclose(p[0], (1 + np.array(as_strange)) / 23)


@pytest.mark.parametrize("limits", ["model", "worst-case"])
@pytest.mark.parametrize(("flag", "sign"), [(">", 1), ("<", -1)])
def test_a_limit_counts_on_the_side_where_its_value_lies(flag, sign, limits):
    """Four values lie beyond bounds that are 3 from the line, so beyond any candidate before."""
    residuals = np.r_[either_way(*[0.1] * 9), [3 * sign] * 4]
    train = on_line(residuals, limit=[""] * 18 + [flag] * 4)
    towards, away = ("upper", "lower")[::sign]

    def p(tails, residual):
        z = mean(5.5) + sign * residual
        return cpme.p_values(LINE, train, NEW, z, tails=tails, limits=limits).item()

    assert p(towards, 1.5) == pytest.approx(5 / 23)
    assert p(away, -40) == pytest.approx(1 / 23)
    if limits == "worst-case":  # however far out
        assert p(towards, 40) == pytest.approx(5 / 23)


def test_a_distribution_leaves_rows_out():
    """Without the four wild rows, 18 remain, of which the largest residual is 0.7."""
    train = on_line(either_way(0.1, 0.2, 0.3, 0.4, 0.1, 0.2, 0.7, 0.3, 0.4, 9, 9))
    found = cpme.distribution(LINE, train, NEW, leave_out=[[18, 19, 20, 21]])
    assert found.effective_size.tolist() == [18]
    assert_allclose(found.cdf(mean(5.5) + np.array([-3, 3]))[0], [0.5 / 19, 18.5 / 19])
    assert_allclose(found.quantile([0.06, 0.94])[0] - mean(5.5), [-0.7, 0.7], atol=0.06)


def test_a_set_keeps_its_pieces_far_from_the_line():
    """Three rows lie beyond the last knot. Once an absurd y has tilted that stretch, one of them
    is stranger than the new point, which at this confidence is enough."""
    row, x = np.arange(80), np.r_[np.linspace(0, 7, 77), 10, 9, 8]
    train = cpme.Data(
        x, 3 + 0.1 * x + 0.1 * np.sin(row**2), 0.5 * np.exp(2 * np.sin(3 * row) - 2), 0.3
    )
    new = cpme.Data(np.linspace(7.75, 8.25, 16), x_err=0.002, y_err=0.3)
    model, z = cpme.Model(cpme.Spline([3, 7])), [-1e6, -20, 3.8, 20, 1e6]
    accepted = cpme.p_values(model, train, new, z, direct=True) > 0.02
    assert (accepted == [True, False, True, False, True]).all()
    sets = cpme.predict(model, train, new, 0.98)
    assert (sets.contains(np.tile(z, (16, 1))) == accepted).all()


def test_a_natural_logarithm_as_a_unit():
    assert_allclose(convert([2.0], "ln(km)", "m"), 7389.056099)
    assert_allclose(convert([7389.056099], "m", "ln(km)"), 2)
    assert_allclose(convert([2.0], "ln(km)", "dex(km)"), 0.868588964)
    assert_allclose(convert_errors([0.3], "ln(km)", [5.0], "km"), 1.5)
