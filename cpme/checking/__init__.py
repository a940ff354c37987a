"""Cross-validation that tells whether to trust the prediction sets on one's own data."""

from cpme.checking._folds import check
from cpme.checking._report import CheckReport

__all__ = ["CheckReport", "check"]
