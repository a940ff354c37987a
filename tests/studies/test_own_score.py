"""A user's own score in a study, of whose identity it is part."""

import json
from dataclasses import replace

import numpy as np
import pytest

import cpme
from cpme.studies import PValues, Sets, identity, load, read_study, run
from tests.studies.scores import Weighted


def with_score(study, score):
    return replace(study, measures=[replace(study.measures[0], model=cpme.Model(score=score))])


def test_a_study_file_measures_what_direct_calls_give(tmp_path):
    (tmp_path / "s.toml").write_text(
        """
        replicates = 1
        n_train = 30
        n_test = 4
        model.score = {class = "tests.studies.scores:Weighted", power = 0.5}
        p_values = [{tails = "upper"}]
        sets = [{method = "split", seed = 3, confidence = 0.8}]
        """
    )
    study = read_study(tmp_path / "s.toml")
    run(study, tmp_path)
    results, (train, test) = load(tmp_path), study.scenarios[0].draw(0, 0)
    arguments = cpme.Model(score=Weighted(0.5)), train.data, test.data
    sets = cpme.predict(*arguments, 0.8, method="split", seed=3)
    np.testing.assert_allclose(results.sets[["lower", "upper"]].T, [sets.lower, sets.upper])
    p = cpme.p_values(*arguments, test.data.y[:, None], tails="upper")
    np.testing.assert_allclose(results.p_values["p"], p[:, 0])
    assert set(results.sets["measure"]) == {"Weighted"}
    assert run(read_study(tmp_path / "s.toml"), tmp_path).computed == 0


def edited(body):
    """A class of the same name, typed at a prompt."""
    namespace = {"cpme": cpme, "Weighted": Weighted, "__name__": "prompt"}
    exec(f"class Mine(Weighted):\n    {body}", namespace)
    return namespace["Mine"]()


def in_a_file(factor):
    class Mine(Weighted):
        def spread(self, solution, rows):
            return factor + rows.points.w

    return Mine()


@pytest.mark.parametrize(
    ("make", "one", "other", "message"),
    [
        (Weighted, 1, 2, "_power was 1 and is now 2"),
        (in_a_file, 1, 2, "factor was 1 and is now 2"),
        (edited, "tolerance = 0.1", "tolerance = 0.2", "tolerance was 0.1 and is now 0.2"),
        (edited, "def spread(*_): return 1", "def spread(*_): return 2", "spread"),
    ],
)
def test_another_score_is_another_study(cheap_study, tmp_path, make, one, other, message):
    run(with_score(cheap_study, make(one)), tmp_path)
    assert run(with_score(cheap_study, make(one)), tmp_path).computed == 0
    with pytest.raises(cpme.InputError, match=f"another configuration.*{message}"):
        run(with_score(cheap_study, make(other)), tmp_path)


def test_the_source_of_a_score_and_of_its_own_parents_is_recorded(cheap_study):
    config = json.dumps(identity.configuration(with_score(cheap_study, in_a_file(1))))
    assert '"Weighted.fit", "source"' in config and "Score.fit" not in config


def test_a_method_that_the_score_lacks_is_refused_at_once():
    for measure in (PValues, Sets):
        with pytest.raises(cpme.InputError, match="Weighted score does not define"):
            measure("mine", cpme.Model(score=Weighted()), method="leverage")
