"""Censor real tables, and see whether the sets still hold the values that were hidden.

    python -m experiments.limits data

Each row gets an upper limit from a normal law with the standard deviation of y, whatever its own
x and y. The law is centred so that 20% or 40% of the rows fall below theirs. Such a row keeps
only its limit and loses its y bar. Each tenth of the table is then predicted from the censored
rest at 90%, and judged against its uncensored y. The model is a line or a plane.

Without a folder, it simulates instead a survey whose limits hide what the model does not expect.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

import cpme
from cpme.conformal.quality import interval_score
from cpme.tables import read_table
from cpme.variables import bar_sizes

CONFIDENCE, FOLDS, SHARES = 0.9, 10, (0.2, 0.4)
LARGE = 2000  # rows; above this one draw of the limits is enough
Ends = tuple[np.ndarray, np.ndarray]


def real_tables(folder: Path) -> dict[str, cpme.Data]:
    both = pd.concat(pd.read_csv(folder / f"planets_{part}.csv") for part in ("train", "test"))
    bars = (both.pl_radeerr1, both.pl_radeerr2), (both.pl_bmasseerr1, both.pl_bmasseerr2)
    planets = cpme.Data(both.pl_rade, both.pl_bmasse, *bars).log10()
    plane = read_table(folder / "fp_6dfgs.txt").numbers
    x, x_err = (np.c_[plane(f"logsigma{end}"), plane(f"logIe_J{end}")] for end in ("", "_err"))
    return {
        "planets under 4 Earth radii": planets[both.pl_rade.to_numpy() < 4],
        "planets over 8 Earth radii": planets[both.pl_rade.to_numpy() > 8],
        "fundamental plane": cpme.Data(x, plane("logRe_J"), x_err, plane("logRe_J_err")),
    }


def censored(data: cpme.Data, share: float, rng: np.random.Generator) -> cpme.Data:
    """The table as a survey of uneven depth would report it."""
    assert data.y is not None and data.y_err is not None
    y, sd = data.y, np.std(data.y)
    centre = optimize.brentq(
        lambda centre: stats.norm.sf(y, centre, sd).mean() - share, y.min() - 9 * sd, y.max()
    )
    reach = rng.normal(centre, sd, len(y))
    y_err = tuple(np.where(y < reach, np.nan, bar) for bar in data.y_err)
    return data.replace(y=np.maximum(y, reach), y_err=y_err, limit=y < reach)


def with_limits(train: cpme.Data, new: cpme.Data) -> Ends:
    sets = cpme.predict(cpme.Model(), train, new, CONFIDENCE)
    return sets.lower, sets.upper


def dropped(train: cpme.Data, new: cpme.Data) -> Ends:
    return with_limits(train[train.limit == 0].replace(limit=None), new)


def as_detections(train: cpme.Data, new: cpme.Data) -> Ends:
    return with_limits(with_typical_bars(train).replace(limit=None), new)


def with_typical_bars(data: cpme.Data) -> cpme.Data:
    assert data.limit is not None and data.y_err is not None
    y_err = tuple(np.where(data.limit, np.nanmean(bar), bar) for bar in data.y_err)
    return data.replace(y_err=y_err)


def gaussian(train: cpme.Data, new: cpme.Data) -> Ends:
    """Maximum likelihood with normal errors, one intrinsic scatter and censoring (a Tobit fit)."""
    train, origin = with_typical_bars(train), train.covariates.mean(axis=0)
    y, hidden = np.asarray(train.y), np.asarray(train.limit) != 0

    def law(theta: np.ndarray, data: cpme.Data) -> Ends:
        x, slopes = data.covariates, theta[2:]
        bars = bar_sizes(data.x_err, x) ** 2 @ slopes**2 + bar_sizes(data.y_err, x[:, 0]) ** 2
        return theta[1] + (x - origin) @ slopes, np.sqrt(np.exp(theta[0]) + bars)

    def loss(theta: np.ndarray) -> float:
        mean, sd = law(theta, train)
        u = (y - mean) / sd
        return float(np.where(hidden, -stats.norm.logcdf(u), u**2 / 2 + np.log(sd)).mean())

    start = np.r_[np.log(np.var(y)), np.mean(y), 0 * origin]
    mean, sd = law(optimize.minimize(loss, start).x, new)
    return stats.norm.interval(CONFIDENCE, mean, sd)


WAYS = {
    "cpme with limits": with_limits,
    "limits dropped": dropped,
    "limits as detections": as_detections,
    "Gaussian censored fit": gaussian,
}


def cross_validated(
    way: Callable[..., Ends], seen: cpme.Data, data: cpme.Data, fold_of: np.ndarray
) -> Ends:
    """Whether each row of `data` is covered, and its interval score, when trained on `seen`."""
    assert data.y is not None
    lower, upper = np.zeros((2, len(data)))
    for held in (fold_of == fold for fold in np.unique(fold_of)):
        lower[held], upper[held] = way(seen[~held], data[held])
    covered = (lower <= data.y) & (data.y <= upper)
    return covered, interval_score(lower, upper, data.y, CONFIDENCE)


def compare(data: cpme.Data, draws: int, seed: int, folds: int = FOLDS) -> pd.DataFrame:
    """For each share and way: the coverage, that of the censored rows alone, and the score over
    the uncensored table's. Each is a mean over the draws of limits and folds."""
    rows = []
    for draw in range(draws):
        rng = np.random.default_rng([seed, draw])
        fold_of = rng.permutation(len(data)) % folds
        whole = cross_validated(with_limits, data, data, fold_of)
        for share in SHARES:
            seen = censored(data, share, rng)
            found = {name: cross_validated(way, seen, data, fold_of) for name, way in WAYS.items()}
            for name, (covered, score) in {**found, "uncensored": whole}.items():
                figures = covered.mean(), covered[seen.limit != 0].mean()
                rows.append((share, name, *figures, score.mean() / whole[1].mean()))
    table = pd.DataFrame(rows, columns=["share", "way", "coverage", "censored rows", "score"])
    return table.groupby(["share", "way"], sort=False).mean()


