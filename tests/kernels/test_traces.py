"""A trace on disk is used for the call that it was made for, and for no other."""

import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cpme
from cpme._util.cache import TRACES_VARIABLE
from cpme.kernels import batched, traces
from cpme.kernels.programs import Program
from cpme.kernels.records import Settings
from tests.samples import POOLED, sample

X = np.arange(3, dtype=np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "kept").mkdir()
    monkeypatch.setenv(TRACES_VARIABLE, str(tmp_path / "kept"))
    return tmp_path / "kept"


@pytest.fixture
def traced():
    return []


@pytest.fixture
def call(traced):
    """Calls a program as a new process would."""

    def function(x, power=1, settings=None):
        traced.append(power)
        factor = 1 if settings is None else settings.tolerance
        return {"y": x**power * factor, "third": jnp.ones(()) / 3, "nothing": None}

    return lambda *arguments: Program(function, "power")(*arguments)


def test_a_second_process_does_not_trace(call, traced):
    for x in (X, X + 1):
        found = call(x, 2)
        assert_array_equal(found["y"], x**2)
        assert found["nothing"] is None
    assert traced == [2]


def test_each_kind_of_call_has_its_own_trace(call):
    for _ in range(2):
        for x in (X, X[:2], X.astype(np.int32)):
            for power in (2, 3):
                assert_array_equal(call(x, power)["y"], x**power, strict=True)
        for tol in (0.5, 0.25):
            assert_array_equal(call(X, 1, Settings(tol=tol))["y"], tol * X)
        assert call(X, 2)["third"].dtype == np.float32
        with jax.enable_x64(True):
            assert call(X, 2)["third"].dtype == np.float64


def test_other_source_code_is_traced_again(call, traced, tmp_path, monkeypatch):
    copy = shutil.copytree(Path(cpme.__file__).parent, tmp_path / "cpme")
    monkeypatch.setattr(traces, "__file__", str(copy / "kernels" / "traces.py"))
    monkeypatch.setattr(traces, "_surroundings", traces._surroundings.__wrapped__)
    call(X, 2)
    with (copy / "scores" / "pooled.py").open("a") as source:
        source.write("# changed\n")
    call(X, 2)
    assert traced == [2, 2]


class Own(cpme.Score):
    tolerance = 2.0

    def fit(self, design, rows, settings):
        return cpme.Solution(rows.least_squares())


def test_a_user_s_code_is_never_kept(call, folder):
    assert_array_equal(call(X, 1, Settings(Own()))["y"], 2 * X)
    cpme.fit(cpme.Model(cpme.Basis(lambda x: jnp.sin(x))), sample(0, 20))
    assert not list(folder.iterdir())


def test_a_damaged_entry_is_made_again(call, traced, folder):
    call(X, 2)
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-20])
    for _ in range(2):
        assert_array_equal(call(X, 2)["y"], X**2)
    assert traced == [2, 2]


def test_a_folder_that_is_gone_is_done_without(call, folder):
    folder.rmdir()
    assert_array_equal(call(X, 2)["y"], X**2)


def test_sets_are_those_of_plain_programs(folder, monkeypatch):
    data = sample(0, 30)
    monkeypatch.setattr(batched.candidates, "_kept", {})
    kept = cpme.predict(POOLED, data[2:], data[:2], 0.8)
    assert list(folder.iterdir())
    monkeypatch.delenv(TRACES_VARIABLE)
    assert_allclose(kept.pieces, cpme.predict(POOLED, data[2:], data[:2], 0.8).pieces, rtol=1e-9)
