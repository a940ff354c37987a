"""Plots. Each function draws on the `ax` it is given, or on new axes, and returns them."""

from cpme.plots._canvas import PALETTE, save
from cpme.plots._diagnostics import plot_calibration, plot_coverage, plot_residuals
from cpme.plots._relation import plot_data, plot_prediction
from cpme.plots._sets import plot_band, plot_sets

__all__ = [
    "PALETTE",
    "plot_band",
    "plot_calibration",
    "plot_coverage",
    "plot_data",
    "plot_prediction",
    "plot_residuals",
    "plot_sets",
    "save",
]
