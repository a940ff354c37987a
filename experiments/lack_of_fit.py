"""How often `cpme.check` finds a lack of fit, and what a wrong mean costs.

    python -m experiments.lack_of_fit

The first table counts alarms on models that are right, and on some that are wrong. To be quick
it leaves out the prediction sets, which the test does not use. The second runs the whole check
on curved relations with a long tail in x, fitted by two straight pieces.
"""

import argparse
from collections.abc import Callable

import numpy as np

import cpme
from cpme.checking._lack_of_fit import LEVEL, LackOfFit, lack_of_fit

Case = tuple[cpme.Model, cpme.Data]
Rng = np.random.Generator
LINE, BROKEN = cpme.Model(), cpme.Model(cpme.Spline([20]))


def _line(rng: Rng, x: np.ndarray, noise: np.ndarray, x_err: float = 0.0) -> cpme.Data:
    y_err = rng.uniform(0.1, 1, len(x))
    y = 2 * x + noise + y_err * rng.normal(size=len(x))
    return cpme.Data(x + x_err * rng.normal(size=len(x)), y, x_err, y_err)


def normal(rng: Rng, n: int) -> Case:
    return LINE, _line(rng, rng.uniform(0, 10, n), rng.normal(size=n))


def heavy_tails(rng: Rng, n: int) -> Case:
    return LINE, _line(rng, rng.uniform(0, 10, n), rng.standard_t(2.5, n))


def growing_scatter(rng: Rng, n: int) -> Case:
    x = rng.lognormal(1, 1, n)
    return LINE, _line(rng, x, 0.5 * x * rng.standard_t(4, n))


def skewed_scatter(rng: Rng, n: int) -> Case:
    x = rng.uniform(0, 10, n)
    return LINE, _line(rng, x, (0.5 + 0.3 * x) * (rng.exponential(size=n) - 1))


def large_x_errors(rng: Rng, n: int) -> Case:
    return LINE, _line(rng, rng.uniform(0, 10, n), 0.3 * rng.normal(size=n), x_err=1.0)


def x_errors_and_a_knot(rng: Rng, n: int) -> Case:
    x, x_err = rng.uniform(0, 40, n), rng.uniform(0.3, 3, n)
    y = 3 * np.abs(x - 20) + rng.standard_t(4, n)
    return BROKEN, cpme.Data(x + x_err * rng.normal(size=n), y, x_err, 0.5)


def upper_limits(rng: Rng, n: int) -> Case:
    x, reach = rng.uniform(0, 10, n), rng.normal(3, 3, n)
    y = x + 2 * rng.standard_t(6, n)
    return LINE, cpme.Data(x, np.maximum(y, reach), 0.0, 0.5, limit=y < reach)


def plane(rng: Rng, n: int) -> Case:
    x = rng.normal(size=(n, 2))
    y = x @ [1, 2] + np.exp(x[:, 0] / 2) * rng.standard_t(4, n)
    return LINE, cpme.Data(x + 0.2 * rng.normal(size=x.shape), y, 0.2, 0.5)


def parabola(rng: Rng, n: int) -> Case:
    """The bend has half the standard deviation of the noise."""
    x = rng.uniform(0, 10, n)
    return LINE, _line(rng, x, rng.normal(size=n) + 0.079 * (x - 5) ** 2)


def interaction(rng: Rng, n: int) -> Case:
    x = rng.normal(size=(n, 2))
    return LINE, cpme.Data(x, x @ [1, 2] + 0.5 * x.prod(axis=1) + rng.normal(size=n), 0.0, 0.5)


def saturating_curve(rng: Rng, n: int) -> Case:
    x, y_err = rng.lognormal(3, 1.2, n), rng.uniform(0.005, 0.02, n)
    y = 1 / (1 + x / 120) + y_err * rng.normal(size=n)
    x = x * (1 + 0.02 * rng.normal(size=n))
    return BROKEN, cpme.Data(x, y, 0.02 * x, y_err)


RIGHT = [
    normal,
    heavy_tails,
    growing_scatter,
    skewed_scatter,
    large_x_errors,
    x_errors_and_a_knot,
    upper_limits,
    plane,
]
WRONG = [parabola, interaction, saturating_curve]


def tested(model: cpme.Model, data: cpme.Data, folds: int = 3) -> LackOfFit:
    """The test as `cpme.check(..., folds=3)` makes it."""
    mean, spread = np.zeros((2, len(data)))
    for fold in range(folds):
        held = np.arange(len(data)) % folds == fold
        fit = cpme.fit(model, data[~held])
        mean[held], spread[held] = fit.mean(data.x[held]), fit.spread(data[held])
    return lack_of_fit(model, data, mean, spread)


def alarms(case: Callable[[Rng, int], Case], n: int, replicates: int) -> float:
    """The share of simulated tables in which a lack of fit is found."""
    tables = (case(np.random.default_rng([n, seed]), n) for seed in range(replicates))
    return float(np.mean([tested(*table).found for table in tables]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--curves", type=int, default=30)
    given = parser.parse_args()
    sizes = 40, 120, 1000
    print(f"Share of {given.replicates} tables with a lack of fit at the {LEVEL:.0%} level\n")
    print("| table | the mean is |", *(f"n = {n} |" for n in sizes), "\n|---|---|--:|--:|--:|")
    for case in RIGHT + WRONG:
        shares = (f"{alarms(case, n, given.replicates):.3f} |" for n in sizes)
        name, truth = case.__name__.replace("_", " "), "right" if case in RIGHT else "wrong"
        print(f"| {name} | {truth} |", *shares, flush=True)
    curves = (saturating_curve(np.random.default_rng(seed), 120) for seed in range(given.curves))
    reports = [cpme.check(*curve, 0.9) for curve in curves]
    ratios = [report.score_ratio for report in reports]
    print(
        f"\nOn {len(reports)} saturating curves the interval score over the baseline's has median "
        f"{np.median(ratios):.2f} and maximum {max(ratios):.2f}; "
        f"{sum(report.lack_of_fit.found for report in reports)} verdicts name the lack of fit."
    )


if __name__ == "__main__":
    main()
