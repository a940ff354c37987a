import pytest

from cpme.cli.training import load_training
from experiments.scaling_relations import RELATIONS, cross_validate, describe

pytestmark = pytest.mark.filterwarnings("ignore:left out:cpme.CpmeWarning")


def test_the_rows_of_each_table(data_dir):
    sizes = [len(load_training(data_dir / one.file, one.flags).data) for one in RELATIONS]
    assert sizes == [222, 123, 352, 55, 8803]


@pytest.mark.exhaustive
def test_error_bars_wider_than_the_data_do_little_harm(data_dir):
    report = cross_validate(RELATIONS[0], data_dir, repeats=1, seed=0)
    assert report.table["status"][0] == "ok"
    assert report.score_ratio <= 1.03
    assert describe("M-sigma", report).startswith(f"| M-sigma | 222 | {report.coverage:.3f} |")
