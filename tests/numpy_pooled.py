"""The pooled score for linear splines, from its definition in docs/method.md: slow, and plain.

It shares no code with cpme, and none of its ways. It works in the user's units, takes the scatter
from a general optimiser of the likelihood, polishes all the estimating equations at once with a
general root finder, and gets each leverage score by really deleting the row.

A missing error bar is NaN. The policy that sets rare kinds of bar aside is not repeated here.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

NU = 20  # degrees of freedom of the Student t that fits the variance
LEVEL_SD, CHANGE_SD, NO_BAR_SD, TRUST_SD = 6.0, 0.7, 3.0, 1.0
TETHER = 1e-3  # the pull of a limit on the mean, towards itself
TYPICAL_SHARE = 1 / 6  # of the typical scatter's precision in the weights of the mean
OWN_SHARE = 1 / 20  # of a row's own scatter that those weights always keep


class Table(NamedTuple):
    x: np.ndarray  # (n, d)
    y: np.ndarray
    q: np.ndarray  # (n, d) x error variances
    w: np.ndarray  # y error variances
    rho: np.ndarray  # (n, d) correlations of the y error with each x error
    limit: np.ndarray  # +1 upper, -1 lower, 0 detection
    weight: np.ndarray

    def take(self, rows):
        return Table(*(column[rows] for column in self))

    def last_at(self, z):
        """The same table, with z as the y of its last row."""
        return self._replace(y=np.append(self.y[:-1], z))


def from_data(data):
    x = data.x.reshape(len(data.y), -1)

    def variance(bars, like):
        return 0 * like if bars is None else np.mean(np.square(bars), axis=0).reshape(like.shape)

    rho = 0 * x if data.corr is None else np.nan_to_num(data.corr.reshape(x.shape))
    limit = np.zeros(len(x)) if data.limit is None else data.limit
    weight = np.ones(len(x)) if data.weight is None else data.weight
    q, w = variance(data.x_err, x), variance(data.y_err, data.y)
    return Table(x, data.y, q, w, rho, limit, weight)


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


def gaps(rows):
    """(n, d + 1): 1 where a row lacks an x bar or its y bar. A limit needs no y bar."""
    return np.c_[np.isnan(rows.q), np.isnan(rows.w) & (rows.limit == 0)].astype(float)


def bars(rows):
    """The x variances, the slope k of the y error on each x error, and the rest of the y error."""
    q, w = np.nan_to_num(rows.q), np.nan_to_num(rows.w)
    rho = np.where(q > 0, rows.rho, 0)
    return q, rho * np.sqrt(w[:, None] / np.where(q > 0, q, 1)), (1 - np.sum(rho**2, axis=1)) * w


NODES, NODE_WEIGHTS = special.roots_legendre(60)


def hidden_moments(bound, limit):
    """The mean and the mean square of a standard normal beyond each bound, by quadrature."""
    top = np.minimum(limit * bound, 9)[:, None]
    bottom = np.minimum(top, 0) - 9
    s = bottom + (top - bottom) * (NODES + 1) / 2
    mass = special.softmax(np.log(NODE_WEIGHTS) - s**2 / 2, axis=1)
    return limit * np.sum(mass * s, axis=1), np.sum(mass * s**2, axis=1)


class Fit:
    """theta is the level of the log scatter, its change across each region, its excess for each
    kind of missing bar, and log trust."""

    def __init__(self, table, knots):
        self.table, self.knots, seen = table, knots, table.limit == 0
        self.design = features(table.x, knots)
        beta = least_squares(self.design, table.y, np.where(seen, 1, 1e-6))
        typical = np.mean(np.abs(table.y - self.design @ beta)[seen]) ** 2
        self.floor = 1e-5 * typical
        self.unit = typical + self.floor
        w = bars(table)[2][seen]
        self.typical_w = np.mean(np.sqrt(w[w > 0])) ** 2 if w.any() else 0
        self.ramps = np.c_[ramps(table.x, knots), gaps(table)]
        self.flags = gaps(table).shape[1]
        changes = [CHANGE_SD] * (self.ramps.shape[1] - self.flags)
        self.prior_sd = np.r_[LEVEL_SD, changes, [NO_BAR_SD] * self.flags, TRUST_SD]

        theta = np.zeros(len(self.prior_sd))
        for _ in range(3):
            fixed = beta, self.expected(table, beta, theta)[2]
            theta = optimize.minimize(self.loss, theta, fixed, jac=True, tol=1e-3).x
            beta = least_squares(self.design, *self.working(table, beta, theta))
        p = len(beta)

        def equations(both):
            beta, theta = both[:p], both[p:]
            step = least_squares(self.design, *self.working(table, beta, theta)) - beta
            return np.r_[step, self.loss(theta, beta, self.expected(table, beta, theta)[2])[1]]

        root = optimize.root(equations, np.r_[beta, theta], tol=1e-10)
        assert np.abs(root.fun).max() < 1e-7, root.message
        self.beta, self.theta = root.x[:p], root.x[p:]

    def scatter_features(self, rows):
        low, high = self.ramps.min(axis=0), self.ramps.max(axis=0)
        own = np.clip(np.c_[ramps(rows.x, self.knots), gaps(rows)], low, high)
        centred = (own - self.ramps.mean(axis=0)) / np.where(high > low, high - low, np.inf)
        return np.c_[np.ones(len(own)), centred]

    def variances(self, rows, beta, theta):
        """The intrinsic and the whole variance of each row, before trust."""
        intrinsic = self.unit * np.exp(self.scatter_features(rows) @ theta[:-1])
        (q, k, w), most = bars(rows), self.table.x.var(axis=0) / 2
        from_x = np.sum((slopes(rows.x, self.knots, beta) - k) ** 2 * q * most / (q + most), axis=1)
        w = np.where((rows.limit != 0) & (w == 0), self.typical_w, w)
        return intrinsic, intrinsic + self.floor + w + from_x

    def eta(self, rows, beta, theta):
        """The variance of each row's y about the mean."""
        return np.exp(theta[-1]) * NU / (NU - 2) * self.variances(rows, beta, theta)[1]

    def expected(self, rows, beta, theta):
        """Each row's residual, its information on the mean, and its squared residual.

        For a limit they are expectations over what it hides.
        """
        residual = rows.y - features(rows.x, self.knots) @ beta
        information, square = np.ones(len(residual)), residual**2 + self.floor
        if (hidden := rows.limit != 0).any():
            sd = np.sqrt(self.eta(rows, beta, theta))[hidden]
            bound = residual[hidden] / sd
            first, second = hidden_moments(bound, rows.limit[hidden])
            residual[hidden] = sd * (first + TETHER * bound / np.hypot(1, bound))
            information[hidden] = 1 - (second - first**2) + TETHER
            square[hidden] = second * sd**2 * (NU - 2) / NU
        return residual, information, square

    def weights(self, rows, beta, theta):
        """Those that these rows would have in the fit of the mean, as detections."""
        intrinsic, whole = self.variances(rows, beta, theta)
        excess = self.scatter_features(rows)[:, -self.flags :] @ theta[-1 - self.flags : -1]
        typical = self.unit * np.exp(theta[0] + excess)
        tempered = 1 / ((1 - TYPICAL_SHARE) / intrinsic + TYPICAL_SHARE / typical)
        tempered = (1 - OWN_SHARE) * tempered + OWN_SHARE * intrinsic
        return 1 / (whole - intrinsic + tempered)

    def working(self, rows, beta, theta):
        """The responses and weights whose least squares is a Newton step for the mean."""
        residual, information, _ = self.expected(rows, beta, theta)
        response = features(rows.x, self.knots) @ beta + residual / information
        return response, information * self.weights(rows, beta, theta)

    def loss(self, theta, beta, squares):
        """Minus the log of the penalised Student t likelihood, and its gradient in theta."""
        intrinsic, whole = self.variances(self.table, beta, theta)
        squared_scale = np.exp(theta[-1]) * whole
        t2 = squares / squared_scale
        value = np.sum(np.log(squared_scale) + (NU + 1) * np.log1p(t2 / NU)) / 2
        by_log_scale = (1 - (NU + 1) * t2 / (NU + t2)) / 2
        by_tau = by_log_scale * intrinsic / whole @ self.scatter_features(self.table)
        gradient = np.r_[by_tau, by_log_scale.sum()] + theta / self.prior_sd**2
        return value + np.sum((theta / self.prior_sd) ** 2) / 2, gradient

    def signed_scores(self, rows, others=None):
        """The residuals of `rows` from the mean of `others` (all), over their deviations."""
        others, fitted = self.table if others is None else others, (self.beta, self.theta)
        design, at = features(others.x, self.knots), features(rows.x, self.knots)
        response, weights = self.working(others, *fitted)
        of_mean = np.diag(at @ np.linalg.solve(design.T * weights @ design, at.T))
        leverage = self.weights(rows, *fitted) * of_mean
        residuals = rows.y - at @ least_squares(design, response, weights)
        return residuals / np.sqrt(self.eta(rows, *fitted) * (1 + leverage))


