"""Observations with their error bars, checked once."""

from cpme.data._arrays import Floats, as_floats, refuse_rows
from cpme.data._data import Data, Errors
from cpme.data._fields import FIELDS, LIMIT_ON_X, Bounds

__all__ = ["FIELDS", "LIMIT_ON_X", "Bounds", "Data", "Errors", "Floats", "as_floats", "refuse_rows"]