def flux_cut(tables: int, seed: int, low: float, n: int = 300) -> pd.Series:
    """Shares of the new objects, where one depth hides 48% and a share lie three sigma `low`."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(tables):
        x = rng.uniform(0, 10, 2 * n)
        y = x + rng.normal(size=2 * n) - 3 * (rng.random(2 * n) < low)
        depth = 4.8 - 3 * low
        train = cpme.Data(x, np.maximum(y, depth), limit=y < depth)[:n]
        sets = cpme.predict(cpme.Model(), train, cpme.Data(x[n:]), CONFIDENCE)
        noted = [cpme.Note.ASSUMED_TAIL in codes for codes in sets.codes]
        found.append(np.c_[sets.contains(y[n:]), y[n:] < depth, noted])
    covered, hidden, noted = np.concatenate(found).T
    shares = {
        "limits": hidden,
        "detections outside their sets": ~covered & ~hidden,
        "coverage": covered,
        "of hidden values": covered[hidden],
        "sets with the note": noted,
        "coverage with the note": covered[noted],
        "and without": covered[~noted],
    }
    return pd.Series({name: which.mean() for name, which in shares.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help="where `cpme data` put the tables")
    parser.add_argument("--draws", type=int, default=3, help="of the limits of each small table")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", metavar="TEXT", help="tables whose name holds this")
    given = parser.parse_args()
    if given.folder is None:
        cases = {"normal scatter": 0.0, "a fifth are low": 0.2}
        print(
            pd.DataFrame({k: flux_cut(100, given.seed, low) for k, low in cases.items()}).round(3)
        )
        return
    try:
        tables = real_tables(given.folder)
    except (OSError, cpme.InputError) as error:
        parser.error(f"{error}. Fetch the tables with: cpme data {given.folder}")
    print("Coverage (interval score over that of the uncensored table)\n")
    print("| table | censored |", " | ".join(WAYS), "| censored rows alone: cpme; uncensored |")
    print("|---|" + "--:|" * (2 + len(WAYS)))
    for name, data in tables.items():
        if given.only not in name:
            continue
        table = compare(data, 1 if len(data) > LARGE else given.draws, given.seed)
        for share in SHARES:
            part = table.loc[share]
            cells = [f"{part.coverage[way]:.3f} ({part.score[way]:.3f})" for way in WAYS]
            alone = part["censored rows"][["cpme with limits", "uncensored"]]
            cells.append("; ".join(f"{value:.2f}" for value in alone))
            print(f"| {name} ({len(data):,}) | {share:.0%} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
