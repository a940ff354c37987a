"""From `Data` to well-scaled arrays, and one fit to them."""

from cpme.fitting._fit import Fit, fit
from cpme.fitting._knots import fit_knots

__all__ = ["Fit", "fit", "fit_knots"]
