"""Which back end and short cut a job takes."""

from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import threadpoolctl

import cpme
from cpme._backend import policy
from cpme._backend.executor import Executor
from cpme._backend.policy import Job, choose
from cpme.kernels.programs import repeated
from cpme.options import Options
from tests.samples import KNOTS, PAPER, POOLED, sample

SETS = Job(
    method="leverage",
    rows=700,
    covariates=2,
    coefficients=7,
    takes_lanes=True,
    points=300,
    ends=2,
    smooth=True,
    tol=1e-10,
    max_iter=100,
)
GPU = Executor(SimpleNamespace(platform="gpu", memory_stats=dict), np.dtype(float), None)


def route(executor=None, options=None, **changes):
    return choose(replace(SETS, **changes), options or Options(), executor or Executor.of())


def test_a_first_answer_compiles_nothing(calls):
    sets = cpme.predict(POOLED, sample(0, 90), sample(1, 3), 0.9)
    assert sets.routes == (("numpy", "follow"),)
    assert calls and not any(isinstance(a, jax.Array) for a in jax.tree.leaves([*calls.values()]))


def test_a_default_that_is_written_out_keeps_the_short_cut():
    model = cpme.Model(cpme.Spline(KNOTS), tol=1e-10, max_iter=100)
    assert cpme.predict(model, sample(0, 90), sample(1, 3), 0.9).routes[0].short_cut == "follow"
    assert route(max_iter=20).short_cut == route(tol=1e-4).short_cut == "none"
    assert route(options=Options(direct=True)).short_cut == "none"


@pytest.mark.parametrize(("rows", "short_cut"), [(50, "follow"), (100_000, "expand")])
def test_the_short_cut_does_not_depend_on_the_number_of_new_points(rows, short_cut):
    assert {route(rows=rows, points=m).short_cut for m in (1, 8, 10_000)} == {short_cut}


def test_large_jobs_gpus_and_declared_loops_are_compiled():
    assert route().backend == "numpy"
    assert route(points=1_000_000).backend == "jax"
    assert route(GPU).backend == route(takes_lanes=False).backend == "jax"
    with repeated():
        assert route().backend == "jax"


def test_a_long_loop_is_compiled_from_some_call_on():
    backends = [route().backend for _ in range(2000)]
    assert backends[:20] == 20 * ["numpy"] and backends[-1] == "jax"
    assert backends == sorted(backends, reverse=True)
    assert route(rows=90).backend == "numpy"


@pytest.mark.parametrize(("model", "method"), [(PAPER, None), (POOLED, "refit")])
def test_numpy_is_refused_where_it_cannot_run(model, method):
    with pytest.raises(cpme.InputError, match="runs the pooled score on a CPU"):
        cpme.predict(model, sample(0, 30), sample(1, 1), method=method, backend="numpy")


@pytest.mark.exhaustive
def test_what_a_short_cut_leaves_over_chooses_its_own_back_end(monkeypatch):
    tables = POOLED, sample(0, 90), sample(1, 300), 0.9
    expected = cpme.predict(*tables, direct=True)
    monkeypatch.setattr(policy, "THRESHOLDS", policy.Thresholds(worth_compiling=1e8))
    monkeypatch.setattr("cpme.conformal.methods._following._anchored", lambda method: None)
    policy.forget_past_jobs()
    sets = cpme.predict(*tables)
    assert sets.routes == (("jax", "none"),)
    np.testing.assert_allclose(sets.upper, expected.upper, atol=1e-4)


@pytest.mark.parametrize(("lanes", "width"), [(87, 64), (1, 1), (10**6, 2**14)])
def test_a_gpu_batch_is_no_wider_than_its_job(lanes, width):
    assert GPU.width_for(lanes, GPU.fits_at_once(32)) == width


def test_blas_keeps_to_one_thread_in_a_batch_and_gets_its_threads_back():
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas")
    if not (ours := [lib for lib in blas.lib_controllers if "numpy" in lib.filepath]):
        pytest.skip("this NumPy brings no BLAS of its own")
    ours[0].set_num_threads(2)
    inside = Executor.of().run(lambda i: np.full(len(i), ours[0].get_num_threads()), 4, 1)
    assert (inside.tolist(), ours[0].get_num_threads()) == ([1, 1, 1, 1], 2)
