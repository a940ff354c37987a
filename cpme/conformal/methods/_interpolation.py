"""P-values for a long scan of candidates, from direct fits at a few of them.

Between two fitted candidates, each training score's margin over the new point's is nearly a
straight line, whose error the neighbouring candidates reveal. A p-value is a count of margins
that are not negative, so it is known wherever no margin is within its error of zero. The other
candidates are fitted directly.
"""

import jax
import numpy as np
from numpy.typing import NDArray

from cpme._backend.executor import Index
from cpme._util.progress import Progress
from cpme.conformal.methods.full import Full
from cpme.data import Floats
from cpme.kernels import ranks
from cpme.kernels.batched import Tally
from cpme.kernels.records import Scores, Status

_BLOCK = 64  # the fitted candidates fill whole batches
_SAFETY = 3.0  # on the estimated curvature
_NOISE = 1e-5  # what stopping the fit leaves in a margin


def tally_grid(method: Full, z: Floats, progress: Progress | None) -> Tally:
    """`method.tally_grid`, for a method without levels."""
    parts = []
    for point, candidates in enumerate(z):
        distinct, place = np.unique(candidates, return_inverse=True)
        found = _scan(method, point, distinct)
        parts.append(Tally(*(field[place] for field in found)))
        if progress is not None:
            progress(point + 1, len(z))
    return jax.tree.map(lambda *fields: np.concatenate(fields), *parts)


def _scan(method: Full, point: int, z: Floats) -> Tally:
    """The tally of one new point at increasing candidates."""
    problem, m = method.problem, len(z)
    count = _BLOCK * -(-int(np.clip(1.2 * m**0.45, 48, 256)) // _BLOCK)
    if m < 2 * count:
        return method.tally(np.full(m, point), z)
    nodes = np.linspace(0, m - 1, count).round().astype(int)

    def batch(i: Index) -> Scores:
        return method.scores(*problem.lanes(np.full(len(i), point), z[nodes[i]]))[0]

    scored = method.executor.run(batch, count, method.width)
    among = problem.peers.labels == problem.members.label[point]
    if (hidden := problem.members.hidden) is not None:
        among[hidden[point][hidden[point] >= 0]] = False
    (peers,) = np.nonzero(among)
    weight = np.ones(len(peers)) if problem.peers.weight is None else problem.peers.weight[peers]
    troubled = (scored.status[:, np.r_[: len(among), -1]] != Status.CONVERGED).any(axis=1)
    cell = np.minimum(np.searchsorted(nodes, np.arange(m), side="right") - 1, count - 2)
    doubtful = np.convolve(troubled, np.ones(4))[2:-2][cell] > 0

    others, signed = np.full(m, np.inf), np.nan_to_num(scored.signed)
    for side, strangest in zip(ranks.SIDES[problem.tails], problem.peers.strangest, strict=True):
        sides, symmetric = np.array([float(side)]), problem.tails == "symmetric"
        reference = ranks.references(signed[:, peers].ravel(), sides, symmetric, False)
        margin = reference.reshape(count, -1) - ranks.cutoffs(signed[:, -1], sides).T
        margin[:, strangest[peers]] = 1
        reached, unsure = _counts(z, nodes, cell, margin, weight)
        others, doubtful = np.minimum(others, reached), doubtful | unsure

    totals = np.full(m, weight.sum()), np.full(m, len(peers))
    return method.completed(np.full(m, point), z, others, *totals, doubtful)


def _counts(
    z: Floats, nodes: Index, cell: Index, margin: Floats, weight: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """At each z, the weight of the margins that are not negative, and whether any is in doubt.

    `margin` is (nodes, rows).
    """
    length = np.diff(z[nodes])[:, None]
    slope = np.diff(margin, axis=0) / length
    bend = np.abs(np.diff(slope, axis=0)) / (length[1:] + length[:-1])  # half the curvature
    bend = np.concatenate([bend[:1], bend, bend[-1:]])
    error = _SAFETY * np.maximum(bend[1:], bend[:-1]) * length**2 / 4 + _NOISE
    left, right = margin[:-1], margin[1:]
    above = np.minimum(left, right) > error
    near, row = np.nonzero(~above & (np.maximum(left, right) >= -error))

    # Where each remaining line is within its error of zero: candidates `first` to `last` - 1.
    rate = np.where(slope[near, row] == 0, 1e-300, slope[near, row])
    with np.errstate(over="ignore"):
        reach = [(sign * error[near, row] - left[near, row]) / rate for sign in (-1, 1)]
    start, stop = nodes[near], np.where(near == len(nodes) - 2, len(z), nodes[near + 1])
    first = np.clip(np.searchsorted(z, z[start] + np.minimum(*reach), "left"), start, stop)
    last = np.clip(np.searchsorted(z, z[start] + np.maximum(*reach), "right"), start, stop)

    def covering(begin: Index, end: Index, values: Floats | None) -> Floats:
        steps = np.bincount(begin, values, len(z) + 1) - np.bincount(end, values, len(z) + 1)
        return np.cumsum(steps)[:-1]

    reached = covering(
        np.where(rate > 0, last, start), np.where(rate > 0, stop, first), weight[row]
    )
    return np.maximum(reached + (above @ weight)[cell], 0), covering(first, last, None) > 0
