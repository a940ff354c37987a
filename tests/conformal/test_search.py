"""The scan on made-up gap functions, whose sets are known."""

import numpy as np
import pytest

from cpme.conformal.search import find_crossings, intersect
from cpme.scores import Paper


def pieces_without(low, high, resolution):
    """The set found when all positions conform but those of a size between `low` and `high`."""

    def gaps(_, position):
        rejected = (low < np.abs(position)) & (np.abs(position) < high)
        return np.where(rejected, -1.0, 1.0)[:, None, None]

    crossings = find_crossings(gaps, np.arange(1), Paper.scan, np.dtype(float), resolution)
    return intersect(crossings, sides=1, levels=1)[1]


@pytest.mark.parametrize("resolution", [1, 3])
def test_a_hole_at_the_last_candidate_does_not_bound_a_set(resolution):
    pieces = pieces_without(9e10, 2e12, resolution)
    assert (pieces.min(), pieces.max()) == (-np.inf, np.inf)


@pytest.mark.parametrize("end", [3.0, 2e9])
def test_a_set_that_ends_stays_bounded(end):
    np.testing.assert_allclose(pieces_without(end, np.inf, 1), [[-end, end]], rtol=2e-6)
