"""Simulated tables with several rows for each object."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cpme
from cpme.baselines import ignore_errors
from cpme.data._objects import one_row_each
from cpme.studies import PValues, Scenario, Sets, Simulator, Study, load, read_study, run

LINE = {"beta": (3, 2), "knots": (), "x_power": 0, "y_power": 0, "tau0": np.log(9)}
UNEQUAL = Simulator(**LINE, x_bounds=(0.04, 0.04), y_bounds=(4, 4), rows_per_object=(2, 5))


def test_rows_share_the_truth_of_their_object_and_not_its_errors():
    data, x, y = UNEQUAL(0, 4000)
    _, first, sizes = np.unique(data.object_id, return_index=True, return_counts=True)
    assert_allclose(np.bincount(sizes), [0, 0, 1000, 1000, 1000, 1000], rtol=0.1)
    assert_array_equal([x, y], [np.repeat(each[first], sizes) for each in (x, y)])
    assert np.std((y - 3 - 2 * x)[first]) == pytest.approx(3, rel=0.05)
    for observed, bar in ((data.x, 0.2), (data.y, 2)):
        differences = observed[first] - observed[first + 1]
        assert np.std(differences) == pytest.approx(bar * 2**0.5, rel=0.05)


def test_each_row_has_its_own_limit():
    sample = Simulator(rows_per_object=3, upper_limits=0.3)(0, 4000)
    assert len(sample.data) == 12_000
    assert sample.behind_limit.mean() == pytest.approx(0.3, abs=0.03)
    assert set(sample.behind_limit.reshape(-1, 3).sum(axis=1)) == {0, 1, 2, 3}


def test_a_replicate_trains_on_whole_objects_and_tests_a_random_row_of_the_others():
    def counted(rng, n):
        return cpme.Data(np.tile(np.arange(n), 3), np.repeat([4, 5, 6], n), object_id=[*"abcd"] * 3)

    draws = [Scenario({}, counted, n_train=2, n_test=2).draw(0, k) for k in range(150)]
    assert list(draws[0].train.data.object_id) == [*"ababab"]
    assert all(list(draw.test.data.object_id) == ["c", "d"] for draw in draws)
    tested = np.concatenate([draw.test.data.y for draw in draws]).astype(int)
    assert_allclose(np.bincount(tested)[4:], 100, atol=25)  # three standard deviations
    with pytest.raises(cpme.InputError, match="the 5 objects asked for"):
        Scenario({}, lambda rng, n: counted(rng, 4), n_train=2, n_test=3).draw(0, 0)


@pytest.mark.parametrize("rows", [0, 2.5, [3], [4, 2], [0, 2], "many"])
def test_bad_numbers_of_rows_are_refused(rows):
    with pytest.raises(cpme.InputError, match="rows_per_object"):
        Simulator(rows_per_object=rows)


def test_a_file_can_vary_the_number_of_rows(tmp_path):
    (tmp_path / "s.toml").write_text("[grid]\nrows_per_object = [20, [1, 9]]\n[[sets]]\n")
    names = [scenario.name for scenario in read_study(tmp_path / "s.toml").scenarios]
    assert names == ["rows_per_object=20", "rows_per_object=[1, 9]"]


def test_the_baseline_ranks_objects_too():
    train, new = UNEQUAL(0, 20).data, UNEQUAL(1, 2).data
    found, single = (
        ignore_errors(cpme.Model(), data, new, 0.8)
        for data in (train, one_row_each(train, 0).replace(object_id=None))
    )
    assert_allclose(found.upper, single.upper)


@pytest.mark.exhaustive
def test_p_values_and_sets_of_a_study_both_rank_the_objects(tmp_path):
    measures = [PValues("p", cpme.Model()), Sets("sets", cpme.Model(), confidence=0.7)]
    run(Study([Scenario({}, UNEQUAL, n_train=11, n_test=8)], measures, replicates=6), tmp_path)
    results = load(tmp_path)
    p = results.p_values["p"].to_numpy()
    assert_allclose(12 * p, np.round(12 * p))
    assert_array_equal(results.sets["covers"], p > 0.3)
