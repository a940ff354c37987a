import pickle
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme.bases.tracing import Traced
from cpme.fitting._frame import Frame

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


def looked_up(table, x):
    return jnp.interp(x, np.linspace(0, 10, len(table)), table)


def in_a_slope(table, x):
    same = jax.custom_jvp(lambda x: x)
    same.defjvps(lambda tangent, _, x: tangent * looked_up(table, x))
    return same(x)


@pytest.mark.parametrize(
    "use",
    [
        looked_up,
        in_a_slope,
        lambda table, x: jax.lax.cond(x > 1, lambda: looked_up(table, x), lambda: x),
        lambda table, x: jax.lax.fori_loop(0, 2, lambda _, x: looked_up(table, x), x),
        lambda table, x: jax.jit(lambda: looked_up(jnp.asarray(table), x))(),
    ],
)
def test_functions_that_differ_only_in_a_long_table_differ(use):
    first, same, other = (Traced(partial(use, np.linspace(0, end, 500))) for end in (1, 1, 2))
    assert first == same != other


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_branch_may_read_a_float64_table(precision):
    def ramp(x):
        return jax.lax.cond(x > 0, lambda: looked_up(np.array([0.0, 1.0]), x), lambda: 0 * x)

    train = cpme.Data(X, 3 * X + 0.01 * np.sin(9 * X))
    options = {"method": "split", "precision": precision}
    sets = cpme.predict(cpme.Model(cpme.Basis(ramp)), train, cpme.Data([4.0]), 0.8, **options)
    assert_allclose(sets.estimate, 12, atol=0.02)


def test_a_function_may_hold_a_random_key():
    def features(key, x):
        return jnp.sin(x * jax.random.normal(key, (3,)))

    first, same, other = (Traced(partial(features, jax.random.key(seed))) for seed in (0, 0, 1))
    assert first == same != other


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
