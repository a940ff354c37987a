"""`--model`, `--method cv+` and `--tails shortest`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cpme

COMMAND = ["predict", "train.csv", "new.csv", "--x", "x", "--y", "y", "--y-err", "0.2"]


def saved(tmp_path, mean):
    rng = np.random.default_rng(0)
    x = rng.uniform(2, 9, 408)
    y = mean(x, rng) + 0.3 * rng.normal(size=408)
    frame = pd.DataFrame({"x": x, "y": y}).round(4)
    frame[:400].to_csv(tmp_path / "train.csv", index=False)
    frame[400:].to_csv(tmp_path / "new.csv", index=False)
    data = cpme.Data(frame.x, frame.y, y_err=0.2)
    return data[:400], data[400:]


def test_shortest_sets_of_a_mixture_are_written_piece_by_piece(cli, tmp_path, monkeypatch):
    train, new = saved(tmp_path, lambda x, rng: x * rng.choice([-1, 2], len(x)))
    sets = cpme.predict(cpme.Mixture(), train, new, 0.8, tails="shortest")
    lessons, learn = [], cpme.Mixture.learn
    monkeypatch.setattr(cpme.Mixture, "learn", lambda *a: lessons.append(a) or learn(*a))
    flags = "--model mixture --tails shortest --confidence 0.8 --quantiles 0.3 --plot a.png"
    result = cli(*COMMAND, *flags.split())
    ends = result.frame[["lower_1", "upper_1", "lower_2", "upper_2"]].to_numpy()
    assert_allclose(ends.reshape(-1, 2, 2), sets.pieces, rtol=1e-5)
    assert_allclose(result.frame["length"], sets.length, rtol=1e-5)
    assert "8 sets came in several pieces" in result.err and "mean length" in result.err
    assert len(lessons) == 1 and Path("a.png").exists()


def test_auto_says_what_it_chose(cli, tmp_path):
    saved(tmp_path, lambda x, rng: 3 * np.abs(x - 4))
    said = cli(*COMMAND, "--model", "auto", "--plot", "a.png").err
    assert "Chose a spline." in said
    assert abs(float(said.split("Learned knots in x: ")[1].split(".\n")[0].split(",")[0]) - 4) < 0.3


def test_cv_plus_gives_the_library_s_sets(cli, tmp_path):
    train, new = saved(tmp_path, lambda x, rng: 2 * x)
    sets = cpme.predict(cpme.Model(), train, new, method="cv+")
    assert_allclose(cli(*COMMAND, "--method", "cv+").frame["upper"], sets.upper, rtol=1e-5)


@pytest.mark.parametrize("flag", ["--knots 5", "--ridge 2", "--score paper", "--max-iter 9"])
def test_a_flag_that_a_learned_model_would_ignore_is_refused(cli, tmp_path, flag):
    saved(tmp_path, lambda x, rng: 2 * x)
    result = cli(*COMMAND, "--model", "auto", *flag.split())
    assert result.status == 2 and f"{flag.split()[0]} does not apply" in result.err
