"""What earlier releases stored opens whole, and predicts as it did."""

import json
import pickle
import shutil
import warnings
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import cpme
from cpme.exoplanets import load_catalog, predict_masses
from cpme.studies import grid, load, run
from tests.released import cases
from tests.released.cases import RELEASES

ESTIMATORS = {
    (release, name): stored
    for release, folder in RELEASES.items()
    for name, stored in json.loads((folder / "estimators.json").read_text()).items()
}
STUDIES = [
    (release, file.parent.name)
    for release, folder in RELEASES.items()
    for file in sorted(folder.glob("*/study.json"))
]
# How far an end may move, as a share of the width. The pooled fit of 0.1.0 stopped early.
MOVE = {"v0_1_0": 0.01, "v0_2_0": 0.001}

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")  # scikit-learn's


def unpickled(release, name):
    return pickle.loads((RELEASES[release] / f"{name}.pickle").read_bytes())


def assert_same_ends(now, then, share):
    """Ends are (n, 2, ...)."""
    now, then = np.asarray(now), np.asarray(then)
    finite = np.isfinite(then)
    np.testing.assert_array_equal(now[~finite], then[~finite])
    width = np.broadcast_to(np.diff(then, axis=1), then.shape)
    assert (np.abs(now[finite] - then[finite]) <= share * width[finite]).all(), (now, then)


@pytest.mark.parametrize(("release", "name"), ESTIMATORS)
def test_a_pickled_estimator_opens_whole(release, name):
    estimator, (fresh, covariates) = unpickled(release, name), cases.estimators()[name]
    assert estimator.get_params() == clone(estimator).get_params() == fresh.get_params()
    assert repr(estimator) == repr(fresh)
    assert len(estimator.train_[:5]) == 5 and "Model" in repr(estimator.model_)
    np.testing.assert_array_equal(estimator.coef_, ESTIMATORS[release, name]["coef"])
    again = pickle.loads(pickle.dumps(estimator))
    mean = again.predict(cases.new_points(name, covariates)["X"])
    np.testing.assert_allclose(mean, ESTIMATORS[release, name]["mean"], rtol=1e-9)


@pytest.mark.parametrize(("release", "name"), ESTIMATORS)
def test_a_pickled_estimator_gives_the_same_intervals(release, name):
    new = cases.new_points(name, cases.estimators()[name][1])
    _, ends = unpickled(release, name).predict_interval(**new)
    share = 0.001 if name == "paper" else MOVE[release]
    assert_same_ends(ends, ESTIMATORS[release, name]["ends"], share)


def test_the_classes_of_the_methods_are_found():
    assert unpickled("v0_2_0", "methods") == cases.METHODS


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def cache(release, tmp_path, monkeypatch):
    shutil.copytree(RELEASES[release] / "cache", tmp_path / "cache")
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


def test_the_catalogue_cache_gives_the_same_masses(release, cache):
    now = predict_masses(radius=[2.1, 11.0], radius_err=[0.1, 0.4]).to_frame()
    then, ends = pd.read_csv(RELEASES[release] / "masses.csv"), ["mass_lower", "mass_upper"]
    assert set(then.columns) <= set(now.columns)
    assert_same_ends(np.log10(now[ends]), np.log10(then[ends]), MOVE[release])


@contextmanager
def continued(release):
    """A later release may say that it is adding to another's results. For 0.1.0 it must."""
    if release == "v0_1_0":
        with pytest.warns(cpme.CpmeWarning, match="started by cpme 0.1.0"):
            yield
    else:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*started by cpme", cpme.CpmeWarning)
            yield


def assert_same_tables(folder, release, name):
    results = load(folder)
    for file in (RELEASES[release] / name).glob("*.csv"):
        now = results.coverage() if file.stem == "coverage" else results.set_quality()
        then = pd.read_csv(file)
        pd.testing.assert_frame_equal(now[then.columns], then, check_dtype=False)


@pytest.mark.parametrize(("release", "name"), STUDIES)
def test_a_study_opens_whole_and_is_still_the_same_study(release, name, tmp_path):
    folder = shutil.copytree(RELEASES[release] / name, tmp_path / name)
    assert_same_tables(folder, release, name)
    assert run(cases.studies()[name], folder).computed == 0
    assert_same_tables(folder, release, name)


@pytest.mark.parametrize(("name", "lost"), [("fitted", "m03-*"), ("own", "*-r000002.npz")])
def test_an_unfinished_study_resumes(release, name, lost, tmp_path):
    folder = shutil.copytree(RELEASES[release] / name, tmp_path / name)
    for chunk in (folder / "chunks").glob(lost):
        chunk.unlink()
    with continued(release):
        assert run(cases.studies()[name], folder).computed == 2
    assert_same_tables(folder, release, name)


def test_a_study_is_extended_with_its_chunks_untouched(release, tmp_path):
    folder = shutil.copytree(RELEASES[release] / "own", tmp_path / "own")
    scenarios = grid(cases.line, n_train=5, n_test=6, noise=[0.5, 1, 2])
    larger = replace(cases.studies()["own"], scenarios=scenarios, replicates=6)
    with continued(release):
        assert run(larger, folder).computed == 3 + 1 + 1
    run(larger, tmp_path / "fresh")
    pd.testing.assert_frame_equal(load(folder).sets, load(tmp_path / "fresh").sets)
    assert json.loads((folder / "study.json").read_text())["format_version"] == 2
    for chunk in (RELEASES[release] / "own" / "chunks").iterdir():
        assert (folder / "chunks" / chunk.name).read_bytes() == chunk.read_bytes()
