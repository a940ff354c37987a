"""Forwards the name under which stored estimators know `Frame`."""

from cpme.fitting._frame import Frame

__all__ = ["Frame"]
