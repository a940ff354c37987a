import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cpme

COV = np.array([[4.0, -3.0], [-3.0, 9.0]])
X = pd.DataFrame({"a": [10.0, 20.0, 40.0], "b": [3.0, 5.0, 7.0]})


def test_a_covariance_follows_its_rows_columns_and_logarithm():
    cov = COV * np.array([2, 3, 5])[:, None, None]
    data = cpme.Data(X, x_cov=cov, object_id=["p", "q", "p"])
    assert_allclose(data.x_err[0][1], np.sqrt([12, 27]))
    assert_allclose(data.x_corr[:, 0, 1], -0.5)
    picked = data[[2, 1]].replace(y=[2, 3])
    assert_allclose(picked.x_cov, cov[[2, 1]])
    assert list(picked.object_id) == ["p", "q"]
    slope = 1 / (X.to_numpy() * np.log(10))
    assert_allclose(data.log10().x_cov, cov * slope[:, :, None] * slope[:, None, :])
    assert data.replace(x_err=None).x_cov is None
    assert_allclose(data.replace(x_cov=7 * COV).x_cov[2], 7 * COV)


def test_named_columns_reorder_a_covariance():
    x = X.assign(c=[2.0, 3.0, 4.0])
    cov = pd.DataFrame([[4, -3, 2], [-3, 9, 0.5], [2, 0.5, 16]], list("abc"), list("abc"))
    other = list("cab")
    assert_allclose(cpme.Data(x, x_cov=cov.loc[other, other]).x_cov[0], cov)
    assert_allclose(cpme.Data(x[other], x_cov=cov).like(cpme.Data(x)).x_cov[0], cov)


def test_a_covariance_is_converted_with_its_unit():
    u = pytest.importorskip("astropy.units")
    data = cpme.Data(X.to_numpy() * u.m, x_cov=COV * u.cm**2)
    assert_allclose(data.x_cov[0], 1e-4 * COV)
    assert_allclose(data.like(cpme.Data(X.to_numpy() * u.mm)).x_cov[0], 100 * COV)


def test_nan_on_the_diagonal_is_a_missing_bar():
    data = cpme.Data(X[:1], x_cov=[[np.nan, 2], [2, 9]])
    assert_allclose([data.x_err[1][0], *data.x_corr[0]], [[np.nan, 3], [1, 0], [0, 1]])


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([[4, 3], [-3, 9]], "not symmetric in row 1"),
        ([[4, 7], [7, 9]], "not positive semi-definite in row 1"),
        ([[0, 2], [2, 9]], "not positive semi-definite in row 1"),
        ([[-4, 0], [0, 9]], "negative variance in row 1"),
        ([[np.inf, 0], [0, 9]], "infinite in row 1"),
    ],
)
def test_an_impossible_covariance_is_refused_by_row(bad, message):
    with pytest.raises(cpme.InputError, match=message):
        cpme.Data(X, x_cov=[COV, bad, COV])


def test_a_covariance_has_one_shape_and_comes_alone():
    with pytest.raises(cpme.InputError, match=r"shape \(3, 2, 2\)"):
        cpme.Data(X, x_cov=np.eye(3))
    with pytest.raises(cpme.InputError, match="takes the place of x_err"):
        cpme.Data(X, x_err=0.2, x_cov=COV)


def test_correlations_with_y_are_judged_by_the_joint_matrix():
    def data(among_x, with_y):
        return cpme.Data(X, y_err=0.2, x_cov=[[4, 6 * among_x], [6 * among_x, 9]], corr=with_y)

    assert_allclose(data(0.7, [0.8, 0.8]).corr, 0.8)  # whose squares sum to more than 1
    with pytest.raises(cpme.InputError, match="corr is impossible"):
        data(0.7, [0.6, -0.6])  # whose squares do not


def test_data_stored_without_the_newer_fields_opens():
    data = cpme.Data(X, [2, 3, 4], x_err=0.5)
    for name in ("object_id", "x_corr"):
        del vars(data)[name]
    opened = pickle.loads(pickle.dumps(data))[1:].replace(y_err=0.2)
    assert opened.object_id is None
    assert_allclose(opened.x_cov[0], 0.25 * np.eye(2))


def test_only_new_points_may_lack_y():
    partly = cpme.Data([2, 3, 4], [5, np.nan, 7])
    with pytest.raises(cpme.InputError, match="training y is NaN or infinite in row 1"):
        cpme.predict(cpme.Model(), partly, partly)
    with pytest.raises(cpme.InputError, match="limit marks a y that is NaN in row 1"):
        partly.replace(limit=[0, 1, 0])
