"""Input as astronomers hold it."""

import datetime
import pickle

import astropy.units as u
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose, assert_array_equal

import cpme
from cpme import Data
from cpme.data import _arrays as arrays

NAN, LN10 = np.nan, np.log(10)
HIDDEN = [False, True]
SECOND_IS_MISSING = {
    "masked array": np.ma.array([1, 99], mask=HIDDEN),
    "masked text": np.ma.array(["1", "n/a"], mask=HIDDEN),
    "masked quantity": Masked([1, 99] * u.km, mask=HIDDEN),
    "astropy masked array": Masked(np.array([1, 99]), mask=HIDDEN),
    "masked column": MaskedColumn([1, 99], mask=HIDDEN, unit="km"),
    "column of a QTable": QTable([MaskedColumn([1, 99], mask=HIDDEN, unit="km")]).columns[0],
    "list of masked quantities": list(Masked([1, 99] * u.km, mask=HIDDEN)),
    "masked constant": [1, np.ma.masked],
    "None": [1, None],
    "pandas NA": [1, pd.NA],
    "nullable integers": pd.Series([1, None], dtype="Int64"),
    "nullable booleans": pd.array([True, None]),
    "objects": pd.Series([1, pd.NA], dtype=object),
    "numeric categories": pd.Series([1, None], dtype="category"),
    "Arrow": pa.array([1, None]),
    "Arrow in pandas": pd.Series([1, None], dtype="int64[pyarrow]"),
    "NaT date": np.array(["1970-01-02", "NaT"], "datetime64[D]"),
    "NaT span": np.array([1, "NaT"], "timedelta64[s]"),
    "NaT in pandas": pd.Series(np.array([1, "NaT"], "timedelta64[s]")),
    "NaT in a list": [datetime.timedelta(seconds=1), pd.NaT],
    "masked time": Time(np.ma.array([1.0, 99.0], mask=HIDDEN), format="mjd", scale="tt"),
}


@pytest.mark.parametrize("values", SECOND_IS_MISSING.values(), ids=SECOND_IS_MISSING)
def test_whatever_hides_a_number_means_missing(values):
    assert_array_equal(arrays.as_floats(values, "x"), [1, NAN])
    assert_array_equal(Data([1, 2], y_err=values).y_err[0], [1, NAN])
    assert_array_equal(Data({"a": [3, 4], "b": values}).x, [[3, 1], [4, NAN]])
    with pytest.raises(cpme.InputError, match="x is NaN or infinite in row 1"):
        Data(values)


def test_masks_in_rows_labels_and_flags():
    rows = [np.ma.array([1, 99], mask=HIDDEN), np.ma.array([2, 3])]
    assert_array_equal(Data(rows).x, [[1, NAN], [2, 3]])
    assert list(Data([1, 2], [1, 2], limit=MaskedColumn([b"<", b"<"], mask=HIDDEN)).limit) == [1, 0]
    with pytest.raises(cpme.InputError, match="group is missing in row 1"):
        Data([1, 2], group=MaskedColumn(["a", "b"], mask=HIDDEN))


def test_errors_are_converted_to_the_unit_of_their_values():
    data = Data([1, 2] * u.km, [10, 20] * u.s, 100 * u.m, (-10 * u.percent, [3000, 500] * u.ms))
    assert_allclose([*data.x_err, *data.y_err], [[0.1, 0.1], [0.1, 0.1], [1, 0.5], [3, 2]])
    assert (data.x_units, data.y_unit, type(data.x)) == (("km",), "s", np.ndarray)


def test_each_item_of_a_list_may_have_its_own_unit():
    assert_allclose(Data([1 * u.km, 500 * u.m]).x, [1, 0.5])
    data = Data([[1 * u.km, 1 * u.h], [500 * u.m, 30 * u.min]], x_err=[10 * u.m, 6 * u.min])
    assert_allclose([data.x, data.x_err[0]], [[[1, 1], [0.5, 0.5]], [[0.01, 0.1]] * 2])


