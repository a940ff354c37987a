import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from cpme.errors import CpmeWarning, InputError
from cpme.tables import _decoding as decoding
from cpme.tables import read_table

FLAGS = "name,limit,z,type\na,0,0.1,Star\nb,1,-99,gas\nc,0.0,0.3,maser\nd,,0.4,\ne,TRUE,0,gas\n"


def test_cells_stay_as_written(read):
    table = read("id,x,x2\n007,1.50,NA\n1e5,-0,\n")
    assert table.frame.to_numpy().tolist() == [["007", "1.50", "NA"], ["1e5", "-0", ""]]


def test_usual_blanks_are_missing_and_infinity_is_kept(read):
    table = read("i,x\n1,-\n2,nan\n3,N/A\n4,\n5,inf\n6,-inf\n7,2\n")
    assert_array_equal(table.numbers("x"), [np.nan] * 4 + [np.inf, -np.inf, 2])


@pytest.mark.parametrize("cell", ["<0.5", "1_0", "2.1±0.1", "10²", "#DIV/0!", "(3)", "1.2.3"])
def test_an_unreadable_cell_is_missing_and_named(read, cell):
    with pytest.warns(CpmeWarning, match="column 'x': no number in row 3"):
        values = read(f"i,x\n1,1.5\n2,{cell}\n3,4.5\n").numbers("x")
    assert_array_equal(values, [1.5, np.nan, 4.5])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('x,y\n"1,234",1\n"0,5",2\n', [1.234, 0.5]),
        ('x,y\n"1,234",1\n0.5,2\n', [1234, 0.5]),
        ("x;y\n1,234;1\n2,345;2\n", [1.234, 2.345]),
        ("x;y\n1.234;1\n2.345;2\n", [1.234, 2.345]),
        ("x;y;z\n1,234;1,5;2.5e-3\n2,345;2,5;1\n", [1.234, 2.345]),
        ("x;y\n1.234;1,5\n999,5;2\n", [1234, 999.5]),
    ],
)
def test_the_rest_of_the_table_settles_a_doubtful_number(read, content, expected):
    assert list(read(content).numbers("x")) == expected


@pytest.mark.parametrize("content", ['x,y\n"1,234",1\n"2,345",2\n', "x;y\n1.234;1,5\n2.345;2,5\n"])
def test_a_truly_ambiguous_number_is_refused(read, content):
    with pytest.raises(InputError, match=r"row 2: '1.234' could have a decimal mark or"):
        read(content).numbers("x")


def test_markers_match_by_value_and_may_be_for_one_column(read):
    table = read("x,y\n-99.0,0\n0,none yet\n2,-99\n", missing=[-99, "y=0", "none yet"])
    assert_array_equal(table.numbers("x"), [np.nan, 0, 2])
    assert np.isnan(table.numbers("y")).all()
    with pytest.warns(CpmeWarning, match="no column 'w'"):
        read("x,y\n1,2\n", missing="w=0")


@pytest.mark.parametrize("marker", [-1234, -999, -99.99, 9999, 0, -1])
def test_a_marker_left_in_the_data_draws_a_warning(marker):
    frame = pd.DataFrame({"x": [*np.linspace(30.5, 300, 40), *[marker] * 4]})
    with pytest.warns(CpmeWarning, match=f"rows 41, 42, 43, 44.*missing=.{marker}"):
        read_table(frame).numbers("x")
    assert np.isnan(read_table(frame, missing=marker).numbers("x")).sum() == 4


@pytest.mark.parametrize(
    "values", [[0] * 30 + [1] * 5, np.arange(-99, 100), [0] * 9 + list(np.linspace(0, 1, 99))]
)
def test_ordinary_values_are_not_taken_for_markers(values):
    assert_array_equal(read_table(pd.DataFrame({"x": values})).numbers("x"), values)


@pytest.mark.parametrize("marker", [-9.99, 9.99, -9, 99, -100, 88.8, -47.3])
def test_a_repeated_marker_is_found_close_to_the_data(marker):
    table = read_table({"x": [*np.linspace(-2.7, 4.8, 120), *[marker] * 5]})
    assert table.markers("x") == [marker]


def test_a_heap_of_nines_is_found_among_the_data():
    assert read_table({"x": [*np.linspace(-50, 50, 120), *[-9.99] * 9]}).markers("x") == [-9.99]


