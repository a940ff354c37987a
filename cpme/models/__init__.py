"""Models that are learned on rows set aside, so that the other rows can rank a new point."""

from cpme.model import with_gaps
from cpme.models._auto import Auto, Choice
from cpme.models._base import Forecaster, Learned
from cpme.models._learner import Learner
from cpme.models._mixture import Mixture
from cpme.models._normals import Normals

__all__ = [
    "Auto",
    "Choice",
    "Forecaster",
    "Learned",
    "Learner",
    "Mixture",
    "Normals",
    "with_gaps",
]
