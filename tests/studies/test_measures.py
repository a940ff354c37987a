import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import cpme
from cpme.baselines import ignore_errors
from cpme.studies import (
    PValues,
    Sample,
    Scenario,
    Sets,
    Simulator,
    Study,
    gaussian_plug_in,
    load,
    run,
)
from tests.studies.generators import unit_band, whole_line


def results_of(study, folder):
    run(study, folder)
    return load(folder)


@pytest.mark.exhaustive
def test_stored_values_are_those_of_direct_calls(model, tmp_path):
    measures = [
        PValues("pooled", model),
        Sets("pooled", model),
        Sets("blind", model, predictor="least_squares"),
        Sets("plug-in", model, predictor="plug_in"),
    ]
    results = results_of(Study([Scenario()], measures, replicates=2, seed=3), tmp_path)
    train, test = Scenario().draw(3, 1)
    arguments, y = (model, train.data, test.data), test.data.y
    rows = results.p_values.query("replicate == 1")
    np.testing.assert_allclose(rows["p"], cpme.p_values(*arguments, y[:, None])[:, 0])
    assert rows["region"].tolist() == (np.searchsorted([10, 25], test.data.x) + 1).tolist()
    sets = cpme.predict(*arguments, 0.9, backend="jax")  # as a study does
    blind = ignore_errors(*arguments, 0.9)
    for name, (lower, upper) in {
        "pooled": (sets.lower, sets.upper),
        "blind": (blind.lower, blind.upper),
        "plug-in": gaussian_plug_in(*arguments, 0.9),
    }.items():
        rows = results.sets.query(f"replicate == 1 and measure == '{name}'")
        np.testing.assert_allclose(rows[["lower", "upper"]].T, [lower, upper])
        miss = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
        np.testing.assert_allclose(rows["interval_score"], upper - lower + 20 * miss)
        assert rows["covers"].tolist() == (miss == 0).tolist()
        truth = (lower <= test.y_true) & (test.y_true <= upper)
        assert rows["covers_true"].tolist() == truth.tolist()


def test_plug_in_recovers_a_planted_interval():
    rng, n = np.random.default_rng(0), 20_000
    x, bars = rng.uniform(0, 10, n), rng.uniform(0, 2, n)
    train = cpme.Data(x, 1 + 3 * x + np.hypot(1.5, bars) * rng.standard_normal(n), y_err=bars)
    model, z = cpme.Model(cpme.Spline()), stats.norm.ppf(0.95)
    lower, upper = gaussian_plug_in(model, train, cpme.Data([5, 5], y_err=[0.1, 2]), 0.9)
    np.testing.assert_allclose((lower + upper) / 2, 16, atol=0.06)
    np.testing.assert_allclose((upper - lower) / 2, z * np.hypot(1.5, [0.1, 2]), rtol=0.04)
    lower, upper = gaussian_plug_in(model, train, cpme.Data([5]), 0.9)
    np.testing.assert_allclose((upper - lower) / 2, z * np.sqrt(1.5**2 + 4 / 3), rtol=0.04)


def test_plug_in_propagates_correlated_x_errors():
    rng, n = np.random.default_rng(0), 20_000
    x = rng.uniform(0, 100, n)
    q, w = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n).T
    train = cpme.Data(x + 0.3 * q, 3 * x + w + rng.normal(0, 2, n), 0.3, 1, corr=0.5)
    lower, upper = gaussian_plug_in(
        cpme.Model(), train, cpme.Data([50], None, 2, 3, corr=-0.5), 0.9
    )
    variance = 2**2 + 3**2 + 6**2 + 2 * 0.5 * 3 * 6
    np.testing.assert_allclose((upper - lower) / 2, stats.norm.ppf(0.95) * variance**0.5, rtol=0.01)


@pytest.mark.parametrize("side", ["below", "above"])
def test_plug_in_sees_through_limits(side):
    rng, n = np.random.default_rng(0), 20_000
    x = rng.uniform(0, 10, n)
    sample = Sample(cpme.Data(x, x + rng.normal(0, 2, n))).censored(**{side: rng.uniform(3, 7, n)})
    lower, upper = gaussian_plug_in(cpme.Model(), sample.data, cpme.Data([2, 8]), 0.9)
    np.testing.assert_allclose((lower + upper) / 2, [2, 8], atol=0.15)
    np.testing.assert_allclose((upper - lower) / 2, 2 * stats.norm.ppf(0.95), rtol=0.03)


