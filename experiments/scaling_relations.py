"""Cross-validate cpme on five astronomical scaling relations, beside ignoring the errors.

    python -m experiments.scaling_relations data

Each relation is a straight line or a plane with cpme's defaults, read as `cpme check` reads it.
A small table is shuffled many times, so that its ratio does not depend on one choice of folds.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np

import cpme
from cpme.cli.flags import Flags
from cpme.cli.messages import plain_warnings, progress_bar
from cpme.cli.training import load_training

CONFIDENCE = 0.9
LARGE = 2000  # rows; above this one shuffle is enough


class Relation(NamedTuple):
    name: str
    file: str
    flags: Flags


RELATIONS = [
    Relation(
        "M-sigma",
        "msigma_bhcompilation.csv",
        Flags(["SIG"], "MBH", ["DSIG"], "DMBH", missing=["-1234"], where=["UPPERLIMIT==0"]),
    ),
    Relation(
        "Baryonic Tully-Fisher",
        "sparc_btfr.dat",
        Flags(["6"], "2", ["7"], "3", log_x=True, missing=["0"]),
    ),
    Relation(
        "PSZ2 cluster masses",
        "psz2_clusters.txt",
        Flags(["Mdyn1p5"], "MSZ", ["err_Mdyn1p5"], "err_MSZ", log_x=True, log_y=True),
    ),
    Relation("Tully-Fisher", "tully_fisher.txt", Flags(["logv"], "M_K", ["logv_err"], "M_K_err")),
    Relation(
        "Fundamental plane",
        "fp_6dfgs.txt",
        Flags(["logsigma", "logIe_J"], "logRe_J", ["logsigma_err", "logIe_J_err"], "logRe_J_err"),
    ),
]


def cross_validate(relation: Relation, folder: Path, repeats: int, seed: int) -> cpme.CheckReport:
    training = load_training(folder / relation.file, relation.flags)
    with progress_bar(relation.name) as progress:
        return cpme.check(
            training.model,
            training.data,
            CONFIDENCE,
            repeats=1 if len(training.data) > LARGE else repeats,
            seed=seed,
            progress=progress,
        )


def describe(name: str, report: cpme.CheckReport) -> str:
    """A row of the Markdown table."""
    whole = report.table.iloc[0]
    cells = [
        name,
        f"{whole['n']:,}",
        f"{whole['coverage']:.3f}",
        f"{whole['band_low']:.3f}-{whole['band_high']:.3f}",
        f"{whole['interval_score']:.3f}",
        f"{whole['baseline_interval_score']:.3f}",
        f"{report.score_ratio:.3f} ± {report.score_ratio_error:.3f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder that holds the five tables")
    parser.add_argument("--repeats", type=int, default=20, help="shuffles of each small table")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    print("| relation | rows | coverage | 95% band | interval score | errors ignored | ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    ratios = []
    try:
        with plain_warnings():
            for relation in RELATIONS:
                report = cross_validate(relation, given.folder, given.repeats, given.seed)
                print(describe(relation.name, report), flush=True)
                ratios.append(report.score_ratio)
    except cpme.InputError as error:
        parser.error(str(error))
    print(f"\nMean ratio: {np.mean(ratios):.3f}")


if __name__ == "__main__":
    main()
