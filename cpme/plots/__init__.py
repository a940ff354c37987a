"""Plots. Each function draws on the `ax` it is given, or on new axes, and returns them."""

from cpme.plots.canvas import PALETTE, save

__all__ = ["PALETTE", "save"]
