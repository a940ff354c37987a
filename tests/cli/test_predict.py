import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cpme

FILES = ["predict", "train.csv", "new.csv"]
COLUMNS = ["--x", "x", "--x-err", "dx", "--y", "y", "--y-err", "up,down"]
USUAL = [*FILES, *COLUMNS, "--log-x", "--log-y"]
ENDS = ["estimate", "lower", "upper"]
LINE = cpme.Model(cpme.Spline())

pytestmark = pytest.mark.usefixtures("tables")


def logged(frame, bar=True, **extra):
    y_err = (frame.up, frame.down) if bar else None
    return cpme.Data(frame.x, frame.y, frame.dx, y_err, **extra).log10()


def ends(sets):
    return 10 ** sets.to_frame()[ENDS].to_numpy()


def save(frame, name):
    frame.to_csv(name, index=False)


def test_it_gives_the_library_s_sets_in_the_file_s_units(cli, tables):
    train, new = tables
    result = cli(*USUAL, "--knots", "10", "--confidence", "0.8", "--tails", "equal")
    sets = cpme.predict(
        cpme.Model(cpme.Spline([1])), logged(train), logged(new), 0.8, tails="equal"
    )
    assert list(result.frame) == [*new, *ENDS, "pieces", "note"]
    pd.testing.assert_frame_equal(result.frame[list(new)], new)
    np.testing.assert_allclose(result.frame[ENDS], ends(sets), rtol=1e-6)
    y = np.log10(new.y)
    assert f"Coverage {sets.contains(y).mean():.3f}" in result.err
    assert f"mean interval score {sets.interval_score(y).mean():#.4g} dex" in result.err


def test_rows_with_and_without_bars_are_predicted_together(cli, tables):
    train, new = (frame.copy() for frame in tables)
    train.loc[::4, ["up", "down"]] = train.loc[1::9, "dx"] = np.nan
    new.loc[[1, 4, 5], ["up", "down"]] = new.loc[2, "dx"] = np.nan
    unmeasured = logged(new).replace(y=np.log10(new.y).where(~new.index.isin([4, 5])))
    sets = cpme.predict(LINE, logged(train), unmeasured)
    save(train, "train.csv")
    save(new.assign(y=new.y.where(~new.index.isin([4, 5]), [np.nan] * 5 + [-1] * 5)), "new.csv")
    result = cli(*USUAL)
    np.testing.assert_allclose(result.frame[ENDS], ends(sets), rtol=1e-6)
    assert "Training on 90 rows" in result.err
    assert " of 8)" in result.err


def test_new_rows_need_no_y(cli, tables):
    save(tables[1][["dx", "x"]], "new.csv")
    result = cli(*USUAL)
    assert (result.frame.lower < result.frame.upper).all()
    assert "Coverage" not in result.err


def test_rows_that_cannot_be_predicted_keep_their_place(cli, tables):
    _, new = tables
    whole = cli(*USUAL).frame
    new.loc[[0, 3, 9], "x"] = np.nan, 0, np.inf
    save(new, "new.csv")
    result = cli(*USUAL)
    frame, lost = result.frame, [0, 3, 9]
    assert frame.name.tolist() == new.name.tolist()
    assert frame.loc[lost, [*ENDS, "pieces"]].isna().all(axis=None)
    reasons = ["x is missing", "x is not positive", "x is infinite"]
    assert all(why in note for why, note in zip(reasons, frame.note[lost], strict=True))
    np.testing.assert_allclose(frame.drop(lost)[ENDS], whole.drop(lost)[ENDS], rtol=1e-6)
    assert "3 rows of new.csv cannot be predicted" in result.err


def test_text_in_a_number_s_place_is_told_from_a_blank(cli, tables):
    save(tables[1].assign(x=["about 3", *tables[1].x[1:]]), "new.csv")
    result = cli(*USUAL)
    assert result.frame.note[0] == "not predicted: x is not a number"
    assert "'about 3'" in result.err


def test_a_table_with_no_row_to_predict_is_still_written(cli, tables):
    save(tables[1].assign(x=-1), "new.csv")
    assert cli(*USUAL, "--plot", "p.png").frame.note.str.contains("not positive").all()


def test_unusable_training_rows_are_counted_and_named(cli, tables):
    train, _ = tables
    whole = cli(*USUAL).frame
    bad = [train[:2].assign(y=-1234), train[:1].assign(x=np.nan), train[:3].assign(kind="limit")]
    save(pd.concat([train, *bad]), "train.csv")
    result = cli(*USUAL, "--missing", "-1234", "--where", "kind!=limit")
    assert "2 because y is missing: rows 92, 93" in result.err
    assert "1 because x is missing: row 94" in result.err
    assert "Training on 90 rows of train.csv; --where removed 3" in result.err
    pd.testing.assert_frame_equal(result.frame, whole)


