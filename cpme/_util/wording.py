"""How a message names an option: as a keyword in Python, and as a flag under the command."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
        flag = _flag(name) if value is True else f"{_flag(name)} {value}"
        words.append(either(f"{name}={literal}", flag))
    return either(", ", " ").join(words)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
