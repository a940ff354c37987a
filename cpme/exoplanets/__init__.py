"""Masses of exoplanets from their radii, and radii from their masses, with conformal intervals."""

from cpme.exoplanets._catalog import Catalog, load_catalog
from cpme.exoplanets._physics import KNOTS, MASS_KNOTS, semi_amplitude
from cpme.exoplanets._predictions import predict_masses, predict_radii
from cpme.exoplanets._results import MassPredictions, PlanetPredictions, RadiusPredictions
from cpme.exoplanets._target_tables import read_targets, read_weighed_targets
from cpme.exoplanets._targets import Targets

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
