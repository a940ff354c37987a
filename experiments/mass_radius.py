"""The paper's study of exoplanet masses: coverage by level and by region, with widths."""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import cpme
from cpme.cli.drivers import exit_status, launch
from cpme.cli.messages import progress_bar, say
from cpme.cli.output import check_writable, readable, write_table
from cpme.datasets.paper_split import training_rows
from cpme.errors import InputError, name_rows, whole_number
from cpme.exoplanets import KNOTS, Catalog, load_catalog
from cpme.tables import read_table
from experiments import mass_radius_figures

LEVELS = np.linspace(0.8, 0.99, 10).round(3)
CONFIDENCE = 0.95
TEST_SHARE = 300 / 998
ABSURD_LOG_MASS = 30.0
CASES = tuple(itertools.product(("paper", "pooled"), ("authors", "propagated")))
# The paper's table, to stand beside ours: region, test planets, coverage.
PUBLISHED = pd.DataFrame(
    [("1", 22, 0.954), ("2", 73, 0.973), ("3", 22, 1.0), ("4", 88, 0.989), ("5", 95, 0.989)],
    columns=["region", "published_n", "published_coverage"],
)
_TABLES = ("planets.csv", "coverage.csv", "regions.csv")


def read_names(path: Path) -> list[str]:
    """Planets' names: a table's column `pl_name` or `name`, or else one name on each line."""
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    lines = [line.strip() for line in text.splitlines() if line.strip() and line[0] != "#"]
    if not lines or "name" not in lines[0].lower():
        return lines
    if lines[0].lower() in {"name", "pl_name"}:  # one column: its spaces separate nothing
        return lines[1:]
    table = read_table(path)
    return list(table.text("name" if table.has("name") else "pl_name"))


def held_out(catalog: Catalog, names: Path | None, rng: np.random.Generator) -> np.ndarray:
    """Which planets are test points: those named, or the paper's share of them at random."""
    if names is None:
        test = rng.permutation(len(catalog)) < round(TEST_SHARE * len(catalog))
    else:
        wanted = read_names(names)
        if absent := sorted(set(wanted) - set(catalog.names)):
            raise InputError(
                f"{names} names {name_rows(absent, 'planet')}, which the cuts do not leave in "
                f"{catalog.source}. Give the catalogue that the names came from, or remove them."
            )
        test = np.isin(catalog.names, wanted)
    if test.all() or not test.any():
        raise InputError(
            f"The split makes {test.sum()} of {len(test)} planets test points. It needs some on "
            "each side: give other --test-names, or a larger catalogue."
        )
    return test


def paper_test(catalog: Catalog) -> np.ndarray:
    """Which planets are the paper's own test points."""
    return ~np.isin(np.arange(len(catalog)), training_rows(len(catalog)))


def in_log10(catalog: Catalog, convention: str) -> cpme.Data:
    """Log radius and log mass, with error variances of (sigma / (value ln 10))^2 if "propagated",
    and of sigma^2 / ln 10, sigma in Earth units, if the "authors"'."""
    data = catalog.to_data().log10()
    if convention == "propagated":
        return data
    x_err, y_err = np.divide([catalog.radius_err, catalog.mass_err], np.sqrt(np.log(10)))
    return data.replace(x_err=tuple(x_err), y_err=tuple(y_err))


def judge(
    model: cpme.Model,
    train: cpme.Data,
    test: cpme.Data,
    most_sets: int,
    order: np.ndarray,
    device: str,
) -> pd.DataFrame:
    """Each test planet's region-wise p-value, and the sets of the first few in each region."""
    absurd = test.replace(y=np.full(len(test), ABSURD_LOG_MASS))
    found = cpme.conformal.replicated_p_values(model, [train] * 2, [test, absurd], device=device)
    planets = pd.DataFrame(
        {
            "region": found.region[0] + 1,
            "p": found.by_region[0],
            "p_absurd": found.by_region[1],
            "failed": found.failed[0],
            "unconverged": found.unconverged[0],
        }
    )
    chosen = planets.iloc[order].groupby("region").head(most_sets).index.sort_values()
    sets = cpme.predict(model, train, test[chosen], CONFIDENCE, by_region=True, device=device)
    scores = sets.interval_score(np.asarray(test.y)[chosen])
    frame = sets.to_frame().assign(width=sets.width, interval_score=scores)
    return planets.join(frame.set_index(chosen))


def by_level(planets: pd.DataFrame) -> pd.DataFrame:
    """Coverage at each level: of that level's share of the planets, as in the paper, and of all."""
    rows = []
    for case, group in planets.groupby(["score", "convention"], sort=False):
        for nominal in LEVELS:
            covered = cpme.conformal.accepts(group["p"].to_numpy(), nominal)
            for name, trials in (("share", covered[group["level"] == nominal]), ("all", covered)):
                share = trials.mean() if len(trials) else np.nan
                rows.append((*case, name, nominal, share, len(trials)))
    return pd.DataFrame(
        rows, columns=["score", "convention", "planets", "nominal", "coverage", "n"]
    )


