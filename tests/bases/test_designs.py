"""Products, the ridge, categories and gaps, in NumPy alone where that can be."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme import BSpline, Categorical, Data, Legendre, Model, Product, Spline, WithGaps
from cpme.baselines import ignore_errors
from cpme.fitting._frame import Frame
from tests.bases.models import NODES, hats, rich, table

RNG = np.random.default_rng(0)
A, B = RNG.uniform(0, 10, (2, 200))
KIND = np.arange(200) % 3
GAP = np.arange(200) % 5 == 0
A_GAPS, B_GAPS, A0, B0 = (np.where(GAP, fill, v) for fill in (np.nan, 0) for v in (A, B))


def hinge(x, knot):
    return np.maximum(x - knot, 0)


def pairs(a, b):
    return np.einsum("ni,nj->nij", np.c_[a], np.c_[b]).reshape(len(a), -1)


def ridge_fit(frame, data):
    features = frame.features(data)
    gram = features.T @ features
    penalty = frame.design.penalty(gram)
    return np.linalg.solve(
        gram + (0 if penalty is None else penalty), frame.scaled(data.y) @ features
    )


LINE, H = Spline(), hats(A)[:, 1:]
PLANTED = {
    "two lines": (Model(products=Product(1, 0)), np.c_[A, B], np.c_[A, B, A * B]),
    "nodes that are knots add nothing": (
        Model([Spline(NODES), Spline([4])], products=[Product(1, 0, NODES)]),
        np.c_[A, B],
        np.c_[A, hinge(A[:, None], NODES), B, hinge(B, 4), pairs(np.c_[B, hinge(B, 4)], H)],
    ),
    "other nodes add their hats": (
        Model([Spline(degree=2), LINE], products=[Product(1, 0, NODES)]),
        np.c_[A, B],
        np.c_[A, A**2, B, pairs(B, H), H],
    ),
    "two products share the hats": (
        Model([LINE, LINE, Categorical()], products=[Product(1, 0, NODES), Product(2, 0, NODES)]),
        np.c_[A, B, KIND],
        np.c_[A, B, KIND == 1, KIND == 2, pairs(B, H), pairs(np.c_[KIND == 1, KIND == 2], H), H],
    ),
    "a slope for each level": (
        Model([LINE, Categorical([2, 0, 1])], products=[Product(0, by=1)]),
        np.c_[A, KIND],
        np.c_[A, KIND == 0, KIND == 1, A * (KIND == 0), A * (KIND == 1)],
    ),
    "gaps in the covariate": (
        Model([LINE, WithGaps()], products=[Product(1, 0)]),
        np.c_[A, B_GAPS],
        np.c_[A, B0, GAP, B0 * A, GAP * A],
    ),
    "gaps in what it varies with": (
        Model([WithGaps(Spline(NODES)), LINE], products=[Product(1, 0, NODES)]),
        np.c_[A_GAPS, B],
        np.c_[A0, hinge(A0[:, None], NODES), GAP, B, pairs(B, np.c_[hats(A0)[:, 1:], GAP])],
    ),
    "gaps in a category and in a user's basis": (
        Model([WithGaps(cpme.Basis(jnp.log)), WithGaps(Categorical())]),
        np.c_[A_GAPS, np.where(np.roll(GAP, 1), np.nan, KIND % 2)],
        np.c_[np.log(A) * ~GAP, GAP, KIND % 2 * ~np.roll(GAP, 1), np.roll(GAP, 1)],
    ),
}


@pytest.mark.parametrize("case", PLANTED)
def test_planted_coefficients_come_back_as_the_manual_orders_them(case):
    model, x, features = PLANTED[case]
    beta = np.random.default_rng(1).normal(size=1 + features.shape[1])
    data = Data(x, beta[0] + features @ beta[1:])
    frame = Frame.of(model, data)
    assert_allclose(frame.beta(ridge_fit(frame, data)), beta, atol=1e-4)  # the least ridge


@pytest.mark.parametrize("case", ["two products share the hats", "gaps in what it varies with"])
def test_slopes_are_the_derivatives_of_the_features(case):
    model, x, _ = PLANTED[case]
    frame = Frame.of(model, Data(x, A))
    design, x = frame.design, frame.x(Data(x))
    q = np.ones(x.shape) * (np.arange(len(x)) > 2)[:, None]
    with jax.enable_x64(True):
        slopes = jax.jit(type(design).slopes)(design, x, q)
    for j, step in enumerate(1e-7 * np.eye(x.shape[1])[:2]):
        change = (design.unmixed(x + step) - design.unmixed(x - step)) @ design.mix / 2e-7
        assert_allclose(slopes[j], change * q[:, :1], atol=1e-5)
        assert np.abs(change).max() > 1


def penalty_of(model, x, curve):
    """The penalty on a curve that the model can fit."""
    frame = Frame.of(model, Data(x, curve))
    features = frame.features(Data(x))
    beta = np.linalg.lstsq(features, frame.scaled(curve))[0]
    assert_allclose(frame.unscaled(features @ beta), curve, atol=1e-8)
    return beta @ frame.design.penalty(features.T @ features) @ beta * frame.y_scale**2


def test_the_penalty_is_as_the_manual_states_it():
    for degree in (1, 2):
        curve = 5 + 2 * A - 3 * hinge(A, 4) ** degree
        expected = 7 * (curve.var() + (3 * A.std() ** degree) ** 2)
        for kind in (Spline, BSpline):
            assert_allclose(penalty_of(Model(kind([4], degree), ridge=7), A, curve), expected)

    levels = np.array([1.0, 4, -2])
    model = Model(Categorical([0, 1, 2]), ridge=7)
    assert_allclose(penalty_of(model, KIND, levels[KIND]), 7 * 3 * levels.var())

    model = Model([LINE, WithGaps()], ridge=[0, 7])
    expected = 7 * ((2 * B[~GAP]).var() + (3 - 2 * B[~GAP].mean()) ** 2)
    assert_allclose(penalty_of(model, np.c_[A, B_GAPS], A + 2 * B0 + 3 * GAP), expected)

    model = Model([Spline(NODES), LINE], products=[Product(1, 0, NODES, ridge=2)], ridge=[0, 7])
    slope = hats(A) @ levels
    expected = B.var() * (7 * slope.mean() ** 2 + 2 * 3 * levels.var())
    assert_allclose(penalty_of(model, np.c_[A, B], slope * B), expected)

    model = Model(cpme.Basis(lambda x: jnp.array([x, x**2])), ridge=7)
    assert_allclose(penalty_of(model, A, A - 2 * A**2), 7 * (A.var() + 4 * (A**2).var()))


MODELS = {
    "rich": rich(),
    "no ridge": rich(0),
    "other bases": Model(
        [BSpline([5], 2), WithGaps(Legendre(2)), Categorical()],
        products=[Product(0, 1, [0.5, 1.5]), Product(2, 1)],
        ridge=[1, 2, 3],
    ),
    "knots and gaps": Model(
        [cpme.Bernstein(2), WithGaps(BSpline([1], 1)), Categorical()],
        products=[Product(2, 1, [0.5, 1, 1.5])],
        ridge=1,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_nothing_depends_on_the_rows_that_made_the_frame(name):
    """Without the rare level, without the gaps, or without the ends of each range."""
    data = table(0, 60)
    size, bright, kind = data.x.T

    def seen_through(rows):
        frame = Frame.of(MODELS[name], data[rows])
        features = frame.features(data)
        gram = features.T @ features
        hat = features @ np.linalg.solve(gram + frame.design.penalty(gram), features.T)
        with jax.enable_x64(True):
            ramps = np.asarray(frame.design.ramps(frame.x(data)))
        ramps = ramps[:, np.ptp(ramps, axis=0) > 0]
        ramps = (ramps - ramps.mean(axis=0)) / np.ptp(ramps, axis=0)
        region = frame.region(data)
        return np.stack([hat, ramps @ ramps.T, region[:, None] == region])

    whole = seen_through(slice(None))
    for rows in (kind > 0, ~np.isnan(bright), (size > 1) & ~(bright > 2)):
        assert_allclose(seen_through(rows), whole, atol=1e-7)


@pytest.mark.parametrize(
    ("basis", "x"),
    [
        (LINE, np.c_[A, 2 * A][:20]),
        (LINE, RNG.normal(size=(8, 12))),
        (Spline(np.arange(-2, 14)), A[:8]),
        (BSpline(np.arange(-2, 14), 2), A[:8]),
        (cpme.Basis(lambda x: jnp.array([x, 2 * x])), A[:8]),
    ],
    ids=["a copied column", "wide", "knots", "B-spline knots", "a copied feature"],
)
def test_a_ridge_determines_what_the_points_cannot(basis, x):
    data = Data(x, B[: len(x)])
    with pytest.raises(cpme.InputError, match=r"ridge=1|beyond knot"):
        Frame.of(Model(basis), data)
    assert Frame.of(Model(basis, ridge=1), data).determines(data)


def test_the_choice_of_covariates_for_the_scatter_and_the_regions():
    data = table(0)
    size, bright, kind = data.x.T

    def parts(**roles):
        frame = Frame.of(rich(**roles), data)
        with jax.enable_x64(True):
            return jax.eval_shape(frame.design.ramps, frame.x(data)).shape[1], frame.region(data)

    ramps, region = parts(scatter=[0], regions=0)
    assert ramps == 3 and (region == (size > 5)).all()
    ramps, region = parts(scatter=(), regions=())
    assert ramps == 1 and region.tolist() == [0] * len(data)
    ramps, region = parts(scatter=[1], regions=[2, 1])
    assert ramps == 2 and (region == 4 * np.isnan(bright) + kind).all()


def test_levels_are_matched_by_label_and_not_by_code():
    names = np.array(["dwarf", "giant", "2"])[KIND]
    train = Data(
        pd.DataFrame({"a": A, "kind": pd.Categorical(names)}), A + np.array([0, 10, 20])[KIND]
    )
    frame = Frame.of(Model([LINE, Categorical()]), train)

    def mean(new):
        return frame.unscaled(frame.features(new) @ ridge_fit(frame, train))

    new = Data(pd.DataFrame({"a": [1.0, 1.0], "kind": ["giant", "pulsar"]}))
    assert_allclose(mean(new), [11, 11], atol=1e-4)  # an unknown level gets the levels' mean
    assert_allclose(mean(Data([[1.0, 2]])), 21, atol=1e-4)
    assert frame.undetermined(new, train).tolist() == [False, True]
    ridged = Frame.of(Model([LINE, Categorical()], ridge=[0, 1]), train)
    assert ridged.unseen(new, train)[1, 1] and not ridged.undetermined(new, train).any()


def test_the_baseline_takes_a_rich_model():
    data = table(0, 200)
    found = ignore_errors(rich(), data[1:150], data[np.r_[0, 150:200]], 0.9)
    assert np.isinf(found.width[0])  # the rare level
    assert np.median(found.width) < 5 and found.contains(data.y[np.r_[0, 150:200]]).mean() > 0.75


LABELLED = pd.DataFrame({"a": A, "kind": np.array(["u", "v", "w"])[KIND]})


def test_a_score_without_a_penalty_takes_products_but_no_ridge():
    class Plain(cpme.Score):
        pass

    assert Model(score=Plain(), products=Product(1, 0)).products == (Product(1, 0),)
    with pytest.raises(cpme.InputError, match="cannot fit a model with a ridge"):
        Model(score=Plain(), products=Product(1, 0, ridge=1))


@pytest.mark.parametrize(
    ("build", "x", "message"),
    [
        (Model, np.c_[A, B_GAPS], r"Column 1 of x is NaN in rows 0, 5, .*WithGaps"),
        (lambda: Model(WithGaps()), np.c_[A, B * np.nan], "missing in every training row"),
        (lambda: WithGaps([LINE]), A, "takes one basis"),
        (Model, LABELLED, "holds labels, such as 'u'.*Categorical"),
        (lambda: Model([LINE, Categorical(["u", "w"])]), LABELLED, "such as 'v', in rows 1, 4"),
        (lambda: Categorical([1, 2, 1]), A, "holds 1 more than once"),
        (lambda: Categorical([1, np.nan]), A, "WithGaps"),
        (lambda: Categorical("abc"), A, "list of labels"),
        (lambda: Model(Categorical()), np.arange(600.0), "600 levels"),
        (lambda: Product(0, 0), A, "two covariates"),
        (lambda: Product(1, 0, [3]), A, "two values or more"),
        (lambda: Model([LINE, Product(1, 0)]), A, r"products=\[...\]"),
        (lambda: Model(products=[(1, 0)]), A, "cpme.Product"),
        (lambda: Model(products=[Product(1, 0), Product(0, 1)]), A, "more than once"),
        (lambda: Model(products=[Product(2, 0)]), np.c_[A, B], "names column 2, but x has 2"),
        (lambda: Model([LINE, Categorical()], products=Product(0, 1, [0, 1])), LABELLED, "nodes"),
        (lambda: Model(products=Product(1, 0, [2, 11, 12])), np.c_[A, B], "each of its nodes"),
        (lambda: Model(ridge=-1), A, "0 or more"),
        (lambda: Model(ridge=[1, 2]), A, "2 values but x has 1"),
        (lambda: Model(ridge=1), np.c_[A, 0 * A], "column 1 of x is the same in every row"),
        (lambda: Model(scatter=[True, False]), A, "whole number"),
        (lambda: Model(regions=[1]), A, "regions names column 1"),
        (lambda: Model(score="paper", products=Product(1, 0)), A, 'products.*score="pooled"'),
        (lambda: Model(score="paper", ridge=1), A, 'ridge.*score="pooled"'),
        (lambda: Model(WithGaps(), "paper"), A, 'WithGaps.*score="pooled"'),
        (lambda: Legendre(5000), A, "at most 50"),
        (lambda: Spline(degree=5000), A, "at most 50"),
        (lambda: Spline(np.arange(5000)), A, "at most 100"),
        (lambda: cpme.fit_knots(Data(A, B), n_knots=5000), A, "at most 100"),
        (lambda: Model(Legendre(30), products=Product(1, 0)), np.c_[A, B], "961.*at most 500"),
        (lambda: Model(cpme.Basis(lambda x: x * jnp.ones(9999))), A, "at most 500"),
    ],
)
def test_refusals(build, x, message):
    with pytest.raises(cpme.InputError, match=message):
        Frame.of(build(), Data(x, np.arange(len(x))))


def test_knots_and_nodes_with_a_unit_are_converted_to_that_of_x():
    u = pytest.importorskip("astropy.units")
    data = Data({"a": A * u.km, "b": B}, hinge(A, 5) + B * hats(A)[:, 1])

    def model(unit):
        basis = [WithGaps(BSpline([5] * unit, 1, bounds=[-1, 11] * unit)), LINE]
        return Model(basis, products=[Product(1, 0, list(NODES) * unit)])

    frames = [Frame.of(model(unit), data) for unit in (1, 1000 * u.m)]
    assert_allclose(*(frame.beta(ridge_fit(frame, data)) for frame in frames), atol=1e-9)
    assert Spline([5] * u.m) != Spline([5] * u.km) != Spline([5])
    with pytest.raises(cpme.InputError, match="knots"):
        Frame.of(model(u.s), data)
