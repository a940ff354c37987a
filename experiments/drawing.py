"""The look that the figures of both experiments share."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image
from scipy.stats import binom

from cpme._util.files import atomic_path
from cpme.plots._canvas import BLUE, GREEN, ORANGE, VERMILION

# Each method has a marker as well as a colour, so that neither is needed alone.
STYLES: dict[str, dict[str, Any]] = {
    "pooled": {"color": BLUE, "marker": "o"},
    "paper": {"color": VERMILION, "marker": "x"},
    "least squares": {"color": ORANGE, "marker": "s"},
    "Gaussian plug-in": {"color": GREEN, "marker": "^"},
}


def binomial_band(
    ax: Axes, levels: ArrayLike, n: int, shade: str = "0.87", label: str = ""
) -> None:
    """Shade where the coverage of `n` independent trials falls 95% of the time."""
    levels = np.asarray(levels)
    low, high = binom.interval(0.95, n, levels)
    label = label or "95% binomial band"
    ax.fill_between(levels, low / n, high / n, color=shade, linewidth=0, label=label)


def plot_coverage(ax: Axes, cells: pd.DataFrame, score: str, size: float) -> None:
    """Mark one score's coverage at each level; a cross is larger, to show from under a dot."""
    size *= 1.6 if score == "paper" else 1
    x, y = cells["nominal"], cells["coverage"]
    ax.plot(x, y, linestyle="", markersize=size, label=f"{score} score", **STYLES[score])


def legend_below(figure: Figure, columns: int = 4) -> None:
    """Give a figure one legend, with each label of its axes once."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    place: Any = "outside lower center"
    figure.legend(entries.values(), entries, loc=place, ncols=columns, frameon=False)


def save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which is a third of the size and so fit to keep in the docs."""
    rendered = io.BytesIO()
    figure.savefig(rendered, format="png", dpi=150)
    path.parent.mkdir(parents=True, exist_ok=True)
    with Image.open(rendered) as image, atomic_path(path) as scratch:
        few = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        few.save(scratch, optimize=True)
