"""Masses of exoplanets from their radii, with intervals of guaranteed coverage."""

from cpme.exoplanets.catalog import Catalog, load_catalog
from cpme.exoplanets.masses import predict_masses
from cpme.exoplanets.physics import KNOTS, semi_amplitude
from cpme.exoplanets.results import MassPredictions
from cpme.exoplanets.targets import Targets, read_targets

__all__ = [
    "KNOTS",
    "Catalog",
    "MassPredictions",
    "Targets",
    "load_catalog",
    "predict_masses",
    "read_targets",
    "semi_amplitude",
]
