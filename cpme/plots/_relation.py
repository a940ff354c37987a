"""The data with their error bars, and the fit and band through them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from cpme.errors import InputError
from cpme.plots._canvas import GREY, axes_or_new, draw_limits, plain_text
from cpme.plots._sets import plot_band
from cpme.variables import Variable, bar_sizes, named

if TYPE_CHECKING:
    from cpme.data import Data
    from cpme.model import AnyModel


def plot_data(
    data: Data,
    *,
    ax: Axes | None = None,
    color: str = GREY,
    label: str | None = None,
    covariate: int = 0,
    variables: Sequence[Variable] | None = None,
) -> Axes:
    """Draw y against one covariate. Two unequal bars are drawn as their root mean square.

    A limit is an arrow towards the value that it hides. `variables`, one for each covariate and
    then one for y, name the axes; one that was fitted in log10 is shown in its original units on
    a log scale.
    """
    if data.y is None:
        raise InputError("These data have no y to draw. Give it: Data(x, y).")
    *covariates, up = named(variables, data)
    across = covariates[covariate]
    ax = axes_or_new(ax)
    if variables is not None:
        label_axes(ax, across, up)
    x, x_bar = data.covariates[:, covariate], bar_sizes(data.x_err, data.covariates)[:, covariate]
    y, y_bar = data.y, bar_sizes(data.y_err, data.y)
    crowd = min(1.0, (100 / max(len(x), 1)) ** 0.35)
    faint: dict[str, Any] = {"color": color, "rasterized": len(x) > 5000}
    limit = np.zeros(len(x), int) if data.limit is None else data.limit
    ax.plot(
        across.restore(x[limit == 0]),
        up.restore(y[limit == 0]),
        "o",
        markersize=4 * crowd,
        markeredgewidth=0,
        alpha=0.85,
        label=label and plain_text(label),
        **faint,
    )
    draw_limits(ax, across.restore(x), up.restore(y), limit, crowd, label is not None, **faint)
    y_bar = np.where(limit == 0, y_bar, np.nan)
    if (levels := data.levels[covariate]) is not None:
        ax.set_xticks(range(len(levels)), [plain_text(level) for level in levels])
    # A rare huge bar may run off the axes; it must not shrink everything else to a speck.
    limits = ax.dataLim.frozen()
    faint |= {"linewidth": 0.7, "alpha": 0.5 * crowd, "zorder": 1.5}
    if data.x_err is not None:
        ax.hlines(up.restore(y), across.restore(x - x_bar), across.restore(x + x_bar), **faint)
    if data.y_err is not None:
        ax.vlines(across.restore(x), up.restore(y - y_bar), up.restore(y + y_bar), **faint)
    ax.dataLim.set(limits)
    ax.autoscale_view()
    return ax


def plot_prediction(
    model: AnyModel,
    train: Data,
    confidence: float = 0.95,
    *,
    ax: Axes | None = None,
    variables: Sequence[Variable] | None = None,
    with_x_err: bool = True,
    with_y_err: bool = True,
    n_grid: int = 120,
    **options: Any,
) -> Axes:
    """Draw the training data, the fit, the knots and the band, for one covariate.

    A set depends on its point's error bars; the band is that of a point whose bars are typical
    of the training points near it. `with_x_err=False` and `with_y_err=False` deny it those bars.
    `options` go to `cpme.predict`.
    """
    from cpme import predict
    from cpme.bases import Categorical, plain
    from cpme.model import in_units

    grouped = options.get("by_region") and train.group is not None
    outline = model.outline(train)
    if train.covariates.shape[1] > 1 or grouped or isinstance(plain(outline.bases[0]), Categorical):
        raise InputError(
            "With several covariates, categories or sets by group, no one band follows x. "
            "Draw the sets of your new points with plot_sets."
        )
    outline, (across, up) = in_units(outline, train.x_units), named(variables, train)
    grid = _typical_points(train, outline.bases[0].knots, n_grid, with_x_err, with_y_err)
    sets = predict(model, train, grid, confidence, **options)
    ax = plot_data(train, ax=ax, label="training data", variables=(across, up))
    label = f"fit and {100 * confidence:g}% band, for typical error bars"
    if options.get("target") == "true":
        label = (
            f"fit and {100 * confidence:g}% band for the true y: rests on the y bars, no guarantee"
        )
    plot_band(across.restore(grid.x), sets.transform(up.restore), ax=ax, label=label)
    knots = in_units(sets.model.outline(train), train.x_units).bases[0].knots
    for i, knot in enumerate(across.restore(knots)):
        ax.axvline(knot, color=GREY, linestyle=":", linewidth=0.8, label=None if i else "knots")
    return ax


def label_axes(ax: Axes, across: Variable, up: Variable) -> None:
    """Name both axes, and give a log scale to a variable that was fitted in log10."""
    ax.set(xlabel=plain_text(across.name), ylabel=plain_text(up.name))
    if across.log:
        ax.set_xscale("log")
    if up.log:
        ax.set_yscale("log")


def _typical_points(
    train: Data, knots: Any, n_grid: int, with_x_err: bool, with_y_err: bool
) -> Data:
    """A grid over the training range, with running medians of the error bars and weights."""
    from cpme import Data

    x = train.x.ravel()
    order = np.argsort(x)
    grid = np.linspace(x.min(), x.max(), n_grid)
    if not isinstance(knots, str):  # a set may jump at a knot: take a point on each side
        inside = np.array([knot for knot in knots if grid[0] < knot < grid[-1]])
        grid = np.unique(np.concatenate([grid, inside, inside + 1e-6 * np.ptp(x)]))
    blocks = np.array_split(order, int(np.clip(len(x) // 15, 1, 8)))

    def typical(values: np.ndarray) -> np.ndarray:
        values = values.ravel()
        known = [rows for block in blocks if len(rows := block[~np.isnan(values[block])])]
        if not known:
            return np.full(len(grid), np.nan)
        places, medians = ([np.median(column[rows]) for rows in known] for column in (x, values))
        return np.interp(grid, places, medians)

    def bars(errors: Any, used: Any = True) -> Any:
        return errors and tuple(typical(np.where(used, bar, np.nan)) for bar in errors)

    x_err = bars(train.x_err) if with_x_err else None
    y_err = bars(train.y_err, train.limit is None or train.limit == 0) if with_y_err else None
    corr = None if x_err is None or y_err is None or train.corr is None else typical(train.corr)
    weight = None if train.weight is None else typical(train.weight)
    return Data(grid, x_err=x_err, y_err=y_err, corr=corr, weight=weight)
