import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme.bases.tracing import Traced
from cpme.frame import Frame

X = np.linspace(0, 10, 30)


def test_a_changed_variable_gives_the_new_function_and_old_fits_keep_theirs():
    frequency = 1.0
    model = cpme.Model(cpme.Basis(lambda x: jnp.sin(frequency * x)))
    old = cpme.fit(model, cpme.Data(X, 3 * np.sin(X)))
    frequency = 2.0
    assert_allclose(cpme.fit(model, cpme.Data(X, 5 * np.sin(2 * X))).beta, [0, 5], atol=1e-8)
    assert_allclose(old.mean(X[:7]), 3 * np.sin(X[:7]), atol=1e-8)


@pytest.mark.parametrize("size", [1, 5000])
@pytest.mark.parametrize("nested", [False, True])
def test_an_array_changed_in_place_is_seen(size, nested):
    weights = np.ones(size)

    def f(x):
        def inner(x):
            return jnp.sum(jnp.sin(x * weights))

        return jax.jit(inner)(x) if nested else inner(x)

    before = Traced(f)
    weights[size // 2] += 1e-12
    assert Traced(f) != before
    if not nested:  # the user's own `jit` holds on to the array itself
        weights[:] = 0
    with jax.enable_x64(True):
        assert_allclose(before(jnp.float64(1)), size * np.sin(1))


def test_the_same_program_is_not_compiled_again():
    traces = []
    program = jax.jit(lambda design: traces.append(design))
    for shift in (1.0, 1.0, 2.0, 1.0):
        basis = cpme.Basis(lambda x, shift=shift: jax.nn.relu(x - np.array([shift, 5.0])))
        program(Frame.of(cpme.Model(basis), cpme.Data(X, X)).design)
    assert len(traces) == 2


def wave(x):
    return jnp.sin(x)


def test_a_trace_can_be_pickled():
    assert pickle.loads(pickle.dumps(Traced(wave))) == Traced(jnp.sin) != Traced(jnp.cos)
