"""From files and flags to the `Data` and `Model` that reach the library. Nothing is fitted."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cpme

XY = "--x x --y y"
LN10 = np.log(10)


@pytest.fixture
def frame():
    """40 points on a line, with honest bars `e`."""
    rng = np.random.default_rng(0)
    x, e = rng.uniform(1, 10, 40), rng.uniform(0.2, 0.6, 40)
    return pd.DataFrame({"x": x, "y": 20 + 2 * x + rng.normal(0, np.hypot(e, 0.2)), "e": e})


def warnings_of(call):
    return [line for line in call.err.splitlines() if line.startswith("warning")]


KINDS = {
    "--y-err e": lambda f: f.e,
    "--y-err 0.3": lambda f: 0.3 + 0 * f.e,
    "--y-err 3e-1": lambda f: 0.3 + 0 * f.e,
    "--y-err 2%": lambda f: 0.02 * f.y,
    "--y-err 2% --y-err-as 2sigma": lambda f: 0.01 * f.y,
    "--y-err 0.09 --y-err-as variance": lambda f: 0.3 + 0 * f.e,
    "--y-err 3": lambda f: f.e,
    "--y-err twice --y-err-as 2sigma": lambda f: f.e,
    "--y-err squared --y-err-as variance": lambda f: f.e,
    "--y-err share --y-err-as percent": lambda f: f.e,
    "--y-err decades --y-err-as dex": lambda f: f.e,
    "--y-err hi,lo --y-err-as ends": lambda f: f.e,
    "--y-err 0.5": lambda f: f.e,  # a column of that name
}


def with_kinds(f):
    kinds = {"twice": 2 * f.e, "squared": f.e**2, "share": 100 * f.e / f.y, "0.5": f.e}
    return f.assign(**kinds, decades=f.e / f.y / LN10, lo=f.y - f.e, hi=f.y + f.e)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("flags", KINDS)
def test_every_kind_of_error_becomes_one_sigma(handed, frame, flags, log):
    wanted = KINDS[flags](frame) / (frame.y * LN10 if log else 1)
    call = handed(with_kinds(frame), f"{XY} {flags}" + " --log-y" * log)
    assert_allclose([call.train.y_err, call.new.y_err], np.broadcast_to(wanted, (2, 2, 40)))
    assert not warnings_of(call) or ("dex" in flags and not log)

    swapped = flags.replace("--y-err", "--x-err")
    call = handed(with_kinds(frame), f"--x y --y x {swapped}" + " --log-x" * log)
    assert_allclose(call.train.x_err, [wanted, wanted])


def test_unequal_ends_and_constants_give_unequal_bars(handed, frame):
    table = frame.assign(lo=frame.y - 0.1, hi=frame.y + 0.4)
    for flags in ("--y-err lo,hi --y-err-as ends", "--y-err -0.1,0.4"):
        assert_allclose(handed(table, f"{XY} {flags}").train.y_err, [[0.1] * 40, [0.4] * 40])


def test_dex_are_the_errors_of_a_column_of_logarithms(handed, frame):
    call = handed(frame.rename(columns={"y": "logM"}), "--x x --y logM --y-err e --y-err-as dex")
    assert_allclose(call.train.y_err[0], frame.e)


@pytest.mark.parametrize(
    ("flags", "bar"),
    [("--y-err 5%", 0.05 / LN10), ("--y-err 0.1 --y-err-as dex", 0.1), ("--y-err 0.1", None)],
)
def test_in_logarithms_only_a_relative_bar_needs_no_y(handed, frame, flags, bar):
    new = handed(frame, f"{XY} --log-y {flags}", new=frame[["x"]]).new
    assert new.y is None
    assert new.y_err is None if bar is None else np.allclose(new.y_err, bar)


def test_the_summary_names_the_columns(handed, frame):
    call = handed(frame, "--x 1 --x-err 5% --y 2 --y-err 3 --y-err-as 2sigma --log-y")
    assert "x = x, error 5% on every row; y = log10 of y, error e (2 sigma)." in call.err


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ("--y y --y-err 1", "--y-err id looks like .* --y-err 1.0"),
        ("--y y --x-err id", "--x-err id looks like a column of row numbers"),
        ("--y y --y-err lo,hi", "add --y-err-as ends"),
        ("--y y --y-err e,twice --y-err-as ends", "drop --y-err-as ends"),
        ("--y y --y-err hi", "times the scatter of y.* --y-err-as"),
        ("--y M --log-y --y-err e", "add --y-err-as dex"),
        ("--y M --y-err share", "add --y-err-as percent"),
        ("--y tiny --log-y --y-err e", "--y-err-as: percent, dex"),
        ("--y y --log-y --y-err e_dex", "add --y-err-as dex"),
        ("--y y --y-err y_var", "add --y-err-as variance"),
        ("--y y --y-err errPct", "add --y-err-as percent"),
        ("--y y --y-err e --y-err-as dex", "logarithm already, drop --y-err-as dex"),
    ],
)
def test_bars_of_another_kind_draw_a_warning_that_names_the_flag(handed, frame, flags, cure):
    mass = 10 ** (frame.y / 4)
    table = with_kinds(frame).assign(M=mass, tiny=mass * 1e-20)
    table = table.assign(e_dex=table.decades, y_var=table.squared, errPct=table.share)
    table.insert(0, "id", range(1, 41))
    (warning,) = warnings_of(handed(table, f"--x x {flags}"))
    assert re.search(cure, warning)


def test_honest_bars_draw_no_warning_even_without_intrinsic_scatter(handed):
    rng = np.random.default_rng(1)
    for n in [10, 12, 20, 50, 300] * 4:
        x, e = rng.uniform(0, 1, n), 10 ** rng.uniform(-1, 1, n)
        table = pd.DataFrame({"x": x, "y": x + rng.normal(0, e), "e": e})
        assert not warnings_of(handed(table, f"{XY} --y-err e"))


def with_units(frame, **units):
    return frame.rename(columns={name: f"{name} ({unit})" for name, unit in units.items()})


def test_declared_units_are_those_of_the_training_table(handed, frame):
    frame = frame.assign(dx=0.1)
    train = with_units(frame.assign(e=1e3 * frame.e), x="yr", y="km", e="m", dx="yr")
    new = frame.assign(x=365.25 * frame.x, y=1e3 * frame.y, e=100 * frame.e / frame.y, dx=36.525)
    for columns in (XY, "--x 1 --y 2"):
        flags = f"{columns} --x-err dx --y-err e"
        call = handed(train, flags, new=with_units(new, x="d", y="m", e="%"))
        for data in (call.train, call.new):
            found = [data.x, data.y, data.x_err[0], data.y_err[0]]
            assert_allclose(found, frame[["x", "y", "dx", "e"]].T)
    assert "converted to km, the unit of train.csv, as are the results" in call.err


def test_a_constant_error_is_in_the_training_unit(handed, frame):
    new = with_units(frame.assign(y=1e3 * frame.y), y="m")
    assert_allclose(handed(with_units(frame, y="km"), f"{XY} --y-err 0.3", new=new).new.y_err, 0.3)


def test_logarithmic_units_are_converted(handed, frame):
    logs = frame.assign(y=np.log10(frame.y) + 3, e=frame.e / frame.y / LN10)
    new = with_units(logs, y="dex(m)", e="dex")
    call = handed(with_units(frame, y="km"), f"{XY} --y-err e", new=new)
    assert_allclose([call.new.y, call.new.y_err[0]], [frame.y, frame.e])
    call = handed(with_units(frame.assign(e=logs.e), e="dex"), f"{XY} --y-err e --log-y")
    assert_allclose(call.train.y_err[0], logs.e)


def test_a_variance_may_have_the_square_of_another_unit(handed, frame):
    table = with_units(frame.assign(e=(1e3 * frame.e) ** 2), y="km", e="m2")
    assert_allclose(handed(table, f"{XY} --y-err e --y-err-as variance").train.y_err[0], frame.e)
    assert "Add --y-err-as variance" in handed(table, f"{XY} --y-err e").refusal


def test_units_of_different_things_are_refused(handed, frame):
    call = handed(with_units(frame, x="km"), XY, new=with_units(frame, x="kg"))
    assert re.search("new.csv: x .* kg, which cannot be converted to km", call.refusal)
    call = handed(with_units(frame, y="km", e="yr"), f"{XY} --y-err e")
    assert "cannot be converted" in call.refusal


def test_errors_written_beside_their_values_are_used(handed, frame):
    table = frame.assign(y=[f"{y}±{e}" for y, e in zip(frame.y, frame.e, strict=True)])
    assert_allclose(handed(table, XY).train.y_err[0], frame.e)
    assert handed(table, f"{XY} --y-err none").train.y_err is None


def test_gaps_reach_the_library_as_they_are(handed, frame):
    table = frame.assign(dx=0.1, rho=0.5)
    table.loc[0, "dx"] = table.loc[1, "e"] = table.loc[2, "rho"] = np.nan
    table.loc[3, "e"], table.loc[4, "rho"] = np.inf, 2
    flags = f"{XY} --x-err dx --y-err e --corr rho"
    call = handed(table, flags)
    for data in (call.train, call.new):
        gaps = [
            np.flatnonzero(np.isnan(v)).tolist() for v in (data.x_err[0], data.y_err[0], data.corr)
        ]
        assert (len(data), gaps) == (40, [[0], [1, 3], [2, 4]])
    assert "1 has no x error bar; 2 have no y error bar; 2 have no correlation" in call.err
    assert "1 because e is infinite: row 5" in call.err

    bare = handed(table, flags, new=table[["x"]])
    assert (bare.new.y, bare.new.x_err, bare.new.y_err, bare.new.corr) == (None,) * 4
    assert len(bare.train) == 40
    assert "new.csv has no column dx" in bare.err


def test_one_measured_new_row_is_enough_to_hand_over_y(handed, frame):
    new = handed(frame, XY, new=frame.assign(y=[7.0] + [np.nan] * 39)).new
    assert (len(new), new.y[0]) == (40, 7)


SIGNS = np.tile([0, 1, 0, 0, -1], 8)


def marked(detection, upper, lower):
    return np.choose(SIGNS, [detection, upper, lower], mode="wrap")


@pytest.mark.parametrize(
    ("flags", "columns"),
    [
        ("--limit f", lambda y: {"f": SIGNS}),
        ("--limit f", lambda y: {"f": marked("", "<", ">")}),
        ("", lambda y: {"y": marked("", "<", "> ").astype(object) + y.astype(str)}),
        (
            "--upper-limit a --lower-limit b",
            lambda y: {"y": y.where(SIGNS == 0), "a": y.where(SIGNS > 0), "b": y.where(SIGNS < 0)},
        ),
        (
            "--upper-limit a --lower-limit b",
            lambda y: {"y": y * (SIGNS == 0), "a": y * (SIGNS > 0), "b": y * (SIGNS < 0)},
        ),
        (
            "--limit f --upper-limit a",
            lambda y: {"f": SIGNS, "y": y.where(SIGNS <= 0, y - 1), "a": y.where(SIGNS > 0, 50)},
        ),
    ],
)
@pytest.mark.parametrize("log", [False, True])
def test_every_way_to_write_limits(handed, frame, flags, columns, log):
    table = frame.assign(**columns(frame.y), e=frame.e.where(SIGNS == 0))
    call = handed(table, f"{XY} --y-err e {flags}" + " --log-y" * log)
    for data in (call.train, call.new):
        assert_array_equal(data.limit, SIGNS)
        assert_allclose(data.y, np.log10(frame.y) if log else frame.y)
    assert "8 have an upper limit; 8 have a lower limit." in call.err
    assert not warnings_of(call)
    assert handed(table, f"{XY} {flags}", new=frame[["x"]]).new.limit is None


def test_limits_by_a_test_or_by_significance(handed, frame):
    call = handed(frame.assign(seen=SIGNS == 0), f"{XY} --limit seen==0")
    assert_array_equal(call.train.limit, SIGNS != 0)
    table = frame.assign(y=frame.y.where(SIGNS == 0, SIGNS * frame.e))
    train = handed(table, f"{XY} --y-err e --limit-below 3 --log-y").train
    assert_array_equal(train.limit, SIGNS != 0)
    assert_allclose(10**train.y, frame.y.where(SIGNS == 0, 3 * frame.e))


def test_a_limit_changes_sides_between_flux_and_magnitude(handed, frame):
    train, new = with_units(frame, y="mag(Jy)"), with_units(frame.assign(f=SIGNS), y="Jy")
    assert_array_equal(handed(train.assign(f=0), f"{XY} --limit f", new=new).new.limit, -SIGNS)


def test_limits_on_x_are_refused_with_a_cure_that_works(handed, frame):
    table = frame.assign(x=["<3", *frame.x[1:]])
    refusal = handed(table, XY).refusal
    assert "x is a limit in row 2" in refusal
    assert "limits on y only" in refusal
    call = handed(table, f"{XY} {re.search('--where .[^ ]+', refusal)[0]}")
    assert (len(call.train), len(call.new)) == (39, 39)
    assert "x is only a limit" in call.err
    assert "limits on y only" in handed(frame.assign(l_x="<"), f"{XY} --limit l_x").refusal


@pytest.mark.parametrize(
    ("columns", "cure"),
    [
        ({"l_y": marked("", "<", ">")}, "l_y marks 16 rows .* add --limit l_y"),
        ({"ylim": SIGNS}, "add --limit ylim"),
        ({"y_censored": SIGNS > 0}, "add --limit y_censored"),
        ({"UPPERLIMIT": SIGNS > 0}, "add --limit UPPERLIMIT"),
        ({"remark": marked("", "<", "")}, "add --limit remark"),
        ({"detected": SIGNS == 0}, "add --limit 'detected==0'"),
        ({"l_x": marked("", "<", "")}, "limits on y only.* --where 'l_x=='"),
    ],
)
def test_an_unused_column_of_limits_is_named_with_its_cure(handed, frame, columns, cure):
    (warning,) = warnings_of(handed(frame.assign(**columns), XY))
    assert re.search(cure, warning)
    flags = re.search("--(limit|where) .*(?=\\.$)", warning)[0]
    assert not warnings_of(handed(frame.assign(**columns), f"{XY} {flags}"))


def test_the_limits_of_other_columns_draw_no_warning(handed, frame):
    table = frame.assign(z=1.0, l_z=marked("", "<", ""), zlim=SIGNS, l_y="", maglim=frame.e)
    assert not warnings_of(handed(table, XY))


def test_weights_and_their_effective_number(handed, frame):
    table = frame.assign(w=[1, 3] * 20)
    call = handed(table, f"{XY} --weight w")
    assert_array_equal([call.train.weight, call.new.weight], [table.w, table.w])
    assert "effective sample size is 32.0" in call.err
    assert "weight of each new row" in handed(table, f"{XY} --weight w", new=frame).refusal
    assert (
        "1 because the weight w is negative"
        in handed(table.assign(w=range(-1, 39)), f"{XY} --weight w").err
    )


@pytest.mark.parametrize(
    ("flags", "by_region"), [("--group g", True), ("--group g --by-region", "both")]
)
def test_a_group_is_ranked_apart_and_within_regions_on_request(handed, frame, flags, by_region):
    assert handed(frame.assign(g="a"), f"{XY} {flags}").options == {"by_region": by_region}


def test_every_option_reaches_the_library(handed, frame):
    options = {
        "method": "jackknife+",
        "by_region": True,
        "tails": "upper",
        "limits": "worst-case",
        "target": "true",
        "seed": 7,
        "resolution": 3,
        "direct": True,
        "device": "gpu:1",
        "precision": "float32",
        "chunk_size": 5,
    }
    flags = (f"--{k.replace('_', '-')} {'' if v is True else v}" for k, v in options.items())
    call = handed(frame, f"{XY} --basis bernstein {' '.join(flags)}")
    assert call.options == options
    assert call.model == cpme.Model([cpme.Bernstein(3)])


def test_the_flags_for_several_covariates_build_the_model(handed, frame):
    table = frame.assign(s=frame.e.where(SIGNS == 0), kind=marked("a", "b", "c"))
    flags = (
        f"{XY} --x s --log-x --gaps s --categorical kind --product s,x,1,10 --product x,kind "
        "--ridge 0 --ridge 3 --scatter x,kind --regions none"
    )
    call = handed(table, flags, new=table[["x", "kind"]])
    assert call.model == cpme.Model(
        [cpme.Spline(), cpme.WithGaps(cpme.Spline()), cpme.Categorical()],
        products=[cpme.Product(1, by=0, nodes=[0, 1]), cpme.Product(0, by=2)],
        ridge=[0, 3, 0],
        scatter=(0, 2),
        regions=(),
    )
    assert_allclose(call.train.x[:, :2], np.log10(table[["x", "s"]]))
    assert [call.train.levels[2][int(code)] for code in call.train.x[:, 2]] == list(table.kind)
    assert np.isnan(call.new.x[:, 1]).all()


def test_a_second_table_is_joined_by_the_column_they_share(handed, frame):
    frame = frame.assign(name=[f"s{i}" for i in range(40)])
    frame[["name", "x"]][:0:-1].to_csv("stars.csv", index=False)
    call = handed(frame.drop(columns="x"), f"{XY} --join stars.csv --where x>2")
    assert_allclose([call.train.x, call.train.y], frame[1:].query("x > 2")[["x", "y"]].T)
    assert_allclose(call.new.x, frame.x[1:])
    pd.concat([frame, frame])[["name", "x"]].to_csv("stars.csv", index=False)
    assert "name repeats 's0'" in handed(frame, f"{XY} --join stars.csv --on name").refusal
    assert "share 2 columns" in handed(frame, f"{XY} --join stars.csv").refusal


def test_each_table_of_a_file_can_be_chosen(handed, frame):
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet, rows in {"notes": frame[:3], "known": frame[:30], "asked": frame[30:]}.items():
            rows.to_excel(book, sheet_name=sheet, index=False)
    book = Path("book.xlsx")
    call = handed(book, f"{XY} --table known --table-new 3")
    assert (len(call.train), len(call.new), warnings_of(call)) == (30, 10, [])
    assert "--table-new" in handed(book, f"{XY} --table known").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--y-err 7", "a whole number is a column.* 2.0"),
        ("--y-err 2", "its own error.* 2.0"),
        ("--y-err e --y-err-as ends", "needs two columns"),
        ("--y-err 5% --y-err-as dex", "is a percentage"),
        ("--y-err-as dex", "says how to read --y-err"),
        ("--x-err-as dex", "says how to read --x-err"),
        ("--limit e", "no limit flag.* --upper-limit"),
        ("--limit-below 3", "needs --y-err"),
        ("--limits best", "--limits must be one of"),
        ("--score mine", "--score must be one of"),
        ("--quantiles 0.5,84", "--quantiles must lie between 0 and 1"),
        ("--gaps x", "needs a second --x"),
        ("--scatter e", "--scatter names e, which is no --x"),
        ("--x e --product x", "takes two covariates"),
        ("--x e --product e,x,20,30", "within the values of x"),
        ("--categorical x --x-err e", "can have no error"),
        ("--on x", "--join"),
        ("--basis legendre --degree 5000", "5,000, but can be at most"),
        (f"--knots {','.join(map(str, np.linspace(2, 9, 500)))}", "500, but can be at most"),
        ("--x e " * 200, "201, but can be at most"),
        ("--resolution 1000000", "can be at most"),
        ("--chunk-size 2000000", "can be at most"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_flags_are_refused_before_any_work(handed, frame, flags, message):
    assert re.search(message, handed(frame, f"{XY} {flags}").refusal)


PLANETS = (
    "--x pl_rade --x-err pl_radeerr1,pl_radeerr2 --y pl_bmasse --y-err pl_bmasseerr1,pl_bmasseerr2"
)
TOI = "Planet Radius (R_Earth)"
REAL = {
    "planets_train.csv": (f"{PLANETS} --log-x --log-y", 698, 0),
    "planets_test.csv": (PLANETS, 300, 0),
    "hogg2010_table1.txt": (f"{XY} --x-err x_err --y-err y_err --corr corxy", 20, 0),
    "tully_fisher.txt": ("--x logv --x-err logv_err --y M_K --y-err M_K_err", 55, 0),
    "fp_6dfgs.txt": ("--x logsigma --x-err logsigma_err --y logRe_J --y-err logRe_J_err", 8803, 0),
    "sparc_rar.mrt": ("--x gbar --y gobs", 2693, 0),
    "sparc_btfr.dat": ("--x 6 --x-err 7 --y 2 --y-err 3 --log-x --missing 0", 123, 0),
    "psz2_clusters.txt": ("--x Mdyn1p5 --x-err err_Mdyn1p5 --y MSZ --y-err err_MSZ", 352, 0),
    "exofop_toi.csv": (f"--x 'Depth (ppm)' --y '{TOI}' --y-err '{TOI} err' --log-y", 6771, 0),
    "xgass.csv": ("--x lgMstar --y MHI --y-err e_MHI --log-y --upper-limit MHI_limit", 1179, 375),
    "msigma_bhcompilation.csv": (
        "--x SIG --x-err DSIG --y MBH --y-err DMBH --limit UPPERLIMIT --missing -1234 "
        "--missing MBH=0",
        278,
        56,
    ),
    "lupus_discs.mrt": (
        "--join {}/lupus_stars.mrt --x Mass --x-err e_Mass --y MDust --y-err e_MDust "
        "--limit-below 3 --log-x --log-y",
        69,
        11,
    ),
}


@pytest.mark.parametrize("name", REAL)
def test_real_tables_are_read_whole_with_no_false_alarm(handed, data_dir, name):
    flags, rows, limits = REAL[name]
    call = handed(data_dir / name, flags.format(data_dir))
    assert (len(call.train), np.count_nonzero(call.train.limit)) == (rows, limits)
    expected = "left out|cannot be predicted|also training rows"
    assert [line for line in warnings_of(call) if not re.search(expected, line)] == []
