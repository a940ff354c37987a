"""From a table to `Data` in Python: what each kind of cell and column becomes, and what is said."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cpme.errors import CpmeWarning, InputError
from cpme.tables import to_data

XY = {"x": "iron", "y": "arsenic"}
LIMIT = 0.8
_rng = np.random.default_rng(0)
IRON = np.round(10 ** _rng.uniform(0, 2, 40), 1)
TRUE = np.round(0.2 * IRON * 10 ** _rng.normal(0, 0.15, 40), 2)
BELOW = TRUE < LIMIT
Y = np.maximum(TRUE, LIMIT)
HIGH = np.argsort(TRUE)[-3:]  # three detections
OTHERS = ~np.isin(np.arange(40), HIGH)


def wells(below=f"<{LIMIT}", high="{}", **columns):
    """The table, with a text for the non-detections and a form for three of the detections."""
    cells = np.where(BELOW, below, TRUE.astype(str)).astype(object)
    cells[HIGH] = [high.format(value) for value in TRUE[HIGH]]
    return pd.DataFrame({"iron": IRON, "arsenic": cells, **columns})


def said(function, *arguments, **keywords):
    """A call's result, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **keywords)
    assert {each.category for each in caught} <= {CpmeWarning}
    return result, "\n".join(str(each.message) for each in caught)


def assert_reference(data, rows=slice(None)):
    assert_array_equal([data.x, data.y, data.limit], np.array([IRON, Y, BELOW])[:, rows])


@pytest.mark.parametrize(
    "cell",
    [
        "<0.8",
        "ND<0.8",
        "ND < 0.8",
        "nd (<0.8)",
        "BDL(0.8)",
        "<LOD (0.8)",
        "<0.8 ND",
        "ND, <0.8",
        "ND [<0.8]",
        "Less than 0.8",
        "0.8 U",
        "<0.8 U",
        "0.8UJ",
        "<or= 0.8",
        "<8 x 10^-1",
    ],
)
def test_a_limit_with_its_number(cell):
    assert_reference(to_data(wells(cell), **XY))
    assert_reference(to_data(wells(cell), **XY, upper_limit=0.3))  # the cell knows best


@pytest.mark.parametrize(
    "word",
    [
        "ND",
        "n.d.",
        "N/D",
        "BDL",
        "bdl",
        "BLQ",
        "<LOD",
        "< DL",
        "<MDL",
        "not detected",
        "U",
        "<L.O.D.",
        "b.d.l.",
        "BMDL",
        "below the detection limit",
        "under range",
    ],
)
def test_a_non_detection_with_no_number_asks_for_its_limit(word):
    data, text = said(to_data, wells(word), **XY)
    assert re.search(f"{BELOW.sum()} because arsenic is a non-detection .*upper_limit", text)
    assert_array_equal(data.left_out.row, np.flatnonzero(BELOW) + 1)
    assert_reference(to_data(wells(word), **XY, upper_limit=LIMIT))
    assert_reference(to_data(wells(word, DL=LIMIT), **XY, upper_limit="DL"))


@pytest.mark.parametrize(
    "form", ["{} J", "{}*", "~{}", "AQL", ">ULOQ", "over range", "lost", "#DIV/0!", "inf"]
)
@pytest.mark.parametrize("below", ["ND", ""])
def test_a_cell_that_is_no_non_detection_never_becomes_one(form, below):
    data, text = said(to_data, wells(below, form, DL=LIMIT), **XY, upper_limit="DL")
    assert_reference(data, OTHERS)
    assert "left out 3 unusable rows" in text
    assert sorted(data.left_out.row) == sorted(HIGH + 1)
    assert not data.left_out.reason.str.contains("missing").any()


def test_a_word_for_above_the_range_takes_the_lower_limit():
    data = to_data(wells(high="AQL"), **XY, lower_limit=12.5)
    assert_array_equal([data.y[HIGH], data.limit[HIGH]], [[12.5] * 3, [-1] * 3])


