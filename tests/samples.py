"""Simulated data for the tests of the core. Sizes up to 32 share their compiled code."""

import numpy as np

import cpme

KNOTS = (3.0, 7.0)
POOLED = cpme.Model(cpme.Spline(KNOTS))
PAPER = cpme.Model(cpme.Spline(KNOTS), score="paper")


def curve(x):
    return 1 + 2 * x - 3 * np.maximum(x - 3, 0) + 4 * np.maximum(x - 7, 0)


def spread_x(rng, n):
    """Uniform on (0, 10), one point to a cell so that no region is empty, in random order."""
    return rng.permutation(np.arange(n) + rng.random(n)) * 10 / n


def sample(seed, n, independent=False):
    """A broken line, with heavy-tailed scatter that grows with x and unequal error bars."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, n) if independent else spread_x(rng, n)
    x_err, y_err = rng.uniform(0.02, 0.3, n), rng.uniform(0.1, 1.0, n)
    y = curve(x) + (0.2 + 0.05 * x) * rng.standard_t(4, n) + y_err * rng.normal(size=n)
    return cpme.Data(x + x_err * rng.normal(size=n), y, (x_err, 1.2 * x_err), (y_err, 0.9 * y_err))


def two_covariates(seed, n):
    """The second covariate is linear; the first has no error in every third row."""
    data, rng = sample(seed, n), np.random.default_rng([seed, 1])
    other = rng.normal(size=n)
    x_err = np.c_[data.x_err[0] * (np.arange(n) % 3 > 0), np.full(n, 0.1)]
    x = np.c_[data.x, other + 0.1 * rng.normal(size=n)]
    return cpme.Data(x, data.y + 3 * other, x_err, data.y_err)


def weighted(data):
    """Weights that grow with x."""
    return data.replace(weight=np.exp(0.2 * data.covariates[:, 0]))


def censored(data, seed, lower=True, spared=0):
    """About a third of the rows, past the first `spared`, become limits that have no y bar."""
    rng, n = np.random.default_rng([seed, 2]), len(data)
    side = np.where(lower & (rng.random(n) < 0.3), -1, 1)
    bound = curve(data.x) + side * rng.normal(-0.4, 0.6, n)
    hidden = (side * (bound - data.y) > 0) & (np.arange(n) >= spared)
    y_err = np.where(hidden, np.nan, data.y_err[1])
    return data.replace(y=np.where(hidden, bound, data.y), y_err=y_err, limit=side * hidden)


def planets(data_dir, part):
    import pandas as pd

    table = pd.read_csv(data_dir / f"planets_{part}.csv")
    x_err = table.pl_radeerr1, table.pl_radeerr2
    y_err = table.pl_bmasseerr1, table.pl_bmasseerr2
    return cpme.Data(table.pl_rade, table.pl_bmasse, x_err, y_err).log10()


PLANET_SPLINE = cpme.Spline(np.log10([1.5, 3.84, 8, 13]))


class LeastSquares:
    """An estimator that needs no other library. It takes a gap for 0."""

    def fit(self, x, y):
        self.beta = np.linalg.lstsq(self._features(x), y)[0]

    def predict(self, x):
        return self._features(x) @ self.beta

    def _features(self, x):
        return np.c_[np.ones(len(x)), np.nan_to_num(np.asarray(x, float))]