def test_one_file_can_hold_both_tables(cli, tables):
    save(pd.concat([tables[0].assign(part=1), tables[1].assign(part=2)]), "all.csv")
    both = ["predict", "all.csv", "all.csv", *USUAL[3:], "--where-new", "part==2"]
    apart = cli(*both, "--where", "part==1")
    pd.testing.assert_frame_equal(apart.frame[ENDS], cli(*USUAL).frame[ENDS])
    assert "also training rows" not in apart.err
    assert "also training rows" in cli(*both, "--where", "name!=p0", "--where", "u<0.9").err


def test_columns_named_like_results_and_odd_text_survive(cli, tables):
    save(tables[1].assign(note="mine", lower="007", name="=1+1"), "new.csv")
    result = cli(*USUAL, "-o", "out.csv")
    assert result.out == ""
    assert "kept as note_input" in result.err
    written = pd.read_csv("out.csv", dtype=str).iloc[0]
    assert written[["note_input", "lower_input", "name"]].tolist() == ["mine", "007", "'=1+1"]
    assert float(written["lower"]) < float(written["upper"])


def test_a_column_number_follows_the_training_table_s_name(cli, tables):
    whole = cli(*USUAL).frame
    save(tables[1].iloc[:, ::-1], "new.csv")
    numbered = cli(*FILES, "--x", 2, "--x-err", 3, "--y", 4, "--y-err", "5,6", "--log-x", "--log-y")
    pd.testing.assert_frame_equal(numbered.frame[ENDS], whole[ENDS])


def test_each_covariate_has_its_own_flags(cli, tables):
    def data(frame):
        x_err = np.column_stack([frame.dx, 0 * frame.dx])
        corr = np.column_stack([frame.rho, 0 * frame.rho])
        y_err = (frame.up, frame.down)
        found = cpme.Data(frame[["x", "u"]], frame.y, x_err, y_err, corr=corr, group=frame.kind)
        return found.log10(x=[True, False])

    flags = (
        "--x u --x-err none --corr rho --corr none --log x --log-y --group kind --plot p.png "
        "--basis bspline --basis legendre --knots 10 --knots none --degree 1 --degree 2"
    )
    result = cli(*FILES, *COLUMNS, *flags.split())
    model = cpme.Model([cpme.BSpline([1], 1), cpme.Legendre(2)])
    sets = cpme.predict(model, *map(data, tables), by_region=True)
    np.testing.assert_allclose(result.frame[ENDS], ends(sets), rtol=1e-6)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_the_library_s_cures_are_spelled_as_flags(cli):
    result = cli(*USUAL, "--score", "paper", "--ridge", 1)
    assert result.status == 2
    assert "--score pooled" in result.err


def test_learned_knots_are_told_in_the_file_s_units(cli, tables):
    for frame, name in zip(tables, ["train.csv", "new.csv"], strict=True):
        save(frame.assign(y=frame.y * np.maximum(frame.x / 10, 1) ** 4), name)
    result = cli(*FILES, "--x", "x", "--y", "y", "--log-x", "--log-y", "--knots", "auto")
    assert 7 < float(re.search(r"Learned knots in x: ([\d.]+\d)", result.err)[1]) < 14


def test_unbounded_sets_are_written_and_announced(cli):
    result = cli(*USUAL, "--confidence", "0.999")
    assert (result.frame.lower == 0).all()
    assert np.isposinf(result.frame.upper).all()
    assert result.frame.note.notna().all()
    assert "10 sets are unbounded" in result.err