@pytest.mark.parametrize(
    ("below", "keywords"),
    [("ND", {"limit": "arsenic==ND"}), ("ND", {}), ("", {"limit": "f"}), ("x", {"limit": "f==1"})],
)
def test_where_non_detections_are_marked_a_blank_is_only_missing(below, keywords):
    table = wells(below, "", DL=LIMIT, f=BELOW.astype(int))
    data, text = said(to_data, table, **XY, upper_limit="DL", **keywords)
    assert_reference(data, OTHERS)
    assert "3 because arsenic is missing" in text
    assert data.read_new({"iron": [2.5], "DL": [LIMIT]}).limit is None


def test_a_column_of_blanks_is_not_silently_a_column_of_limits():
    assert "Every usable row" in said(to_data, wells().assign(arsenic=""), **XY, upper_limit=0.5)[1]


def test_a_whole_number_for_a_limit_is_a_column():
    assert_reference(to_data(wells("ND", DL=LIMIT), **XY, upper_limit=3))
    for number in (1, 5):
        with pytest.raises(InputError, match=r"whole number.*[12]\.0"):
            to_data(wells("ND"), **XY, upper_limit=number)
    assert "write upper_limit=3.0" in said(to_data, wells("ND", z=IRON), **XY, upper_limit=3)[1]


@pytest.mark.parametrize(
    ("name", "below", "rest"),
    [
        ("qualifier", "U", [""]),
        ("Lab Qual", "U", ["", "J"]),
        ("arsenic_flag", "U", ["", "B"]),
        ("remark", "ND", ["", "rerun"]),
        ("status", "<LOD", ["ok"]),
        ("nondetect", "Y", ["N"]),
        ("Non-detect?", "yes", ["no"]),
        ("below_LOD", "T", ["F"]),
        ("censored", "TRUE", ["FALSE"]),
        ("detect_flag", "N", ["Y"]),
        ("arsenic_detected", "0", ["1"]),
    ],
)
def test_an_unused_column_of_flags_is_named_with_a_cure_that_works(name, below, rest):
    table = wells(str(LIMIT), **{name: np.where(BELOW, below, np.resize(rest, 40))})
    text = said(to_data, table, **XY)[1]
    assert f"{BELOW.sum()} rows" in text
    assert_reference(to_data(table, **XY, limit=re.search('add limit="(.*)"', text)[1]))


@pytest.mark.parametrize(
    "columns",
    [
        {"band": list("UBVR")},
        {"state": ["ND", "SD"]},
        {"lead": ["ND", "1.5"]},
        {"ok": list("YN")},
        {"lead": [1.5], "lead_qualifier": ["U", ""]},
        {"unit": ["Wasatch", "Green River"]},
        {"units": ["ug/L", "µg/l"]},
        {"depth": [3.5], "depth_units": ["m", "km"]},
    ],
    ids=str,
)
def test_other_columns_draw_no_warning(columns):
    table = wells(str(LIMIT), **{name: np.resize(cells, 40) for name, cells in columns.items()})
    assert said(to_data, table, **XY)[1] == ""


@pytest.mark.parametrize(
    ("name", "no", "yes", "limit"),
    [
        ("detected", 0, 1, "detected"),
        ("detected", 0, 1, "detected==1"),
        ("Detect", "N", "Y", "Detect"),
        ("delta", False, True, "delta"),
    ],
)
def test_a_flag_of_detections_given_as_the_limit_is_called_inverted(name, no, yes, limit):
    table = wells(str(LIMIT), **{name: np.where(BELOW, no, yes)})
    text = said(to_data, table, **XY, limit=limit)[1]
    assert_reference(to_data(table, **XY, limit=re.search('inverted.*use limit="(.*)"', text)[1]))


