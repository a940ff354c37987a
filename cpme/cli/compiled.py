"""The folder of compiled programs, which spares a second run the making of them."""

import os
import re
from contextlib import suppress
from pathlib import Path

from cpme._util.cache import cache_root

_MOST_BYTES = 500_000_000
_TROUBLE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([^']*)'")


def switch_on() -> None:
    """Point JAX, which must not be imported yet, at a private folder if one can be had."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = _folder()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not _is_private(folder):
                return
            _prune(folder)
        except (OSError, RuntimeError):  # no home, or a read-only one: compile every time
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def mend(warning: str) -> bool:
    """Say whether JAX's warning is about the cache; if so, remove the entries it may mean.

    JAX never replaces an entry, so one cut short by a full disk would be a miss for ever.
    """
    trouble = _TROUBLE.match(warning)
    if trouble:
        with suppress(OSError, RuntimeError):
            for entry in _folder().iterdir():
                if entry.name.startswith(f"{trouble[2]}-"):
                    entry.unlink()
    return trouble is not None


def _folder() -> Path:
    return cache_root().absolute() / "compiled"


def _is_private(folder: Path) -> bool:
    """Entries are machine code that will be run, so nobody else may be able to write them."""
    if os.name == "posix":
        status = folder.stat()
        if status.st_uid != os.getuid() or status.st_mode & 0o022:
            return False
    return os.access(folder, os.W_OK)


def _prune(folder: Path) -> None:
    """Remove the oldest entries beyond the size limit."""
    with suppress(FileNotFoundError), os.scandir(folder) as listing:  # another run prunes too
        entries = [entry for entry in listing if entry.name.endswith("-cache")]
        kept = 0
        for entry in sorted(entries, key=lambda entry: -entry.stat().st_mtime):
            kept += entry.stat().st_size
            if kept > _MOST_BYTES:
                Path(entry).unlink()
