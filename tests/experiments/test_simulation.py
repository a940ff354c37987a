import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from experiments import simulation, simulation_figures, simulation_processes

SMALL = ["--replicates", "2", "--set-replicates", "2", "--paper-set-replicates", "0"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A small run in two shards. Its figures are kept in memory, since rendering is slow."""
    out, figures = tmp_path_factory.mktemp("simulation"), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simulation_figures, "save", lambda f, path: figures.update({path.name: f}))
        assert simulation.main(["--out", str(out), *SMALL, "--shard", "1/2"]) == 0
        assert not figures and not list(out.glob("*.csv"))
        assert simulation.main(["--out", str(out), *SMALL, "--shard", "2/2"]) == 0
    return out, figures


@pytest.mark.exhaustive
def test_coverage_table(finished):
    table = pd.read_csv(finished[0] / "coverage.csv")
    keys = ["score", "errors", "tau1", "by_region", "region", "nominal"]
    assert list(table) == [*keys, "coverage", "n"]
    assert list(table[keys].itertuples(index=False, name=None)) == list(
        itertools.product(
            ["paper", "pooled"],
            ["gaussian", "t", "gennorm"],
            [0, 0.2],
            [False, True],
            ["all", "1", "2", "3"],
            [k / 20 for k in range(1, 20)],
        )
    )
    n = table["n"].to_numpy().reshape(-1, 4, 19)
    hits = (table["coverage"].fillna(0) * table["n"]).to_numpy().reshape(-1, 4, 19)
    assert np.all(n[:, 0] == 2) and np.all(n[:, 1:].sum(axis=1) == 2)
    np.testing.assert_allclose(hits[:, 1:].sum(axis=1), hits[:, 0])


@pytest.mark.exhaustive
def test_set_table(finished):
    sets = pd.read_csv(finished[0] / "sets.csv").set_index(["method", "errors", "tau1"])
    assert len(sets) == 3 * 6 and (sets["n"] == 2 * 19).all()
    scores = sets["interval_score"]
    np.testing.assert_allclose(
        sets["score_ratio"]["pooled"], scores["pooled"] / scores["least squares"]
    )


@pytest.mark.exhaustive
def test_figures(finished, tmp_path):
    figures = finished[1]
    regions = {f"coverage_region{k}_{pool}_scores" for k in "123" for pool in ("all", "own")}
    others = {"true_relation", "observed_data", "coverage_all_regions", "coverage_by_error_bar"}
    assert set(figures) == {f"{name}.png" for name in (*regions, *others, "sets", "region_gaps")}
    assert all(figure.axes[-1].get_xlabel() and figure.legends for figure in figures.values())
    table = pd.read_csv(finished[0] / "coverage.csv")
    cells = table.query("errors == 't' and tau1 == 0.2 and by_region and region == '2'")
    lines = figures["coverage_region2_own_scores.png"].axes[4].lines
    drawn = {line.get_label(): line.get_ydata() for line in lines}
    for score, rows in cells.groupby("score"):
        np.testing.assert_array_equal(drawn[f"{score} score"], rows["coverage"])
    simulation_figures.save(figures["sets.png"], tmp_path / "sets.png")
    assert imread(tmp_path / "sets.png").std() > 0


@pytest.mark.exhaustive
def test_another_configuration_is_refused(finished, capsys):
    assert simulation.main(["--out", str(finished[0]), *SMALL, "--y-power", "1"]) == 2
    assert "y_power was 2.0 and is now 1.0" in capsys.readouterr().err


def test_the_binomial_test_notices_a_shortfall():
    cells = {"by_region": False, "region": "all", "nominal": 0.5, "n": 10, "coverage": [0.5, 0]}
    tests = simulation.binomial_tests(pd.DataFrame(cells))
    np.testing.assert_allclose(tests["p_corrected"], [1, 2 * 2 * 0.5**10])


def test_region_gaps_count_a_replicate_as_one_unit():
    points = {"measure": "m", "errors": "t", "tau1": 0, "region": 1, "p_by_region": 1.0}
    points |= {"replicate": [0, 0, 1, 1], "p": [0.9, 0.9, 0.1, 0.1]}
    gaps = simulation.region_gaps(pd.DataFrame(points)).query("nominal == 0.75")
    np.testing.assert_allclose(gaps[["gap", "se"]], [[-0.25, 0.5 / np.sqrt(2)], [0.25, 0]])


@pytest.mark.exhaustive
def test_two_processes_give_the_same_tables(finished, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(simulation_processes, "FEWEST_REPLICATES", 1)
    monkeypatch.setattr(simulation_figures, "save", lambda figure, path: None)
    assert simulation.main(["--out", str(tmp_path), *SMALL]) == 0
    assert "Computed 30 chunks in two processes" in capsys.readouterr().err
    for name in ("coverage.csv", "sets.csv"):
        assert (tmp_path / name).read_text() == (finished[0] / name).read_text()
