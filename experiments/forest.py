"""Compare `Auto` with a line, a quantile forest, MAPIE and crepes on five real tables.

    python -m experiments.forest data [--seeds 5]

For each seed, a photometric table gives 2,000 rows to train and 1,500 to test, and any other is
cross-validated in five folds. The peers need the `bench` extra. They get the error bars as
features, and photometry as colours and one magnitude, which suits them better.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import cpme
from cpme.conformal.quality import interval_score
from cpme.data import Floats
from experiments.five_tables import PHOTOMETRIC, TABLES

CONFIDENCE, FOLDS, TRAINING, NEW = 0.9, 5, 2000, 1500
ADDED_NOISE = 0.15  # mag
_TAILS = [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]
_TREES, _LEAF = 200, 5

Peer = Callable[[Floats, Floats, Floats, int], Floats]  # x, y, new x, seed -> (2, n) ends


def forest(x: Floats, y: Floats, new: Floats, seed: int) -> Floats:
    """Conformalised quantile regression by a forest, calibrated out of bag."""
    from quantile_forest import RandomForestQuantileRegressor

    trees = RandomForestQuantileRegressor(
        _TREES, min_samples_leaf=_LEAF, max_samples_leaf=None, random_state=seed
    ).fit(x, y)
    lower, upper = trees.predict(x, quantiles=_TAILS, oob_score=True).T
    excess = np.sort(np.maximum(lower - y, y - upper))
    margin = excess[int(np.ceil(CONFIDENCE * (len(y) + 1))) - 1]
    return trees.predict(new, quantiles=_TAILS).T + np.array([[-margin], [margin]])


def mapie(x: Floats, y: Floats, new: Floats, seed: int) -> Floats:
    """Conformalised quantile regression by boosted trees, calibrated on a quarter of the rows."""
    from mapie.regression import ConformalizedQuantileRegressor
    from sklearn.ensemble import GradientBoostingRegressor

    boosted = GradientBoostingRegressor(loss="quantile", min_samples_leaf=_LEAF, random_state=seed)
    regressor = ConformalizedQuantileRegressor(boosted, confidence_level=CONFIDENCE)
    ranked = max(len(y) // 4, 21)  # the rows are shuffled already
    regressor.fit(x[ranked:], y[ranked:]).conformalize(x[:ranked], y[:ranked])
    return np.sort(regressor.predict_interval(new, symmetric_correction=True)[1][..., 0]).T


def crepes(x: Floats, y: Floats, new: Floats, seed: int) -> Floats:
    """A random forest, calibrated out of bag and normalised by its neighbours' residuals."""
    from crepes import WrapRegressor
    from crepes.extras import DifficultyEstimator
    from sklearn.ensemble import RandomForestRegressor

    x, new = ((rows - x.mean(axis=0)) / x.std(axis=0) for rows in (x, new))
    trees = RandomForestRegressor(_TREES, min_samples_leaf=_LEAF, oob_score=True, random_state=seed)
    regressor = WrapRegressor(trees)
    regressor.fit(x, y)
    difficulty = DifficultyEstimator().fit(X=x, residuals=y - trees.oob_prediction_, oob=True)
    regressor.calibrate(x, y, de=difficulty, oob=True)
    return regressor.predict_int(new, confidence=CONFIDENCE).T


def _bars(data: cpme.Data) -> Floats:
    return np.column_stack([np.mean(two, axis=0) for two in (data.x_err, data.y_err) if two])


def by_peer(peer: Peer, table: str, train: cpme.Data, new: cpme.Data, seed: int) -> Floats:
    def features(data: cpme.Data) -> Floats:
        x = np.c_[-np.diff(data.x), data.x[:, -2]] if table in PHOTOMETRIC else data.x
        return np.c_[x, _bars(data)[:, _bars(train).any(axis=0)]]

    return peer(features(train), train.measured_y(), features(new), seed)


def by_cpme(model: object, table: str, train: cpme.Data, new: cpme.Data, seed: int) -> Floats:
    sets = cpme.predict(model, train, new, CONFIDENCE, seed=seed)  # type: ignore[arg-type]
    return np.array([sets.lower, sets.upper])


