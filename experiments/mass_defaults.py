"""Choose the default `tails` and `by_region` of `cpme mass` on held-out planets.

    python -m experiments.mass_defaults $CPME_DATA/ps_2024-11-04.csv

The paper's 998 planets are split at random into 698 that train and 300 that are predicted as
`cpme mass` predicts a candidate: from the radius and its error, with no mass error.
"""

import argparse
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from cpme.exoplanets import KNOTS, Catalog, load_catalog, predict_masses

OPTIONS = tuple(product(("symmetric", "equal"), (False, True)))


def held_out(
    catalog: Catalog,
    tails: str,
    by_region: bool,
    *,
    splits: int = 20,
    n_test: int = 300,
    confidence: float = 0.95,
    seed: int = 0,
) -> pd.DataFrame:
    """One row for each held-out planet of each split, in dex. A seed fixes the splits."""
    random, frames = np.random.default_rng(seed), []
    for split in range(splits):
        order = random.permutation(len(catalog))
        test, train = catalog[order[:n_test]], catalog[order[n_test:]]
        found = predict_masses(
            radius=test.radius,
            radius_err=test.radius_err,
            catalog=train,
            confidence=confidence,
            tails=tails,
            by_region=by_region,
        )
        with np.errstate(divide="ignore"):
            lower, upper, mass = np.log10([found.mass_lower, found.mass_upper, test.mass])
        miss = np.maximum(lower - mass, 0) + np.maximum(mass - upper, 0)
        rows = {
            "split": split,
            "region": np.searchsorted(KNOTS, test.radius),
            "covered": miss == 0,
            "width": upper - lower,
            "score": upper - lower + 2 / (1 - confidence) * miss,
        }
        frames.append(pd.DataFrame(rows))
    return pd.concat(frames, ignore_index=True)


def summarise(points: pd.DataFrame) -> dict[str, float]:
    """Coverage overall and by region, mean width, and mean interval score with its spread."""
    edges = [0, *KNOTS, np.inf]
    regions = points.groupby("region")["covered"].mean()
    return {
        "coverage": points["covered"].mean(),
        **{f"{edges[j]:g}-{edges[j + 1]:g}": share for j, share in regions.items()},
        "width": points["width"].mean(skipna=False),
        "score": points["score"].mean(skipna=False),
        "score sd": points.groupby("split")["score"].mean().std(),
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("catalog", help="the archive's PS table")
    parser.add_argument("--splits", type=int, default=20)
    parser.add_argument("--n-test", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(arguments)
    catalog = load_catalog(args.catalog, keep_limits=True)
    print(f"{args.splits} splits of {len(catalog)} planets; 95% intervals; regions in Earth radii")
    rows = []
    for tails, by_region in OPTIONS:
        points = held_out(
            catalog, tails, by_region, splits=args.splits, n_test=args.n_test, seed=args.seed
        )
        rows.append({"tails": tails, "by_region": by_region, **summarise(points)})
    print(pd.DataFrame(rows).to_string(index=False, float_format="%.3f"))


if __name__ == "__main__":
    main()
