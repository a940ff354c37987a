"""How well `target="true"` covers the noise-free y, when the y bars are 1 to 7 times the scatter.

    python -m experiments.true_y

Each scenario is a straight line through 300 points, with a scatter of standard deviation 1. Every
interval is scored against the true y: that for the true y, the set for the observed y, and the
best possible one, which knows the line and the law of the scatter.
"""

import argparse
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import cpme
from cpme.conformal.quality import interval_score
from cpme.data import Floats

CONFIDENCE, TRAINING, NEW, DRAWS = 0.9, 300, 16, 250
LAWS = {"Gaussian": stats.norm(), "t": stats.t(4, scale=0.5**0.5), "skewed": stats.expon(-1)}
RATIOS = (1, 2, 3, 5, 7)
_RMS_OF_A_DECADE = (99 / (2 * np.log(10))) ** 0.5  # of 10^u, u uniform on [0, 1]


class Noise(NamedTuple):
    law: str
    bars: str  # "equal", or "varied" over a factor of ten
    ratio: float  # the root mean square of the bars, over the scatter


SCENARIOS = [Noise(*each) for each in product(LAWS, ("equal", "varied"), RATIOS)]


def draw(scenario: Noise, n: int, rng: np.random.Generator) -> tuple[cpme.Data, Floats]:
    """Observations, and the mean at each."""
    x, bars = rng.uniform(0, 10, n), np.full(n, float(scenario.ratio))
    if scenario.bars == "varied":
        bars *= 10 ** rng.random(n) / _RMS_OF_A_DECADE
    mean = 1 + 0.5 * x
    y = mean + LAWS[scenario.law].rvs(n, random_state=rng) + rng.normal(0, bars)
    return cpme.Data(x, y, y_err=bars), mean


def replicate(scenario: Noise, rng: np.random.Generator) -> dict[str, float]:
    """Means over the new points of one training set, each with many draws of its true y."""
    (train, _), (new, mean) = draw(scenario, TRAINING, rng), draw(scenario, NEW, rng)
    law = LAWS[scenario.law]
    y = mean + law.rvs((DRAWS, NEW), random_state=rng)
    true, observed = (
        cpme.predict(cpme.Model(), train, new, CONFIDENCE, target=target)
        for target in ("true", "observed")
    )
    ends = {
        "true": (true.lower, true.upper),
        "observed": (observed.lower, observed.upper),
        "best": tuple(mean + end for end in law.interval(CONFIDENCE)),
    }
    return {
        "coverage": true.contains(y.T).mean(),
        "undetermined": float(cpme.Note.SCATTER_UNDETERMINED in true.codes[0]),
        **{name: interval_score(a, b, y, CONFIDENCE).mean() for name, (a, b) in ends.items()},
    }


def run(scenarios: list[Noise], replicates: int, seed: int) -> pd.DataFrame:
    """For each scenario the coverage, and interval scores over that of the observed-y set."""
    rows = []
    for scenario in scenarios:
        rng = np.random.default_rng([seed, SCENARIOS.index(scenario)])
        found = pd.DataFrame([replicate(scenario, rng) for _ in range(replicates)])
        mean = found.mean()
        rows.append(
            scenario._asdict()
            | {
                "coverage": mean["coverage"],
                "its error": found["coverage"].sem(),
                "score ratio": mean["true"] / mean["observed"],
                "best ratio": mean["best"] / mean["observed"],
                "undetermined": mean["undetermined"],
            }
        )
    return pd.DataFrame(rows)


def along_x(
    replicates: int, seed: int, growing: tuple[str, ...] = ("both", "bars", "scatter")
) -> pd.DataFrame:
    """Coverage in each fifth of x, where the bars, the scatter or both grow tenfold along it."""
    new_x = np.linspace(0.25, 9.75, 20)
    rows: list[dict] = []
    for grows, ratio in product(growing, (1, 2)):
        rng, covered = np.random.default_rng([seed, len(rows), 1]), []

        def size(x: Floats, what: str, grows: str = grows) -> Floats:
            return 0.2 + 0.18 * x if grows in (what, "both") else np.ones(len(x))

        for _ in range(replicates):
            x = rng.uniform(0, 10, TRAINING)
            bars = ratio * size(x, "bars")
            train = cpme.Data(x, x + rng.normal(0, np.hypot(size(x, "scatter"), bars)), y_err=bars)
            sets = cpme.predict(cpme.Model(), train, cpme.Data(new_x), CONFIDENCE, target="true")
            law = stats.norm(new_x, size(new_x, "scatter"))
            covered.append(law.cdf(sets.upper) - law.cdf(sets.lower))
        fifths = np.mean(covered, axis=0).reshape(5, -1).mean(axis=1)
        rows.append({"grows": grows, "ratio": ratio} | dict(enumerate(fifths, 1)))
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=40, help="training sets per scenario")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    table = run(SCENARIOS, arguments.replicates, arguments.seed)
    print(table.round(3).to_string(index=False), end="\n\n")
    figures = table.drop(columns=["law", "bars", "its error"])
    print(figures.groupby("ratio").agg(["min", "max"]).round(2), end="\n\n")
    print(figures.drop(columns="ratio").agg(["min", "mean", "max"]).round(3), end="\n\n")
    print(along_x(arguments.replicates, arguments.seed).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
