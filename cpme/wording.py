"""Forwards `spell`, which users' own scores call to name an option in a message."""

from cpme._util.wording import spell

__all__ = ["spell"]
