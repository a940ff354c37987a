"""A table and models with products, a ridge, a category and gaps. Up to 32 rows share code."""

import numpy as np

import cpme

KNOT, NODES = 5.0, (2.0, 5.0, 8.0)


def hats(x, nodes=NODES):
    return np.stack([np.interp(x, nodes, peak) for peak in np.eye(len(nodes))], axis=1)


def table(seed, n=26):
    """A size, a brightness with gaps, and a kind, of which one is rare and sorts first."""
    rng = np.random.default_rng(seed)
    size = rng.permutation(np.arange(n) + rng.random(n)) * 10 / n
    bright, kind = rng.exponential(size=n), np.r_[0, 1 + np.arange(n - 1) % 2]
    y = abs(size - KNOT) + bright * (hats(size) @ [1, -1, 2]) + kind + rng.normal(0, 0.5 + kind / 4)
    bright[[3, 4, 10, 17]] = np.nan
    x_err = rng.uniform(0.05, 0.3, (n, 3))  # on the gaps and the kind too, where they mean nothing
    return cpme.Data(np.c_[size, bright, kind], y, x_err, rng.uniform(0.1, 0.4, n))


def rich(ridge=2.0, unit=1.0, origin=0.0, **more):
    """`unit` and `origin` are those of the size."""
    knot, nodes = origin + unit * KNOT, origin + unit * np.array(NODES)
    return cpme.Model(
        [cpme.Spline([knot]), cpme.WithGaps(cpme.Spline()), cpme.Categorical()],
        products=[cpme.Product(1, by=0, nodes=nodes), cpme.Product(0, by=2, ridge=1)],
        ridge=ridge,
        **more,
    )
