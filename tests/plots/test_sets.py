from types import SimpleNamespace

import numpy as np
import pytest

from cpme.errors import InputError
from cpme.plots import plot_band, plot_sets
from cpme.plots._canvas import new_figure


def sets_of(*pieces):
    shaped = [np.reshape(np.array(piece, dtype=float), (-1, 2)) for piece in pieces]
    return SimpleNamespace(estimate=np.full(len(pieces), 3.0), pieces=shaped)


def shaded(ax, x, y):
    return any(path.contains_point((x, y)) for path in ax.collections[-1].get_paths())


@pytest.fixture
def ax():
    return new_figure()[1]


def test_a_band_leaves_gaps_and_empty_sets_blank(ax):
    sets = sets_of([1, 2, 4, 5], [1, 5], [], [1, 5], [1, 5])
    assert plot_band([2, 0, 3, 1, 4], sets, ax=ax) is ax
    assert [shaded(ax, x, 3) for x in (0.1, 1, 2, 3, 3.9)] == [True, True, False, False, True]
    assert [shaded(ax, 2, y) for y in (0.5, 1.5, 4.5, 5.5)] == [False, True, True, False]
    assert ax.get_ylim()[0] < 1 < 5 < ax.get_ylim()[1]


@pytest.mark.parametrize(("scale", "bottom"), [("linear", -np.inf), ("log", 0)])
def test_unbounded_ends_run_off_the_axes_and_are_marked(ax, scale, bottom):
    ax.set_yscale(scale)
    plot_band([0, 1, 2], sets_of(*[[bottom, 2, 4, np.inf]] * 3), ax=ax)
    ax.figure.draw_without_rendering()
    low, high = ax.get_ylim()
    assert 1 < low < 2 < 4 < high < 5
    assert [shaded(ax, 1, y) for y in (low, 3, high)] == [True, False, True]
    assert [line.get_marker() for line in ax.lines[1:]] == ["v", "^"]
    assert ax.get_legend_handles_labels()[1] == ["no bound in this direction"]


def test_each_piece_is_a_bar(ax):
    assert plot_sets([7, 8, 9], sets_of([1, 2, 4, 5], [], [2, np.inf]), ax=ax) is ax
    first, second, third = np.array(ax.collections[0].get_segments()).tolist()
    assert (first, second) == ([[7, 1], [7, 2]], [[7, 4], [7, 5]])
    assert third[1][1] > ax.get_ylim()[1]


def test_a_wrong_length_is_refused(ax):
    with pytest.raises(InputError, match="one value for each of 2 sets"):
        plot_sets([1], sets_of([1, 2], [1, 2]), ax=ax)
