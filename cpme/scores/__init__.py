"""Nonconformity scores. Each owns its fit, tolerance, scan, default method and messages."""

from cpme.scores.base import Scan, Score
from cpme.scores.paper import Paper
from cpme.scores.pooled import Pooled

__all__ = ["Paper", "Pooled", "Scan", "Score"]
