"""A Gaussian mixture seen through errors, row by row and from the textbook formulas: slow.

It shares no code with cpme. A gap (NaN) is really left out, and a limit is integrated over.
"""

import numpy as np
from scipy import stats

FREEDOM, SHARPNESS = 10, 1.3
NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(200)


def given_x(mean, total, x):
    """The mean and variance of y, which is last, given the x that are not NaN."""
    seen = np.flatnonzero(~np.isnan(x))
    slopes = np.linalg.solve(total[np.ix_(seen, seen)], total[seen, -1])
    return mean[-1] + slopes @ (x - mean[:-1])[seen], total[-1, -1] - slopes @ total[seen, -1]


def posterior(mean, cov, row, errors, limit):
    """The density of a row under one component, and the first two moments of its true value."""
    seen, total = np.flatnonzero(~np.isnan(row)), cov + errors
    points, weights = row[None], np.ones(1)
    if limit:
        centre, variance = given_x(mean, total, row[:-1])
        half = (abs(row[-1] - centre) + 10 * variance**0.5) / 2
        points, weights = np.tile(row, (len(NODES), 1)), half * NODE_WEIGHTS
        points[:, -1] = row[-1] - limit * half * (1 + NODES)
    observed = total[np.ix_(seen, seen)]
    weights = weights * stats.multivariate_normal(mean[seen], observed).pdf(points[:, seen])
    gain = cov[:, seen] @ np.linalg.inv(observed)
    true = mean + (points - mean)[:, seen] @ gain.T
    second = weights.sum() * (cov - gain @ cov[seen]) + (weights * true.T) @ true
    return weights.sum(), weights @ true, second


def em_step(counts, means, covs, rows, errors, limits, prior, prior_rows):
    """New counts, means and covariances."""
    totals = [np.zeros_like(each) for each in (counts, means, covs)]
    for row, error, limit in zip(rows, errors, limits, strict=True):
        each = [posterior(m, v, row, error, limit) for m, v in zip(means, covs, strict=True)]
        density = sum(count * found[0] for count, found in zip(counts, each, strict=True))
        for k, found in enumerate(each):
            for total, moment in zip(totals, found, strict=True):
                total[k] += counts[k] * moment / density
    counts, means = totals[0], totals[1] / totals[0][:, None]
    covs = [
        (second - count * np.outer(mean, mean) + prior_rows * prior) / (count + prior_rows)
        for count, mean, second in zip(counts, means, totals[2], strict=True)
    ]
    return counts, means, np.array(covs)


def law(counts, means, covs, x, errors):
    """The weights, means and variances of one row's y."""
    seen, found = np.flatnonzero(~np.isnan(x)), []
    for count, mean, cov in zip(counts, means, covs, strict=True):
        shape, away = (cov + errors)[np.ix_(seen, seen)], (x - mean[:-1])[seen]
        weight = count * stats.multivariate_t(shape=shape, df=FREEDOM).pdf(away) ** SHARPNESS
        centre, variance = given_x(mean, cov + errors, x)
        distance = away @ np.linalg.solve(shape, away)
        found.append((weight, centre, variance * (1 + (1 + distance) / (count + 1))))
    weights, centres, variances = np.transpose(found)
    return weights / weights.sum(), centres, variances
