"""Prediction intervals with finite-sample coverage for regression with error bars on x and y."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cpme.bases import (
        Basis,
        Bernstein,
        BSpline,
        Categorical,
        Legendre,
        Product,
        Spline,
        WithGaps,
    )
    from cpme.checking import CheckReport, check
    from cpme.conformal import Note, PredictionSets, p_values, predict
    from cpme.data import Data
    from cpme.distributions import Distribution, distribution
    from cpme.errors import CpmeWarning, InputError
    from cpme.fitting import Fit, fit, fit_knots
    from cpme.kernels import Solution
    from cpme.model import Model
    from cpme.models import Auto, Learner, Mixture
    from cpme.scores import Score

__all__ = [
    "Auto",
    "BSpline",
    "Basis",
    "Bernstein",
    "Categorical",
    "CheckReport",
    "CpmeWarning",
    "Data",
    "Distribution",
    "Fit",
    "InputError",
    "Learner",
    "Legendre",
    "Mixture",
    "Model",
    "Note",
    "PredictionSets",
    "Product",
    "Score",
    "Solution",
    "Spline",
    "WithGaps",
    "check",
    "distribution",
    "fit",
    "fit_knots",
    "p_values",
    "predict",
]

# Names are imported on first use, so that `cpme --help` does not wait for JAX.
_HOMES = {
    "bases": (
        "Basis",
        "Bernstein",
        "BSpline",
        "Categorical",
        "Legendre",
        "Product",
        "Spline",
        "WithGaps",
    ),
    "checking": ("CheckReport", "check"),
    "conformal": ("Note", "PredictionSets", "p_values", "predict"),
    "data": ("Data",),
    "distributions": ("Distribution", "distribution"),
    "errors": ("CpmeWarning", "InputError"),
    "fitting": ("Fit", "fit", "fit_knots"),
    "model": ("Model",),
    "models": ("Auto", "Learner", "Mixture"),
    "kernels": ("Solution",),
    "scores": ("Score",),
}
_SUBPACKAGES = (
    "conformal",
    "datasets",
    "exoplanets",
    "kernels",
    "plots",
    "scores",
    "sklearn",
    "studies",
    "tables",
    "testing",
    "units",
)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"cpme.{home}"), name)
    if name in _SUBPACKAGES:
        return import_module(f"cpme.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("cpme")
    raise AttributeError(f"module 'cpme' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES]
