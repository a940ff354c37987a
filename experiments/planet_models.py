"""Compare predictions of planets' masses and radii by repeated ten-fold cross-validation.

    python -m experiments.planet_models data/pscomppars_web_2024-10-15.csv [--predict radius]

A star's planets stay in one fold. Each held-out planet is predicted as a candidate would be: from
its radius (or mass), that error bar and the covariates, with no error bar on what is predicted.
The peers get the same covariates and need the `bench` extra.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import cpme
from cpme.conformal.quality import interval_score
from cpme.exoplanets import (
    KNOTS,
    MASS_KNOTS,
    Catalog,
    load_catalog,
    predict_masses,
    predict_radii,
)
from cpme.exoplanets.relation import EFFECTS, TAILS, Relation

CONFIDENCE, FOLDS = 0.95, 10
GIVEN = {"mass": "radius", "radius": "mass"}
REGIONS = {"radius": KNOTS, "mass": MASS_KNOTS}
_TAILS = [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]
_TREES, _LEAF = 200, 5
_FORECASTER_DRAWS = 1000  # for each planet: 25 in each tail

Predictor = Callable[[Catalog, Catalog, str], np.ndarray]  # (2, n_test) ends, in dex


def folds(catalog: Catalog, repeats: int, seed: int = 0) -> Iterator[np.ndarray]:
    """Masks of held-out planets. Within each repeat, every planet is held out once."""
    random, stars = np.random.default_rng(seed), pd.factorize(catalog.stars)[0]
    for _ in range(repeats):
        fold = random.permutation(stars.max() + 1)[stars] % FOLDS
        yield from (fold == k for k in range(FOLDS))


def with_cpme(train: Catalog, test: Catalog, wanted: str, alone: bool, **how: Any) -> np.ndarray:
    given = GIVEN[wanted]
    known = {name: getattr(test, name) for name in (given, f"{given}_err", *EFFECTS[given])}
    predict = predict_masses if wanted == "mass" else partial(predict_radii, **how)
    found = predict(**known, catalog=train, confidence=CONFIDENCE, **{f"{given}_only": alone})  # type: ignore[arg-type]
    with np.errstate(divide="ignore"):
        return np.log10([getattr(found, f"{wanted}_{end}") for end in ("lower", "upper")])


def with_mixture(train: Catalog, test: Catalog, wanted: str) -> np.ndarray:
    """`cpme.Mixture` in the place of the broken power law, on the same columns."""
    relation = Relation.checked(GIVEN[wanted], (), CONFIDENCE, {})
    old, new = (relation.training(part, list(EFFECTS[relation.given])) for part in (train, test))
    sets = cpme.predict(cpme.Mixture(), old, new.replace(y_err=None), CONFIDENCE, tails=TAILS)
    return np.array([sets.lower, sets.upper])


def _tables(train: Catalog, test: Catalog, wanted: str) -> tuple[np.ndarray, ...]:
    """Standardised features of both, gaps at the training median; and the training y."""
    given = GIVEN[wanted]

    def features(planets: Catalog) -> np.ndarray:
        size, bars = getattr(planets, given), getattr(planets, f"{given}_err")
        rest = [effect.scaled(getattr(planets, name)) for name, effect in EFFECTS[given].items()]
        return np.column_stack([np.log10(size), np.mean(bars, axis=0) / size, *rest])

    old, new = features(train), features(test)
    centre, scale = np.nanmedian(old, axis=0), np.nanstd(old, axis=0)
    old, new = (np.nan_to_num((x - centre) / scale) for x in (old, new))
    return old, new, np.log10(getattr(train, wanted))


def with_crepes(train: Catalog, test: Catalog, wanted: str) -> np.ndarray:
    """A random forest, calibrated out of bag and normalised by its neighbours' residuals."""
    from crepes import WrapRegressor
    from crepes.extras import DifficultyEstimator
    from sklearn.ensemble import RandomForestRegressor

    old, new, y = _tables(train, test, wanted)
    forest = RandomForestRegressor(_TREES, min_samples_leaf=_LEAF, oob_score=True, random_state=0)
    regressor = WrapRegressor(forest)
    regressor.fit(old, y)
    residuals = y - forest.oob_prediction_
    difficulty = DifficultyEstimator().fit(X=old, residuals=residuals, oob=True)
    regressor.calibrate(old, y, de=difficulty, oob=True)
    return regressor.predict_int(new, confidence=CONFIDENCE).T


