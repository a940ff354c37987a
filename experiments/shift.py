"""Predict targets whose x differs from the training points', with and without weights.

    python -m experiments.shift

The training x is normal about 0, and that of the targets about 1.2 and narrower. The relation is
a parabola, but the model is a straight line, so the targets lie where the mean is most wrong.
"""

import argparse

import numpy as np
from scipy import stats

import cpme

CONFIDENCE = 0.9
TRAINING, TARGETS = stats.norm(0, 1), stats.norm(1.2, 0.6)


def draw(law: stats.rv_continuous, n: int, rng: np.random.Generator) -> cpme.Data:
    x = law.rvs(n, rng)
    y = x + 0.5 * x**2 + rng.normal(0, 0.3, n)
    return cpme.Data(x, y, 0.0, 0.1, weight=TARGETS.pdf(x) / TRAINING.pdf(x))


def coverages(n: int, replicates: int, seed: int = 0) -> dict[str, np.ndarray]:
    """For each replicate: the coverage both ways, and the weighted sets' other properties."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(replicates):
        train, new = draw(TRAINING, n, rng), draw(TARGETS, 20, rng)
        weighted = cpme.predict(cpme.Model(), train, new, CONFIDENCE)
        plain = cpme.predict(
            cpme.Model(), train.replace(weight=None), new.replace(weight=None), CONFIDENCE
        )
        assert new.y is not None
        held = weighted.contains(new.y), plain.contains(new.y)
        rows.append(np.mean([*held, np.isinf(weighted.width), weighted.effective_size], axis=1))
    names = "weighted coverage", "unweighted coverage", "unbounded", "effective size"
    return dict(zip(names, np.transpose(rows), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n", type=int, default=300, help="training points")
    parser.add_argument("--replicates", type=int, default=200)
    given = parser.parse_args()
    for name, values in coverages(given.n, given.replicates).items():
        print(f"{name}: {values.mean():.3f} +/- {stats.sem(values):.3f}")


if __name__ == "__main__":
    main()
