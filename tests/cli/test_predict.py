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


def test_rows_with_and_without_a_y_bar_each_get_their_own_treatment(cli, tables):
    train, new = tables
    bare = new.index.isin([1, 4, 5])
    holes = new.copy()
    holes.loc[1, "up"] = holes.loc[4, ["y", "up", "down"]] = np.nan
    holes.loc[5, "y"] = -1
    save(holes, "new.csv")
    result = cli(*USUAL)
    for rows, bar in ((bare, False), (~bare, True)):
        sets = cpme.predict(LINE, logged(train), logged(new[rows], bar))
        np.testing.assert_allclose(result.frame.loc[rows, ENDS], ends(sets), rtol=1e-6)
    assert result.frame.note.fillna("").str.contains("no y error bar").tolist() == bare.tolist()
    assert " of 8)" in result.err


def test_new_rows_need_no_y(cli, tables):
    save(tables[1][["dx", "x"]], "new.csv")
    result = cli(*USUAL)
    assert (result.frame.lower < result.frame.upper).all()
    assert "Coverage" not in result.err


def test_rows_that_cannot_be_predicted_keep_their_place(cli, tables):
    _, new = tables
    whole = cli(*USUAL).frame
    new.loc[1, "dx"] = 1e200
    new.loc[0, "x"], new.loc[3, "x"], new.loc[9, "dx"] = np.nan, 0, np.inf
    save(new, "new.csv")
    result = cli(*USUAL)
    frame, lost = result.frame, [0, 1, 3, 9]
    assert frame.name.tolist() == new.name.tolist()
    assert frame.loc[lost, [*ENDS, "pieces"]].isna().all(axis=None)
    reasons = ["x is missing", "too large", "x is not positive", "dx is infinite"]
    assert all(why in note for why, note in zip(reasons, frame.note[lost], strict=True))
    np.testing.assert_allclose(frame.drop(lost)[ENDS], whole.drop(lost)[ENDS], rtol=1e-6)
    assert "4 rows of new.csv cannot be predicted" in result.err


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
    bad = [train[:2].assign(y=-1234), train[:1].assign(up=np.nan), train[:3].assign(kind="limit")]
    save(pd.concat([train, *bad]), "train.csv")
    result = cli(*USUAL, "--missing", "-1234", "--where", "kind!=limit")
    assert "2 because y is missing: rows 92, 93" in result.err
    assert "1 because up is missing: row 94" in result.err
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


def test_options_reach_the_library(cli, monkeypatch):
    def spy(model, train, new, confidence, progress, **options):
        seen.update(options, model=model)
        raise cpme.InputError('Try method="refit".')

    seen = {}
    monkeypatch.setattr(cpme, "predict", spy)
    flags = "--method jackknife+ --by-region --seed 7 --device gpu:1 --precision float32"
    result = cli(*USUAL, *flags.split(), "--chunk-size", 5, "--basis", "bernstein")
    assert result.status == 2
    assert "error: Try --method refit." in result.err
    assert isinstance(seen.pop("model").bases[0], cpme.Bernstein)
    assert seen == {
        "method": "jackknife+",
        "by_region": True,
        "tails": "symmetric",
        "seed": 7,
        "device": "gpu:1",
        "precision": "float32",
        "chunk_size": 5,
    }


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
        ("--confidence 95", "for 95% give 0.95"),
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


@pytest.mark.parametrize(
    ("dropped", "flags", "message"),
    [("dx", [], "leave out --x-err"), ("up", ["--score", "paper"], "Use --score pooled")],
)
def test_a_column_that_new_lacks_is_named_with_the_cure(cli, tables, dropped, flags, message):
    save(tables[1].drop(columns=dropped), "new.csv")
    result = cli(*USUAL, *flags)
    assert result.status == 2
    assert dropped in result.err
    assert message in result.err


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
    assert np.mean(miss == 0) >= 0.92
    assert np.mean(high - low + 40 * miss) <= 1.82