def test_the_cure_for_limits_on_x_keeps_every_plain_row():
    table = wells(ironlim=np.resize(["", "0", "0", "1"], 40))
    text = said(to_data, table, **XY)[1]
    assert len(to_data(table, **XY, where=re.search('where="(.*)"', text)[1])) == 30


def test_a_test_that_marks_nothing_or_cannot_be_told_is_named():
    table = wells(str(LIMIT), snr=np.where(BELOW, "1.5", "7").astype(object))
    assert "marks no row" in said(to_data, table, **XY, limit="snr==2")[1]
    table.loc[HIGH, "snr"] = "7?"
    assert_reference(said(to_data, table, **XY, limit="snr<3")[0], OTHERS)
    assert "cannot be told in rows" in said(to_data, table, **XY, where="snr<9")[1]


def test_an_unreadable_bar_is_no_gap_and_a_limit_needs_none():
    bars = np.where(BELOW, "see note", "0.25").astype(object)
    bars[HIGH] = "0.3a", "0.3b", ""
    data, text = said(to_data, wells(e=bars), **XY, y_err="e")
    assert sorted(data.left_out.row) == sorted(HIGH[:2] + 1)
    assert re.search(r"2 because e is not a number: .*such as '0\.3[ab]'", text)
    assert "1 has no y error bar" in data.summary


@pytest.mark.parametrize("sign", [" +or- ", "+or-", " +/- "])
def test_a_value_and_its_bar_in_one_cell(sign):
    cells = np.where(BELOW, f"<{LIMIT}", [f"{y}{sign}{y / 10:.3f}" for y in Y])
    data = to_data(wells().assign(arsenic=cells), **XY)
    assert_reference(data)
    assert_allclose(data.y_err[0], np.where(BELOW, np.nan, Y / 10))


@pytest.mark.parametrize("name", ["units", "Unit", "arsenic_unit", "Result Units", "UOM"])
def test_a_column_of_mixed_units_draws_a_warning(name):
    table = wells(**{name: np.resize(["ug/L", "ug/L", "mg/L"], 40)})
    text = said(to_data, table, **XY)[1]
    assert "different units, such as 'ug/L' and 'mg/L'" in text
    assert len(to_data(table, **XY, where=re.search('where="(.*)"', text)[1])) == 27


@pytest.mark.parametrize(
    ("heading", "cure"),
    [(name, 'y_err_as="2sigma"') for name in ("95% CI", "CI95", "2SE", "2σ", "±2 s.d.", "U (k=2)")]  # noqa: RUF001
    + [("err_2sig", "2sigma"), ("2 sigma (%)", "2sigma"), ("90% CL", "1/1.645"), ("3sigma", "1/3")]
    + [(name, "") for name in ("1SE", "68% CI", "err2", "H2S")],
)
def test_a_heading_that_says_how_many_sigma(heading, cure):
    table = wells(**{heading: 0.1 * Y})
    text = said(to_data, table, **XY, y_err=heading)[1]
    assert cure in text if cure else not text
    if "2sigma" in cure:
        to_data(table, **XY, y_err=heading, y_err_as="2sigma")


@pytest.mark.parametrize("role", ["categorical", "group", "object"])
@pytest.mark.parametrize("odd", ["SANDY CLAY", "sandy_clay", "sandy  clay", "sändy clay."])
def test_two_spellings_of_a_label_are_named(role, odd):
    table = wells(soil=[odd, *np.resize(["sandy clay", "1-11", "11-1"], 39)])
    text = said(to_data, table, **XY, **{role: "soil"})[1]
    assert all(repr(label) in text for label in (odd, "sandy clay"))
    assert "11" not in text
    train = to_data(table[1:], **XY, **{role: "soil"})
    assert f"'sandy clay' and {odd!r}" in said(train.read_new, table[:1])[1]


