"""Choose the default `tails` and `by_region` of `cpme mass` on held-out planets.

    python -m experiments.mass_defaults data/ps_2024-11-04.csv [--balanced]

The paper's 998 planets are split at random into 698 that train and 300 that are predicted as
`cpme mass` predicts a candidate: from the radius and its error, with no mass error.

A few extreme planets decide much of the interval score, so its mean depends on how often they
happen to be held out. With `--balanced` every planet is held out about equally often.
"""

import argparse
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

import cpme
from cpme.baselines import ignore_errors
from cpme.exoplanets import KNOTS, Catalog, load_catalog, predict_masses

Split = tuple[np.ndarray, np.ndarray]
Method = Callable[[Catalog, Catalog, float], np.ndarray]  # (2, n_test) ends, in dex


def splits(
    n: int, count: int = 20, n_test: int = 300, seed: int = 0, balanced: bool = False
) -> Iterator[Split]:
    """Training and test rows. Balanced splits turn one random order by equal steps."""
    random = np.random.default_rng(seed)
    order = random.permutation(n)
    for split in range(count):
        turned = np.roll(order, split * n // count) if balanced else order
        yield turned[n_test:], turned[:n_test]
        order = order if balanced else random.permutation(n)


def mass_intervals(
    train: Catalog, test: Catalog, confidence: float, *, tails: str, by_region: bool
) -> np.ndarray:
    found = predict_masses(
        radius=test.radius,
        radius_err=test.radius_err,
        catalog=train,
        confidence=confidence,
        tails=tails,
        by_region=by_region,
    )
    with np.errstate(divide="ignore"):
        return np.log10([found.mass_lower, found.mass_upper])


def least_squares(train: Catalog, test: Catalog, confidence: float) -> np.ndarray:
    """The same power law with one scatter for all radii and no use of error bars."""
    model = cpme.Model(cpme.Spline(np.log10(KNOTS).tolist()))
    found = ignore_errors(model, train.to_data().log10(), test.to_data().log10(), confidence)
    return np.array([found.lower, found.upper])


METHODS: dict[str, Method] = {
    "symmetric": partial(mass_intervals, tails="symmetric", by_region=False),
    "symmetric, by region": partial(mass_intervals, tails="symmetric", by_region=True),
    "equal": partial(mass_intervals, tails="equal", by_region=False),
    "equal, by region": partial(mass_intervals, tails="equal", by_region=True),
    "least squares": least_squares,
}


def held_out(
    catalog: Catalog, method: Method, parts: Iterable[Split], confidence: float = 0.95
) -> pd.DataFrame:
    """One row for each held-out planet of each split, in dex."""
    frames = []
    for train_rows, test_rows in parts:
        test = catalog[test_rows]
        lower, upper = method(catalog[train_rows], test, confidence)
        mass = np.log10(test.mass)
        miss = np.maximum(lower - mass, 0) + np.maximum(mass - upper, 0)
        rows = {
            "region": np.searchsorted(KNOTS, test.radius),
            "covered": miss == 0,
            "width": upper - lower,
            "score": upper - lower + 2 / (1 - confidence) * miss,
        }
        frames.append(pd.DataFrame(rows))
    return pd.concat(frames, ignore_index=True)


def summarise(points: pd.DataFrame) -> dict[str, float]:
    """Coverage overall and by region, and the mean width and interval score."""
    edges = [0, *KNOTS, np.inf]
    regions = points.groupby("region")["covered"].mean()
    return {
        "coverage": points["covered"].mean(),
        **{f"{edges[j]:g}-{edges[j + 1]:g}": share for j, share in regions.items()},
        "unbounded": np.isinf(points["width"]).mean(),
        "width": points["width"].mean(skipna=False),
        "score": points["score"].mean(skipna=False),
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("catalog", help="the archive's PS table")
    parser.add_argument("--splits", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--balanced", action="store_true")
    parser.add_argument("--method", action="append", choices=METHODS, help="default: all")
    args = parser.parse_args(arguments)
    catalog = load_catalog(args.catalog, keep_limits=True)
    parts = list(splits(len(catalog), args.splits, seed=args.seed, balanced=args.balanced))
    print(f"{args.splits} splits of {len(catalog)} planets; 95% intervals; regions in Earth radii")
    rows = {
        name: summarise(held_out(catalog, METHODS[name], parts)) for name in args.method or METHODS
    }
    print(pd.DataFrame(rows).T.to_string(float_format="%.3f"))


if __name__ == "__main__":
    main()
