"""All that goes to stderr: summaries, warnings and progress."""

import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cpme._util.wording import count
from cpme.cli import compiled
from cpme.errors import CpmeWarning

__all__ = ["count", "plain_warnings", "printable", "progress_bar", "say", "warn"]

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LOG_EVERY_SECONDS = 15.0


def printable(text: str) -> str:
    r"""Spell out control characters, so that text from a file cannot drive the terminal.

    >>> print(printable("a\x1b[2Jb"))
    a\x1b[2Jb
    """
    return _CONTROL.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def say(text: str) -> None:
    """Write plain text, never markup, to stderr."""
    print(printable(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """Write a warning to stderr."""
    say(f"warning: {text}")


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each distinct warning once, at once, as a line without a source location."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        text = str(message)
        if text not in shown and not compiled.mend(text):
            shown.add(text)
            warn(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", CpmeWarning)
        warnings.showwarning = show
        yield


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float, float], None]]:
    """Yield a `progress(done, total)` that draws a bar, or in a log writes a line now and then."""
    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(done: float, total: float) -> None:
            nonlocal last
            if done < total and time.monotonic() - last >= _LOG_EVERY_SECONDS:
                last = time.monotonic()
                say(f"{label}: {int(100 * done / total)}%")

        yield log
        return

    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
        speed_estimate_period=600,
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