def test_new_points_are_put_in_the_training_units():
    train = Data([1, 2] * u.R_earth, [1, 2] * u.M_earth, weight=[1, 2] / u.cm)
    new = Data([1] * u.R_jup, None, 0.1, 1 * u.M_jup, weight=100 / u.m).like(train)
    radius, mass = u.R_jup.to(u.R_earth), u.M_jup.to(u.M_earth)
    assert_allclose(
        [new.x, new.x_err[0], new.y_err[0], new.weight], [[radius], [radius / 10], [mass], [1]]
    )
    assert_array_equal(new.like(train).x, new.x)


def test_sets_and_p_values_do_not_depend_on_the_units_of_the_new_points():
    x = np.arange(19.0)
    train, model = Data(x * u.R_earth, (x + np.sin(7 * x)) * u.km, y_err=100 * u.m), cpme.Model()
    plain, other = Data([9.5], y_err=0.1), Data(([9.5] * u.R_earth).to(u.R_jup), y_err=1e4 * u.cm)
    expected, sets = (cpme.predict(model, train, new, 0.9) for new in (plain, other))
    assert_allclose([sets.lower, sets.upper], [expected.lower, expected.upper], rtol=1e-6)
    assert sets.contains([9500] * u.m)
    p = cpme.p_values(model, train, other, [9000, 10_000] * u.m)
    assert_allclose(p, cpme.p_values(model, train, plain, [9, 10]))


def test_plain_numbers_are_in_the_training_unit_but_their_errors_keep_their_own():
    new = Data([3], x_err=100 * u.m).like(Data([1, 2] * u.km))
    assert_allclose([new.x, new.x_err[0]], [[3], [0.1]])
    new = Data([3], x_err=100 * u.m).like(Data([1, 2], x_err=1 * u.km))
    assert_allclose(new.x_err[0], 0.1)


def test_a_unit_that_the_training_data_lacks_draws_a_warning():
    with pytest.warns(cpme.CpmeWarning, match="training data declares no unit"):
        assert Data([3] * u.km).like(Data([1, 2])).x == 3


def test_units_survive_logarithms_slices_replacement_and_pickles():
    train = Data([1, 10, 100] * u.km, [1, 2, 3] * u.s, x_err=0.1).log10()[1:].replace(y_err=0.1)
    train = pickle.loads(pickle.dumps(train.replace(x=train.x + 0)))
    linear = Data([1e4] * u.m, x_err=100)
    for new in (linear, linear.log10(y=False), Data([4] * u.dex(u.m), x_err=0.01 / LN10 * u.dex)):
        assert_allclose([new.like(train).x, new.like(train).x_err[0]], [[1], [0.01 / LN10]])
    moved = Data([1] * u.km, x_err=0.1).replace(x=[2000] * u.m)
    assert_allclose(moved.x_err[0], 100)


def test_dates_of_any_kind_share_one_axis():
    train = Data(np.array(["2020-01-01", "2020-01-03"], "datetime64[D]"), x_err=12 * u.h)
    assert_allclose(train.x_err[0], 0.5)
    for noon in (
        pd.Series(pd.to_datetime(["2020-01-02 12:00"])),
        pd.Series(pd.to_datetime(["2020-01-02 13:00+01:00"])),
        [datetime.datetime(2020, 1, 2, 12)],
        Time(["2020-01-02T12:00"], scale="tt"),
    ):
        assert_allclose(Data(noon).like(train).x - train.x[0], 1.5)


FRAME = pd.DataFrame({"mass": [1.0, 2.0], "radius": [10.0, 20.0]})


@pytest.mark.parametrize(
    "container",
    [pd.DataFrame, dict, Table, pa.table, lambda columns: Table(columns).as_array()],
)
def test_named_columns_are_matched_by_name(container):
    x = container({"radius": [30.0], "other": [0.0], "mass": [3.0]})
    new = Data(x, None, [[0.3, 0, 0.03]], 1, corr=[[0.5, 0, 0.1]]).like(Data(FRAME))
    assert_allclose([new.x, new.x_err[0], new.corr], [[[3, 30]], [[0.03, 0.3]], [[0.1, 0.5]]])