def test_none_is_a_level_and_other_words_can_be_made_one():
    table = wells(kind=np.resize(["None", "Filter", "NA", "2", ""], 40))
    data, text = said(to_data, table, **XY, categorical="kind")
    assert (len(data), data.levels[1]) == (24, ("2", "Filter", "None"))
    cure = re.search('add missing="(.*)"', text)[1]
    data = said(to_data, table, **XY, categorical="kind", missing=cure)[0]
    assert (len(data), data.levels[1]) == (32, ("2", "Filter", "NA", "None"))
    data = said(to_data, table, **XY, categorical="kind", missing="None")[0]
    assert data.levels[1] == ("2", "Filter")


def test_a_number_is_one_level_however_it_is_written():
    data = to_data(wells(dose=np.resize(["0.50", "2", "02", ".."], 40)), **XY, categorical="dose")
    assert data.levels[1] == ("..", "0.5", "2")


def test_joins_by_number_by_two_names_and_from_a_second_sheet(tmp_path):
    results = wells(id=range(1, 41)).drop(columns="iron")
    sites = pd.DataFrame({"id": np.arange(1.0, 41), "iron": IRON})[::-1]
    assert_reference(to_data(results, **XY, join=sites))
    sites = sites.rename(columns={"id": "site"})
    with pytest.raises(InputError, match=r'no column .id.*on="A=B"'):
        to_data(results, **XY, join=sites, on="id")
    with pytest.raises(InputError, match=r"0 of the 40 rows .* no match is 'W1'"):
        to_data(results.assign(id="W1"), **XY, join=sites, on="id=site")
    book = tmp_path / "book.xlsx"
    with pd.ExcelWriter(book) as writer:
        results.to_excel(writer, sheet_name="results", index=False)
        sites.to_excel(writer, sheet_name="sites", index=False)
    data = to_data(book, **XY, table="results", join=book, table_join="sites", on="id=site")
    assert_reference(data)
    assert_array_equal(data.read_new({"id": [7, 3]}).x, IRON[[6, 2]])


def test_keys_match_by_value_unless_that_would_merge_two():
    sites = pd.DataFrame({"id": np.arange(1, 41), "iron": IRON})
    results = wells(id=[f"{k:03}" for k in range(1, 41)]).drop(columns="iron")
    assert_reference(to_data(results, **XY, join=sites))
    names = [f"7.{k}" for k in range(1, 41)]  # among them 7.1 and 7.10
    assert_reference(to_data(results.assign(id=names), **XY, join=sites.assign(id=names)[::-1]))


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [
        (" (mg/L)", " (UG/L)", 0.005),
        (", mg/L", ", µg/L", 0.005),
        (" (wt%)", " (ppm)", 0.0005),
        (" (ppm)", " (‰)", 5000),
        (" (kPa)", " (psi)", 34.47379),
        (" (cm)", " (in)", 12.7),
        (" (nm)", " (Å)", 0.5),
        (" (Ma)", " (ka)", 0.005),
        (" (kJ)", " (kWh)", 18000),
        (" (mg/kg dw)", " (mg/kg dw)", 5),
    ],
)
def test_a_heading_is_found_without_its_unit_and_converted(old, new, value):
    train = to_data(wells().rename(columns={"iron": f"iron{old}"}), **XY)
    assert_allclose(train.read_new({f"iron{new}": [5]}).x, value, rtol=1e-6)


def test_a_date_with_its_year_first_needs_no_leading_zeros():
    assert list(to_data({"day": ["2000/1/2", "2000-2-1"]}, x="day").x) == [51545, 51575]


@pytest.mark.parametrize("what", ["sum", "mean"])
def test_a_row_of_totals_is_named_whatever_its_label(what):
    table = pd.DataFrame({"iron": IRON, "arsenic": TRUE})
    table.loc[40], table.loc[41] = table.agg(what), table.std()
    assert f"row 41 is the {what} of the rows above" in said(to_data, table, **XY, log_y=True)[1]


