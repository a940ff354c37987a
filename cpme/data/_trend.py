"""A smooth trend in x that needs no model, for judging a table before anything is fitted."""

from itertools import combinations

import numpy as np

from cpme.data._arrays import Floats

_MOST_WAVES = 8


def ranks(values: Floats, among: Floats | None = None) -> Floats:
    """The share of `among`, by default the values themselves, below each value. Ties count half.

    >>> ranks(np.array([5.0, 1.0, 5.0, 9.0]))
    array([0.5  , 0.125, 0.5  , 0.875])
    """
    known = np.sort(values if among is None else among)
    below, up_to = np.searchsorted(known, values, "left"), np.searchsorted(known, values, "right")
    return (below + up_to) / (2 * max(len(known), 1))


def smooth_features(x: Floats, most: int, at: Floats | None = None) -> Floats:
    """Up to about `most` features of the (n, d) x, at x itself or at other points.

    They are a constant, each covariate with a flag for its gaps, cosines of its rank and, if there
    is room, the products of pairs. All are flat beyond the range of x.
    """
    at, d = x if at is None else at, x.shape[1]
    pairs = d * (d - 1) // 2 if d * (d + 3) <= most else 0
    waves = np.arange(1, min(_MOST_WAVES, (most - pairs - 1) // d - 1) + 1)
    lines, columns = [], [np.ones(len(at))]
    for known, values in zip(x.T, at.T, strict=True):
        known, gap = known[~np.isnan(known)], np.isnan(values)
        if len(known) and np.ptp(known):
            line = (values.clip(known.min(), known.max()) - known.mean()) / known.std()
            lines.append(np.where(gap, 0, line))
            columns += [gap, *(np.cos(np.pi * waves[:, None] * ranks(values, known)) * ~gap)]
    products = [a * b for a, b in combinations(lines, 2)] if pairs else []
    return np.column_stack([*columns, *lines, *products])


def trend(features: Floats, values: Floats) -> Floats:
    """The least-squares fit of the values."""
    return features @ np.linalg.lstsq(features, values, rcond=1e-9)[0]