def signed_scores(table, knots, method):
    """Each row's deleted score. "refit" fits all anew; "leverage" keeps the variances of all."""
    whole, scores = Fit(table, knots), []
    for i in range(len(table.y)):
        own = np.arange(len(table.y)) == i
        fit = Fit(table.take(~own), knots) if method == "refit" else whole
        scores.append(fit.signed_scores(table.take(own), table.take(~own)))
    return np.concatenate(scores)


def as_strange(score, limit, low, high, limits):
    """The chance that a row's score is at most `low` or at least `high`."""
    if limit == 0:
        return float(score <= low or score >= high)
    least, most = (-np.inf, score) if limit > 0 else (score, np.inf)
    if limits == "worst-case":
        return float((least <= low and low > -np.inf) or (most >= high and high < np.inf))
    hidden = stats.truncnorm(least, most)
    return hidden.cdf(low) + hidden.sf(high)


def p_value(table, knots, method, tails="symmetric", limits="model"):
    """Of the last row."""
    signed = signed_scores(table, knots, method)
    own = signed[-1]

    def share(low, high):
        each = [
            as_strange(*row, low, high, limits) for row in zip(signed, table.limit, strict=True)
        ]
        return np.average(each, weights=table.weight)

    if tails == "symmetric":
        return share(-abs(own), abs(own))
    upper, lower = share(-np.inf, own), share(own, np.inf)
    return {"equal": min(1, 2 * upper, 2 * lower), "upper": upper, "lower": lower}[tails]