def test_covariances_follow_logarithms_and_units():
    rng = np.random.default_rng(1)
    a, b, rho = rng.uniform(2, 9, 30), rng.uniform(20, 90, 30), rng.uniform(-0.9, 0.9, 30)
    cov = rho * 0.2 * 3.0
    table = pd.DataFrame({"a (km)": a, "b": b, "cov": cov, "y": a + rng.normal(0, 1, 30)})
    keywords = {"x": ["a", "b"], "x_err": [0.2, 3.0], "y": "y", "x_cov": "a,b,cov"}
    assert_allclose(to_data(table, **keywords).x_cov[:, 1, 0], cov)
    data = to_data(table, **keywords | {"x_cov": ("b", "a", "cov")}, log="a")
    assert_allclose(data.x_cov[:, 0, 1], cov / (a * np.log(10)))
    new = data.read_new({"b": b, "a (m)": 1e3 * a, "cov": 1e3 * cov})
    assert_allclose(new.x_cov, data.x_cov)

    table.loc[4, "cov"], table.loc[5, "cov"] = 0.7, np.nan
    data, text = said(to_data, table, **keywords)
    assert "larger than the error bars allow: row 5" in text
    assert "1 has no cov" in data.summary
    assert_allclose(data.x_cov[3:6, 0, 1], [cov[3], 0, 0])
    for bad, message in [
        ("a,cov", "two covariates"),
        ("a,a,cov", "different"),
        ("a,y,cov", "no x"),
    ]:
        with pytest.raises(InputError, match=message):
            to_data(table, **keywords | {"x_cov": bad})


def repeated(rng, sizes, shared, name="name", same_x=True):
    """Objects on a curve, with rows that have `shared` of their scatter in common."""
    which = np.repeat(np.arange(len(sizes)), sizes)
    n = len(which)
    x = rng.uniform(0, 10, len(sizes))[which] if same_x else rng.uniform(0, 10, n)
    scatter = np.sqrt([shared, 1 - shared]) @ [rng.normal(size=n)[which], rng.normal(size=n)]
    table = {name: [f"S{k}" for k in which], "x": x + rng.normal(0, 0.1, n)}
    return pd.DataFrame(table).assign(y=2 * x + 0.1 * x**2 + scatter)


