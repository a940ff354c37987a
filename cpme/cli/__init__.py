"""The `cpme` command.

Start-up time counts, so a command's module imports numpy, pandas, jax and matplotlib only
inside the functions that use them.
"""

import re
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any

from cpme._util import wording
from cpme.cli import process
from cpme.cli.messages import plain_warnings, say
from cpme.errors import InputError

__all__ = ["main"]

# JAX raises one type of error for every failure of its runtime, so only the text tells.
_NO_MEMORY = re.compile(r"RESOURCE_EXHAUSTED|[Oo]ut of memory|bad_alloc|can't start new thread")


@cache
def _command() -> Any:
    import typer

    from cpme.cli.app import app

    return typer.main.get_command(app)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status, leaving the process's settings alone."""
    try:
        with wording.as_flags(), plain_warnings():
            _command().main(arguments, prog_name="cpme")
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        say(f"error: {error}")
        return 2
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        say(f"error: {place}{error.strerror or error}")
        return 2
    except (MemoryError, RuntimeError, ValueError) as error:
        if not isinstance(error, MemoryError) and not _NO_MEMORY.search(str(error)):
            raise
        say("error: out of memory. Give a smaller --chunk-size, or use --method split.")
        return 1
    return 0


def main() -> int:
    """Run the command in `sys.argv` as the only job of this process."""
    with process.prompt_interrupt():
        process.prepare()
        status = run(sys.argv[1:])
        if status == process.INTERRUPTED:
            raise KeyboardInterrupt
    return status
