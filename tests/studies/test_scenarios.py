import numpy as np
import pytest

import cpme
from cpme.studies import Sample, Scenario, Simulator, grid
from tests.studies.generators import line


def test_draws_depend_on_seed_scenario_and_index_alone():
    alone = grid(errors=["t"], tau1=[0])[0]
    among = grid(tau1=[0.2, 0.0], errors=["gaussian", "gennorm", "t"])[-1]
    among.draw(0, 2)
    np.testing.assert_array_equal(alone.draw(0, 3).test.data.y, among.draw(0, 3).test.data.y)
    other = grid(errors=["t"], tau1=[0.2])[0]
    draws = [alone.draw(0, 3), alone.draw(1, 3), alone.draw(0, 4), other.draw(0, 3)]
    assert len({draw.train.x_true[0] for draw in draws}) == 4


def test_first_points_train_and_the_rest_test():
    def counting(rng, n):
        x = np.arange(float(n))
        return Sample(cpme.Data(x, 2 * x), y_true=3 * x)

    train, test = Scenario({}, counting, n_train=3, n_test=2).draw(0, 0)
    assert train.data.y.tolist() == [0, 2, 4]
    assert (test.data.x.tolist(), test.y_true.tolist(), test.x_true) == ([3, 4], [9, 12], None)


def test_grid_varies_fields_keywords_and_sizes():
    scenarios = grid(Simulator(tau1=0.1), x_bounds=[[0, 1], [2, 3]], n_train=[10, 20])
    assert scenarios[-1].labels == {"x_bounds": "[2.0, 3.0]", "n_train": 20}
    assert [(s.generator.x_bounds[0], s.generator.tau1, s.n_train) for s in scenarios] == [
        (bound, 0.1, n) for bound in (0, 2) for n in (10, 20)
    ]
    exact, noisy = (s.draw(0, 0).train.data for s in grid(line, noise=np.array([0, 1])))
    assert np.all(exact.y == exact.x) and np.all(noisy.y != noisy.x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: grid(tau=[0]), "Unknown setting 'tau'"),
        (lambda: grid(errors="t"), "axis errors must be a list"),
        (lambda: grid(tau1=[]), "axis tau1 must be a list"),
        (lambda: grid(line, sigma=[1]), "cannot take"),
        (lambda: grid(n_train=0), "n_train"),
        (lambda: Scenario({}, lambda rng, n: rng.random(n)).draw(0, 0), "must return a Sample"),
        (lambda: Scenario({}, lambda rng, n: line(rng, 3)).draw(0, 0), "the 119 points"),
        (lambda: Scenario({}, lambda rng, n: cpme.Data(rng.random(n))).draw(0, 0), "with its y"),
    ],
)
def test_bad_scenarios_are_named(make, message):
    with pytest.raises(cpme.InputError, match=message):
        make()
