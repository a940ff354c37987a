"""Forwards the name under which stored estimators know `Heading`."""

from cpme.data._headings import Heading

__all__ = ["Heading"]
