"""What every plot shares: the palette, a figure without a window, plain labels, atomic saving."""

import os
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from cpme.errors import InputError
from cpme.files import atomic_path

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
