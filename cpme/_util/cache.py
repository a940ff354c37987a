"""Where cpme keeps what it can make or fetch again."""

import os
from pathlib import Path

import platformdirs

__all__ = ["cache_root"]


def cache_root() -> Path:
    """Return `$CPME_CACHE_DIR`, or else cpme's folder in the user's cache. It may not exist yet."""
    chosen = os.environ.get("CPME_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("cpme", False)
