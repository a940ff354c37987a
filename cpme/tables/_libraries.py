"""What the readers that rely on an optional library share: finding it, and surviving it."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from cpme.errors import CpmeWarning, InputError


def require(module: str, extra: str, source: str, kind: str) -> ModuleType:
    """Import a library, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{source} is in the {kind} format, which needs {module.partition('.')[0]}. Install it "
            f'with `pip install ".[{extra}]"` in the cpme folder, or save the table as CSV.'
        ) from None


@contextmanager
def parsing(source: str, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one line, and mute its remarks."""
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a library written in Rust is no Exception
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0][:200]
        raise InputError(
            f"{source} looks like {kind} but cannot be read: {reason.rstrip('.')}. "
            "If it is cut off or damaged, fetch it again."
        ) from None
    for remark in remarks:  # the others are on units and on the standards' fine print
        if remark.category is CpmeWarning:
            warnings.warn(remark.message, stacklevel=3)
