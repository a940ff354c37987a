"""Draw the figures of the manual's page on limits.

    python -m experiments.limits_figures data docs/figures

The first is the page's worked example. The second is the gas mass of the xGASS galaxies
(Catinella et al. 2018), fitted with and without its upper limits.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import cpme
from cpme import plots
from cpme.plots._canvas import BLUE, VERMILION, new_figure
from cpme.variables import Variable

CONFIDENCE = 0.9


def survey() -> cpme.Data:
    """The table of the worked example."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 90)
    y = x + rng.normal(0, 1.5, 90)
    depth = rng.normal(4, 1, 90)
    missed = y < depth
    return cpme.Data(x, np.maximum(y, depth), y_err=np.where(missed, np.nan, 0.5), limit=missed)


def xgass(folder: Path) -> cpme.Data:
    table = pd.read_csv(folder / "xgass.csv", na_values=".")
    limit = table["MHI"] == 0
    mass = np.where(limit, table["MHI_limit"], table["MHI"])
    error = np.where(limit, np.nan, table["e_MHI"])
    return cpme.Data(table["lgMstar"], mass, y_err=error, limit=limit).log10(x=False)


def with_and_without(data: cpme.Data, variables: list[Variable], path: Path) -> None:
    """Draw both bands for objects with no error bar yet, and print their ends."""
    ax = plots.plot_data(data, ax=new_figure()[1], label="detections", variables=variables)
    grid = cpme.Data(np.linspace(data.x.min(), data.x.max(), 41))
    ways = ("without", data[data.limit == 0], VERMILION), ("with", data, BLUE)
    for name, train, color in ways:
        sets = cpme.predict(cpme.Model(), train, grid, CONFIDENCE)
        label = f"{CONFIDENCE:.0%} band {name} the limits"
        plots.plot_band(
            grid.x, sets.transform(variables[1].restore), ax=ax, color=color, label=label
        )
        for i in (0, 20, 40):
            ends = f"{sets.lower[i]:.2f} to {sets.upper[i]:.2f}"
            print(f"{path.name}, {name} limits, at {grid.x[i]:.2f}: {sets.estimate[i]:.2f}, {ends}")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="small")
    plots.save(ax, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where `cpme data` put the tables")
    parser.add_argument("out", type=Path, help="the folder for the figures")
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    with_and_without(survey(), [Variable("x"), Variable("y")], given.out / "limits.png")
    masses = [Variable("log10 stellar mass (Suns)"), Variable("HI mass (Suns)", log=True)]
    with_and_without(xgass(given.folder), masses, given.out / "xgass.png")


if __name__ == "__main__":
    main()
