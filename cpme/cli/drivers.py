"""The parts of `cpme study` that a script with an argparse parser of its own can reuse."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from cpme.cli import process, run
from cpme.cli.messages import plain_warnings, say
from cpme.cli.study import HELP, carry_out
from cpme.errors import InputError

if TYPE_CHECKING:
    from cpme.studies import Results, Study


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say where a study is kept and where it is computed."""
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help=HELP["out"])
    for name, metavar in (("device", "NAME"), ("shard", "I/N"), ("scheduler", "ADDRESS")):
        add(f"--{name}", metavar=metavar, help=HELP[name])
    add("--collect", action="store_true", help=HELP["collect"])


def finish(study: "Study", options: argparse.Namespace) -> "Results | None":
    """Run a study as the flags ask. Return its results, unless other shards have work left."""
    return carry_out(study, **{name: getattr(options, name) for name in HELP})


def exit_status(work: Callable[[], None]) -> int:
    """Do some work with warnings as plain lines, and bad input as a message and status 2."""
    try:
        with plain_warnings():
            work()
    except (InputError, OSError) as error:
        say(f"error: {error}")
        return 2
    return 0


def launch(main: Callable[[], int]) -> NoReturn:
    """Run `main` as the only job of this process: compiled code cached, and Ctrl-C prompt."""
    process.prepare()
    with process.prompt_interrupt():
        status = main()
        if status == process.INTERRUPTED:
            raise KeyboardInterrupt
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    """`python -m cpme.studies`, which is `cpme study`."""
    return run(["study", *(sys.argv[1:] if arguments is None else arguments)])
