"""Every program that a prediction compiles lowers for CUDA, with no call back to the host."""

import re
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cpme
from cpme._backend import policy
from cpme._backend.executor import Executor
from cpme.kernels import _knots as knots
from cpme.kernels import batched
from cpme.kernels._pooled import local
from cpme.kernels.programs import Program
from tests.samples import KNOTS, PAPER, POOLED, censored, sample, two_covariates, weighted

pytestmark = pytest.mark.filterwarnings("ignore::cpme.CpmeWarning")


def assert_lowers(compiled, arguments, precision):
    text = jax.export.export(compiled, platforms=["cuda"])(*arguments).mlir_module()
    assert "callback" not in text
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert not [line for line in products if "HIGHEST" not in line]
    if precision == "float32":
        assert not re.search(r"\dxf64>", text)  # consumer cards are slow in double precision


def lower_all(calls):
    with jax.enable_x64(True):
        for (program, precision), arguments in calls.items():
            assert_lowers(program.compiled, arguments, precision)
    return {program for program, _ in calls}


def run_every_method(model, data, methods, **options):
    for method in methods:
        cpme.predict(model, data[4:], data[:4], 0.8, method=method, tails="equal", **options)
        cpme.p_values(model, data[4:], data[:4], [0.0], method=method, **options)


@pytest.mark.parametrize(
    "precision", ["float32", pytest.param("float64", marks=pytest.mark.exhaustive)]
)
def test_every_program_of_the_pooled_score(precision, calls):
    data = weighted(censored(sample(0, 44), 0, spared=4))
    cpme.predict(POOLED, data[4:], data[:2], 0.8, leave_out=[[1], []], precision=precision)
    run_every_method(POOLED, data, ["leverage", "split", "jackknife+"], precision=precision)
    cpme.fit(POOLED, data).scatter([2.0])
    every = {each for each in vars(batched).values() if isinstance(each, Program)}
    assert every - lower_all(calls) == {batched.candidates, batched.replicates}


def test_the_short_cuts_of_a_long_table(calls, monkeypatch):
    short = replace(policy.THRESHOLDS, long_table=400, long_table_for_p_values=400)
    monkeypatch.setattr(policy, "THRESHOLDS", short)
    run_every_method(POOLED, sample(0, 500), ["leverage"])
    wanted = {
        key: arguments for key, arguments in calls.items() if key[0].__module__ == local.__name__
    }
    assert lower_all(wanted) == {local.ends, local.counts}


@pytest.mark.exhaustive
@pytest.mark.parametrize("model", [POOLED, PAPER], ids=["pooled", "paper"])
def test_the_programs_that_are_always_compiled(model, calls):
    data = sample(0, 24)
    for method in ("refit", "jackknife+"):
        cpme.p_values(model, data[1:], data[0], [0.0], method=method, precision="float32")
    cpme.conformal.replicated_p_values(model, [data[1:]], [data[0]], precision="float32")
    assert {batched.candidates, batched.replicates} <= lower_all(calls)


def test_learning_knots():
    points = cpme.kernels.Points.of(np.linspace(-1, 1, 24), np.arange(24.0))
    assert_lowers(knots.descend, (np.zeros(2, "float32"), points, np.int32(5), 1), "float32")


@pytest.mark.exhaustive
def test_every_search_for_the_latent_x(monkeypatch):
    class Lowered(Exception):
        pass

    def lower(self, program, *arguments):
        assert_lowers(program.compiled, arguments, "float32")
        raise Lowered

    monkeypatch.setattr(Executor, "call", lower)
    model = cpme.Model([cpme.Spline(KNOTS, degree=3), cpme.Basis(jnp.sinh, regions=[0])], "paper")
    data = two_covariates(0, 24)
    with pytest.raises(Lowered):
        cpme.p_values(model, data[1:], data[0], [0.0], precision="float32")
