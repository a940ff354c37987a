"""Censored draws, and studies that judge the values behind the limits."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import cpme
from cpme.studies import Sample, Scenario, Sets, Simulator, Study, load, run
from tests.studies.generators import line, unit_band


@pytest.mark.parametrize("shares", [(0.3, 0), (0, 0.2), (0.4, 0.25)])
def test_the_simulator_censors_the_shares_asked_for(shares):
    simulator, n = Simulator(errors="t", upper_limits=shares[0], lower_limits=shares[1]), 50_000
    sample, plain = simulator(1, n), Simulator(errors="t")(1, n)
    data, hidden = sample.data, sample.y_hidden
    # Four standard errors, of this sample and of the one that set the thresholds.
    np.testing.assert_allclose([(data.limit == k).mean() for k in (1, -1)], shares, atol=0.017)
    np.testing.assert_array_equal(np.sign(data.y - hidden), data.limit)
    np.testing.assert_array_equal(sample.uncensored.y, plain.data.y)
    np.testing.assert_array_equal(sample.y_true, plain.y_true)
    assert sample.uncensored.limit is None and plain.data.limit is None


def test_a_threshold_does_not_depend_on_its_own_point():
    sample = Simulator(upper_limits=0.9999)(1, 10_000)  # so that nearly every threshold shows
    assert abs(np.corrcoef(sample.data.y, sample.y_hidden)[0, 1]) < 4 / np.sqrt(10_000)


def test_a_sample_is_still_three_things_and_keeps_its_hidden_values():
    sample = Sample(cpme.Data([1, 2, 3], [1.0, 5.0, 9.0])).censored(below=[2, 6, 0])
    data, x_true, y_true = sample
    assert (data.y.tolist(), x_true, y_true) == ([2, 6, 9], None, None)
    for copy in (pickle.loads(pickle.dumps(sample)), sample._replace(x_true=data.x)):
        assert copy.take(slice(1, None)).uncensored.y.tolist() == [5, 9]


def faint_unseen(rng, n):
    return Sample(line(rng, n)).censored(below=-0.5)


def test_a_study_trains_on_limits_and_judges_what_they_hide(model, tmp_path):
    def band(model, train, new, confidence):
        assert train.y.min() >= -0.5 and train.limit.any() and new.limit is None
        return unit_band(model, train, new, confidence)

    scenarios = [Scenario({"kind": "censored"}, faint_unseen, n_test=200)]
    study = Study(scenarios, [Sets("band", model, predictor=band)], replicates=1)
    run(study, tmp_path)
    test = scenarios[0].draw(0, 0).test
    hidden, covers = test.y_hidden < -0.5, np.abs(test.y_hidden - test.data.x) <= 1
    assert (covers != (np.abs(test.data.y - test.data.x) <= 1)).any()
    assert load(tmp_path).sets["covers"].tolist() == covers.tolist()
    row = load(tmp_path).set_quality().iloc[0]
    assert row["share_behind_limits"] == hidden.mean()
    assert row["coverage_detections"] == covers[~hidden].mean()
    assert row["coverage_behind_limits"] == covers[hidden].mean()


def test_a_scenario_without_limits_stands_beside_one_with(cheap_study, tmp_path):
    scenarios = [Scenario({"k": 0}, line), Scenario({"k": 1}, faint_unseen)]
    run(replace(cheap_study, scenarios=scenarios), tmp_path)
    plain, censored = load(tmp_path).set_quality().to_dict("records")
    assert plain["share_behind_limits"] == 0 < censored["share_behind_limits"]
    assert plain["coverage_detections"] == plain["coverage"]


def test_limits_with_nothing_behind_them_cannot_be_judged(cheap_study, tmp_path):
    scenario = Scenario({}, lambda rng, n: faint_unseen(rng, n).data, n_test=5)
    with pytest.raises(cpme.InputError, match="must give them"):
        run(replace(cheap_study, scenarios=[scenario]), tmp_path)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Simulator(upper_limits=20), "0.2 for 20%"),
        (lambda: Simulator(upper_limits=0.6, lower_limits=0.4), "leave some detections"),
        (lambda: Simulator(lower_limits=-0.1), "shares of the points"),
        (lambda: Simulator()(0, 5).censored(below=[1, 2]), "or 5 numbers"),
        (lambda: Simulator()(0, 5).censored(below=2, above=1), "must not exceed"),
        (lambda: Simulator()(0, 5).censored(1e9).censored(0), "measured y in every row"),
    ],
)
def test_bad_censoring_is_refused(make, message):
    with pytest.raises(cpme.InputError, match=message):
        make()
