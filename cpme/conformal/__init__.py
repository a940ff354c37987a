"""From scores to p-values and prediction sets."""

from cpme.conformal._api import p_values, predict
from cpme.conformal._levels import accepts
from cpme.conformal._notes import Note
from cpme.conformal._replicates import replicated_p_values
from cpme.conformal._sets import PredictionSets

__all__ = ["Note", "PredictionSets", "accepts", "p_values", "predict", "replicated_p_values"]
