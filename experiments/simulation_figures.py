"""The figures of the simulation study."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpme.plots._canvas import BLUE, GREY, new_figure
from cpme.studies import Study
from experiments.drawing import STYLES, binomial_band, legend_below, plot_coverage, save

LAWS = {"gaussian": "Gaussian", "t": "$t_3$", "gennorm": "Gen. normal"}
TAUS = (0.0, 0.2)
_POINTS_SHOWN = 698  # as in the paper


def draw_data(study: Study, out: Path) -> None:
    """The true and the observed points of one large draw from each scenario."""
    scenarios = {(s.labels["errors"], s.labels["tau1"]): s for s in study.scenarios}
    for kind, name, title in (
        ("True", "true_relation", "The relation and its intrinsic scatter"),
        ("Observed", "observed_data", "The same points with their measurement errors"),
    ):
        figure, axes = new_figure(2, 3, (7.5, 5.2))
        for ax, key in _panels(axes, f"{kind} x", f"{kind} y"):
            sample = replace(scenarios[key], n_train=_POINTS_SHOWN).draw(study.seed, 0).train
            simulator: Any = scenarios[key].generator
            x: Any = sample.x_true if kind == "True" else sample.data.x
            y: Any = sample.y_true if kind == "True" else sample.data.y
            ax.plot(x, y, ".", color=BLUE, markersize=3, alpha=0.6, mew=0, label="simulated point")
            line = np.array([simulator.x_range[0], *simulator.knots, simulator.x_range[1]])
            ax.plot(line, simulator.mean(line), color="black", linewidth=1, label="true relation")
            for knot in simulator.knots:
                ax.axvline(knot, color=GREY, linewidth=0.7, linestyle=":", label="knot")
        _finish(figure, title, out / f"{name}.png")


def draw_coverage(coverage: pd.DataFrame, out: Path) -> None:
    """Empirical against nominal coverage: overall, and in each region by both kinds of p-value."""
    for region in coverage["region"].unique():
        marginal, own = (
            coverage[(coverage["region"] == region) & (coverage["by_region"] == by_region)]
            for by_region in (False, True)
        )
        if region == "all":
            _coverage(marginal, "All regions together", out / "coverage_all_regions.png")
            continue
        for cells, name, pool in ((marginal, "all", "all scores"), (own, "own", "its own scores")):
            path = out / f"coverage_region{region}_{name}_scores.png"
            _coverage(cells, f"Region {region}, ranked among {pool}", path)


def draw_gaps(gaps: pd.DataFrame, out: Path) -> None:
    """Coverage minus nominal in each region, with all scenarios together."""
    figure, axes = new_figure(2, 3, (7.5, 5.0), sharex=True, sharey=True)
    for (score, by_region, region), rows in gaps.groupby(["score", "by_region", "region"]):
        ax, level, gap = axes[int(by_region), region - 1], rows["nominal"], rows["gap"]
        ax.axhline(0, color="black", linewidth=0.6)
        ax.plot(level, gap, linewidth=1, ms=3.5, label=f"{score} score", **STYLES[score])
        band = gap - 2 * rows["se"], gap + 2 * rows["se"]
        ax.fill_between(level, *band, color=STYLES[score]["color"], alpha=0.18, linewidth=0)
        ax.set_title(f"Region {region}, {'own' if by_region else 'all'} scores", fontsize="medium")
    for ax in axes[-1]:
        ax.set_xlabel("Nominal coverage")
    for ax in axes[:, 0]:
        ax.set_ylabel("Coverage minus nominal")
    _finish(figure, "All scenarios together, ± 2 standard errors", out / "region_gaps.png")


def draw_terciles(sets: pd.DataFrame, out: Path) -> None:
    """Coverage by size of error bar, with all scenarios together."""
    confidence = sets["confidence"].iloc[0]
    figure, ax = new_figure(size=(7.5, 4.0))
    ax.axhline(confidence, color="black", linewidth=0.8, label="nominal")
    for shift, (method, rows) in enumerate(sets.groupby("method", sort=False)):
        share, n = rows.filter(like="_bars").mean().to_numpy(), rows["n"].sum()
        error, label = 2 * np.sqrt(share * (1 - share) / (n / 3)), f"{method} (n = {n:,})"
        place = np.arange(3) + 0.08 * (shift - 1.5)
        ax.errorbar(place, share, error, linestyle="", label=label, **STYLES[method])
    ax.set_xticks(range(3), ["small", "medium", "large"])
    ax.set(xlabel="Tercile of the y error bar", ylabel="Empirical coverage")
    title = f"{confidence:.0%} sets, all scenarios together, ± 2 binomial standard errors"
    _finish(figure, title, out / "coverage_by_error_bar.png", 3)


def draw_sets(sets: pd.DataFrame, out: Path) -> None:
    """The size of the sets and their coverage of the true y, beside the baselines."""
    confidence = sets["confidence"].iloc[0]
    panels = {
        "median_width": "Median width",
        "interval_score": "Mean interval score",
        "coverage_true": "Coverage of the true y",
        "unbounded": "Share of unbounded sets",
    }
    keys = [(law, tau1) for law in LAWS for tau1 in TAUS]
    figure, axes = new_figure(2, 2, (7.5, 5.6), sharey=True)
    for ax, (column, label) in zip(axes.flat, panels.items(), strict=True):
        for shift, (method, rows) in enumerate(sets.groupby("method", sort=False)):
            values = rows.set_index(["errors", "tau1"]).loc[keys, column].to_numpy()
            heights = np.arange(len(keys)) + 0.16 * (shift - 1.5)
            name = f"{method} (n = {rows['n'].max():,})"
            ax.plot(values, heights, linestyle="", ms=4.5, label=name, **STYLES[str(method)])
            for height in heights[np.isinf(values)]:
                where = {"transform": ax.get_yaxis_transform(), "ha": "right", "va": "center"}
                ax.text(0.995, height, "∞", color=STYLES[str(method)]["color"], **where)
        if column == "coverage_true":
            ax.axvline(confidence, color="black", linewidth=0.8, label="nominal")
        elif column != "unbounded":
            ax.set_xlim(0, 1.1 * ax.get_xlim()[1])
        ax.set_xlabel(label)
        ax.set_yticks(range(len(keys)), [_title(*key) for key in keys])
        ax.set_yticks(np.arange(len(keys) - 1) + 0.5, minor=True)
        ax.tick_params(axis="y", which="both", length=0)
        ax.grid(axis="y", which="minor", color="0.9")
        ax.set_ylim(len(keys) - 0.5, -0.5)
    _finish(figure, f"{confidence:.0%} sets", out / "sets.png", 3)


def _coverage(cells: pd.DataFrame, title: str, path: Path) -> None:
    figure, axes = new_figure(2, 3, (7.5, 5.6), sharex=True, sharey=True)
    for ax, key in _panels(axes, "Nominal coverage", "Empirical coverage"):
        panel = _of(cells, key)
        n = max(1, round(panel["n"].mean()))
        binomial_band(ax, np.linspace(0, 1, 41), n)
        ax.plot([0, 1], [0, 1], color="black", linewidth=0.6, label="nominal")
        for score, rows in panel.groupby("score"):
            plot_coverage(ax, rows, str(score), size=3)
        exact = "=" if panel["n"].nunique() == 1 else "≈"
        ax.text(0.96, 0.05, f"n {exact} {n}", ha="right", transform=ax.transAxes)
        ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
    _finish(figure, title, path)


def _panels(axes: Any, x_label: str, y_label: str) -> Iterator[tuple[Axes, tuple[str, float]]]:
    for row, tau1 in zip(axes, TAUS, strict=True):
        row[0].set_ylabel(y_label)
        for ax, law in zip(row, LAWS, strict=True):
            ax.set_title(_title(law, tau1), fontsize="medium")
            if tau1 == TAUS[-1]:
                ax.set_xlabel(x_label)
            yield ax, (law, tau1)


def _title(law: str, tau1: float) -> str:
    return rf"{LAWS[law]}, $\tau_1$ = {tau1:g}"


def _of(table: pd.DataFrame, key: tuple[str, float]) -> pd.DataFrame:
    return table[(table["errors"] == key[0]) & (table["tau1"] == key[1])]


def _finish(figure: Figure, title: str, path: Path, columns: int = 4) -> None:
    figure.suptitle(title)
    legend_below(figure, columns)
    save(figure, path)
