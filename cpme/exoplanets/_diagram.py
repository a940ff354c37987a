"""The mass-radius diagram, with the given quantity along x and the predicted one along y."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

import cpme
from cpme.plots._canvas import BLUE, GREY, VERMILION, axes_or_new, plain_text

if TYPE_CHECKING:
    from cpme.exoplanets._results import PlanetPredictions

_INNER = 0.68
_MOST_BARS, _MOST_LABELS = 60, 12
_MARGINS = {"radius": 1.2, "mass": 3.0}


def draw(result: "PlanetPredictions", ax: Axes | None) -> Axes:
    """Draw the catalogue, the bands and the targets of a prediction."""
    ax = axes_or_new(ax)
    catalog, relation, units = result.catalog, result._plan.relation, result._units
    given, wanted = relation.given, relation.wanted
    ax.set(xscale="log", yscale="log")
    ax.set(xlabel=f"{given} ({units.words(given)})", ylabel=f"{wanted} ({units.words(wanted)})")
    x, y, x_err, y_err = (
        np.array(getattr(catalog, f"{quantity}{end}")) / getattr(units, quantity)
        for end in ("", "_err")
        for quantity in (given, wanted)
    )
    seen, limit = ~catalog.limit, catalog.limit
    if limit.any():
        label = f"{limit.sum():,} upper limits"
        ax.plot(x[limit], y[limit], "v", color=GREY, fillstyle="none", markersize=3, label=label)
    ax.errorbar(
        x[seen],
        y[seen],
        xerr=x_err[:, seen],
        yerr=y_err[:, seen],
        fmt="o",
        color=GREY,
        ecolor=(GREY, 0.35),
        markersize=2.2,
        markeredgewidth=0,
        elinewidth=0.6,
        zorder=2,
        label=f"{seen.sum():,} weighed planets",
    )
    for i, knot in enumerate(relation.knots):
        label = "" if i else "knots"
        ax.axvline(
            knot / getattr(units, given), color=GREY, linestyle=":", linewidth=0.8, label=label
        )

    # The view holds the catalogue and a few targets; a long list may run to absurd radii.
    shown = result.models != ""
    few = shown.sum() <= _MOST_BARS
    across, up = [x], [y]
    if few:
        size, *ends = _columns(result, shown)
        across, up = [x, size], [y, *ends]
    ax.set(xlim=_view(across, _MARGINS[given]), ylim=_view(up, _MARGINS[wanted]))
    _draw_bands(result, ax)
    _draw_targets(result, ax, np.flatnonzero(shown), few)

    plain = FuncFormatter(lambda value, _: f"{value:g}")
    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        if high / low < 1000:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(plain)
        axis.set_minor_formatter(NullFormatter())
    ax.legend(loc="lower right", framealpha=0.95, edgecolor="none", fontsize="small")
    return ax


def _columns(result: "PlanetPredictions", rows: np.ndarray) -> list[np.ndarray]:
    """The given values of some targets, their estimates, and their lower and upper ends."""
    given, wanted = result._plan.relation.given, result._plan.relation.wanted
    names = (given, wanted, f"{wanted}_lower", f"{wanted}_upper")
    return [getattr(result, name)[rows] for name in names]


def _view(values: list[np.ndarray], margin: float) -> tuple[float, float]:
    joined = np.concatenate(values)
    usable = joined[(joined > 1e-100) & (joined < 1e100)]
    return usable.min() / margin, usable.max() * margin


def _inside(ax: Axes, ends: np.ndarray) -> np.ndarray:
    """Ends beyond the view, even 0 and inf, are drawn as running off the axes."""
    low, high = ax.get_ylim()
    return np.clip(ends, low / 1e3, high * 1e3)


def _draw_bands(result: "PlanetPredictions", ax: Axes) -> None:
    """The intervals from the given quantity alone, whatever else the targets' own use."""
    catalog, relation, units = result.catalog, result._plan.relation, result._units
    given, scale = relation.given, getattr(units, relation.wanted)
    knots, sizes = np.array(relation.knots), getattr(catalog, given)
    span = np.geomspace(sizes.min(), sizes.max(), 60)
    grid = np.unique(np.concatenate([span, knots, knots * (1 + 1e-6)]))  # a band may jump there
    typical = float(np.median(np.hypot(*getattr(catalog, f"{given}_err")) / np.sqrt(2) / sizes))
    levels = [relation.confidence, *([_INNER] if relation.confidence > _INNER + 0.05 else [])]
    problem = relation.model(catalog, ()), relation.training(catalog, ())
    new = relation.points(grid, (typical * grid, typical * grid), {})
    x = grid / getattr(units, given)
    alone = f" from the {given} alone" * bool(result._plan.covariates)
    sets = cpme.predict(*problem, new, levels, **relation.options.changed())
    with np.errstate(over="ignore"):
        lows, highs = (_inside(ax, 10.0**end.T / scale) for end in (sets.lower, sets.upper))
    for depth, (level, low, high) in enumerate(zip(levels, lows, highs, strict=True), 1):
        label = f"{100 * level:g}% band"
        label += f"{alone}, at a {given} error of {typical:.0%}" * (depth == 1)
        ax.fill_between(x, low, high, color=BLUE, alpha=0.14 * depth, linewidth=0, label=label)
    ax.plot(x, 10.0**sets.estimate / scale, color=BLUE, label="broken power law")


def _draw_targets(result: "PlanetPredictions", ax: Axes, rows: np.ndarray, few: bool) -> None:
    if not len(rows):
        return
    size, estimate, lower, upper = _columns(result, rows)
    if not few:  # thousands of bars would hide the diagram: show where the targets lie
        left, right = ax.get_xlim()
        beyond = int(np.sum((size < left) | (size > right)))
        label = f"{len(rows):,} targets: interval ends" + f" ({beyond:,} off scale)" * bool(beyond)
        ends = np.concatenate([lower, upper])
        dots = {"markersize": 1.5, "markeredgewidth": 0, "alpha": 0.5, "rasterized": True}
        ax.plot(np.tile(size, 2), _inside(ax, ends), "o", color=VERMILION, label=label, **dots)  # type: ignore[arg-type]
        return
    ax.vlines(size, _inside(ax, lower), _inside(ax, upper), VERMILION, linewidth=1.8, zorder=4)
    label = "target" if len(rows) == 1 else "targets"
    ax.plot(size, estimate, "o", color=VERMILION, markersize=5, zorder=5, label=label)
    if len(rows) > _MOST_LABELS:
        return
    # Upright names, which fit between close bars: below the bar, or above where there is no room.
    floor, ceiling = ax.get_ylim()
    room = ceiling / floor
    for name, x, low, high in zip(result.names[rows], size, lower, upper, strict=True):
        below = low > floor * room**0.25
        ax.annotate(
            plain_text(name[:24]),
            (x, low if below else min(high, ceiling / room**0.17)),
            xytext=(0, -4 if below else 4),
            textcoords="offset points",
            rotation=90,
            horizontalalignment="center",
            verticalalignment="top" if below else "bottom",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 1},
            color=VERMILION,
            fontsize="small",
            zorder=6,
        )