def test_objects_are_counted_and_new_rows_need_no_name():
    table = repeated(np.random.default_rng(0), [4] * 12, 0.8)
    assert 'add object="name"' in said(to_data, table, x="x", y="y")[1]
    to_data(table.assign(class_star=table.index // 4 / 20).drop(columns="name"), x="x", y="y")
    data = to_data(table, x="x", y="y", object="name")
    assert list(data.object_id) == list(table.name)
    assert "48 rows of the table, which measure 12 objects" in data.summary
    assert data.read_new({"x": [2.5]}).object_id is None
    assert len(set(data.read_new({"x": [2, 3, 4], "name": ["", "", "S1"]}).object_id)) == 3


@pytest.mark.exhaustive
@pytest.mark.parametrize(("shared", "least", "most"), [(0.7, 0.95, 1), (0, 0, 0.01)])
def test_how_often_repeated_names_draw_the_warning(shared, least, most):
    rng, fired = np.random.default_rng(0), []
    for k in range(300):
        sizes = [[20] * 15, [10] * 30, rng.geometric(0.15, 45)][k % 3]
        table = repeated(rng, sizes, shared, ["name", "which"][k % 2], k % 5 > 0)
        fired.append("object=" in said(to_data, table, x="x", y="y")[1])
    assert least <= np.mean(fired) <= most


def test_one_large_percentage_of_a_linear_y_is_set_aside_unless_it_is_needed():
    data = to_data(wells(), **XY, y_err="20%")
    assert (data.y_err, data.read_new(wells()).y_err) == (None, None)
    assert "set aside" in data.summary
    assert_allclose(to_data(wells(), **XY, y_err="20%", keep_y_err=True).y_err[0], 0.2 * Y)
    assert_allclose(to_data(wells(), **XY, y_err="4%").y_err[0], 0.04 * Y)
    assert_allclose(to_data(wells(), **XY, y_err="20%", log_y=True).y_err[0], 0.2 / np.log(10))


def test_a_new_row_is_read_alike_alone_and_in_company():
    train = pd.DataFrame({"a": [f"{v} ± 0.2" for v in IRON], "b": [f"{v}%" for v in Y[::-1]]})
    train = train.assign(kind=np.resize(["1", "two"], 40), y=Y, e=0.1 * Y)
    data = to_data(train, x=["a", "b"], categorical="kind", y="y", y_err="e", log_y=True)
    new = {
        "a": ["3 ± 0.4", "4", "5", "6", "7", "odd"],
        "b": ["5%", "6", "7", "8%", "9", "10"],
        "kind": ["1", "two", "1.0", "two", "1", "1"],
        "y": ["2", "", "", "<3", "2 J", "4"],
        "e": ["0.5", "0.5", "", "", "0.5", "0.5"],
    }
    new = pd.DataFrame(new)
    together = said(data.read_new, new)[0]
    assert together.left_out.to_numpy().tolist() == [[6, "a is not a number"]]
    assert_array_equal(together.y, np.log10([2, np.nan, np.nan, 3, np.nan]))
    for i in range(5):
        alone, among = said(data.read_new, new[i : i + 1])[0].like(data), together.like(data)[i]
        for name in ("x", "x_err", "y", "y_err"):
            assert_array_equal(getattr(alone, name), getattr(among, name), err_msg=name)


def test_one_limit_for_all_does_not_make_a_blank_new_row_a_non_detection():
    data = to_data(wells(""), **XY, upper_limit=LIMIT)
    assert_reference(data)
    new = data.read_new({"iron": [2, 3], "arsenic": ["", "ND"]})
    assert_array_equal([new.y, new.limit], [[np.nan, LIMIT], [0, 1]])
    assert data.read_new({"iron": [2, 3]}).y is None


def test_the_result_is_a_data_that_knows_its_names_and_units():
    from astropy.table import QTable
    from astropy.units import km, m, s

    import cpme

    table = QTable({"d": IRON * km, "t": TRUE * s, "lo": 0.1 * TRUE * s, "hi": 0.2 * TRUE * s})
    data = to_data(table, x="d", y="t", y_err=("hi", "lo"), log_x=True)
    assert isinstance(data, cpme.Data)
    assert (data.columns, data.y_unit, data.variables[0]) == (("d",), "s", ("d", True))
    assert_allclose(data.y_err, [0.1 * TRUE, 0.2 * TRUE])
    assert_allclose(cpme.Data([3e5] * m).like(data).x, np.log10(300))
    assert pickle.loads(pickle.dumps(data)).summary == data.summary
    assert to_data(table, x="d").y is None


def test_a_warning_points_at_the_caller_and_spells_keywords():
    with pytest.warns(CpmeWarning, match="upper_limit") as caught:
        to_data(wells("ND"), **XY)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"y_err": np.ones(40)}, "y_err takes names or numbers"),
        ({"y_err": 0.1, "y_err_as": "sd"}, "y_err_as must be one of"),
        ({"y_err_as": "dex"}, "y_err_as says how to read y_err"),
        ({"x_err": [0.1, 0.2]}, "Got 2 x_err for 1 x"),
        ({"upper_limit": "5%"}, "a number in the unit of y"),
        ({"table_join": "b"}, "Give it with join"),
        ({"x": []}, "at least one covariate"),
        ({"y": None, "y_err": 0.1}, "read_new"),
    ],
)
def test_bad_keywords_are_refused_in_python_s_words(keywords, message):
    with pytest.raises(InputError, match=message) as refusal:
        to_data(wells(), **XY | keywords)
    assert "--" not in str(refusal.value)
