import numpy as np
import pytest
from matplotlib import pyplot

import cpme
from cpme.plots import plot_data, plot_prediction
from cpme.plots._canvas import new_figure
from cpme.variables import Variable


def test_logged_data_are_drawn_in_their_own_units():
    data = cpme.Data([[5, 0], [6, 2]], [1, 3], x_err=1, y_err=(0.1, 0.7))
    variables = [Variable("a"), Variable("$r$", log=True), Variable("m")]
    ax = plot_data(data, covariate=1, variables=variables)
    pyplot.close(ax.figure)
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_yscale()) == (r"\$r\$", "log", "linear")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[1, 1], [100, 3]])
    across, up = (bars.get_segments()[0] for bars in ax.collections)
    np.testing.assert_allclose([across, up], [[[0.1, 1], [10, 1]], [[1, 0.5], [1, 1.5]]])


def test_the_band_holds_the_promised_share_of_the_points():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 90)
    data = cpme.Data(x, abs(x - 5) + rng.normal(size=90), x_err=0.1, y_err=0.5)
    ax = new_figure()[1]
    assert plot_prediction(cpme.Model(cpme.Spline([5])), data, 0.8, ax=ax) is ax
    (band,) = ax.collections[-1].get_paths()
    assert 0.75 < band.contains_points(np.column_stack([x, data.y])).mean() < 0.9
    assert ax.lines[-1].get_xdata()[0] == 5


def test_several_covariates_have_no_band():
    with pytest.raises(cpme.InputError, match="plot_sets"):
        plot_prediction(cpme.Model(cpme.Spline()), cpme.Data(np.eye(3), [1, 2, 3]))


def test_limits_are_arrows_towards_what_they_hide_and_gaps_have_no_bar():
    data = cpme.Data([1, 2, 3, 4], [5, 6, 7, 8], y_err=[1, np.nan, 1, 1], limit=[0, 0, 1, -1])
    ax = plot_data(data, ax=new_figure()[1])
    dots, upper, lower = ax.lines
    assert [line.get_xdata().tolist() for line in ax.lines] == [[1, 2], [3], [4]]
    assert upper.get_marker().vertices[:, 1].max() == 0 == lower.get_marker().vertices[:, 1].min()
    assert dots.get_marker() == "o"
    drawn = [bar for bar in ax.collections[0].get_segments() if len(bar) == 2]
    np.testing.assert_allclose(drawn, [[[1, 4], [1, 6]]])
