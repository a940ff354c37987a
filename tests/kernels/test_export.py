"""Every compiled program lowers for CUDA, with no call back to the host."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cpme
from cpme._backend.executor import Executor
from cpme.conformal._levels import Levels
from cpme.conformal._planning import plan
from cpme.conformal.methods import Leverage, Refit
from cpme.fitting._frame import padded
from cpme.kernels import _knots as knots
from cpme.kernels import batched
from cpme.kernels._pooled import local
from cpme.kernels.programs import Program
from cpme.model import settings_for
from cpme.options import Options
from tests.samples import KNOTS, PAPER, POOLED, sample, two_covariates


def programs(model, data, precision):
    problem = plan(model, data[4:], data[:4], Options(tails="equal"))[0]
    arrays = problem.design, padded(problem.train), problem.rule(Levels.of(0.9, "equal"))
    cast = Executor.of(precision=precision).cast
    design, train, rule, lanes, standings = cast((*arrays, problem.new, problem.standings))
    settings = settings_for(model)
    yield batched.fit, (design, train, settings)
    solution = jax.eval_shape(batched.fit.tuned, design, train, settings)
    yield batched.forecast, (design, solution, lanes, settings)
    yield batched.score, (design, solution, lanes, settings)
    for method in (Leverage, Refit):
        arguments = design, train, lanes, None, settings, method.deleted, 8
        yield batched.candidates, arguments
    scored, _ = batched.candidates.tuned.eval_shape(*arguments)
    yield batched.tally, (scored, standings, rule, "equal")
    stacked = jax.tree.map(lambda a: np.stack([a, a]), (design, train, lanes, standings, rule))
    yield batched.replicates, (stacked, settings, Refit.deleted, 8, "equal", (True, True))
    arguments = design, train, np.arange(len(train.y)), settings
    yield batched.leave_one_out, arguments
    held_out = jax.eval_shape(batched.leave_one_out.tuned, *arguments)
    paired = design, held_out, lanes, standings, rule, settings, "equal"
    yield batched.paired_tally, paired
    if model.score == "pooled":
        yield batched.paired_ends, paired
        yield batched.intrinsic_variance, (design, solution, lanes, settings)
        yield knots.descend, (np.zeros(2, precision), train, np.int32(5), 1)
        yield local.anchor, (design, train, solution)
        anchor, _ = local.anchor.tuned.eval_shape(design, train, solution)
        questions = local.Question(
            lanes, standings.label, lanes.y, standings.label, None, standings.label
        )
        yield local.ends, (design, train, anchor, rule.peers, questions, "equal", False)
        yield local.counts, (design, train, anchor, rule.peers, lanes, standings.label, "equal")


def assert_lowers(program, arguments, precision):
    text = jax.export.export(getattr(program, "tuned", program), platforms=["cuda"])(
        *arguments
    ).mlir_module()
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
        compiled = {f for f in vars(batched).values() if isinstance(f, Program)}
        assert compiled <= {program for program, _ in listed}


def test_every_search_for_the_latent_x():
    precision = "float32"
    bases = [cpme.Spline(KNOTS, degree=3), cpme.Basis(jnp.sinh, regions=[0])]
    with jax.enable_x64(True):
        program, arguments = next(
            programs(cpme.Model(bases, "paper"), two_covariates(0, 24), precision)
        )
        assert_lowers(program, arguments, precision)