@pytest.mark.parametrize(
    "values",
    [
        [*range(100), *range(100)],
        [*np.linspace(1, 130, 99), *[317] * 30],
        [0] * 9 + [0.01] * 40 + list(np.arange(2, 30) / 100),
    ],
    ids=["counts", "a cap", "rounded to zero"],
)
def test_honest_repeats_are_no_markers(values):
    assert read_table({"x": values}).markers("x") == []


def test_limits_written_in_the_cell(read):
    cells = ["<0.5", "> 3", "≤0.5", ">=2", "$<$1e-3", "1.5", "", "<-99"]
    table = read("i,x\n" + "".join(f"1,{cell}\n" for cell in cells), missing=-99)
    values, flags = table.limits("x")
    assert_array_equal(values, [0.5, 3, 0.5, 2, 1e-3, 1.5, np.nan, np.nan])
    assert list(flags) == [1, -1, 1, -1, 1, 0, 0, 0]


def test_errors_written_in_the_cell(read):
    table = read("x;y (km);e\n1,5 ± 0,1;2,5 +0,3 -0,2;5%\n2,5+/-0,2;<3;7,5 %\n")
    assert table.frame.iat[0, 0] == "1,5 ± 0,1"
    assert [list(table.numbers(c)) for c in ("x", *table.errors("x"))] == [[1.5, 2.5], [0.1, 0.2]]
    assert [table.numbers(c)[0] for c in table.errors("y")] == [0.2, 0.3]
    assert table.unit("y_err_upper") == "km"
    assert (list(table.numbers("e")), table.unit("e"), table.errors("e")) == ([5, 7.5], "%", ())


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("l_y!=<", [3, 4]),
        ("l_y==<", [2]),
        ("l_y = >", [4]),
        ("l_y=='<'|>", [2, 4]),
        ("'<y>'>1", [4]),
    ],
)
def test_filters_on_limit_flags(read, where, rows):
    assert list(read("l_y,<y>\n<,1\n,1\n>,2\n", where=where).rows) == rows


def test_names_are_forgiving_but_never_guessed(read):
    table = read("R,r,Star Mass,err-,dup,dup\n1,2,3,4,5,6\n")
    assert [table.numbers(c)[0] for c in ("R", "r", "star_mass", 6)] == [1, 2, 3, 6]
    assert not table.has("err+")
    with pytest.raises(InputError, match="columns 5 and 6 are each called 'dup'"):
        table.numbers("dup")
    with pytest.raises(InputError, match="Did you mean 'Star Mass'"):
        table.numbers("starmas")
    with pytest.raises(InputError, match="It has columns 'R', 'r'"):
        table.numbers("luminosity")


@pytest.mark.parametrize(
    ("where", "names"),
    [
        (["limit==0"], "ac"),
        (["LIMIT = 1"], "be"),
        (["limit!=1"], "acd"),
        (["z<0.35"], "ac"),
        (["z==0"], "e"),
        (["type=='star'|gas"], "abe"),
        (["type!="], "abce"),
        (["limit==0", "z>=0.3"], "c"),
    ],
)
def test_row_filters(read, where, names):
    table = read(FLAGS, where=where, missing=[-99, 0])
    assert "".join(table.text("name")) == names
    assert list(table.rows) == [2 + "abcde".index(name) for name in names]
    assert table.filtered == 5 - len(names)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("limit", "Cannot read the row filter"),
        ("z>0 and limit==0", "Cannot read the row filter"),
        ("z=>0", "Cannot read the row filter"),
        ("z<big", "needs a number"),
        ("z>7", "leaves none of 5 rows"),
        ("len(name)==1", "has no column"),
    ],
)
def test_bad_filters(read, where, message):
    with pytest.raises(InputError, match=message):
        read(FLAGS, where=where)


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_table(tmp_path / "no.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)


def test_a_file_over_the_limit_is_refused_unread(tmp_path, monkeypatch):
    path = tmp_path / "huge.csv"
    with path.open("wb") as sparse:
        sparse.truncate(decoding.MAX_BYTES + 1)
    monkeypatch.delattr(decoding, "_read_bounded")
    with pytest.raises(InputError, match="more than 500 MB"):
        read_table(path)


def test_the_limit_applies_after_unpacking(read, monkeypatch):
    import gzip

    monkeypatch.setattr(decoding, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="the most that cpme reads"):
        read(gzip.compress(b"1,2\n" * 1000))
