import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cpme
from tests.models.samples import censored, in_other_units, line, noisy


class Plane:
    """An estimator that owes nothing to scikit-learn."""

    def fit(self, x, y):
        self.beta = np.polynomial.polynomial.polyfit(np.asarray(x)[:, 0], y, 1)

    def predict(self, x):
        return self.beta[0] + self.beta[1] * np.asarray(x)[:, 0]


def prefit(function, data):
    return cpme.Learner(function, prefit=True).learn(data[:0], 0).law(data)


def test_the_scatter_and_both_bars_add_up():
    estimator = Plane()
    data = noisy(line, 3000, x_bars=(0.01, 0.4), y_bars=(0.01, 0.5))
    learned = cpme.Learner(estimator).learn(data, 0)
    new = cpme.Data([[0.5]] * 3, None, [0.02, 0.4, 0.02], [0.02, 0.02, 0.5])
    assert not hasattr(estimator, "beta")
    assert_allclose(learned.law(new).centre(), 3.35, atol=0.04)
    assert_allclose(learned.law(new).spread(), np.hypot(0.15, [0, 0.28, 0.5]), rtol=0.15)
    assert_allclose(learned.true_law(new).spread(), np.hypot(0.15, [0, 0.28, 0]), rtol=0.15)


def test_an_estimator_that_interpolates_does_not_hide_the_scatter():
    trees = pytest.importorskip("sklearn.ensemble").ExtraTreesRegressor(4)
    data, new = noisy(line, 200), noisy(line, 300, seed=1)
    first, again = (cpme.Learner(trees).learn(data, 5).law(new) for _ in range(2))
    assert 0.8 < first.normal_score(new.y).std() < 1.2
    assert (first.mean == again.mean).all() and trees.random_state is None


def test_limits_are_filled_in():
    learned = cpme.Learner(Plane()).learn(censored(noisy(line, 600), 2.4), 0)
    assert_allclose(learned.estimator.beta, [3, 0.7], atol=0.05)  # at face value: 3.12 and 0.54


def test_units_do_not_matter():
    data = censored(noisy(line, 100), 2.2)
    other = in_other_units(data, 1e9, 1e-20)
    first, second = (cpme.Learner(Plane()).learn(d, 0).law(d) for d in (data, other))
    assert_allclose(first.normal_score(data.y), second.normal_score(other.y), atol=1e-4)


def test_correlated_errors_are_carried_through_a_function():
    data = cpme.Data(
        [[1.0, 2.0]], None, [[0.2, 0.3]], 0.5, corr=[0.4, 0.1], x_corr=[[1, -0.6], [-0.6, 1]]
    )
    effects = np.array([2 * 0.2, -3 * 0.3, -0.5])
    corr = np.array([[1, -0.6, 0.4], [-0.6, 1, 0.1], [0.4, 0.1, 1]])
    law = prefit(lambda x: 2 * x[:, 0] - 3 * x[:, 1], data)
    assert_allclose([law.centre(), law.spread() ** 2], [[-4], [effects @ corr @ effects]])
    # The variance of x^2 is 4 x^2 s^2 + 2 s^4; and below 0 a root has only its other side.
    assert_allclose(prefit(np.square, cpme.Data([3.0], x_err=0.5)).spread() ** 2, 9 + 2 / 16)
    assert_allclose(prefit(np.sqrt, cpme.Data([9.0], x_err=16.0)).spread(), 5 - 3)


def test_with_nothing_learned_the_bars_add_to_the_ranked_scatter():
    law = prefit(np.negative, cpme.Data([2.0] * 3, y_err=[0, 0.3, 0.9]))
    assert not law.is_standard
    assert_allclose(
        law.at_score(0.8) + 2, np.hypot(0.8, 3**0.5 * np.array([0, 0.3, 0.9])), rtol=0.03
    )
    scores = np.tile([-np.inf, -1e9, -0.8, -1e-4, 0, 1e-3, 5, np.inf], (3, 1))
    assert_allclose(law.normal_score(law.at_score(scores)), scores)
    _, lower, upper = law.above(law.log_density(-0.5))
    assert_allclose([lower, upper], [[-3.5] * 3, [-0.5] * 3])


def test_a_fitted_estimator_gets_its_own_columns_and_labels():
    class Named:
        feature_names_in_ = ("kind", "u")

        def predict(self, table):
            return table.iloc[:, 1] + 10 * (table.iloc[:, 0] == "b")

    data = cpme.Data(pd.DataFrame({"u": [2.0, 3.0], "kind": ["b", "a"]}))
    assert prefit(Named(), data).centre().tolist() == [12, 3]


def test_an_estimator_that_takes_no_gaps_is_explained():
    model = cpme.Learner(pytest.importorskip("sklearn.linear_model").LinearRegression())
    data = noisy(line, 30, d=2)
    table = pd.DataFrame(data.x, columns=["u", "v"])
    whole, gappy = cpme.Data(table, data.y), cpme.Data(table.assign(v=np.nan), data.y)
    for train, new in ((gappy, whole), (whole, gappy)):
        with pytest.raises(cpme.InputError, match=r"gaps in column v, .*NaN.* imputer"):
            model.learn(train, 0).law(new)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cpme.Learner(Plane), r"write Plane\(\)"),
        (lambda: cpme.Learner(np.sqrt), "prefit=True"),
        (lambda: cpme.Learner("forest", prefit=True), "fit and predict"),
        (lambda: prefit(np.log, cpme.Data([2.0, -3.0])), r"NaN or infinity at x = .*-3"),
        (lambda: prefit(np.sum, cpme.Data([2.0, 3.0])), "1 values for 2 rows"),
        (lambda: cpme.Learner(Plane()).learn(noisy(line, 1), 0), "Add rows"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(cpme.InputError, match=message):
        call()
