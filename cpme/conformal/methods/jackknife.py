"""The path by which pickles of 0.2.0 name this class."""

from cpme.conformal.methods import Jackknife

__all__ = ["Jackknife"]
