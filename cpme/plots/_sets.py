"""Prediction sets drawn as they are: gaps stay open, and an unbounded end leaves the axes."""

from collections.abc import Sequence
from itertools import groupby
from typing import Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from numpy.typing import ArrayLike

from cpme.errors import InputError
from cpme.plots._canvas import BLUE, VERMILION, axes_or_new, plain_text

_UNBOUNDED = "no bound in this direction"


class DrawableSets(Protocol):
    """What these plots need of a `cpme.PredictionSets`."""

    @property
    def estimate(self) -> np.ndarray: ...
    @property
    def pieces(self) -> Sequence[np.ndarray]: ...


def plot_band(
    x: ArrayLike,
    sets: DrawableSets,
    *,
    ax: Axes | None = None,
    color: str = BLUE,
    label: str | None = None,
) -> Axes:
    """Draw the estimate as a line and the sets as a band, over a grid `x` of (n_new,) values.

    Neighbouring sets are joined only if they have equally many pieces.
    """
    at = _positions(x, sets)
    ax = axes_or_new(ax)
    order = np.argsort(at, kind="stable")
    at = at[order]
    ax.plot(at, sets.estimate[order], color=color, linewidth=1.6, zorder=3)
    pieces = _on_axes(ax, at, [sets.pieces[i] for i in order], color, mark_every=1 + len(at) // 30)
    borders = np.concatenate([at[:1], (at[1:] + at[:-1]) / 2, at[-1:]])
    outlines = []
    for _, members in groupby(range(len(at)), key=lambda i: len(pieces[i])):
        run = list(members)
        along = np.concatenate([borders[run[:1]], at[run], borders[[run[-1] + 1]]])
        ends = np.stack([pieces[i] for i in [run[0], *run, run[-1]]], axis=-1)
        outlines += [
            np.column_stack([np.append(along, along[::-1]), np.append(low, high[::-1])])
            for low, high in ends
        ]
    band = PolyCollection(
        outlines, facecolor=color, alpha=0.2, linewidth=0, label=label and plain_text(label)
    )
    ax.add_collection(band, autolim=False)
    return ax


def plot_sets(
    x: ArrayLike,
    sets: DrawableSets,
    *,
    ax: Axes | None = None,
    color: str = VERMILION,
    label: str | None = None,
) -> Axes:
    """Draw each set at its `x`: a dot at the estimate, and a vertical bar for each piece."""
    at = _positions(x, sets)
    ax = axes_or_new(ax)
    few = len(at) <= 50
    ax.plot(
        at,
        sets.estimate,
        "o",
        color=color,
        markersize=4.5 if few else 1.5,
        zorder=5,
        label=label and plain_text(label),
    )
    segments = [
        [(place, low), (place, high)]
        for place, pieces in zip(at, _on_axes(ax, at, sets.pieces, color), strict=True)
        for low, high in pieces
    ]
    bars = LineCollection(
        segments, color=color, linewidth=1.8 if few else 0.8, alpha=0.9 if few else 0.3, zorder=4
    )
    ax.add_collection(bars, autolim=False)
    return ax


def _positions(x: ArrayLike, sets: DrawableSets) -> np.ndarray:
    at = np.asarray(x, dtype=float)
    if np.ndim(getattr(sets, "lower", at)) > 1:
        raise InputError("These sets have several confidences. Predict and draw one at a time.")
    if at.shape not in {(len(sets.estimate),), (len(sets.estimate), 1)}:
        raise InputError(f"x needs one value for each of {len(sets.estimate)} sets: {at.shape}.")
    return at.ravel()


def _on_axes(
    ax: Axes, x: np.ndarray, pieces: Sequence[np.ndarray], color: str, mark_every: int = 1
) -> list[np.ndarray]:
    """Make room for the finite ends, mark the others, and move those well outside the view."""
    floor = 0.0 if ax.get_yscale() == "log" else -np.inf
    ends = np.concatenate([np.empty(0), *(piece.ravel() for piece in pieces)])
    places = np.repeat(x, [piece.size for piece in pieces])
    finite = (ends > floor) & (ends < np.inf)
    if finite.any():
        ax.update_datalim(np.column_stack([places[finite], ends[finite]]))
    ax.autoscale_view()

    for open_ends, top in ((ends <= floor, False), (ends == np.inf, True)):
        if open_ends.any():
            top = top != bool(ax.yaxis_inverted())
            listed = any(line.get_label() == _UNBOUNDED for line in ax.lines)
            ax.plot(
                places[open_ends],
                np.full(open_ends.sum(), 0.985 if top else 0.015),
                "^" if top else "v",
                color=color,
                markersize=4,
                markevery=mark_every,
                transform=ax.get_xaxis_transform(),
                label=None if listed else _UNBOUNDED,
                scaley=False,
            )

    scale = ax.yaxis.get_transform()
    low, high = np.sort(scale.transform(np.array(ax.get_ylim())))
    reach = np.array([low, high]) + 20 * (high - low) * np.array([-1, 1])
    far = scale.inverted().transform(np.clip(reach, -300, 300) if floor == 0 else reach)
    return [np.clip(piece, *far).reshape(-1, 2) for piece in pieces]
