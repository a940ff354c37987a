import numpy as np
import pytest

from cpme import Data
from cpme.data._copies import copied_rows


def line(rng, n, decimals):
    x = rng.uniform(0, 3, n)
    return np.round(x, decimals), np.round(2 * x + rng.normal(0, 0.3, n), decimals)


@pytest.mark.parametrize(("n", "times"), [(12, 8), (100, 2), (2000, 2)])
def test_copies_are_found(n, times):
    x, y = line(np.random.default_rng(0), n, 4)
    data = Data(np.tile(x, times), np.tile(y, times), y_err=np.tile([np.nan, 0.1], n * times // 2))
    assert copied_rows(data).tolist() == list(range(n, n * times))


@pytest.mark.parametrize("decimals", [0, 1, 2])
@pytest.mark.parametrize("n", [30, 300, 3000])
def test_ties_of_rounded_values_are_seldom_called_copies(n, decimals):
    rng = np.random.default_rng(1)
    assert sum(len(copied_rows(Data(*line(rng, n, decimals)))) > 0 for _ in range(50)) <= 1


def test_rows_that_differ_in_a_bar_or_group_or_share_a_limit_are_no_copies():
    x, y = (np.tile(values, 2) for values in line(np.random.default_rng(2), 20, 4))
    half = np.repeat([0, 1], 20)
    assert len(copied_rows(Data(x, y))) == 20
    for more in ({"y_err": half}, {"x_err": half}, {"group": half}, {"limit": half}):
        assert not len(copied_rows(Data(x, y, **more)))
