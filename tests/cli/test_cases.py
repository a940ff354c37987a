"""Made-up files of kinds that are easy to misread, as a new user would pass them."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

CASES = Path(__file__).parent / "cases"
POINT = CASES / "one_point.csv"
XY = "--x x --y y"


@pytest.mark.parametrize(
    ("name", "flags", "rows", "said"),
    [
        ("marker.csv", XY, 140, "add --missing -9.99"),
        ("marker.csv", f"{XY} --missing -9.99", 120, "20 because y is missing"),
        ("two_tables.tsv", XY, 40, "as in --table 2"),
        ("limit_flags.csv", XY, 120, "l_y marks 43 rows"),
        ("limit_flags.csv", f"{XY} --limit l_y", 120, "43 have an upper limit"),
        ("limit_flags.csv", f"{XY} --where 'l_y!=<'", 77, "--where removed 43"),
        ("kinds_of_error.csv", f"{XY} --y-err 1", 60, "warning: --y-err id looks like"),
        ("kinds_of_error.csv", f"{XY} --y-err lo,hi", 60, "add --y-err-as ends"),
        ("kinds_of_error.csv", "--x x --y M --log-y --y-err e_dex", 60, "add --y-err-as dex"),
        ("kinds_of_error.csv", f"{XY} --y-err 0.3", 60, "error 0.3 on every row"),
        ("copies.csv", XY, 96, "84 of the 96 training rows"),
    ],
)
def test_what_is_read_and_what_is_said(handed, name, flags, rows, said):
    call = handed(CASES / name, flags, new=POINT)
    assert len(call.train) == rows
    assert said in call.err


@pytest.mark.parametrize("name", ["qtable.ecsv", "coordinates.ecsv", "row_names.tsv"])
def test_files_from_astropy_and_r_are_read(handed, name):
    call = handed(CASES / name, XY, new=POINT)
    np.testing.assert_allclose(call.train.x[:3], [0.18, 0.77, 0.32], atol=0.005)
    np.testing.assert_allclose(call.train.y[:3], [30.34, 31.54, 30.76], atol=0.006)
    assert "warning" not in call.err


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "flags", "ends"),
    [("marker.csv", "--missing -9.99", [1.63, 2.43]), ("two_tables.tsv", "", [30.6, 31.4])],
)
def test_the_sets(cli, name, flags, ends):
    frame = cli("predict", CASES / name, POINT, *shlex.split(f"{XY} {flags}")).frame
    np.testing.assert_allclose(frame[["lower", "upper"]], [ends], atol=0.05)


def test_a_check_does_not_trust_a_table_of_copies(cli):
    result = cli("check", CASES / "copies.csv", *XY.split())
    assert "exact copies" in result.err
    assert "Trust these sets" not in result.err


@pytest.mark.exhaustive
def test_rows_with_and_without_a_bar_are_covered(cli):
    files = CASES / "some_bars_train.csv", CASES / "some_bars_new.csv"
    result = cli("predict", *files, *XY.split(), "--y-err", "ye")
    frame = result.frame
    covered = frame.y.between(frame.lower, frame.upper)
    assert "Training on 400 rows" in result.err
    for rows in (covered, covered[frame.ye.isna()], covered[frame.ye.notna()]):
        # Both the training rows and the new ones are a sample.
        assert abs(rows.mean() - 0.95) < 3 * np.sqrt(0.95 * 0.05 * 2 / len(rows))


def table_with_gaps(seed, n):
    """Rows without a bar scatter most, so that treating them unlike the rest would show."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"dx": rng.uniform(0.1, 0.5, n), "dy": rng.uniform(0.1, 0.5, n)})
    frame["rho"] = rng.uniform(-0.6, 0.6, n)
    for column in frame:
        frame.loc[rng.choice(n, n // 4, replace=False), column] = np.nan
    true = rng.uniform(0, 10, n)
    x, y = (rng.normal(0, frame[bar].fillna(2)) for bar in ("dx", "dy"))
    return frame.assign(x=true + x, y=2 * true + y + rng.normal(0, 0.2, n))


@pytest.mark.parametrize(
    ("seed", "k", "withheld"),
    [
        (0, 4, []),
        *(
            pytest.param(seed, k, withheld, marks=pytest.mark.exhaustive)
            for seed, k in [(1, 1), (2, 2), (3, 10)]
            for withheld in ([], ["dx"], ["y", "dy", "rho"], ["y", "dx", "dy", "rho"])
        ),
    ],
)
def test_the_exact_test_from_tables_with_gaps_to_written_sets(cli, seed, k, withheld):
    """With each of n rows in turn as the new one, k sets at 1 - k/n miss their own y."""
    n, misses, undecided = 20, 0, 0
    frame = table_with_gaps(seed, n)
    flags = f"{XY} --x-err dx --y-err dy --corr rho --confidence {1 - k / n:.2f} -o out.csv"
    for i in range(n):
        frame.drop(i).to_csv("train.csv", index=False)
        frame.loc[[i]].drop(columns=withheld).to_csv("new.csv", index=False)
        result = cli("predict", "train.csv", "new.csv", *flags.split())
        assert f"Training on {n - 1} rows" in result.err
        (written,) = pd.read_csv("out.csv").itertuples()
        within = written.lower <= frame.y[i] <= written.upper
        misses += not within
        undecided += within and written.pieces > 1  # the file does not show where the holes are
    assert misses <= k <= misses + undecided