def test_plug_in_follows_the_policy_for_missing_bars():
    rng, n = np.random.default_rng(0), 20_000
    x, kind = rng.uniform(0, 100, n), rng.integers(2, size=n)
    y = 5 * x + 7 * kind + rng.normal(size=n)
    seen = np.c_[x + rng.normal(0, 0.5, n), kind]
    bars = np.c_[np.where(np.arange(n) % 3, 0.5, np.nan), np.zeros(n)]
    model = cpme.Model([cpme.Spline(), cpme.Categorical()])
    for new_bars in (None, [[np.nan, 0], [0.5, 0]]):
        new = cpme.Data([[50, 0], [50, 1]], x_err=new_bars)
        lower, upper = gaussian_plug_in(model, cpme.Data(seen, y, bars), new, 0.9)
        np.testing.assert_allclose((lower + upper) / 2, [250, 257], atol=0.1)
        expected = stats.norm.ppf(0.95) * np.hypot(1, 5 * 0.5)
        np.testing.assert_allclose((upper - lower) / 2, expected, rtol=0.02)


def sometimes_short_of_the_knot(rng, n):
    return Simulator(x_range=(0, 5) if rng.random() < 0.5 else (0, 40))(rng, n)


def test_a_replicate_that_cannot_be_fitted_is_kept_counted_and_left_out(model, tmp_path):
    scenario = Scenario({}, sometimes_short_of_the_knot)
    short = [scenario.draw(0, index).train.x_true.max() < 5 for index in range(8)]
    assert 0 < sum(short) < 8
    with pytest.warns(
        cpme.CpmeWarning, match=f"leaves out.* {sum(short)} of 8 replicates.*[Kk]not"
    ):
        results = results_of(Study([scenario], [Sets("s", model)], replicates=8), tmp_path / "a")
    assert results.sets.query("point == 0")["refused"].tolist() == short
    assert results.set_quality()["n"].tolist() == [19 * (8 - sum(short))]
    with pytest.warns(cpme.CpmeWarning, match=f"failed behind {19 * sum(short)} of 152 p-values"):
        results_of(Study([scenario], [PValues("p", model)], replicates=8), tmp_path / "b")


def test_settings_that_no_replicate_can_meet_are_an_error(cheap_study, tmp_path):
    measure = replace(cheap_study.measures[0], predictor=lambda *_: (0, 1))
    with pytest.raises(cpme.InputError, match=r"'band' cannot run.*noise=1.*\(lower, upper\)"):
        run(replace(cheap_study, measures=[measure]), tmp_path)
    assert not list((tmp_path / "chunks").iterdir())


def test_warnings_are_stored_and_a_predictor_cannot_see_y(cheap_study, tmp_path):
    def warning(model, train, new, confidence):
        assert new.y is None and new.y_err is not None
        warnings.warn("Shaky fit.", cpme.CpmeWarning, stacklevel=1)
        return unit_band(model, train, new, confidence)

    run(
        replace(cheap_study, measures=[replace(cheap_study.measures[0], predictor=warning)]),
        tmp_path,
    )
    with pytest.warns(cpme.CpmeWarning, match="10 of 10 replicates. The first: Shaky fit."):
        load(tmp_path)


def test_unbounded_sets_stay_unbounded(cheap_study, tmp_path):
    study = replace(cheap_study, measures=[replace(cheap_study.measures[0], predictor=whole_line)])
    row = results_of(study, tmp_path).set_quality().iloc[0]
    assert row[["unbounded", "coverage"]].tolist() == [1, 1]
    assert row[["median_width", "interval_score"]].tolist() == [np.inf, np.inf]
    assert np.isnan(row["coverage_true"])  # the generator gives no true y


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: PValues(m, "pooled"), "first argument is its name"),
        (lambda m: PValues("a", m, by_region=True), "records both"),
        (lambda m: Sets("a", m, confidence=90), "for 90%, give 0.9"),
        (lambda m: Sets("a", m, predictor="plug_in", by_region=True), "conformal predictor"),
        (lambda m: Study([Scenario()], []), "measures must be a list"),
        (lambda m: Study([Scenario()], [PValues("a", m)] * 2), "Two measures"),
        (lambda m: Study([Scenario()] * 2, [PValues("a", m)]), "Two scenarios"),
        (lambda m: Study([Scenario(), Scenario({"k": 1})], [PValues("a", m)]), "same label names"),
        (lambda m: Study([Scenario({"n": 1})], [PValues("a", m)]), "'n' is a column"),
        (lambda m: Study([Scenario()], [PValues("a", m)], paired=True), "set n_test to 4"),
        (lambda m: Study([Scenario()], [PValues("a", m)], seed=-1), "seed"),
    ],
)
def test_bad_studies_are_named(model, make, message):
    with pytest.raises(cpme.InputError, match=message):
        make(model)
