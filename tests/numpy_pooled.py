"""The pooled score for linear splines, from its definition in docs/method.md: slow, and plain.

It shares no code with cpme, and none of its ways. It works in the user's units, takes the scatter
from a general optimiser of the likelihood, polishes all the estimating equations at once with a
general root finder, and gets each leverage score by really deleting the row.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

NU = 20  # degrees of freedom of the Student t that fits the variance
LEVEL_SD, CHANGE_SD, TRUST_SD = 6.0, 0.7, 1.0
TYPICAL_SHARE = 1 / 6  # of the typical scatter's precision in the weights of the mean


class Table(NamedTuple):
    x: np.ndarray  # (n, d)
    y: np.ndarray
    q: np.ndarray  # (n, d) x error variances
    w: np.ndarray  # y error variances
    rho: np.ndarray  # (n, d) correlations of the y error with each x error

    def take(self, rows):
        return Table(*(column[rows] for column in self))

    def last_at(self, z):
        """The same table, with z as the y of its last row."""
        return self._replace(y=np.append(self.y[:-1], z))


def from_data(data):
    x = data.x.reshape(len(data.y), -1)

    def variance(bars, like):
        return 0 * like if bars is None else np.mean(np.square(bars), axis=0).reshape(like.shape)

    rho = 0 * x if data.corr is None else data.corr.reshape(x.shape)
    return Table(x, data.y, variance(data.x_err, x), variance(data.y_err, data.y), rho)


def features(x, knots):
    """`knots` holds a sequence for each covariate."""
    columns = [np.ones(len(x))]
    for column, own in zip(x.T, knots, strict=True):
        columns += [column, *(np.maximum(column - knot, 0) for knot in own)]
    return np.column_stack(columns)


def slopes(x, knots, beta):
    """(n, d): the gradient of the mean."""
    rest, result = list(beta[1:]), []
    for column, own in zip(x.T, knots, strict=True):
        result.append(rest.pop(0) + sum((rest.pop(0) * (column > k) for k in own), 0 * column))
    return np.column_stack(result)


def ramps(x, knots):
    """For each covariate and region, x clipped to that region."""
    columns = []
    for column, own in zip(x.T, knots, strict=True):
        ends = [-np.inf, *own, np.inf]
        columns += [np.clip(column, ends[i], ends[i + 1]) for i in range(len(own) + 1)]
    return np.column_stack(columns)


def least_squares(design, y, weights):
    root = np.sqrt(weights)
    return np.linalg.lstsq(design * root[:, None], y * root, rcond=None)[0]


class Fit:
    """theta is the level of the log scatter, its change across each region, and log trust."""

    def __init__(self, table, knots):
        self.table, self.knots = table, knots
        self.design = features(table.x, knots)
        beta = least_squares(self.design, table.y, np.ones(len(table.y)))
        typical = np.mean(np.abs(table.y - self.design @ beta)) ** 2
        self.floor = 1e-5 * typical
        self.unit = typical + self.floor
        self.ramps = ramps(table.x, knots)
        self.prior_sd = np.r_[LEVEL_SD, [CHANGE_SD] * self.ramps.shape[1], TRUST_SD]

        theta = np.zeros(len(self.prior_sd))
        for _ in range(3):
            theta = optimize.minimize(self.loss, theta, (beta,), jac=True, tol=1e-3).x
            beta = self.mean_given(beta, theta)
        p = len(beta)

        def equations(both):
            beta, theta = both[:p], both[p:]
            return np.r_[self.mean_given(beta, theta) - beta, self.loss(theta, beta)[1]]

        root = optimize.root(equations, np.r_[beta, theta], tol=1e-12)
        assert np.abs(root.fun).max() < 1e-7, root.message
        self.beta, self.theta = root.x[:p], root.x[p:]

    def scatter_features(self, x):
        low, high = self.ramps.min(axis=0), self.ramps.max(axis=0)
        centred = np.clip(ramps(x, self.knots), low, high) - self.ramps.mean(axis=0)
        return np.c_[np.ones(len(x)), centred / np.where(high > low, high - low, np.inf)]

    def variances(self, rows, beta, theta):
        """The intrinsic and the whole variance of each row, before trust."""
        intrinsic = self.unit * np.exp(self.scatter_features(rows.x) @ theta[:-1])
        most = self.table.x.var(axis=0) / 2
        q = rows.q * most / (rows.q + most)
        rho = np.where(rows.q > 0, rows.rho, 0)
        k = rho * np.sqrt(rows.w[:, None] / np.where(rows.q > 0, rows.q, 1))
        from_x = np.sum((slopes(rows.x, self.knots, beta) - k) ** 2 * q, axis=1)
        return intrinsic, intrinsic + self.floor + (1 - np.sum(rho**2, axis=1)) * rows.w + from_x

    def weights(self, rows, beta, theta):
        """Of the least squares for the mean."""
        intrinsic, whole = self.variances(rows, beta, theta)
        typical = self.unit * np.exp(theta[0])
        tempered = 1 / ((1 - TYPICAL_SHARE) / intrinsic + TYPICAL_SHARE / typical)
        return 1 / (whole - intrinsic + tempered)

    def mean_given(self, beta, theta):
        return least_squares(self.design, self.table.y, self.weights(self.table, beta, theta))

    def loss(self, theta, beta):
        """Minus the log of the penalised Student t likelihood, and its gradient in theta."""
        intrinsic, whole = self.variances(self.table, beta, theta)
        squared_scale = np.exp(theta[-1]) * whole
        t2 = ((self.table.y - self.design @ beta) ** 2 + self.floor) / squared_scale
        value = np.sum(np.log(squared_scale) + (NU + 1) * np.log1p(t2 / NU)) / 2
        by_log_scale = (1 - (NU + 1) * t2 / (NU + t2)) / 2
        by_tau = by_log_scale * intrinsic / whole @ self.scatter_features(self.table.x)
        gradient = np.r_[by_tau, by_log_scale.sum()] + theta / self.prior_sd**2
        return value + np.sum((theta / self.prior_sd) ** 2) / 2, gradient

    def eta(self, rows):
        """The variance of each row's y about the mean."""
        trust = np.exp(self.theta[-1]) * NU / (NU - 2)
        return trust * self.variances(rows, self.beta, self.theta)[1]

    def signed_scores(self, rows, others=None):
        """The residuals of `rows` from the mean of `others` (all), over their deviations."""
        others = self.table if others is None else others
        design, at = features(others.x, self.knots), features(rows.x, self.knots)
        weights, own = (self.weights(some, self.beta, self.theta) for some in (others, rows))
        leverage = own * np.diag(at @ np.linalg.solve(design.T * weights @ design, at.T))
        residuals = rows.y - at @ least_squares(design, others.y, weights)
        return residuals / np.sqrt(self.eta(rows) * (1 + leverage))


def signed_scores(table, knots, method):
    """Each row's deleted score. "refit" fits all anew; "leverage" keeps the variances of all."""
    whole, scores = Fit(table, knots), []
    for i in range(len(table.y)):
        own = np.arange(len(table.y)) == i
        fit = Fit(table.take(~own), knots) if method == "refit" else whole
        scores.append(fit.signed_scores(table.take(own), table.take(~own)))
    return np.concatenate(scores)


def p_value(table, knots, method, tails="symmetric"):
    """Of the last row."""
    signed = signed_scores(table, knots, method)
    high, low = np.mean(signed >= signed[-1]), np.mean(signed <= signed[-1])
    both = np.mean(np.abs(signed) >= abs(signed[-1]))
    return {"symmetric": both, "equal": min(1, 2 * high, 2 * low), "upper": high, "lower": low}[
        tails
    ]
