"""How a message names an option: as a keyword in Python, and as a flag under the command."""

import inspect
import re
import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from cpme.errors import CpmeWarning

_INNER = ("cpme.", "numpy.")  # `np.errstate`, as a decorator, stands between frames of cpme
_FLAGS = ContextVar("flags", default=False)


@contextmanager
def as_flags() -> Iterator[None]:
    """Spell the options of every message that is written inside this block as flags."""
    token = _FLAGS.set(True)
    try:
        yield
    finally:
        _FLAGS.reset(token)


def either(python: str, command: str) -> str:
    """One of two wordings, where Python and the command differ by more than spelling."""
    return command if _FLAGS.get() else python


def spell(*names: str, **values: object) -> str:
    """Name options, with or without a value, as the reader would type them.

    >>> spell(method="split"), spell("max_iter"), spell(by_region=True)
    ('method="split"', 'max_iter', 'by_region=True')
    >>> with as_flags():
    ...     spell(method="split"), spell("max_iter"), spell(by_region=True)
    ('--method split', '--max-iter', '--by-region')
    """
    words = [either(name, _flag(name)) for name in names]
    for name, value in values.items():
        literal = f'"{value}"' if isinstance(value, str) else repr(value)
        flag = _flag(name) if value is True else f"{_flag(name)} {_for_shell(str(value))}"
        words.append(either(f"{name}={literal}", flag))
    return either(", ", " ").join(words)


def count(number: int, noun: str) -> str:
    """Put a number before a regular noun.

    >>> count(1, "row"), count(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def warn(text: str) -> None:
    """Issue a `CpmeWarning` that points at the line which called cpme."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_INNER):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, CpmeWarning, stacklevel=level)


def _for_shell(text: str) -> str:
    """Quote what a shell would split or expand, and any row filter."""
    return f"'{text}'" if re.fullmatch(r"[\w.=-]*=[\w.-]*", text) else shlex.quote(text)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
