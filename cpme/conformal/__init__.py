"""From scores to p-values and prediction sets."""

from cpme.conformal.api import p_values, predict
from cpme.conformal.levels import accepts
from cpme.conformal.notes import Note
from cpme.conformal.replicates import replicated_p_values
from cpme.conformal.sets import PredictionSets

__all__ = ["Note", "PredictionSets", "accepts", "p_values", "predict", "replicated_p_values"]
