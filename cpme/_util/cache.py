"""Where cpme keeps what it can make or fetch again."""

import os
from pathlib import Path

import platformdirs

__all__ = ["cache_root"]

# The command sets this to a private folder, for itself and its workers: see `kernels.traces`.
TRACES_VARIABLE = "_CPME_TRACES"


def cache_root() -> Path:
    """Return `$CPME_CACHE_DIR`, or else cpme's folder in the user's cache. It may not exist yet."""
    chosen = os.environ.get("CPME_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("cpme", False)
