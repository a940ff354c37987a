"""How often a new object is covered, when the training objects have several rows each.

    python -m experiments.objects

The objects scatter about a line by 1, and each row has a y error of 0.5. Every table predicts one
row of each of 50 new objects at 90%, with `object_id` and without. Ranks are whole numbers, so an
exact method covers ceil(0.9 (n + 1)) / (n + 1) of them with n objects.
"""

import argparse
import math

import numpy as np
import pandas as pd

import cpme
from cpme.data._concerns import already_judged
from cpme.studies import Scenario, Simulator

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
        found.append([named.contains(new.y), unnamed.contains(new.y), np.isinf(named.width)])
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=200, help="of each design")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    table = pd.DataFrame([measure(*design, given.tables, given.seed) for design in DESIGNS])
    print(table.round(4).to_string(index=False))


if __name__ == "__main__":
    main()
