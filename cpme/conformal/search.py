"""Find where gap functions change sign: scan, look into dips, then refine every crossing.

Positions are in units of a point's own scale from its estimate. Everything is vectorised over
points, sides and levels, so that each round is one batched evaluation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpme._backend.executor import Index
from cpme.data import Floats
from cpme.scores import Scan

Gaps = Callable[[Index, Floats], Floats]  # (point, position) -> (lanes, sides, levels)

_DIP_ROUNDS = 4
_FARTHEST_IN_FLOAT32 = 1e4  # farther out, rounding would hide the training points
# Failed fits can open a hole a decade wide at an absurd y, so one far candidate cannot bound a set.
_AS_IF_INFINITE = 5e9
_TOLERANCE = {8: 1e-6, 4: 1e-4}  # by the size of a float in bytes


class Crossings(NamedTuple):
    """Where each side's set begins (+1) and ends (-1). Infinite positions included."""

    point: Index
    level: Index
    position: Floats
    step: NDArray[np.int_]


def scan_positions(scan: Scan, dtype: np.dtype, resolution: int) -> Floats:
    """The first candidates, with each cell cut into `resolution` parts."""
    outward = np.r_[0, scan.outward]
    if dtype == np.float32:
        outward = np.unique(np.minimum(outward, _FARTHEST_IN_FLOAT32))
    steps = np.arange(1, (len(outward) - 1) * resolution + 1) / resolution
    outward = np.sinh(np.interp(steps, np.arange(len(outward)), np.arcsinh(outward)))
    return np.r_[-outward[::-1], 0, outward]


def _middle(a: Floats, b: Floats) -> Floats:
    """Arithmetic near the estimate and geometric far from it."""
    return np.sinh((np.arcsinh(a) + np.arcsinh(b)) / 2)


def _carry_outward(gap: Floats, scan: Floats) -> Floats:
    """Let each end of the scan conform wherever a candidate as good as infinite does."""
    by_position = gap.reshape(len(scan), len(gap) // len(scan), *gap.shape[1:]).copy()
    for end, outward in ((0, -scan), (-1, scan)):
        far = outward >= min(_AS_IF_INFINITE, outward[end])
        by_position[end] = np.fmax.reduce(by_position[far])
    return by_position.reshape(gap.shape)


def _dips(point: Index, position: Floats, gap: Floats, roughness: float) -> NDArray[np.bool_]:
    """The cells in which a gap may cross zero more often than their ends show."""
    cell = (point[1:] == point[:-1])[:, None, None]
    length = np.diff(np.arcsinh(position))[:, None, None]
    squashed = np.where(np.isfinite(gap), np.arcsinh(gap), np.nan)
    slope = np.nan_to_num(np.where(cell, np.abs(np.diff(squashed, axis=0)) / length, 0))
    slope = np.pad(slope, ((1, 1), (0, 0), (0, 0)))
    steepest = roughness * np.maximum.reduce([slope[2:], slope[1:-1], slope[:-2]])
    reachable = np.abs(squashed[1:]) + np.abs(squashed[:-1]) < steepest * length
    if roughness == 1:  # a smooth gap that changes sign does so once
        reachable &= (gap[1:] >= 0) == (gap[:-1] >= 0)
    return (cell & reachable).any(axis=(1, 2))


def _refine(
    gap_at: Callable[[Index, Floats], Floats], ends: Floats, values: Floats, tolerance: float
) -> Floats:
    """Close brackets (2, k), inner end first, by secant steps, or halving when those stall.

    Returns the outer ends, so that a set is never made too small.
    """
    last, last_values = ends.copy(), values.copy()
    trusted = np.ones(ends.shape[1], bool)
    while True:
        low, high = ends.min(axis=0), ends.max(axis=0)
        allowed = tolerance * np.maximum(1, np.abs(ends).min(axis=0))
        (active,) = np.nonzero(high - low > allowed)
        if not len(active):
            return ends[1]
        with np.errstate(all="ignore"):
            trial = last[1] - last_values[1] * (last[1] - last[0]) / (
                last_values[1] - last_values[0]
            )
        trial = np.where(trusted & (low <= trial) & (trial <= high), trial, _middle(low, high))
        # Keeping clear of the ends makes the step after a converged one land on the far side.
        trial = np.clip(trial, low + 0.9 * allowed, high - 0.9 * allowed)[active]
        value = gap_at(active, trial)
        trusted[active] = np.abs(value) < np.abs(last_values[:, active]).min(axis=0) / 2
        ends[(value < 0).astype(int), active] = trial
        nearer = np.abs(last_values[:, active]).argmin(axis=0)
        last[:, active] = last[nearer, active], trial
        last_values[:, active] = last_values[nearer, active], value


def find_crossings(
    gaps: Gaps, points: Index, plan: Scan, dtype: np.dtype, resolution: int
) -> Crossings:
    """Every change of sign that the scan reveals. Beyond its ends, none is assumed."""
    scan = scan_positions(plan, dtype, resolution)
    # Lanes at one position take about as many iterations, so they are batched together.
    point, position = np.tile(points, len(scan)), np.repeat(scan, len(points))
    gap = _carry_outward(gaps(point, position), scan)
    for remaining in reversed(range(_DIP_ROUNDS + 1)):
        order = np.lexsort((position, point))
        point, position, gap = point[order], position[order], gap[order]
        (cells,) = np.nonzero(_dips(point, position, gap, plan.roughness))
        if not remaining or not len(cells):
            break
        extra = point[cells], _middle(position[cells], position[cells + 1])
        point, position = np.r_[point, extra[0]], np.r_[position, extra[1]]
        gap = np.concatenate([gap, gaps(*extra)])

    inside, same = gap >= 0, point[1:] == point[:-1]
    cell, side, level = np.nonzero(same[:, None, None] & (inside[1:] != inside[:-1]))
    entering = inside[cell + 1, side, level]
    bracket = np.stack([cell + entering, cell + ~entering])

    def gap_at(which: Index, trial: Floats) -> Floats:
        return gaps(point[cell[which]], trial)[np.arange(len(which)), side[which], level[which]]

    found = _refine(
        gap_at, position[bracket], gap[bracket, side, level], _TOLERANCE[dtype.itemsize]
    )
    parts = [Crossings(point[cell], level, found, np.where(entering, 1, -1))]
    for edge, step in ((np.r_[True, ~same], 1), (np.r_[~same, True], -1)):
        sample, _, level = np.nonzero(edge[:, None, None] & inside)
        steps = np.full(len(level), step)
        parts.append(Crossings(point[sample], level, -np.inf * steps, steps))
    return join(parts)


def join(parts: list[Crossings]) -> Crossings:
    """Concatenate."""
    return Crossings(*(np.concatenate(fields) for fields in zip(*parts, strict=True)))


def intersect(crossings: Crossings, sides: int, levels: int) -> tuple[Index, Floats]:
    """The pieces in which all sides agree: each one's point * levels + level, and its ends."""
    owner = crossings.point * levels + crossings.level
    order = np.lexsort((crossings.position, owner))
    (start,) = np.nonzero(np.cumsum(crossings.step[order]) == sides)
    position = crossings.position[order]
    return owner[order][start], np.c_[position[start], position[start + 1]]
