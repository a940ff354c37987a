import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cpme


def test_columns_are_taken_by_position_from_any_container():
    data = cpme.Data(pd.Series([1, 2, 3], index=[9, 0, 4]), jnp.array([4, 5, 6]), [0, 1, 2], 0.5)
    assert_allclose(
        [data.x, data.y, *data.x_err, *data.y_err],
        [[1, 2, 3], [4, 5, 6], [0, 1, 2], [0, 1, 2], [0.5] * 3, [0.5] * 3],
    )


def test_a_tuple_is_two_bounds_and_a_list_is_rows():
    assert_allclose(cpme.Data([1, 2], x_err=(0.3, -0.2)).x_err, [[0.2, 0.2], [0.3, 0.3]])
    assert_allclose(cpme.Data([1, 2], x_err=[0.3, 0.2]).x_err, [[0.3, 0.2], [0.3, 0.2]])


def test_one_error_for_each_covariate():
    assert_allclose(cpme.Data(np.ones((3, 2)), x_err=[0.1, 0]).x_err[0], [[0.1, 0]] * 3)


def test_data_is_a_private_immutable_copy():
    x = np.array([1.0, 2.0])
    data = cpme.Data(x)
    x[0] = 9
    assert data.x[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        data.x[0] = 9
    with pytest.raises(AttributeError, match="replace"):
        data.x = x


def test_log10_propagates_errors_for_the_chosen_columns():
    data = cpme.Data([[100, -1]], [10], x_err=[[10, 0.5]], y_err=(1, 2)).log10(x=[True, False])
    assert_allclose([data.x[0], data.x_err[0][0]], [[2, -1], [0.1 / np.log(10), 0.5]])
    assert_allclose(np.ravel(data.y_err) * np.log(10), [0.1, 0.2])


def test_a_missing_bar_is_a_gap_and_a_lone_bar_serves_for_both():
    data = cpme.Data([1, 2, 3], x_err=([0.1, np.nan, np.nan], [np.nan, -0.2, np.nan]))
    assert_allclose(data.x_err, [[0.1, 0.2, np.nan]] * 2)


def test_every_spelling_of_a_limit():
    flags = [0, "", None, np.nan, pd.NA, False, 1, True, "<", b"< ", "1", -1, ">"]
    data = cpme.Data(np.arange(13), np.arange(13), limit=flags)
    assert data.limit.dtype == np.int8
    assert list(data.limit) == [0] * 6 + [1] * 5 + [-1] * 2


def test_limits_and_weights_follow_their_rows():
    data = cpme.Data([1, 10, 100], [1, 2, 3], limit=["", "<", ">"], weight=[1, 2, 3])
    picked = data.log10()[[2, 1]].replace(x_err=0.1)
    assert_allclose([picked.x, picked.limit, picked.weight], [[2, 1], [-1, 1], [3, 2]])
    assert data.replace(y=None).limit is None


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cpme.Data([1, np.nan, np.inf]), "x is NaN or infinite in rows 1, 2 .*Remove"),
        (lambda: cpme.Data(pd.Series([1, None], dtype="Int64")), "x is NaN or infinite in row 1"),
        (lambda: cpme.Data(np.ma.array([1, 2], mask=[1, 0])), "x is NaN or infinite in row 0"),
        (lambda: cpme.Data([1, 2], y_err=(0.1, [0, np.inf])), "y_err is infinite in row 1"),
        (lambda: cpme.Data([1, 2], [1, 2, 3]), "x has 2 rows but y has shape"),
        (lambda: cpme.Data([1, 2, 3], x_err=[1, 2]), "as a tuple"),
        (lambda: cpme.Data([1, 2, 3], x_err=(1, 2, 3)), "as a list"),
        (lambda: cpme.Data([1, 2], x_err=[1, -1234]), "x_err is negative in row 1"),
        (lambda: cpme.Data([[1, np.nan], [np.nan, np.nan]]), "x is NaN or infinite in row 1"),
        (lambda: cpme.Data([1, "<2"]), "limits on y only"),
        (lambda: cpme.Data([1, 2], [1, 2], limit=[[0, 1], [1, 0]]), "limits on y only"),
        (lambda: cpme.Data([1, 2], limit=[0, 1]), "there is no y"),
        (lambda: cpme.Data([1, 2], [1, 2], limit=["<", "?"]), "not a flag in row 1"),
        (lambda: cpme.Data([1, 2], [1, 2], limit=np.array([2, 0])), "not a flag in row 0"),
        (lambda: cpme.Data([1, 2], weight=[1, -1]), "weight is negative in row 1"),
        (lambda: cpme.Data([1, 2], weight=[1, np.nan]), "weight is NaN or infinite in row 1"),
        (lambda: cpme.Data(["a"]), "real numbers"),
        (lambda: cpme.Data([1j]), "real numbers"),
        (lambda: cpme.Data(np.ones((2, 2, 2))), r"\(n, d\)"),
        (lambda: cpme.Data([1, 2], corr=0.5), "give x_err and y_err"),
        (lambda: cpme.Data([1, 2], None, 1, 1, corr=[0, 1.1]), "corr is impossible in row 1"),
        (lambda: cpme.Data([1, 2], group=["a", None]), "group is missing in row 1"),
        (lambda: cpme.Data([1, 2], group=[pd.NA, np.nan]), "group is missing in rows 0, 1"),
        (lambda: cpme.Data([1, 2], group=["a"]), "one label for each"),
        (lambda: cpme.Data([1, 0], [1, 1]).log10(), "x has no logarithm.*row 1"),
        (lambda: cpme.Data([1, 2], y_err=1).log10(), "without y"),
        (lambda: cpme.Model(score="best"), "one of 'pooled', 'paper'"),
        (lambda: cpme.Model(np.sin), r"Basis\(f\)"),
        (lambda: cpme.Model(tol=0), "positive number"),
        (lambda: cpme.Model(max_iter=0), "1 or more"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(cpme.InputError, match=message):
        build()
