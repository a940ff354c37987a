"""The quick latent x agrees with the full search, and a dense grid never beats it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme import kernels
from cpme.fitting._frame import Frame
from cpme.kernels import _newton as newton
from cpme.kernels import latent, paper
from cpme.kernels._compaction import where_needed
from cpme.kernels.design import Custom, Piecewise
from cpme.testing import check_validity
from tests.samples import PLANET_SPLINE, planets, sample

CASES = 1500
KNOTS = np.array([-0.5, 0.1, 0.6])
GRID = np.linspace(-6, 6, 24001)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def custom(function, knots=()):
    knots = np.array(knots, float)
    with jax.enable_x64(True):
        size = jax.eval_shape(function, np.float64(0)).size
    return Custom(knots, np.zeros(len(knots) + 1), function, size)


TERMS = {
    "cubic": Piecewise.truncated_power(KNOTS, 3),
    "kinks": custom(  # the one at 0.35 is not listed
        lambda x: jnp.array([jnp.sin(5 * x), abs(x - 0.1), abs(x + 0.5), abs(x - 0.35)]), KNOTS[:2]
    ),
    "quadratic": Piecewise.truncated_power(KNOTS, 2),
    "quintic": Piecewise.truncated_power(KNOTS[:1], 5),
    "tanh": custom(lambda x: jnp.array([x, jnp.tanh(8 * x)])),
    "broken line": custom(lambda x: jnp.append(x, jnp.maximum(x - KNOTS, 0)), KNOTS),
    "wiggle": custom(lambda x: jnp.array([x, jnp.sin(40 * x) / 10])),
    "bump": custom(lambda x: jnp.array([x, jnp.exp(-((x / 0.03) ** 2))])),
    "jump": custom(lambda x: jnp.array([x, x > 0.1]), [0.1]),
    "cusp": custom(lambda x: jnp.array([x, jnp.sqrt(abs(x - 0.1))]), [0.1]),
    "half line": custom(lambda x: jnp.array([x, jnp.log(x + 1.05)])),
}
# The search does not look just right of a jump, nor into the last cell before a pole.
BEYOND_THE_SEARCH = ("jump", "half line")
NAMES = [
    pytest.param(name, marks=[pytest.mark.exhaustive] * (name not in ("cubic", "kinks")))
    for name in TERMS
]


def quickly(design, beta, point, s):
    return latent.locate_quickly(design, beta, point, s, latent.surveys_of(design, point))


@jax.jit
def both(design, beta, points):
    return [
        jax.vmap(locate, (None, 0, 0, 0))(design, beta, points, points.w)
        for locate in (quickly, kernels.locate)
    ]


def hard_cases(design, seed=0, cases=CASES):
    """Errors over many decades, points on and beside knots, far y, exact x and correlations."""
    rng, d = np.random.default_rng(seed), len(design.terms)
    beta = rng.normal(size=(cases, len(design.mix))) * 4
    x, q = rng.uniform(-1, 1, (cases, d)), 10 ** rng.uniform(-5, -0.5, (cases, d))
    near = rng.choice(np.r_[KNOTS, 0.35], (cases // 3, d))
    x[: len(near)] = near + rng.choice([0, 1e-4, 1e-2], near.shape) * rng.normal(size=near.shape)
    residual = rng.normal(size=cases) * rng.choice([0.01, 1, 1, 3, 1e3, 1e9], cases)
    s = np.where(rng.random(cases) < 0.5, residual**2, 10 ** rng.uniform(-4, 1, cases))
    y = (np.asarray(design.unmixed(x)) * beta).sum(axis=1) + residual
    q[::20], tilt = 0, rng.normal(size=(cases, d)) * (np.arange(cases) % 2)[:, None]
    return beta, kernels.Points(x, y, q, s, s, tilt, np.ones(cases, bool))


def loss(points, found):
    shifts = (np.asarray(found.x) - points.x) ** 2 / np.where(points.q > 0, points.q, 1)
    return np.asarray(found.residual) ** 2 / points.w + shifts.sum(axis=1)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.exhaustive
def test_agrees_with_the_full_search_and_a_grid(name):
    design = kernels.Design((TERMS[name],), np.eye(1 + TERMS[name].size))
    beta, points = hard_cases(design)
    quick, full = jax.tree.map(np.asarray, both(design, beta, points))
    reached, searched = loss(points, quick), loss(points, full)
    # The search itself is lost once the minimiser may lie many periods of a sine from x.
    resolved = (searched * points.q[:, 0] < GRID[-1] ** 2) | isinstance(TERMS[name], Piecewise)
    # At one and the same t, two programs may round a residual from a y of 1e9 differently.
    assert ((reached <= searched * (1 + 1e-9)) | (quick.x == full.x)[:, 0])[resolved].all()
    # The search may miss a narrow valley, and at a y of 1e9 the loss is flat to rounding.
    same = resolved & (reached >= searched * (1 - 1e-9)) & (np.abs(points.y) < 1e6)
    assert same.mean() > 0.75
    assert_allclose(quick.x[same], full.x[same], rtol=1e-9, atol=1e-9)
    assert_allclose(quick.residual[same], full.residual[same], rtol=1e-9, atol=1e-10)
    assert_allclose(quick.x_variance[same], full.x_variance[same], rtol=1e-7, atol=1e-12)
    assert (quick.region == full.region)[same].all()
    assert (quick.x[points.q == 0] == points.x[points.q == 0]).all()
    if name in BEYOND_THE_SEARCH:
        return

    on_grid, x, q = np.asarray(design.unmixed(GRID[:, None])), points.x[:, 0], points.q[:, 0]
    if name == "wiggle":  # farther, the search has fewer than eight cells to a period
        resolved &= searched * q < 1
    for i in np.flatnonzero(resolved & (q > 0))[::3]:
        residual = points.y[i] - on_grid @ beta[i] - points.tilt[i, 0] * (x[i] - GRID)
        best = np.nanmin(residual**2 / points.w[i] + (x[i] - GRID) ** 2 / q[i])
        assert reached[i] <= best * (1 + 1e-9)


@pytest.mark.exhaustive
def test_several_covariates():
    terms = TERMS["cubic"], TERMS["tanh"], Piecewise.truncated_power(KNOTS, 1)
    design = kernels.Design(terms, np.eye(1 + sum(term.size for term in terms)))
    beta, points = hard_cases(design)
    near = np.abs(points.y) < 1e6
    quick, full = both(design, beta[near], points.take(near))
    assert_allclose(quick.x, full.x, rtol=0, atol=1e-7)
    assert (quick.region == full.region).all()


@pytest.fixture
def without_the_search(monkeypatch):
    """Make the full search answer NaN, which shows who needed it."""

    def refuse(term, beta, loss):
        return newton.Minimum(*[loss.x * jnp.nan] * 3, jnp.int32(-1))

    monkeypatch.setattr(newton, "_full_search", refuse)


@pytest.mark.parametrize(
    "name", ["cubic", pytest.param("broken line", marks=pytest.mark.exhaustive)]
)
def test_ordinary_points_need_no_search(name, without_the_search):
    design = kernels.Design((TERMS[name],), np.eye(1 + TERMS[name].size))
    rng = np.random.default_rng(0)
    x, beta = rng.uniform(-1, 1, 400), rng.normal(size=len(design.mix))
    y = design.unmixed(x[:, None]) @ beta + rng.normal(0, 0.3, 400)
    points = kernels.Points.of(x, y, 0.05, 0.3)
    found = jax.jit(jax.vmap(quickly, (None, None, 0, 0)))(design, beta, points, points.w)
    assert (found.region >= 0).mean() > 0.99


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "basis",
    [
        cpme.Spline(PLANET_SPLINE.knots, degree=3),
        cpme.Basis(lambda x: jnp.array([x, jnp.tanh(4 * (x - 0.8))])),
    ],
)
@pytest.mark.parametrize("offset", [0, 1e4])
def test_deleted_scores_of_planets_are_those_of_the_search(data_dir, monkeypatch, basis, offset):
    data = planets(data_dir, "train")[:120]
    frame = Frame.of(cpme.Model(basis, "paper"), data)
    points = frame.points(data.replace(y=data.y + offset * (np.arange(len(data)) == 0)))

    def scores():
        run = jax.jit(lambda *given: kernels.refit_scores(*given, kernels.Settings("paper"), 8))
        return run(frame.design, points)

    quick = scores()
    monkeypatch.setattr(paper, "locate_quickly", lambda *given: kernels.locate(*given[:-1]))
    full = scores()
    assert_allclose(quick.signed, full.signed, rtol=1e-7)
    assert (quick.region == full.region).all()


@pytest.mark.parametrize("share", [0, 0.1, 1])
def test_where_needed_under_nested_vmaps(share):
    rng = np.random.default_rng(0)
    needed, rows, columns = rng.random((7, 30)) < share, rng.random((7, 2)), rng.random(30)

    def one(needed, row, column):
        return where_needed(needed, lambda a, b, c: a * b + c, (row, column, 2.0), -row)

    found = jax.vmap(jax.vmap(one, (0, None, 0)), (0, 0, None))(needed, rows, columns)
    expected = np.where(needed[..., None], rows[:, None] * columns[:, None] + 2, -rows[:, None])
    assert_allclose(found, expected)
    assert_allclose(one(needed[0, 0], rows[0], columns[0]), expected[0, 0])


@pytest.mark.exhaustive
@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize(
    "basis",
    [
        cpme.Spline([5], degree=3),
        cpme.Basis(lambda x: jnp.array([x, jnp.sin(3 * x), jnp.abs(x - 7)]), [7]),
    ],
)
def test_the_exact_test(basis, precision):
    data = sample(0, 24)
    far = data.replace(y=data.y + 1e3 * (np.arange(len(data)) == 0))
    for points in (data, far):
        check_validity(cpme.Model(basis, "paper"), points, precision=precision, chunk_size=32)
