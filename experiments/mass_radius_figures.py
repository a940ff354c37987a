"""The figures of the mass-radius study."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.ticker import NullLocator

from cpme.exoplanets import KNOTS, Catalog
from cpme.plots._canvas import BLUE, GREY, new_figure
from cpme.plots._relation import plot_data
from cpme.variables import Variable
from experiments.drawing import binomial_band, legend_below, plot_coverage, save

_CONVENTIONS = {"authors": "Authors' errors", "propagated": "Propagated errors"}


def draw_training(train: Catalog, path: Path) -> None:
    """The training planets, with the knots and the regions between them."""
    figure, ax = new_figure(size=(7.5, 4.6))
    axes = Variable("Radius (Earth radii)", log=True), Variable("Mass (Earth masses)", log=True)
    label = f"{len(train)} training planets"
    plot_data(train.to_data().log10(), ax=ax, color=BLUE, label=label, variables=axes)
    for index, knot in enumerate(KNOTS):
        ax.axvline(knot, color=GREY, linewidth=0.8, linestyle=":", label=None if index else "knots")
    edges = np.array([ax.get_xlim()[0], *KNOTS, ax.get_xlim()[1]])
    regions = ax.secondary_xaxis("top")
    regions.set_xticks(np.sqrt(edges[:-1] * edges[1:]), [str(k) for k in range(1, len(edges))])
    regions.xaxis.set_minor_locator(NullLocator())
    regions.tick_params(length=0)
    regions.set_xlabel("Region")
    ticks = [tick for tick in (0.5, 1, *KNOTS, 20) if edges[0] < tick < edges[-1]]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.legend(loc="upper left")
    save(figure, path)


def draw_coverage(levels: pd.DataFrame, path: Path) -> None:
    """Empirical against nominal coverage of the region-wise p-values."""
    figure, axes = new_figure(2, 2, (7.5, 6.0), sharex=True, sharey="row")
    nominal = levels["nominal"].unique()
    for row, planets in zip(axes, ("share", "all"), strict=True):
        row[0].set_ylabel("Empirical coverage")
        for ax, (convention, title) in zip(row, _CONVENTIONS.items(), strict=True):
            panel = levels[(levels["planets"] == planets) & (levels["convention"] == convention)]
            n = max(1, round(panel["n"].mean()))
            binomial_band(ax, nominal, n)
            ax.plot(nominal, nominal, color="black", linewidth=0.6, label="nominal")
            for score, rows in panel.groupby("score"):
                plot_coverage(ax, rows, str(score), size=4.5)
            who = f"{n} planets a level" if planets == "share" else f"all {n} planets"
            ax.set_title(f"{title}, {who}", fontsize="medium")
    for ax in axes[-1]:
        ax.set_xlabel("Nominal coverage")
    legend_below(figure)
    save(figure, path)
