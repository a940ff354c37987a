"""How often each warning about a training table is given: rightly, and on sound tables.

    python -m experiments.concerns

Each kind of table is drawn many times with 300 rows. A planted table counts if it gets its own
warning, and a sound one if it gets any, or if any of 300 new rows is told that its bar is unlike
the training rows'. Tables with a column of names go through `to_data`, which alone sees names.
A second table shows the bias that bars computed from y cause, and that their cure removes it.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from numpy.random import Generator

import cpme
from cpme import Data
from cpme.data._concerns import concerns
from cpme.data._support import unlike_bars
from cpme.studies import Simulator

Draw = Callable[[Generator, int], Data]


def line(rng: Generator, n: int, bars: str = "uniform", tails: float = 1000) -> Data:
    """A straight line with scatter, and bars on both axes that owe nothing to y."""
    x = rng.uniform(0, 10, n)
    size = rng.uniform(0.1, 1, (2, n)) if bars == "uniform" else rng.lognormal(-1, 0.5, (2, n))
    y = 2 * x + rng.standard_t(tails, n) + rng.normal(0, size[1])
    return Data(x + rng.normal(0, size[0] / 3), y, size[0] / 3, size[1])


def objects(rng: Generator, n: int, rows: int | None, shared: float = 1.0) -> Data:
    """Objects with so many `rows` each, or unequal numbers, that share the object's scatter."""
    count = n // (rows or 10)
    share = rng.dirichlet(np.ones(count))
    own = np.arange(n) % count if rows else np.r_[:count, rng.choice(count, n - count, p=share)]
    x, offset = rng.uniform(0, 10, count), rng.normal(0, shared, count)
    return Data(x[own], (2 * x + offset)[own] + rng.normal(0, 0.5, n), y_err=0.5, object_id=own)


def unnamed(rng: Generator, n: int, rows: int | None, shared: float = 1.0) -> Data:
    """`objects` without their labels."""
    return objects(rng, n, rows, shared).replace(object_id=None)


def fluxes(rng: Generator, n: int, noise: str, bars_from: str, x_err: float = 0.0) -> Data:
    """Noise of 20%, or that of counts, with bars computed from the observed y or from the mean."""
    x = rng.uniform(0, 10, n)
    mean = 5 + 2 * x
    y = mean * rng.normal(1, 0.2, n) if noise == "20%" else rng.poisson(mean).astype(float)
    source = np.abs(y if bars_from == "y" else mean)
    y_err = 0.2 * source if noise == "20%" else np.sqrt(source)
    return Data(rng.normal(x, x_err), y, x_err, y_err) if x_err else Data(x, y, y_err=y_err)


def curved(rng: Generator, n: int) -> Data:
    """Two covariates that bend and interact, with bars of 20% of the mean."""
    x = rng.uniform(0, 3, (n, 2))
    mean = 5 + np.exp(x[:, 0]) + 3 * x[:, 0] * x[:, 1] + 2 * np.sin(3 * x[:, 1])
    return Data(x, mean * rng.normal(1, 0.2, n), y_err=0.2 * mean)


def rounded(rng: Generator, n: int) -> Data:
    """Whole-number x and y to a tenth, with bars of 3% of each."""
    truth = rng.lognormal(3, 0.35, n)
    x, y = (np.round(truth * rng.normal(1, 0.03, n), digits) for digits in (0, 1))
    return Data(x, y, 0.03 * x, 0.03 * y)


def skewed(rng: Generator, n: int) -> Data:
    """A power law with lognormal scatter, left in linear units, and an x that ties by rounding."""
    x = np.round(rng.lognormal(1, 0.7, n), 1) + 0.1
    return Data(x, x**2 * rng.lognormal(0, 1.2, n))


def doses(rng: Generator, n: int) -> Data:
    """Precise replicates of a saturating response, at 6 to 20 doses in equal steps or ratios."""
    spacing = np.geomspace if rng.random() < 0.5 else np.linspace
    x = np.resize(spacing(0.1, 100, rng.integers(6, 21)), n)
    return Data(x, 1 / (1 + (rng.uniform(5, 40) / x) ** 2) + rng.normal(0, 0.02, n))


def survey(rng: Generator, n: int, depth: float, spread: float, inverted: bool = False) -> Data:
    """Upper limits at a `depth` that varies by `spread`, perhaps flagged the wrong way round."""
    x = rng.uniform(0, 10, n)
    y, cut = x + rng.normal(size=n), rng.normal(depth, spread, n)
    return Data(x, np.maximum(y, cut), limit=(y < cut) != inverted)


