"""How often a new object is covered, when the training objects have several rows each.

    python -m experiments.objects [FOLDER]

The objects scatter about a line by 1, and each row has a y error of 0.5. Every table predicts one
row of each of 50 new objects at 90%, with `object_id` and without. Ranks are whole numbers, so an
exact method covers ceil(0.9 (n + 1)) / (n + 1) of them with n objects.

With the folder of `cpme data`, it predicts instead each tenth of the objects of two real tables.
"""

import argparse
import math
from pathlib import Path

import numpy as np
import pandas as pd

import cpme
from cpme.data._concerns import already_judged
from cpme.data._objects import object_numbers
from cpme.studies import Scenario, Simulator
from experiments import five_tables

CONFIDENCE, NEW = 0.9, 50
DESIGNS: list[tuple[int, int | tuple[int, int]]] = [(15, 20), (30, 10), (30, (1, 19))]


def measure(objects: int, rows: int | tuple[int, int], tables: int, seed: int) -> dict[str, object]:
    """The coverage in one design, with its standard error over the tables."""
    simulator = Simulator(
        beta=(1, 2),
        knots=(),
        x_range=(0, 10),
        x_bounds=(0.01, 0.01),
        y_bounds=(0.25, 0.25),
        x_power=0,
        y_power=0,
        tau0=0,
        rows_per_object=rows,
    )
    scenario, found = Scenario({"rows": str(rows)}, simulator, objects, NEW), []
    for table in range(tables):
        train, new = (sample.data for sample in scenario.draw(seed, table))
        with already_judged():
            named, unnamed = (
                cpme.predict(cpme.Model(), data, new.replace(y=None), CONFIDENCE)
                for data in (train, train.replace(object_id=None))
            )
        y = new.measured_y()
        found.append([named.contains(y), unnamed.contains(y), np.isinf(named.width)])
    coverage, without, unbounded = np.mean(found, axis=2).T
    return {
        "objects": objects,
        "rows": rows,
        "exact": math.ceil(CONFIDENCE * (objects + 1)) / (objects + 1),
        "coverage": coverage.mean(),
        "its error": coverage.std(ddof=1) / tables**0.5,
        "unbounded": unbounded.mean(),
        "without object_id": without.mean(),
    }


def held_out(data: cpme.Data, seed: int, folds: int = 10) -> dict[str, float]:
    """The coverage of new objects, each counting once, and what a check by row would report."""
    objects, unnamed = object_numbers(data), data.replace(object_id=None)
    fold = (np.random.default_rng(seed).permutation(objects.max() + 1) % folds)[objects]
    covered = np.zeros((2, len(data)))
    with already_judged():
        for held in (fold == k for k in range(folds)):
            for found, table in zip(covered, (data, unnamed), strict=True):
                sets = cpme.predict(cpme.Model(), table[~held], table[held], CONFIDENCE, seed=seed)
                found[held] = sets.contains(data.measured_y()[held])
        by_row = cpme.check(cpme.Model(), unnamed, CONFIDENCE, folds=folds, seed=seed).coverage
    named, without = np.average(covered, axis=1, weights=1 / np.bincount(objects)[objects])
    return {
        "rows": len(data),
        "objects": objects.max() + 1,
        "coverage": named,
        "without object_id": without,
        "a check without": by_row,
    }


def real_tables(folder: Path, seeds: range) -> pd.DataFrame:
    """The median of `held_out` over the seeds, for the supernovae and the RR Lyrae stars."""
    tables = {"Pantheon+": five_tables.pantheon, "RR Lyrae": five_tables.rr_lyrae}
    found = {}
    for name, read in tables.items():
        data = read(folder, every_row=True)
        found[name] = pd.DataFrame([held_out(data, seed) for seed in seeds]).median()
    return pd.DataFrame(found).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help="where `cpme data` put the tables")
    parser.add_argument("--tables", type=int, default=400, help="of each design")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if given.folder is not None:
        print(real_tables(given.folder, range(given.seed, given.seed + 5)).round(3).to_string())
        return
    table = pd.DataFrame([measure(*design, given.tables, given.seed) for design in DESIGNS])
    print(table.round(4).to_string(index=False))


if __name__ == "__main__":
    main()
