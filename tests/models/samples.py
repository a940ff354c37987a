import numpy as np

import cpme


def noisy(mean, n, seed=0, x_bars=(0.02, 0.1), y_bars=(0.05, 0.3), scatter=0.15, d=1):
    """Rows about a mean of the true x, which is (n, d) and uniform from -2 to 2."""
    random = np.random.default_rng(seed)
    x = random.uniform(-2, 2, (n, d))
    x_err, y_err = random.uniform(*x_bars, (n, d)), random.uniform(*y_bars, n)
    y = random.normal(mean(x), np.hypot(scatter, y_err))
    return cpme.Data(random.normal(x, x_err), y, x_err, y_err)


def line(x):
    return 3 + 0.7 * x[:, 0]


def kink(x):
    return 3 + 1.5 * np.abs(x[:, 0] - 0.5)


def saddle(x):
    return 3 + 0.8 * x[:, 0] * x[:, 1]


def censored(data, limit):
    return data.replace(y=np.maximum(data.y, limit), limit=data.y < limit)


def in_other_units(data, x_factors, y_factor):
    return data.replace(
        x=(data.x + 40) * x_factors,
        y=(data.y - 7) * y_factor,
        x_err=data.x_err[0] * x_factors,
        y_err=data.y_err[0] * y_factor,
    )


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
