"""Compare `Auto` with an oracle that knows the true model, on simulations with large x errors.

    python -m experiments.oracle [data] [--seeds 5]

Each table has 400 rows and one covariate, whose true values have a standard deviation of 1. The
oracle integrates over the true x, given the observed one and its bar.

With the folder of tables, it also shows what the choice costs on five scaling relations, where a
line is about right. Each is cross-validated in five folds; for a long one, each seed takes one.
"""

import argparse
from collections.abc import Callable, Sequence
from itertools import islice, product
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd

import cpme
from cpme.cli.training import load_training
from cpme.conformal.quality import interval_score
from cpme.data import Floats
from cpme.models import Normals
from experiments.forest import splits
from experiments.scaling_relations import LARGE, RELATIONS, Relation

CONFIDENCE, TRAINING, NEW = 0.9, 400, 1000
SCATTER, Y_BARS = 0.15, (0.03, 0.15)
X_BARS = {"large": (0.04, 0.9), "small": (0.01, 0.05)}  # each is uniform between these
_GRID = np.linspace(-5, 9, 2801)

# Each as a density, up to a constant.
SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "uniform": lambda x: 1.0 * (np.abs(x) < 3**0.5),
    "normal": lambda x: np.exp(-(x**2) / 2),
    "skewed": lambda x: np.maximum(x + 2**0.5, 0) * np.exp(-(2**0.5) * x),
    "two-peaked": lambda x: np.exp(-((np.abs(x) - 0.92) ** 2) / (2 * 0.39**2)),
}
# Each with the spline that a user who knew it would choose.
MEANS: dict[str, tuple[Callable[[Floats], Floats], cpme.Spline]] = {
    "straight": (lambda x: 0.8 * x, cpme.Spline()),
    "kinked": (lambda x: 1.2 * x - 1.5 * np.maximum(x - 0.3, 0), cpme.Spline([0.3])),
    "saturating": (lambda x: np.tanh(1.5 * x), cpme.Spline([-0.7, 0.7])),
}


def sample(shape: str, mean: str, bars: str, n: int, random: np.random.Generator) -> cpme.Data:
    density = SHAPES[shape](_GRID)
    x = random.choice(_GRID, n, p=density / density.sum())
    x_err, y_err = random.uniform(*X_BARS[bars], n), random.uniform(*Y_BARS, n)
    y = random.normal(MEANS[mean][0](x), np.hypot(SCATTER, y_err))
    return cpme.Data(random.normal(x, x_err), y, x_err, y_err)


def oracle(shape: str, mean: str, new: cpme.Data) -> tuple[Floats, Floats]:
    """The equal-tailed intervals of the true distribution of y."""
    assert new.x_err is not None and new.y_err is not None
    near = new.x[:, None] + new.x_err[0][:, None] * (steps := np.linspace(-5, 5, 201))
    weight = SHAPES[shape](near) * np.exp(-(steps**2) / 2)
    sd = np.broadcast_to(np.hypot(SCATTER, new.y_err[0])[:, None], near.shape)
    law = Normals(weight / weight.sum(axis=1, keepdims=True), MEANS[mean][0](near), sd)
    reach = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
    return law.at_score(-reach), law.at_score(reach)


def trial(shape: str, mean: str, bars: str, seed: int) -> dict[str, float]:
    """Interval scores over the oracle's, and the coverage of `Auto`, on one table."""
    random = np.random.default_rng([seed, list(SHAPES).index(shape), list(MEANS).index(mean)])
    train, new = (sample(shape, mean, bars, n, random) for n in (TRAINING, NEW))
    y = new.measured_y()
    best = interval_score(*oracle(shape, mean, new), y, CONFIDENCE).mean()
    spline, auto = (
        cpme.predict(model, train, new, CONFIDENCE, seed=seed)
        for model in (cpme.Model(MEANS[mean][1]), cpme.Auto())
    )
    return {
        "right spline": spline.interval_score(y).mean() / best,
        "Auto": auto.interval_score(y).mean() / best,
        "coverage": auto.contains(y).mean(),
        "mixture chosen": isinstance(auto.model, cpme.Mixture),
    }


def on_relation(relation: Relation, folder: Path, seeds: Sequence[int]) -> dict[str, float]:
    """The held-out interval scores of the line and of `Auto`."""
    data, scores = load_training(folder / relation.file, relation.flags).data, []
    for seed in seeds:
        for train, new in islice(
            splits(relation.name, data, seed), 1 if len(data) > LARGE else None
        ):
            y = new.measured_y()
            line, auto = (
                cpme.predict(model, train, new, CONFIDENCE, seed=seed).interval_score(y)
                for model in (cpme.Model(), cpme.Auto())
            )
            scores.append((line, auto))
    line, auto = np.hstack(scores).mean(axis=1)
    return {"rows": len(data), "line": line, "Auto": auto, "Auto / line": auto / line}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help="holds the five scaling relations")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=100)
    given = parser.parse_args(arguments)
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    for bars, (least, most) in X_BARS.items():
        cases = list(product(SHAPES, MEANS, seeds))
        trials = [trial(shape, mean, bars, seed) for shape, mean, seed in cases]
        table = pd.DataFrame(trials, pd.MultiIndex.from_tuples(cases)).groupby(level=[0, 1]).mean()
        table.loc[("all", ""), :] = table.mean()
        table["Auto / spline"] = table["Auto"] / table["right spline"]
        print(f"\nx bars of {least} to {most}: interval scores over the oracle's")
        print(table.to_string(float_format="%.3f"), flush=True)
    if given.folder:
        found = {each.name: on_relation(each, given.folder, seeds) for each in RELATIONS}
        table = pd.DataFrame.from_dict(found, orient="index")
        print(f"\nScaling relations\n{table.to_string(float_format='%.3f')}")


if __name__ == "__main__":
    main()