def with_quantile_forest(train: Catalog, test: Catalog, wanted: str) -> np.ndarray:
    """Conformalised quantile regression (Romano et al. 2019), calibrated out of bag."""
    from quantile_forest import RandomForestQuantileRegressor

    old, new, y = _tables(train, test, wanted)
    forest = RandomForestQuantileRegressor(
        _TREES, min_samples_leaf=_LEAF, max_samples_leaf=None, random_state=0
    ).fit(old, y)
    lower, upper = forest.predict(old, quantiles=_TAILS, oob_score=True).T
    excess = np.sort(np.maximum(lower - y, y - upper))
    margin = excess[int(np.ceil(CONFIDENCE * (len(y) + 1))) - 1]
    return forest.predict(new, quantiles=_TAILS).T + np.array([[-margin], [margin]])


def with_forecaster(train: Catalog, test: Catalog, wanted: str) -> np.ndarray:
    """Its relation was fitted in 2016 and takes no covariates, so `train` plays no part."""
    from forecaster import Mpost2R, Rpost2M

    size, bars = (getattr(test, GIVEN[wanted] + end) for end in ("", "_err"))
    noise = np.random.default_rng(0).normal(size=(_FORECASTER_DRAWS, len(test)))
    draws = size * np.exp(noise * np.mean(bars, axis=0) / size)
    forecast = Rpost2M if wanted == "mass" else Mpost2R
    np.random.seed(0)  # noqa: NPY002 (Forecaster draws from the global generator)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Large input array")  # it announces its own threads
        found = [forecast(column, unit="Earth") for column in draws.T]
    return np.quantile(np.log10(found), _TAILS, axis=1)


PREDICTORS: dict[str, Predictor] = {
    "cpme-alone": partial(with_cpme, alone=True),
    "cpme": partial(with_cpme, alone=False),
    "power-law": partial(with_cpme, alone=False, power_law=True),
    "mixture": with_mixture,
    "crepes": with_crepes,
    "quantile-forest": with_quantile_forest,
    "forecaster": with_forecaster,
}


def held_out(
    catalog: Catalog, predictor: Predictor, wanted: str, repeats: int, seed: int = 0
) -> pd.DataFrame:
    """For each planet, its coverage, width and interval score, averaged over the repeats."""
    y, sums = np.log10(getattr(catalog, wanted)), np.zeros((3, len(catalog)))
    for test in folds(catalog, repeats, seed):
        lower, upper = predictor(catalog[~test], catalog[test], wanted)
        score = interval_score(lower, upper, y[test], CONFIDENCE, "equal")
        sums[:, test] += (lower <= y[test]) & (y[test] <= upper), upper - lower, score
    return pd.DataFrame((sums / repeats).T, columns=["coverage", "width", "score"])


def summarise(
    planets: pd.DataFrame, first: pd.DataFrame, sizes: np.ndarray, knots: Sequence[float]
) -> dict[str, float]:
    """Means; the score as a ratio to that of `first`, with its error; coverage by region.

    "least p" is the smallest two-sided binomial p-value of a region's coverage.
    """
    ratio = planets["score"].mean() / first["score"].mean()
    paired = (planets["score"] - ratio * first["score"]).sem() / first["score"].mean()
    edges, regions = [0, *knots, np.inf], planets.groupby(np.searchsorted(knots, sizes))["coverage"]
    tests = [stats.binomtest(round(g.sum()), len(g), CONFIDENCE).pvalue for _, g in regions]
    return {
        **planets.mean(skipna=False),
        "ratio": ratio,
        "+-": paired,
        **{f"{edges[j]:g}-{edges[j + 1]:g}": share for j, share in regions.mean().items()},
        "least p": min(tests),
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("catalog", help="the archive's PSCompPars table")
    parser.add_argument("--predict", choices=GIVEN, default="mass")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--method", action="append", choices=PREDICTORS, help="default: all")
    args = parser.parse_args(arguments)
    catalog, given = load_catalog(args.catalog), GIVEN[args.predict]
    print(f"95% intervals for the {args.predict} of {len(catalog)} planets; regions by {given}")
    results = {}
    for name in args.method or PREDICTORS:
        repeats = 1 if name == "forecaster" else args.repeats  # it does not depend on the folds
        results[name] = held_out(catalog, PREDICTORS[name], args.predict, repeats, args.seed)
    common = next(iter(results.values())), getattr(catalog, given), REGIONS[given]
    rows = {name: summarise(planets, *common) for name, planets in results.items()}
    print(pd.DataFrame(rows).T.to_string(float_format="%.3f"))


if __name__ == "__main__":
    main()