@pytest.mark.parametrize(
    "errors",
    [
        pd.DataFrame({"radius": [2, 2], "mass": [1, 1]}),
        pd.DataFrame({"radius_err": [2, 2], "e_mass": [1, 1]}),
        pd.DataFrame({"Radius_uncertainty": [2, 2], "e_MASS": [1, 1]}),
        pd.DataFrame({"noise in radius": [2, 2], "noise in mass": [1, 1]}),
        pd.DataFrame({"first": [1, 1], "second": [2, 2]}),
        pd.Series({"radius": 2, "mass": 1}),
        {"radius": 2, "mass": [1, 1]},
        {"radius": 2, "mass": 1},
    ],
)
def test_errors_are_matched_by_name(errors):
    assert_allclose(Data(FRAME, x_err=errors).x_err[0], [[1, 2], [1, 2]])


def test_each_column_of_a_table_has_its_own_unit():
    train = Data(QTable({"a": [1, 2] * u.km, "b": [1, 2] * u.h}))
    table = Table({"b": [30] * u.min, "a": [500] * u.m})
    errors = {"a": 10 * u.percent, "b": 360 * u.s}
    for x in (table, QTable(table)[0]):
        new = Data(x, x_err=errors).like(train)
        assert_allclose([new.x, new.x_err[0]], [[[0.5, 0.5]], [[0.05, 0.1]]])


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_labels_get_the_training_codes(dtype):
    def frame(*kinds):
        return pd.DataFrame({"x": np.ones(len(kinds)), "kind": pd.Series(kinds, dtype=dtype)})

    train = Data(frame("spiral", "dwarf", None)).log10(y=False)
    new = Data(frame("spiral", "cD", None)).like(train)
    assert_array_equal([train.x[:, 1], new.x[:, 1]], [[1, 0, NAN], [1, 2, NAN]])
    assert new[1:].levels == (None, ("dwarf", "spiral", "cD"))
    assert Data([[1.0, "spiral"]]).like(train).x[0, 1] == 1
    assert_array_equal(Data(train.x).like(train).x, train.x)


KM = Data([1, 2] * u.km, [1, 2] * u.km)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Data([1] * u.km, x_err=1 * u.s), "x_err is in s.*converted to km"),
        (lambda: Data([1 * u.km, 1 * u.s]), "x is in s.*converted to km"),
        (lambda: Data([1] * u.s).like(KM), "new x is in s.*converted to km"),
        (lambda: Data([1], y_err=1 * u.s).like(KM), "error of the new y is in s"),
        (lambda: Data([1], y_err=1 * u.dex).like(KM), "without the values"),
        (lambda: Data([1], y_err=5 * u.percent), "without the values"),
        (lambda: Data([-1] * u.km).like(KM.log10()), "zero or negative in row 0"),
        (lambda: Data([1], x_err=0.1 * u.dex).log10(), "logarithm already"),
        (lambda: Data({"mass": [1], "r": [1]}).like(Data(FRAME)), "lacks 'radius'"),
        (lambda: Data([1]).like(Data(FRAME)), "1 column"),
        (lambda: Data(FRAME, x_err={"radius": 1, "m": 1}), "do not match"),
        (lambda: Data(FRAME, x_err={"radius": 1}), "do not match"),
        (lambda: Data({"a": [1, 2], "b": ["1.5", "oops"]}), "column 'b'.*oops.*category"),
        (lambda: Data({"a": [1, 2], "b": ["<1", "<2"]}), "limits on y only"),
        (lambda: Data({"mass": [1], "radius": ["big"]}).like(Data(FRAME)), "holds labels"),
        (lambda: Data([1, 2], [1, "<2"]), "signs as limit="),
        (lambda: Data({"a": [1, 2], "b": [1, 2, 3]}), "differ in length"),
        (lambda: Data(np.ones((2, 101))), "covariates is 101"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(cpme.InputError, match=message):
        build()


def test_data_pickled_before_it_had_limits_or_units_still_works():
    old = object.__new__(Data)
    vars(old).update(x=np.ones(2), y=np.ones(2), x_err=None, y_err=None, corr=None, group=None)
    old = pickle.loads(pickle.dumps(old))
    assert (old.limit, old.weight, old.y_unit, old.levels) == (None, None, None, (None,))
    assert len(old.log10()[:1].replace(weight=2).like(old)) == 1
