"""Every compiled program lowers for CUDA, with no call back to the host."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cpme
from cpme.conformal.levels import Levels
from cpme.conformal.problem import Problem
from cpme.devices import Machine
from cpme.frame import padded
from cpme.kernels import batched, knots
from cpme.model import settings_for
from tests.samples import KNOTS, PAPER, POOLED, sample, two_covariates


def programs(model, data, precision):
    machine = Machine.of(precision=precision)
    problem = Problem.of(model, data[4:], data[:4], None, False, "equal", 0, machine)
    design, train = machine.cast((problem.frame.design, padded(problem.train)))
    lanes, labels, peers = problem.new, problem.new_labels, problem.peers(Levels.of(0.9, "equal"))
    settings = settings_for(model)
    solution = jax.eval_shape(batched.fit, design, train, settings)
    index = np.arange(len(train.y))
    left_out = jax.eval_shape(batched.leave_one_out, design, train, index, settings)
    scored = batched.candidates.eval_shape(design, train, lanes, settings, "leverage", 8)
    stacked = jax.tree.map(lambda a: np.stack([a, a]), (design, train, lanes))
    jackknife = design, left_out, lanes, labels, peers, settings, "equal"
    yield batched.fit, (design, train, settings)
    yield batched.forecast, (design, solution, lanes, settings)
    yield batched.score, (design, solution, lanes, settings)
    yield batched.candidates, (design, train, lanes, settings, "leverage", 8)
    yield batched.candidates, (design, train, lanes, settings, "refit", 8)
    yield batched.tally, (scored, labels, peers, train.keep, "equal")
    yield batched.replicates, (*stacked, settings, "refit", 8, "equal", True)
    yield batched.leave_one_out, (design, train, index, settings)
    yield batched.jackknife_tally, jackknife
    if model.score == "pooled":
        yield batched.jackknife_ends, jackknife
        yield batched.intrinsic_variance, (design, solution, lanes)
        yield knots.descend, (np.zeros(2, precision), train, np.int32(5), 1)


def assert_lowers(program, arguments, precision):
    text = jax.export.export(program, platforms=["cuda"])(*arguments).mlir_module()
    assert "callback" not in text
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert not [line for line in products if "HIGHEST" not in line]
    if precision == "float32":
        assert not re.search(r"\dxf64>", text)  # consumer cards are slow in double precision


@pytest.mark.parametrize(
    ("model", "precision"),
    [
        (POOLED, "float32"),
        (PAPER, "float32"),
        pytest.param(POOLED, "float64", marks=pytest.mark.exhaustive),
    ],
)
def test_every_program(model, precision):
    with jax.enable_x64(True):
        listed = list(programs(model, sample(0, 24), precision))
        for program, arguments in listed:
            assert_lowers(program, arguments, precision)
    if model is POOLED:
        compiled = {f for f in vars(batched).values() if isinstance(f, jax.stages.Wrapped)}
        assert compiled <= {program for program, _ in listed}


def test_every_search_for_the_latent_x():
    precision = "float32"
    bases = [cpme.Spline(KNOTS, degree=3), cpme.Basis(jnp.sinh, regions=[0])]
    with jax.enable_x64(True):
        program, arguments = next(
            programs(cpme.Model(bases, "paper"), two_covariates(0, 24), precision)
        )
        assert_lowers(program, arguments, precision)
