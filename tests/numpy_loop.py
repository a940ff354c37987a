"""The paper's score for a linear spline, as a plain NumPy loop: slow, and easy to check by eye.

It shares no code with cpme. `points` is a tuple (x, y, q, w, w_low) of vectors.
"""

import numpy as np


def from_data(data):
    (x_low, x_high), (y_low, y_high) = data.x_err, data.y_err
    return data.x, data.y, (x_low**2 + x_high**2) / 2, (y_low**2 + y_high**2) / 2, y_low**2


def features(x, knots):
    return np.column_stack([np.ones_like(x), x, np.maximum(x[:, None] - knots, 0)])


def gradients(x, knots):
    return np.column_stack([np.zeros_like(x), np.ones_like(x), x[:, None] > knots])


def moment_corrected(points, knots):
    x, y, q, _, _ = points
    design, slope = features(x, knots), gradients(x, knots)
    return np.linalg.solve(design.T @ design - slope.T @ (slope * q[:, None]), design.T @ y)


def latent_x(beta, knots, x, y, q, s):
    slope = np.cumsum(beta[1:])
    intercept = beta[0] - np.r_[0, np.cumsum(beta[2:] * knots)]
    x, y, q, s = x[:, None], y[:, None], q[:, None], s[:, None]
    t = x + slope * q * (y - intercept - slope * x) / (s + slope**2 * q)
    t = np.clip(t, np.r_[-np.inf, knots], np.r_[knots, np.inf])
    loss = q * (y - intercept - slope * t) ** 2 + s * (x - t) ** 2
    return t[np.arange(len(t)), loss.argmin(axis=1)]


def update(beta, knots, points, s):
    x, y, q, _, w_low = points
    t = latent_x(beta, knots, x, y, q, s)
    s = np.maximum(w_low, (y - features(t, knots) @ beta) ** 2)
    return t, s, s + (gradients(t, knots) @ beta) ** 2 * q


def fit(points, knots, tol=1e-2):
    x, y, _, w, _ = points
    design, beta, s = features(x, knots), moment_corrected(points, knots), w + 1
    for iteration in range(1, 101):  # noqa: B007
        _, s, eta = update(beta, knots, points, s)
        old = design @ beta
        beta = np.linalg.solve(design.T @ (design / eta[:, None]), design.T @ (y / eta))
        if np.sum((design @ beta - old) ** 2) <= tol * np.sum(old**2):
            break
    return beta, iteration


def deleted_scores(points, knots):
    """Each point's score and latent x under the fit to all the others."""
    scores, latents = [], []
    for i in range(len(points[0])):
        beta, _ = fit([np.delete(column, i) for column in points], knots)
        point = [column[i : i + 1] for column in points]
        s = point[3]
        for _ in range(100):
            old, (t, s, eta) = s, update(beta, knots, point, s)
            if abs(s - old) <= 1e-10 * old:
                break
        scores.append((point[1] - features(point[0], knots) @ beta) ** 2 / eta)
        latents.append(t)
    return np.concatenate(scores), np.concatenate(latents)


def p_value(points, knots):
    """Of the last point."""
    scores, _ = deleted_scores(points, knots)
    return np.mean(scores >= scores[-1])
