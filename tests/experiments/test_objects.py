import pytest

from experiments import five_tables, objects


@pytest.mark.exhaustive
def test_new_objects_get_finite_sets_that_cover_as_often_as_the_ranks_allow():
    found = objects.measure(30, (1, 19), tables=200, seed=1)
    assert found["unbounded"] == 0
    assert found["coverage"] == pytest.approx(found["exact"], abs=3 * found["its error"])
    assert found["without object_id"] < 0.89


@pytest.mark.parametrize("read", [five_tables.pantheon, five_tables.rr_lyrae])
def test_every_row_of_a_real_table_names_its_object(data_dir, read):
    every, single = read(data_dir, every_row=True), read(data_dir)
    assert len(every) > len(set(every.object_id)) >= len(single)
