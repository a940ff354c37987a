"""The exact test of validity, with no Monte Carlo noise.

Let each of n + 1 points in turn be the new one, at its own y. If the scores treat all the points
alike, then for every level at most that share of the p-values lies at or below it.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cpme
from cpme.conformal._levels import Levels
from cpme.conformal._planning import plan
from cpme.conformal.methods import chosen
from cpme.options import Options
from tests.samples import KNOTS, sample, two_covariates

# A fit that fails or cycles is reported, and must leave validity alone.
pytestmark = [
    pytest.mark.filterwarnings("ignore::cpme.CpmeWarning"),
    pytest.mark.parametrize("method", ["refit", "leverage"]),
    pytest.mark.parametrize("score", ["pooled", "paper"]),
]
N = 20


def in_turn(model, data, **options):
    others = ~np.eye(len(data), dtype=bool)
    turns = (
        cpme.p_values(model, data[row], data[i], data.y[i], **options)
        for i, row in enumerate(others)
    )
    return np.concatenate(list(turns))[:, 0]


def regions(model, data, method):
    if data.group is not None:
        return data.group
    (problem,) = plan(model, data[:-1], data[-1], Options(method=method, by_region=True))
    method = chosen(model, method)(problem, Levels())
    with jax.enable_x64(True):
        lanes = problem.lanes(np.zeros(method.width, int), problem.new.y.repeat(method.width))
        scored, _ = method.scores(*lanes)
    return np.asarray(scored.region)[0, np.r_[: len(data) - 1, -1]]


def assert_valid(model, data, method, by_region=False, **options):
    p = in_turn(model, data, method=method, by_region=by_region, **options)
    labels = regions(model, data, method) if by_region else np.zeros(len(p))
    for label in set(labels):
        among = np.sort(p[labels == label])
        assert (among >= np.arange(1, len(among) + 1) / len(among)).all(), (label, among)
    return p


def tied(seed):
    """Whole rows twice and three times, x on the knots, and repeated y."""
    data = sample(seed, N - 6)
    x = data.x.round()
    x[np.argsort(x)[[4, 9]]] = KNOTS
    return data.replace(x=x, y=data.y.round())[np.r_[: N - 6, 0, 0, 1, 2, 3, 4]]


def some_exact(seed):
    data, rng = sample(seed, N), np.random.default_rng(seed)
    x_bar, y_bar = rng.random((2, N)) < 0.5
    return data.replace(x_err=data.x_err[0] * x_bar, y_err=(0 * y_bar, data.y_err[1] * y_bar))


def wild(seed):
    """An outlier in y, one in x, and a huge error bar."""
    data = sample(seed, N)
    first = np.arange(N) == np.arange(3)[:, None]
    return cpme.Data(
        data.x + 60 * first[0], data.y + 1e3 * first[1], data.x_err[0] + 30 * first[2], data.y_err
    )


KINDS = {
    "plain": lambda seed: sample(seed, N),
    "tied": tied,
    "some exact": some_exact,
    "all exact": lambda seed: tied(seed).replace(x_err=None, y_err=None),
    "on the curve": lambda seed: (lambda x: cpme.Data(x, 1 + 2 * x))(sample(seed, N).x),
    "wild": wild,
}


@pytest.mark.parametrize("by_region", [False, True])
@pytest.mark.parametrize("tails", ["symmetric", "equal", "upper", "lower"])
def test_every_setting(score, method, tails, by_region):
    model = cpme.Model(cpme.Spline(KNOTS), score)
    first = 10 * len(tails) + by_region  # so that the settings see different data
    for seed, kind in enumerate(KINDS.values(), first):
        assert_valid(model, kind(seed), method, by_region, tails=tails)


@pytest.mark.exhaustive
def test_every_kind_of_table_when_compiled(score, method):
    model = cpme.Model(cpme.Spline(KNOTS), score)
    for seed, kind in enumerate(KINDS.values()):
        assert_valid(model, kind(seed), method, backend="jax")


@pytest.mark.parametrize("n", [9, 19, 99])
@pytest.mark.other_methods_are_exhaustive
def test_distinct_points_take_every_rank_once(score, method, n):
    data = sample(n, n + 1)
    p = assert_valid(cpme.Model(cpme.Spline(KNOTS), score), data, method)
    assert (np.sort(p) == np.arange(1, n + 2) / (n + 1)).all()
    assert cpme.conformal.accepts(p, 0.9).sum() == 9 * (n + 1) // 10


BASES = [
    cpme.Spline(degree=2),
    cpme.Legendre(2),
    cpme.Bernstein(2),
    cpme.BSpline(KNOTS, degree=1),
    cpme.BSpline([5], degree=2),
    cpme.Basis(lambda x: jnp.array([x, jnp.sqrt(x**2 + 9)])),
]


@pytest.mark.parametrize("basis", BASES, ids=lambda basis: type(basis).__name__)
@pytest.mark.other_methods_are_exhaustive
def test_every_basis(score, method, basis):
    data = sample(1, 11)[np.r_[:11, 0]]  # one row twice
    assert len(set(assert_valid(cpme.Model(basis, score), data, method))) == 11
    if basis.knots:
        assert_valid(cpme.Model(basis, score), tied(2), method, by_region=True)


@pytest.mark.other_methods_are_exhaustive
def test_several_covariates_with_correlated_errors(score, method):
    model = cpme.Model([cpme.Spline(KNOTS), cpme.Spline()], score)
    data = two_covariates(3, N).replace(corr=np.random.default_rng(3).uniform(-0.7, 0.7, (N, 2)))
    assert len(set(assert_valid(model, data, method))) == N
    assert_valid(model, data, method, by_region=True)


def test_groups(score, method):
    data = sample(4, N).replace(group=["spiral"] * 11 + ["dwarf"] * 8 + [3])
    p = assert_valid(cpme.Model(cpme.Spline(KNOTS), score), data, method, by_region=True)
    assert (p[:11].min(), p[11:19].min(), p[19]) == (1 / 11, 1 / 8, 1)


def test_the_test_sees_a_new_point_that_is_singled_out(score, method):
    model, data = cpme.Model(cpme.Spline(KNOTS), score), sample(5, N)
    shrunk, others = data.replace(x_err=1e-3, y_err=1e-3), ~np.eye(N, dtype=bool)
    p = [
        cpme.p_values(model, data[others[i]], shrunk[i], data.y[i], method=method) for i in range(N)
    ]
    assert (np.sort(np.ravel(p)) < np.arange(1, N + 1) / N).any()