PLANTED: dict[str, tuple[str, Draw]] = {
    "15 objects of 20 rows": ("repeats", partial(unnamed, rows=20)),
    "30 objects of 10 rows": ("repeats", partial(unnamed, rows=10)),
    "150 objects of 2 rows": ("repeats", partial(unnamed, rows=2)),
    "30 objects, unequal": ("repeats", partial(unnamed, rows=None)),
    "bars of 20% of y": ("bars", partial(fluxes, noise="20%", bars_from="y")),
    "bars of the root of y": ("bars", partial(fluxes, noise="counts", bars_from="y")),
    "bars of 20% of y, x errors": ("bars", partial(fluxes, noise="20%", bars_from="y", x_err=0.5)),
    "inverted, one depth": ("inverted", partial(survey, depth=4, spread=0, inverted=True)),
    "inverted, varied depths": ("inverted", partial(survey, depth=4, spread=1, inverted=True)),
}
SOUND: dict[str, Draw] = {
    "a line": line,
    "heavy tails, lognormal bars": partial(line, bars="lognormal", tails=3),
    "15 values of x, independent rows": partial(unnamed, rows=20, shared=0),
    "150 values of x, independent rows": partial(unnamed, rows=2, shared=0),
    "skewed scatter, rounded x": skewed,
    "replicates of a curve": doses,
    "named objects": partial(objects, rows=10),
    "bars of 20% of the mean": partial(fluxes, noise="20%", bars_from="mean"),
    "bars of the root of the mean": partial(fluxes, noise="counts", bars_from="mean"),
    "bars of the mean, x errors": partial(fluxes, noise="20%", bars_from="mean", x_err=1.5),
    "the paper's simulation": lambda rng, n: Simulator()(rng, n).data,
    "the same with t errors": lambda rng, n: Simulator(errors="t", tau1=0.2)(rng, n).data,
    "two curved covariates": curved,
    "rounded, bars of 3%": rounded,
    "limits, one depth": partial(survey, depth=4, spread=0),
    "limits, varied depths": partial(survey, depth=4, spread=1),
    "limits, mostly shallow": partial(survey, depth=8, spread=3),
}


def named(rng: Generator, n: int, rows: int | None, shared: float = 1.0) -> pd.DataFrame:
    """`objects` as a file has them: with a name, and with an x that is measured anew each time."""
    data = objects(rng, n, rows, shared)
    names = [f"NGC {number}" for number in np.asarray(data.object_id)]
    return pd.DataFrame({"name": names, "x": data.x + rng.normal(0, 0.1, n), "y": data.y})


def is_warned_of(table: pd.DataFrame, words: str = "") -> bool:
    """Whether `to_data` gives a warning that holds these words."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        cpme.tables.to_data(table, x="x", y="y")
    return any(words in str(warning.message) for warning in seen)


def unlike(train: Data, new: Data, factor: float = 1.0) -> bool:
    """Whether any new bar is noted. With a `factor`, it is that far past the training extreme."""
    found = False
    for known, bars in ((train.x_err, new.x_err), (train.y_err, new.y_err)):
        if known is not None and bars is not None:
            extreme = known[1].max() if factor > 1 else known[1].min()
            tried = bars[1] if factor == 1 else np.array([factor * extreme])
            found |= bool(unlike_bars(known[1], tried).any())
    return found


def run(tables: int, seed: int, n: int = 300) -> pd.DataFrame:
    """The share of the tables of each kind that are warned of."""
    rng, rows = np.random.default_rng(seed), []
    for name, (kind, draw) in PLANTED.items():
        rows.append((name, True, np.mean([kind in concerns(draw(rng, n)) for _ in range(tables)])))
    for name, factor in (("a bar 15 times larger", 15), ("a bar 15 times smaller", 1 / 15)):
        drawn = (line(rng, n, ("uniform", "lognormal")[k % 2]) for k in range(tables))
        rows.append(
            (name, True, np.mean([unlike(t, t.replace(y_err=None), factor) for t in drawn]))
        )
    for size, planted in product((20, 10, 2, None), (True, False)):
        name = f"names with {size or 'unequal'} {'' if planted else 'independent '}rows"
        files = (named(rng, n, size, shared=float(planted)) for _ in range(tables))
        words = "object=" if planted else ""
        rows.append((name, planted, np.mean([is_warned_of(file, words) for file in files])))
    for name, draw in SOUND.items():
        pairs = ((draw(rng, n), draw(rng, n)) for _ in range(tables))
        rows.append((name, False, np.mean([bool(concerns(t)) or unlike(t, u) for t, u in pairs])))
    return pd.DataFrame(rows, columns=["tables", "planted", "warned"])


def bias(tables: int, seed: int, n: int = 300) -> pd.DataFrame:
    """The median of the estimate over the true mean, with bars computed from y and without."""
    rng, x, rows = np.random.default_rng(seed), np.linspace(1, 9, 5), []
    for noise, _ in product(("20%", "counts"), range(tables)):
        data = fluxes(rng, n, noise, bars_from="y")
        for bars, train in (("given", data), ("left out", data.replace(y_err=None))):
            ratio = cpme.fit(cpme.Model(), train).mean(x) / (5 + 2 * x)
            rows.append({"noise": noise, "bars": bars, "ratio": ratio.mean()})
    return pd.DataFrame(rows).pivot_table("ratio", "noise", "bars", "median")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=1000, help="of each kind")
    parser.add_argument("--rows", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(run(arguments.tables, arguments.seed, arguments.rows).to_string(index=False), end="\n\n")
    print(bias(arguments.tables // 5, arguments.seed, arguments.rows).round(3))


if __name__ == "__main__":
    main()