def test_a_terminal_gets_only_the_columns_that_matter(cli, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    lines = cli(*USUAL).out.splitlines()
    assert lines[0].split() == ["name", "x", "y", *ENDS, "pieces", "note"]
    assert lines[2].startswith("p90 ")


def test_the_plot_is_labelled_with_the_columns(cli):
    assert cli(*USUAL, "--plot", "p.svg").status == 0
    drawing = Path("p.svg").read_text()
    assert all(text in drawing for text in ["<!-- x -->", "95% band", "inside its set"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--confidence 95", "for 95%, give 0.95"),
        ("--knots 0.5", r"knot 0\.5 is outside .* between 1\.0\d+ and 9\d\.\d+, in the file's"),
        ("--knots 3,3", "repeats a knot"),
        ("--knots a", "--knots takes numbers"),
        ("--knots 3 --knots 5", "2 --knots for 1 --x.*commas"),
        ("--knots 3 --basis legendre", "has no knots"),
        ("--degree -1", "--degree must be a whole number"),
        ("--x u", "1 --x-err for 2 --x.*--x-err none"),
        ("--x y --x-err none", "y is given twice"),
        ("--x u --x-err none --corr none --corr rho", "needs --x-err and --y-err"),
        ("--y-err up,down,dx", "one column or two"),
        ("--log u", "neither an --x nor the --y"),
        ("--group knid", "no column 'knid'.*'kind'"),
        ("--y kind", "No row of train.csv can be used"),
        ("-o new.csv", "would replace the input"),
        ("-o absent/out.csv", "folder does not exist"),
        ("--plot plot", r"\.png"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, monkeypatch, flags, message):
    monkeypatch.setattr(cpme, "predict", None)
    before = Path("new.csv").read_bytes()
    result = cli(*USUAL, *flags.split())
    assert (result.status, result.out) == (2, "")
    assert re.search(message, result.err)
    assert Path("new.csv").read_bytes() == before


def test_new_rows_without_x_bars_get_the_library_s_sets(cli, tables):
    train, new = tables
    save(new.drop(columns="dx"), "new.csv")
    sets = cpme.predict(LINE, logged(train), logged(new).replace(x_err=None))
    np.testing.assert_allclose(cli(*USUAL).frame[ENDS], ends(sets), rtol=1e-6)


def test_quantiles_are_the_one_sided_bounds(cli):
    result = cli(*USUAL, "--quantiles", "0.16,.5,0.84")
    frame = result.frame
    assert list(frame)[-8:] == [*ENDS, "q0.16", "q0.5", "q0.84", "pieces", "note"]
    bound = cli(*USUAL, "--tails", "upper", "--confidence", 0.84).frame.upper
    np.testing.assert_allclose(frame["q0.84"], bound, rtol=1e-4)
    assert ((frame["q0.16"] < frame["q0.5"]) & (frame["q0.5"] < frame["q0.84"])).all()


@pytest.mark.exhaustive
def test_every_output_for_the_true_y_says_that_it_has_no_guarantee(cli):
    result = cli(*USUAL, "--target", "true", "--plot", "p.svg")
    assert result.frame.note.str.contains("no guarantee").all()
    assert "no guarantee" in result.err
    assert "Coverage" not in result.err
    assert "no guarantee" in Path("p.svg").read_text()


def test_limits_among_the_new_rows_are_not_counted_as_values(cli, tables):
    new = tables[1].assign(flag=["<", "<", ">", ">"] + [""] * 6)
    new.loc[:4, "y"] *= [1e-3, 1e3, 1e3, 1e-3, 1e3]
    new.loc[:4, ["up", "down"]] = np.outer(new.y[:5], [0.1, 0.1])
    save(new, "new.csv")
    save(tables[0].assign(flag=""), "train.csv")
    result = cli(*USUAL, "--limit", "flag", "--plot", "p.svg")
    frame = result.frame[4:]
    assert frame.y.between(frame.lower, frame.upper).tolist() == [False] + [True] * 5
    assert "Among the detections alone: coverage 0.833 (5 of 6)" in result.err
    assert "Of the 4 limits, 2 rule out the whole set" in result.err
    assert "all 10 rows is between 0.500 and 0.700" in result.err
    assert "guarantee bounds, is 0.100" in result.err
    assert "new, an upper limit" in Path("p.svg").read_text()


@pytest.mark.exhaustive
def test_limits_and_weights_give_the_library_s_sets(cli, tables):
    train, new = (frame.assign(w=1 + frame.u) for frame in tables)
    train["flag"] = train.index % 5 == 0
    save(train, "train.csv")
    save(new, "new.csv")
    result = cli(*USUAL, "--limit", "flag", "--weight", "w", "--confidence", 0.8, "--plot", "p.png")
    both = logged(train, limit=train.flag, weight=train.w), logged(new, weight=new.w)
    np.testing.assert_allclose(result.frame[ENDS], ends(cpme.predict(LINE, *both, 0.8)), rtol=1e-6)


@pytest.mark.exhaustive
def test_categories_gaps_and_products_give_the_library_s_sets(cli, tables):
    train, new = (frame.assign(u=frame.u.where(frame.index % 7 > 0)) for frame in tables)
    save(train, "train.csv")
    save(new, "new.csv")
    flags = "--x x --x u --y y --log x --log-y --gaps u --categorical kind --product u,x --ridge 1"
    result = cli(*FILES, *flags.split(), "--plot", "p.png")
    bases = [cpme.Spline(), cpme.WithGaps(), cpme.Categorical()]
    model = cpme.Model(bases, products=[cpme.Product(1, by=0)], ridge=1)
    both = (cpme.Data(f[["x", "u", "kind"]], f.y).log10([True, False, False]) for f in (train, new))
    np.testing.assert_allclose(result.frame[ENDS], ends(cpme.predict(model, *both)), rtol=1e-6)


def test_the_planets(cli, data_dir):
    flags = (
        "--x pl_rade --x-err pl_radeerr1,pl_radeerr2 --y pl_bmasse "
        "--y-err pl_bmasseerr1,pl_bmasseerr2 --log-x --log-y --knots 1.5,3.84,8,13"
    )
    files = data_dir / "planets_train.csv", data_dir / "planets_test.csv"
    frame = cli("predict", *files, *flags.split()).frame
    low, high, y = np.log10(frame[["lower", "upper", "pl_bmasse"]].to_numpy().T)
    miss = np.maximum(low - y, 0) + np.maximum(y - high, 0)
    assert np.isfinite(high - low).sum() == 300
    assert np.sum(miss == 0) == 283
    assert round(np.mean(high - low + 40 * miss), 2) == 1.80
