import sys
from pathlib import Path

import numpy as np
import pandas as pd

USUAL = ["check", "train.csv", "--x", "x", "--x-err", "dx", "--y", "y", "--y-err", "up,down"]
USUAL += ["--log-x", "--log-y", "--knots", "10", "--confidence", "0.9"]


def test_it_writes_tables_plots_and_a_verdict_in_the_file_s_terms(cli, tables):
    train, _ = tables
    pd.concat([train[:1].assign(y=np.nan), train]).to_csv("train.csv", index=False)
    result = cli(*USUAL, "-o", "out/report")
    assert result.frame.subset[:3].tolist() == ["all points", "x <= 10", "x > 10"]
    assert result.frame.n[:3].tolist() == [90, sum(train.x <= 10), sum(train.x > 10)]

    folder = Path("out/report")
    pd.testing.assert_frame_equal(pd.read_csv(folder / "coverage.csv"), result.frame)
    assert (folder / "verdict.txt").read_text() in result.err
    assert {p.stem for p in folder.glob("*.png")} == {"coverage", "calibration", "residuals"}
    points = pd.read_csv(folder / "points.csv")
    assert points.row.tolist() == list(range(3, 93))
    np.testing.assert_allclose(points.y, train.y)
    assert points.covered.tolist() == points.y.between(points.lower, points.upper).tolist()


def test_a_terminal_gets_a_short_table(cli, tables, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    result = cli(*USUAL)
    assert result.out.split()[:6] == ["subset", "n", "coverage", "chance", "width", "score"]
    assert "in dex" in result.err


def test_too_many_folds_are_refused(cli, tables):
    result = cli(*USUAL, "--folds", 91)
    assert result.status == 2
    assert "90 points" in result.err