METHODS = {
    "Auto": partial(by_cpme, cpme.Auto()),
    "line": partial(by_cpme, cpme.Model()),
    "forest": partial(by_peer, forest),
    "MAPIE": partial(by_peer, mapie),
    "crepes": partial(by_peer, crepes),
}


def splits(table: str, data: cpme.Data, seed: int) -> Iterator[tuple[cpme.Data, cpme.Data]]:
    order = np.random.default_rng(seed).permutation(len(data))
    if table in PHOTOMETRIC:
        yield data[order[:TRAINING]], data[order[TRAINING : TRAINING + NEW]]
    else:
        for held in (np.arange(len(data)) % FOLDS == k for k in range(FOLDS)):
            yield data[order[~held]], data[order[held]]


def _judged(ends: Floats, new: cpme.Data) -> pd.DataFrame:
    (lower, upper), y = ends, new.measured_y()
    score = interval_score(lower, upper, y, CONFIDENCE)
    return pd.DataFrame({"score": score, "coverage": (lower <= y) & (y <= upper)})


def held_out(table: str, data: cpme.Data, method: str, seeds: Sequence[int]) -> pd.Series:
    """The mean score and coverage, and the coverage in the fifth of rows with the largest bars."""
    spreads = np.c_[data.x, data.measured_y()].std(axis=0)[: _bars(data).shape[1]]
    rows = pd.concat(
        _judged(METHODS[method](table, train, new, seed), new).assign(
            bars=np.linalg.norm(_bars(new) / spreads, axis=1)
        )
        for seed in seeds
        for train, new in splits(table, data, seed)
    )
    noisiest = rows[rows["bars"] >= rows["bars"].quantile(0.8)]
    return pd.Series({**rows[["score", "coverage"]].mean(), "largest": noisiest["coverage"].mean()})


def photometry(table: str, data: cpme.Data, seed: int) -> pd.Series:
    """The mixture and the forest on noisier new rows; and the length of the shortest sets."""
    train, new = next(splits(table, data, seed))
    noise = np.random.default_rng([seed, 1]).normal(0, ADDED_NOISE, new.x.shape)
    noisy = new.replace(x=new.x + noise, x_err=np.hypot(_bars(new), ADDED_NOISE))
    mixture = _judged(by_cpme(cpme.Mixture(), table, train, noisy, seed), noisy).mean()
    trees = _judged(by_peer(forest, table, train, noisy, seed), noisy).mean()
    shortest, equal = (
        cpme.predict(cpme.Mixture(), train, new, CONFIDENCE, tails=tails, seed=seed)
        for tails in ("shortest", "equal")
    )
    return pd.Series(
        {
            **mixture.add_prefix("noisier: mixture's "),
            **trees.add_prefix("noisier: forest's "),
            "shortest: coverage": shortest.contains(new.measured_y()).mean(),
            "shortest: length": shortest.length.mean(),
            "equal tails: length": equal.length.mean(),
        }
    )


def _show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='%.3f')}", flush=True)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder that holds the five tables")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=100)
    given = parser.parse_args(arguments)
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    tables = {name: load(given.folder) for name, load in TABLES.items()}
    cases = [(name, method) for name in tables for method in METHODS]
    found = pd.DataFrame(
        {case: held_out(case[0], tables[case[0]], case[1], seeds) for case in cases}
    )
    score, coverage, largest = (row.unstack(sort=False) for _, row in found.iterrows())
    score["Auto / best"] = score["Auto"] / score[["line", "forest"]].min(axis=1)
    _show("Interval score at 90%; the best is that of the line and the forest", score)
    ratios = (score["Auto"] / score["forest"]).drop("RR Lyrae")
    print(f"Auto / forest, geometric mean of the first four: {np.exp(np.log(ratios).mean()):.3f}")
    _show("Coverage", coverage)
    _show("Coverage in the fifth of the rows with the largest bars", largest)
    means = {
        name: pd.DataFrame(photometry(name, tables[name], seed) for seed in seeds).mean()
        for name in PHOTOMETRIC
    }
    _show(f"The mixture; noisier rows have {ADDED_NOISE} mag more", pd.DataFrame(means))


if __name__ == "__main__":
    main()
