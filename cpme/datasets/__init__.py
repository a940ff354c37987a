"""The public tables that the manual's examples read."""

from cpme.datasets._fetching import Fetched, credit, fetch
from cpme.datasets._sources import DERIVED, SOURCES, Source

__all__ = ["DERIVED", "SOURCES", "Fetched", "Source", "credit", "fetch"]
