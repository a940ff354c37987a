"""Masses of exoplanets from their radii, and radii from their masses, with conformal intervals."""

from cpme.exoplanets.catalog import Catalog, load_catalog
from cpme.exoplanets.physics import KNOTS, MASS_KNOTS, semi_amplitude
from cpme.exoplanets.predictions import predict_masses, predict_radii
from cpme.exoplanets.results import MassPredictions, PlanetPredictions, RadiusPredictions
from cpme.exoplanets.target_tables import read_targets, read_weighed_targets
from cpme.exoplanets.targets import Targets

__all__ = [
    "KNOTS",
    "MASS_KNOTS",
    "Catalog",
    "MassPredictions",
    "PlanetPredictions",
    "RadiusPredictions",
    "Targets",
    "load_catalog",
    "predict_masses",
    "predict_radii",
    "read_targets",
    "read_weighed_targets",
    "semi_amplitude",
]
