"""The paper's simulation study, and the widths and interval scores that it does not report."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binomtest

import cpme
from cpme.cli.drivers import add_run_options, exit_status, finish, launch
from cpme.cli.messages import count, say
from cpme.cli.output import readable, write_table
from cpme.errors import whole_number
from cpme.studies import PValues, Results, Sets, Simulator, Study, grid, load
from cpme.studies.store import Store
from experiments import simulation_figures
from experiments.simulation_processes import side_by_side

LEVELS = tuple(k / 20 for k in range(1, 20))
CONFIDENCE = 0.9
SCORES = ("paper", "pooled")


def paper_study(options: argparse.Namespace) -> Study:
    """Six scenarios of 100 training points, with a test point for each of 19 levels."""
    simulator = Simulator(y_power=options.y_power)
    models = {score: cpme.Model(cpme.Spline(simulator.knots), score=score) for score in SCORES}
    measures: list[PValues | Sets] = [PValues(score, model) for score, model in models.items()]
    many = whole_number("--set-replicates", options.set_replicates, least=0)
    few = whole_number("--paper-set-replicates", options.paper_set_replicates, least=0)
    for name, score, predictor, replicates in (
        ("pooled", "pooled", "conformal", many),
        ("least squares", "pooled", "least_squares", many),
        ("Gaussian plug-in", "pooled", "plug_in", many),
        ("paper", "paper", "conformal", min(few, many)),
    ):
        if replicates:
            settings = {"confidence": CONFIDENCE, "predictor": predictor, "replicates": replicates}
            measures.append(Sets(name, models[score], **settings))  # type: ignore[arg-type]
    return Study(
        grid(simulator, errors=["gaussian", "t", "gennorm"], tau1=[0, 0.2], n_test=len(LEVELS)),
        measures,
        replicates=options.replicates,
        seed=options.seed,
        levels=LEVELS,
        paired=True,
    )


def binomial_tests(coverage: pd.DataFrame) -> pd.DataFrame:
    """Test marginal coverage against nominal in each cell, with Bonferroni's correction."""
    cells = coverage[~coverage["by_region"] & (coverage["region"] == "all")]
    cells = cells.drop(columns=["by_region", "region"])
    p = [
        binomtest(round(share * n), n, nominal).pvalue
        for share, n, nominal in zip(cells["coverage"], cells["n"], cells["nominal"], strict=True)
    ]
    return cells.assign(p=p, p_corrected=np.minimum(1, np.multiply(p, len(p))))


def region_gaps(p_values: pd.DataFrame) -> pd.DataFrame:
    """Coverage minus nominal in each region, over every test point of every scenario.

    The standard error takes replicates as the independent units, since the test points of one
    share a training set.
    """
    tables = []
    for (score, region), points in p_values.groupby(["measure", "region"]):
        for by_region, column in ((False, "p"), (True, "p_by_region")):
            covered = cpme.conformal.accepts(points[[column]].to_numpy(), LEVELS)
            excess = pd.DataFrame(covered - covered.mean(axis=0), index=points.index)
            sums = excess.groupby([points[key] for key in ("errors", "tau1", "replicate")]).sum()
            keys = {"score": score, "by_region": by_region, "region": region, "nominal": LEVELS}
            gap, se = covered.mean(axis=0) - LEVELS, np.linalg.norm(sums, axis=0) / len(points)
            tables.append(pd.DataFrame(keys | {"gap": gap, "se": se, "n": len(points)}))
    return pd.concat(tables, ignore_index=True)


def set_table(results: Results) -> pd.DataFrame:
    """The quality of the sets, with each interval score as a share of that of least squares."""
    sets = results.set_quality().rename(columns={"measure": "method"})
    baseline = sets["interval_score"].where(sets["method"] == "least squares")
    baseline = baseline.groupby([sets["errors"], sets["tau1"]]).transform("max")
    return sets.assign(score_ratio=sets["interval_score"] / baseline)


def results_of(study: Study, options: argparse.Namespace) -> Results | None:
    """Compute what the folder lacks: in two processes, unless the flags say where."""
    if not (options.shard or options.scheduler or options.device or options.collect):
        apart = [i for i, measure in enumerate(study.measures) if measure.name == "paper"]
        if computed := side_by_side(study, options.out, apart):
            say(f"Computed {count(computed, 'chunk')} in two processes.")
            if not Store.open(options.out).missing():
                return load(options.out)
    return finish(study, options)


def report(options: argparse.Namespace) -> None:
    """Run the study and, once it is whole, write its tables and figures."""
    study, out, figures = paper_study(options), options.out, options.figures or options.out
    results = results_of(study, options)
    if results is None:
        return
    coverage = results.coverage().rename(columns={"measure": "score"})
    tests, gaps = binomial_tests(coverage), region_gaps(results.p_values)
    write_table(coverage, out / "coverage.csv")
    write_table(tests, out / "coverage_tests.csv")
    write_table(gaps, out / "region_gaps.csv")
    simulation_figures.draw_data(study, figures)
    simulation_figures.draw_coverage(coverage, figures)
    simulation_figures.draw_gaps(gaps, figures)
    say(
        f"\nMarginal coverage against nominal, {len(tests)} binomial tests: the smallest p is "
        f"{tests['p'].min():.2g}, or {tests['p_corrected'].min():.2g} corrected for their number."
    )
    worst = gaps.loc[gaps.groupby(["score", "by_region", "region"])["gap"].idxmin()]
    say(f"\nThe lowest coverage minus nominal in each region:\n{readable(worst.round(3))}\n")
    if len(results.sets):
        sets = set_table(results)
        write_table(sets, out / "sets.csv")
        simulation_figures.draw_sets(sets, figures)
        simulation_figures.draw_terciles(sets, figures)
        shown = ["method", "errors", "tau1", "n", "coverage", "median_width", "score_ratio"]
        say(f"\nSets at {CONFIDENCE:.0%}:\n{readable(sets[[*shown, 'unbounded']].round(3))}\n")
    say(f"The figures are in {figures}.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Parse the command line and run the study."""
    parser = argparse.ArgumentParser(prog="python -m experiments.simulation", description=__doc__)
    add_run_options(parser)
    parser.add_argument("--figures", type=Path, metavar="DIR", help="folder for figures (--out)")
    for flag, default, text in (
        ("--replicates", 300, "data sets in each scenario"),
        ("--set-replicates", 100, "of those, how many get whole sets; 0 for none"),
        ("--paper-set-replicates", 2, "of those, how many get the paper's costly sets too"),
        ("--seed", 0, "seed of every draw"),
        ("--y-power", 2, "y error variances go as mu^N: 2 in the paper's figures, 1 in its text"),
    ):
        parser.add_argument(
            flag, type=int, default=default, metavar="N", help=f"{text} ({default})"
        )
    options = parser.parse_args(arguments)
    return exit_status(lambda: report(options))


if __name__ == "__main__":
    launch(main)
