"""Where release 0.1.0 kept what is now in `cpme.cli.drivers`. Its names still lead there."""

from pkgutil import resolve_name
from typing import Any

_MOVED = ("add_run_options", "exit_status", "finish", "launch", "main")


def __getattr__(name: str) -> Any:
    if name in _MOVED:
        return resolve_name(f"cpme.cli.drivers:{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
