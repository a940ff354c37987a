"""A row's set depends on the training table and on that row alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme import Note
from tests.samples import LeastSquares

MODEL = cpme.Model([cpme.Spline(), cpme.Categorical(), cpme.WithGaps(cpme.Spline())], ridge=0.1)
SHORT_CUT = 1e-3  # in standard deviations, of which a set's half width is more than one
OF_THE_SEARCH = Note.FAILED_FITS | Note.UNCONVERGED  # which depend on the candidates tried


def table(rng, n, blank, gaps=0.2, levels="abc"):
    """Rows with every kind of field, and a share of `blank` bars that are the noisier."""
    x = np.c_[rng.uniform(0, 10, n), np.arange(n) % len(levels), rng.normal(size=n)]
    no_x_bar, no_y_bar = rng.random((2, n)) < np.array(blank)[:, None]
    y = x @ [2, 3, 0.7] + 3 * np.sin(x[:, 0]) + rng.normal(0, np.where(no_y_bar, 2.5, 0.5))
    x[rng.random(n) < gaps, 2] = np.nan
    return cpme.Data(
        {"size": x[:, 0], "kind": np.resize([*levels], n), "age": x[:, 2]},
        y,
        np.c_[np.where(no_x_bar, np.nan, rng.uniform(0.05, 0.2, n)), np.zeros((n, 2))],
        np.where(no_y_bar, np.nan, rng.uniform(0.3, 0.6, n)),
        group=rng.integers(0, 2, n),
        limit=rng.random(n) < 0.1,
        weight=np.exp(0.1 * x[:, 0]),
    )


def tables(seed, n):
    """With an odd seed only new rows have gaps in x, and with one above 9 there are objects."""
    rng = np.random.default_rng(seed)
    blank = rng.choice([0, 0.02, 0.1, 0.5], 2) if seed else [0.1, 0.5]
    train = table(rng, n, blank, gaps=0 if seed % 2 else 0.2)
    train = train.replace(object_id=np.arange(n) % (n - 15)) if seed > 9 else train
    new = table(rng, 18, [0.5, 0.6], levels="Zabcabcabc").replace(limit=None)  # Z is unseen
    return train, new.replace(y=np.where(rng.random(18) < 0.6, np.nan, new.y)), rng


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


@pytest.mark.parametrize(
    ("seed", "model", "n", "options"),
    [
        (0, MODEL, 70, {}),
        slow(1, MODEL, 70, {"by_region": True}),
        slow(2, MODEL, 70, {"method": "split", "by_region": "both"}),
        slow(3, MODEL, 70, {"limits": "worst-case", "tails": "upper"}),
        slow(4, MODEL, 70, {"method": "jackknife+"}),
        slow(5, MODEL, 70, {"target": "true"}),
        slow(6, MODEL, 70, {"method": "cv+"}),
        slow(7, cpme.Auto(), 70, {}),
        slow(8, cpme.Mixture(2), 120, {"tails": "shortest"}),
        slow(9, cpme.Mixture(2), 120, {"target": "true"}),
        slow(10, MODEL, 70, {}),
        slow(11, cpme.Auto(), 280, {}),
        slow(12, cpme.Mixture(1), 120, {"by_region": True}),
        slow(13, cpme.Learner(LeastSquares()), 120, {"tails": "equal"}),
        slow(14, cpme.Learner(LeastSquares()), 70, {"method": "cv+"}),
        slow(17, cpme.Auto(), 70, {"target": "true"}),
        slow(19, cpme.Auto(), 70, {"method": "cv+"}),
        (15, cpme.Learner(lambda x: 2 * x[:, 0], prefit=True), 70, {}),
    ],
    ids=lambda value: type(value).__name__ if hasattr(value, "learned") else str(value),
)
def test_a_row_gets_the_same_set_alone_and_in_any_company(seed, model, n, options):
    train, new, rng = tables(seed, n)
    alone = [cpme.predict(model, train, new[i], 0.7, **options) for i in range(len(new))]
    blank = np.isnan(new.x_err[0][:, 0]), np.isnan(new.y_err[0]) & np.isnan(new.y)
    companies = [*map(np.flatnonzero, blank), rng.permutation(18), rng.choice(18, 3)]
    for rows in companies:
        sets = cpme.predict(model, train, new[rows], 0.7, **options)
        for place, own in enumerate(alone[row] for row in rows):
            ends = np.r_[own.lower, own.upper]
            reach = np.abs(ends - own.estimate)[np.isfinite(ends)].max(initial=0)
            assert_allclose([sets.lower[place], sets.upper[place]], ends, atol=SHORT_CUT * reach)
            assert sets.codes[place] | OF_THE_SEARCH == own.codes[0] | OF_THE_SEARCH
    assert sum(np.isfinite(own.upper[0]) for own in alone) >= 9
