"""Settings of the whole process, which the command may change and the library may not."""

import gc
import io
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from cpme.cli import compiled

INTERRUPTED = 130
_GRACE_SECONDS = 0.3
_SHOW_CURSOR = b"\x1b[?25h"


def prepare() -> None:
    """Set up the process for one command. Call it before jax is imported."""
    compiled.switch_on()
    # Importing jax and pandas makes a million lasting objects; collecting among them is wasted.
    gc.set_threshold(200_000, 20, 50)
    if isinstance(sys.stdout, io.TextIOWrapper):
        if sys.stdout.isatty():
            sys.stdout.reconfigure(errors="replace")
        else:
            sys.stdout.reconfigure(encoding="utf-8", newline="")


@contextmanager
def prompt_interrupt() -> Iterator[None]:
    """End the process with status 130 within a moment of Ctrl-C.

    Python acts on a signal only between bytecodes of the main thread, and joins worker threads
    before it exits; a call into XLA holds up both. So a watcher hears of the signal through a
    socket, gives the main thread a moment to remove half-written files, and ends the process.
    """
    heard, told = socket.socketpair()
    told.setblocking(False)
    interrupted = threading.Event()

    def watch() -> None:
        with heard:
            while signals := heard.recv(64):
                if signal.SIGINT in signals:
                    interrupted.set()
                    time.sleep(_GRACE_SECONDS)
                    _leave()

    def unraisable(event: Any) -> None:
        # Ctrl-C can land in one of jax's garbage-collector callbacks, which cannot raise.
        if not isinstance(event.exc_value, KeyboardInterrupt):
            earlier_hook(event)

    earlier_hook, sys.unraisablehook = sys.unraisablehook, unraisable
    earlier_socket = signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except BaseException as error:
        # An extension module that is interrupted as it loads raises an ImportError instead.
        if isinstance(error, KeyboardInterrupt) or interrupted.is_set():
            _leave()
        raise
    finally:
        if interrupted.is_set():
            _leave()
        signal.set_wakeup_fd(earlier_socket)
        sys.unraisablehook = earlier_hook
        told.close()


def _leave() -> NoReturn:
    with suppress(OSError):
        os.write(2, (_SHOW_CURSOR + b"\n" if os.isatty(2) else b"") + b"Interrupted.\n")
    os._exit(INTERRUPTED)
