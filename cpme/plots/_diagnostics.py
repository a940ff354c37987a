"""Plots of a `cpme.check` report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from cpme.plots._canvas import BLUE, GREY, ORANGE, VERMILION, axes_or_new, draw_limits, plain_text
from cpme.variables import Variable

if TYPE_CHECKING:
    from cpme.checking import CheckReport

_CHANCE = {"color": GREY, "alpha": 0.22, "linewidth": 0, "label": "95% range of chance"}


def plot_calibration(report: CheckReport, *, ax: Axes | None = None) -> Axes:
    """Draw the coverage reached against the confidence asked, over its binomial band."""
    ax = axes_or_new(ax)
    curve = report.calibration
    ax.fill_between(curve["confidence"], curve["band_low"], curve["band_high"], **_CHANCE)  # type: ignore[arg-type]
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    limits = "coverage_most" in curve
    label = "inferred from the fit's tail" if limits else "cross-validated"
    ax.plot(curve["confidence"], curve["coverage"], color=BLUE, label=label)
    if limits:
        label = "observed, if every limit is covered"
        ax.plot(curve["confidence"], curve["coverage_most"], "--", color=BLUE, label=label)
    ax.plot(
        report.confidence,
        report.coverage,
        "o",
        color=VERMILION,
        label=f"{report.coverage:.1%} at {100 * report.confidence:g}%",
    )
    ax.set(xlim=(0, 1), ylim=(0, 1.005), xlabel="confidence asked", ylabel="coverage reached")
    ax.legend(loc="lower right" if limits else "upper left", frameon=False)
    return ax


def plot_coverage(report: CheckReport, *, ax: Axes | None = None) -> Axes:
    """Draw the coverage of each subset of the points, with and without use of the errors."""
    ax = axes_or_new(ax)
    table = report.table
    rows = np.arange(len(table))
    ax.use_sticky_edges = False
    ax.barh(rows, table["band_high"] - table["band_low"], 0.7, table["band_low"], **_CHANCE)  # type: ignore[arg-type]
    ax.axvline(report.confidence, color=GREY, linewidth=0.8)
    ax.plot(table["baseline_coverage"], rows, "s", color=ORANGE, mfc="none", label="errors ignored")
    if limits := "limits" in table:
        ends = table["coverage_least"], table["coverage_most"]
        ax.hlines(rows, *ends, color=BLUE, linewidth=1, label="what the data allow")
    ax.plot(table["coverage"], rows, "o", color=BLUE, label="cpme, inferred" if limits else "cpme")
    ax.set_yticks(rows, [plain_text(subset) for subset in table["subset"]], fontsize="small")
    ax.set(ylim=(len(table) - 0.4, -0.6), xlabel="coverage reached")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="small")
    return ax


def plot_residuals(report: CheckReport, *, ax: Axes | None = None) -> Axes:
    """Draw held-out scaled residuals against x, or with several covariates against the estimate.

    Where the model suits the data they have no trend, and a spread near 1 everywhere.
    """
    ax = axes_or_new(ax)
    points = report.points[report.points["repeat"] == 0]
    *covariates, response = report.variables
    if len(covariates) == 1:
        across, x = covariates[0], report.data.covariates[:, 0]
    else:
        across = Variable(f"estimate of {response.name}", response.log)
        x = points["estimate"].to_numpy()
    at, residual = across.restore(x), points["residual"].to_numpy()
    limit = points["limit"].to_numpy() if "limit" in points else np.zeros(len(at))
    held, missed = ((limit == 0) & (points["covered"].to_numpy() == share) for share in (1, 0))
    size = 4 * min(1.0, (200 / len(at)) ** 0.3)
    ax.axhspan(-1, 1, color=GREY, alpha=0.15, linewidth=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(at[held], residual[held], "o", color=BLUE, ms=size, mew=0, label="inside its set")
    ax.plot(at[missed], residual[missed], "x", color=VERMILION, ms=size + 1, label="outside")
    draw_limits(ax, at, residual, limit, size / 4, True, color=GREY)
    if len(at) >= 120 and not limit.any():
        blocks = np.array_split(np.argsort(at), min(len(at) // 40, 12))
        medians = [(np.median(at[block]), np.median(residual[block])) for block in blocks]
        ax.plot(*np.transpose(medians), color="black", linewidth=1.2, label="running median")
    ax.set_xscale("log" if across.log else "linear")
    ax.set(xlabel=plain_text(across.name), ylabel="held-out residual / its expected size")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="small")
    return ax
