"""Studies of the models that learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cpme
from cpme.studies import PValues, Scenario, Sets, Study, load, read_study, run
from tests.conformal.test_laws import TwoPeaks, line, two_peaks


def peaks(rng, n):
    return two_peaks(n, rng.integers(1000), group=np.arange(n) % 2)


def lines(rng, n):
    return line(n, rng.integers(1000))


def test_p_values_and_shortest_sets_are_those_of_the_library(tmp_path):
    scenario, model, how = Scenario({}, peaks, 100, 6), cpme.Mixture(2), {"tails": "shortest"}
    measures = [PValues("p", model, **how), Sets("s", model, confidence=0.7, **how)]
    measures += [Sets(name, model, predictor=name) for name in ("least_squares", "plug_in")]
    run(Study([scenario], measures, replicates=2), tmp_path)
    results = load(tmp_path)
    train, new = (sample.data for sample in scenario.draw(0, 1))
    sets, found = results.sets.query("measure == 's'"), results.p_values
    assert_allclose(sets["length"][6:], cpme.predict(model, train, new, 0.7, **how).length)
    assert_array_equal(sets["covers"], found["p"] > 0.3)
    by_group = cpme.p_values(model, train, new, new.y[:, None], by_region=True, **how)
    assert_allclose(found["p_by_region"][6:], by_group[:, 0])
    quality = results.set_quality().set_index("measure")
    assert quality["median_length"]["s"] == sets["length"].median() < quality["median_width"]["s"]
    assert (quality["n"] == 12).all()


def test_p_values_of_a_split_are_ranked_within_its_regions(tmp_path):
    scenario, model = Scenario({}, lines, 60, 5), cpme.Model(cpme.Spline([5]))
    run(Study([scenario], [PValues("p", model, method="split")], replicates=1), tmp_path)
    found, (train, new) = load(tmp_path).p_values, (s.data for s in scenario.draw(0, 0))
    assert_array_equal(found["region"], 1 + (new.x > 5))
    for column, by_region in (("p", False), ("p_by_region", True)):
        p = cpme.p_values(model, train, new, new.y[:, None], method="split", by_region=by_region)
        assert_allclose(found[column], p[:, 0])


def test_a_failed_fit_behind_p_values_is_reported(tmp_path):
    measure = PValues("p", TwoPeaks(status="failed"))
    run(Study([Scenario({}, peaks, 30, 2)], [measure], replicates=2), tmp_path)
    with pytest.warns(cpme.CpmeWarning, match="a warning on 2 of 2 replicates.*failed"):
        load(tmp_path)


FILE = """
replicates = 1
n_train = 60
[generator]
function = "tests.studies.test_models:lines"
[model]
knots = [5]
[[sets]]
[[sets]]
kind = "auto"
[[sets]]
kind = "mixture"
components = 1
method = "cv+"
[[p_values]]
kind = "learner"
estimator = {class = "sklearn.linear_model:Ridge", alpha = 0.25}
"""


@pytest.mark.exhaustive
def test_a_file_names_each_kind_and_a_changed_estimator_is_another_study(tmp_path):
    pytest.importorskip("sklearn")
    path = tmp_path / "s.toml"
    path.write_text(FILE)
    study = read_study(path)
    learner, *others = (measure.model for measure in study.measures)
    assert others == [cpme.Model(cpme.Spline([5])), cpme.Auto(), cpme.Mixture(1)]
    assert learner.estimator.alpha == 0.25
    run(study, tmp_path / "out")
    assert run(read_study(path), tmp_path / "out").computed == 0
    assert list(load(tmp_path / "out").set_quality()["measure"]) == ["pooled", "auto", "mixture"]
    path.write_text(FILE.replace("0.25", "4.0"))
    with pytest.raises(cpme.InputError, match=r"estimator\.alpha was 0\.25 and is now 4"):
        run(read_study(path), tmp_path / "out")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('kind = "auto"\nknots = [3]', '"auto" takes no knots'),
        ("components = 3", '"model" takes no components'),
        ('kind = "learner"', 'estimator as "module:name"'),
        ('kind = "forest"', "mixture"),
    ],
)
def test_keys_of_another_kind_are_refused(tmp_path, keys, words):
    (tmp_path / "s.toml").write_text(f"[[sets]]\n{keys}")
    with pytest.raises(cpme.InputError, match=words):
        read_study(tmp_path / "s.toml")
