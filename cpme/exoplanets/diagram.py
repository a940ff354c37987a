"""The mass-radius diagram."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cpme.plots.canvas import BLUE, GREY, VERMILION, axes_or_new, plain_text

if TYPE_CHECKING:
    from cpme.exoplanets.results import MassPredictions

_INNER = 0.68
_MOST_BARS, _MOST_LABELS = 60, 12


def draw(result: "MassPredictions", ax: Axes | None) -> Axes:
    """Draw the catalogue, the bands and the targets of a prediction."""
    ax = axes_or_new(ax)
    catalog, units = result.catalog, result._units
    ax.set(xscale="log", yscale="log")
    ax.set(xlabel=f"radius ({units.name} radii)", ylabel=f"mass ({units.name} masses)")
    ax.errorbar(
        catalog.radius / units.radius,
        catalog.mass / units.mass,
        xerr=np.array(catalog.radius_err) / units.radius,
        yerr=np.array(catalog.mass_err) / units.mass,
        fmt="o",
        color=GREY,
        ecolor=(GREY, 0.35),
        markersize=2.2,
        markeredgewidth=0,
        elinewidth=0.6,
        zorder=2,
        label=f"{len(catalog):,} weighed planets",
    )
    for i, knot in enumerate(result._relation.knots):
        label = None if i else "knots"
        ax.axvline(knot / units.radius, color=GREY, linestyle=":", linewidth=0.8, label=label)

    # The view holds the catalogue and a few targets; a long list may run to absurd radii.
    shown = ~np.isnan(result.mass_upper)
    few = shown.sum() <= _MOST_BARS
    radii, masses = [catalog.radius / units.radius], [catalog.mass / units.mass]
    if few:
        radii.append(result.radius[shown])
        masses += [result.mass[shown], result.mass_lower[shown], result.mass_upper[shown]]
    ax.set(xlim=_view(radii, 1.2), ylim=_view(masses, 3.0))
    _draw_bands(result, ax)
    _draw_targets(result, ax, np.flatnonzero(shown), few)

    plain = FuncFormatter(lambda value, _: f"{value:g}")
    if ax.get_xlim()[1] / ax.get_xlim()[0] < 1000:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(plain)
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_formatter(plain)
    ax.legend(loc="lower right", framealpha=0.95, edgecolor="none", fontsize="small")
    return ax


def _view(values: list[np.ndarray], margin: float) -> tuple[float, float]:
    joined = np.concatenate(values)
    usable = joined[(joined > 1e-100) & (joined < 1e100)]
    return usable.min() / margin, usable.max() * margin


def _inside(ax: Axes, masses: np.ndarray) -> np.ndarray:
    """Ends beyond the view, even 0 and inf, are drawn as running off the axes."""
    low, high = ax.get_ylim()
    return np.clip(masses, low / 1e3, high * 1e3)


def _draw_bands(result: "MassPredictions", ax: Axes) -> None:
    catalog, relation, units = result.catalog, result._relation, result._units
    knots = np.array(relation.knots)
    span = np.geomspace(catalog.radius.min(), catalog.radius.max(), 60)
    grid = np.unique(np.concatenate([span, knots, knots * (1 + 1e-6)]))  # a band may jump there
    typical = float(np.median(np.hypot(*catalog.radius_err) / np.sqrt(2) / catalog.radius))
    levels = [relation.confidence, *([_INNER] if relation.confidence > _INNER + 0.05 else [])]
    x = grid / units.radius
    for depth, level in enumerate(levels, 1):
        sets = relation._replace(confidence=level).predict(catalog, grid, (typical * grid,) * 2)
        low, high = (_inside(ax, end / units.mass) for end in (sets.lower, sets.upper))
        label = f"{100 * level:g}% band" + f", at a radius error of {typical:.0%}" * (depth == 1)
        ax.fill_between(x, low, high, color=BLUE, alpha=0.14 * depth, linewidth=0, label=label)
    ax.plot(x, sets.estimate / units.mass, color=BLUE, label="broken power law")


def _draw_targets(result: "MassPredictions", ax: Axes, rows: np.ndarray, few: bool) -> None:
    if not len(rows):
        return
    radius, mass = result.radius[rows], result.mass[rows]
    lower, upper = result.mass_lower[rows], result.mass_upper[rows]
    if not few:  # thousands of bars would hide the diagram: show where the targets lie
        left, right = ax.get_xlim()
        beyond = int(np.sum((radius < left) | (radius > right)))
        label = f"{len(rows):,} targets: interval ends" + f" ({beyond:,} off scale)" * bool(beyond)
        ends = np.concatenate([lower, upper])
        dots = {"markersize": 1.5, "markeredgewidth": 0, "alpha": 0.5, "rasterized": True}
        ax.plot(np.tile(radius, 2), _inside(ax, ends), "o", color=VERMILION, label=label, **dots)  # type: ignore[arg-type]
        return
    ax.vlines(radius, _inside(ax, lower), _inside(ax, upper), VERMILION, linewidth=1.8, zorder=4)
    label = "target" if len(rows) == 1 else "targets"
    ax.plot(radius, mass, "o", color=VERMILION, markersize=5, zorder=5, label=label)
    if len(rows) > _MOST_LABELS:
        return
    # Upright names, which fit between close bars: below the bar, or above where there is no room.
    floor, ceiling = ax.get_ylim()
    for name, x, low, high in zip(result.names[rows], radius, lower, upper, strict=True):
        below = low > 30 * floor
        ax.annotate(
            plain_text(name[:24]),
            (x, low if below else min(high, ceiling / 10)),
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