def by_region(planets: pd.DataFrame) -> pd.DataFrame:
    """Coverage at 95% in each region, and the size in dex of the sets that were built."""
    marked = planets.assign(
        covered=cpme.conformal.accepts(planets["p"].to_numpy(), CONFIDENCE),
        absurd=cpme.conformal.accepts(planets["p_absurd"].to_numpy(), CONFIDENCE),
        unbounded=np.isinf(planets["width"]).astype(float).where(planets["width"].notna()),
    )
    both = pd.concat([marked.astype({"region": str}), marked.assign(region="all")])
    table = both.groupby(["score", "convention", "region"]).agg(
        n=("p", "size"),
        coverage=("covered", "mean"),
        accepts_absurd=("absurd", "mean"),
        n_sets=("width", "count"),
        unbounded=("unbounded", "mean"),
        median_width=("width", "median"),
        interval_score=("interval_score", lambda scores: scores.dropna().mean()),
    )
    table = table.reset_index().merge(PUBLISHED, on="region", how="left")
    return table.astype({"published_n": "Int64"})


def report(options: argparse.Namespace) -> None:
    """Run the study and write its tables and figures."""
    rng = np.random.default_rng(whole_number("--seed", options.seed, least=0))
    paper_sets = whole_number("--paper-sets", options.paper_sets, least=0)
    catalog = load_catalog(options.catalog, keep_limits=True)
    test = (
        paper_test(catalog) if options.paper_split else held_out(catalog, options.test_names, rng)
    )
    say(f"The cuts leave {len(catalog)} planets: {(~test).sum()} to train, {test.sum()} to test.")
    options.out.mkdir(parents=True, exist_ok=True)
    for name in _TABLES:
        check_writable(options.out / name, filter(None, [options.catalog, options.test_names]))

    order, frames = rng.permutation(test.sum()), []
    known = {"name": catalog.names[test], "level": LEVELS[np.argsort(order) % len(LEVELS)]}
    with progress_bar("Scores and conventions") as progress:
        for done, (score, convention) in enumerate(CASES):
            progress(done, len(CASES))
            model = cpme.Model(cpme.Spline(np.log10(KNOTS).tolist()), score=score)
            data, most = (
                in_log10(catalog, convention),
                paper_sets if score == "paper" else len(order),
            )
            head = pd.DataFrame({"score": score, "convention": convention} | known)
            frames.append(
                head.join(judge(model, data[~test], data[test], most, order, options.device))
            )
    planets = pd.concat(frames, ignore_index=True)
    levels, regions = by_level(planets), by_region(planets)
    for table, name in zip((planets, levels, regions), _TABLES, strict=True):
        write_table(table, options.out / name)
    figures = options.figures or options.out
    mass_radius_figures.draw_training(catalog[~test], figures / "training.png")
    mass_radius_figures.draw_coverage(levels, figures / "coverage.png")
    shown = regions.drop(columns=["accepts_absurd", "interval_score"]).round(3)
    say(f"\nRegion-wise sets at {CONFIDENCE:.0%}, widths in dex:\n{readable(shown)}\n")
    for column in ("failed", "unconverged"):
        if count := (planets[column] > 0).sum():
            say(f"{count} of {len(planets)} p-values rest on {column} fits; see planets.csv.")
    say(f"The figures are in {figures}.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Parse the command line and run the study."""
    parser = argparse.ArgumentParser(prog="python -m experiments.mass_radius", description=__doc__)
    add = parser.add_argument
    add("--catalog", type=Path, required=True, metavar="FILE", help="a table of planets")
    add("--out", type=Path, required=True, metavar="DIR", help="folder for the results")
    add("--figures", type=Path, metavar="DIR", help="folder for the figures (default: --out)")
    split = parser.add_mutually_exclusive_group().add_argument
    split("--paper-split", action="store_true", help="test on the paper's own 300 planets")
    split("--test-names", type=Path, metavar="FILE", help="test planets (default: a seeded 30%%)")
    add("--seed", type=int, default=0, metavar="N", help="seed of every random choice (0)")
    few = "planets in each region that get a whole set under the paper's costly score (3)"
    add("--paper-sets", type=int, default=3, metavar="N", help=few)
    add("--device", metavar="NAME", help="cpu, gpu or gpu:N (default: JAX's first device)")
    options = parser.parse_args(arguments)
    return exit_status(lambda: report(options))


if __name__ == "__main__":
    launch(main)
