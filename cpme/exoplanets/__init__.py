"""Masses of exoplanets from their radii, with intervals of guaranteed coverage."""

from cpme.exoplanets.catalog import Catalog, load_catalog
from cpme.exoplanets.physics import KNOTS, semi_amplitude

__all__ = ["KNOTS", "Catalog", "load_catalog", "semi_amplitude"]
