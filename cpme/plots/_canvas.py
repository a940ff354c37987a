"""What every plot shares: the palette, a windowless figure, arrows, plain labels, saving."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline

from cpme._util.files import atomic_path
from cpme.errors import InputError

# Okabe and Ito's colours, which stay distinct under the common forms of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#666666"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.5, 5.0), **layout: Any
) -> tuple[Figure, Any]:
    """Make a figure and its axes without pyplot, so that no display is needed."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, **layout)


def axes_or_new(ax: Axes | None) -> Axes:
    """Return `ax`, or new pyplot axes, which a notebook or `plt.show()` will display."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def draw_limits(
    ax: Axes,
    x: np.ndarray,
    y: np.ndarray,
    limit: np.ndarray,
    size: float,
    named: bool,
    **style: Any,
) -> None:
    """Draw an arrow from each limit towards the value that it hides."""
    strokes = np.array([[-3, 0], [3, 0], [0, 0], [0, -10], [-3, -6], [0, -10], [3, -6]])
    move, line = Outline.MOVETO, Outline.LINETO
    for sign, name in ((1, "upper limits"), (-1, "lower limits")):
        if (rows := limit == sign).any():
            flip = -sign if ax.yaxis_inverted() else sign
            ax.plot(
                x[rows],
                y[rows],
                linestyle="none",
                marker=Outline(strokes * [1, flip], [move, line, move, line, move, line, line]),
                markersize=18 * size,
                markerfacecolor="none",
                markeredgewidth=0.8 * size**0.5,
                label=name if named else None,
                **style,
            )


def plain_text(text: object) -> str:
    r"""Escape a user's text so that matplotlib shows it as it is, not as mathematics.

    >>> print(plain_text("$M_1$"))
    \$M_1\$
    """
    return str(text).replace("$", r"\$")


def plot_format(path: str | os.PathLike[str]) -> str:
    """Return the image format that a file name asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FigureCanvasBase.get_supported_filetypes() or suffix == "pgf":  # needs TeX
        raise InputError(f"Cannot save a plot as {path}: end the name in .png, .pdf or .svg.")
    return suffix


def save(plot: Figure | Axes, path: str | os.PathLike[str]) -> None:
    """Save a figure, or the figure of some axes; an earlier file survives a failure."""
    figure: Any = plot.figure.figure if isinstance(plot, Axes) else plot
    kind = plot_format(path)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format=kind, dpi=150)
