"""What release 0.1.0 stored opens whole, and predicts as it did."""

import json
import pickle
import shutil
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import cpme
from cpme.exoplanets import load_catalog, predict_masses
from cpme.studies import grid, load, run
from tests.released import cases

RELEASED = Path(__file__).parent / "v0_1_0"
ESTIMATORS = json.loads((RELEASED / "estimators.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")  # scikit-learn's


def unpickled(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


def assert_same_ends(now, then, share=0.01):
    """Ends are (n, 2, ...). The pooled fit of 0.1.0 stopped early: they may move a little."""
    now, then = np.asarray(now), np.asarray(then)
    finite = np.isfinite(then)
    np.testing.assert_array_equal(now[~finite], then[~finite])
    width = np.broadcast_to(np.diff(then, axis=1), then.shape)
    assert (np.abs(now[finite] - then[finite]) <= share * width[finite]).all(), (now, then)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_pickled_estimator_opens_whole(name):
    estimator, (fresh, covariates) = unpickled(name), cases.estimators()[name]
    assert estimator.get_params() == clone(estimator).get_params() == fresh.get_params()
    assert repr(estimator) == repr(fresh)
    assert len(estimator.train_[:5]) == 5 and "Model" in repr(estimator.model_)
    np.testing.assert_array_equal(estimator.coef_, ESTIMATORS[name]["coef"])
    again = pickle.loads(pickle.dumps(estimator))
    mean = again.predict(cases.new_points(name, covariates)["X"])
    np.testing.assert_allclose(mean, ESTIMATORS[name]["mean"], rtol=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in {"pooled", "paper"} else pytest.mark.exhaustive)
        for name in ESTIMATORS
    ],
)
def test_a_pickled_estimator_gives_the_same_intervals(name):
    _, ends = unpickled(name).predict_interval(
        **cases.new_points(name, cases.estimators()[name][1])
    )
    assert_same_ends(ends, ESTIMATORS[name]["ends"], 0.001 if name == "paper" else 0.01)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    shutil.copytree(RELEASED / "cache", tmp_path / "cache")
    monkeypatch.setenv("CPME_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("CPME_TAP_URL", "no address, so that nothing can be downloaded")
    return tmp_path / "cache" / "catalog" / "ps.csv"


def test_the_catalogue_cache_opens_whole(cache):
    before, stored = cache.read_bytes(), pd.read_csv(cache, skiprows=5)
    for catalog in (load_catalog(), load_catalog(cache)):
        assert list(catalog.names) == list(stored["pl_name"])
        np.testing.assert_allclose(catalog.mass, stored["pl_bmasse"])
        np.testing.assert_allclose(catalog.radius, stored["pl_rade"])
    assert cache.read_bytes() == before


def test_the_catalogue_cache_gives_the_same_masses(cache):
    now = predict_masses(radius=[2.1, 11.0], radius_err=[0.1, 0.4]).to_frame()
    then, ends = pd.read_csv(RELEASED / "masses.csv"), ["mass_lower", "mass_upper"]
    assert set(then.columns) <= set(now.columns)
    assert_same_ends(np.log10(now[ends]), np.log10(then[ends]))


def continued():
    """A later release says that it is adding to the results of 0.1.0."""
    later = cpme.__version__ != "0.1.0"
    return pytest.warns(cpme.CpmeWarning, match="started by cpme 0.1.0") if later else nullcontext()


def assert_same_tables(folder, name):
    results = load(folder)
    for file in (RELEASED / name).glob("*.csv"):
        now = results.coverage() if file.stem == "coverage" else results.set_quality()
        then = pd.read_csv(file)
        pd.testing.assert_frame_equal(now[then.columns], then, check_dtype=False)


@pytest.mark.parametrize("name", ["fitted", "own"])
def test_a_study_opens_whole_and_is_still_the_same_study(name, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    assert_same_tables(folder, name)
    assert run(cases.studies()[name], folder).computed == 0
    assert_same_tables(folder, name)


@pytest.mark.parametrize(("name", "lost"), [("fitted", "m03-*"), ("own", "*-r000002.npz")])
def test_an_unfinished_study_resumes(name, lost, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    for chunk in (folder / "chunks").glob(lost):
        chunk.unlink()
    with continued():
        assert run(cases.studies()[name], folder).computed == 2
    assert_same_tables(folder, name)


def test_a_study_is_extended_with_its_chunks_untouched(tmp_path):
    folder, study = shutil.copytree(RELEASED / "own", tmp_path / "own"), cases.studies()["own"]
    scenarios = grid(cases.line, n_train=5, n_test=6, noise=[0.5, 1, 2])
    larger = replace(study, scenarios=scenarios, replicates=6)
    with continued():
        assert run(larger, folder).computed == 3 + 1 + 1
    run(larger, tmp_path / "fresh")
    pd.testing.assert_frame_equal(load(folder).sets, load(tmp_path / "fresh").sets)
    assert json.loads((folder / "study.json").read_text())["format_version"] == 2
    for chunk in (RELEASED / "own" / "chunks").iterdir():
        assert (folder / "chunks" / chunk.name).read_bytes() == chunk.read_bytes()
