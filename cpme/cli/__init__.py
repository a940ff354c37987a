"""The `cpme` command.

Start-up time counts, so a command's module imports numpy, pandas, jax and matplotlib only
inside the functions that use them.
"""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from cpme.cli import process
from cpme.cli.check import check
from cpme.cli.demo import demo
from cpme.cli.mass import mass
from cpme.cli.messages import as_flags, plain_warnings, say
from cpme.cli.predict import predict
from cpme.errors import InputError

__all__ = ["main"]

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(predict)
app.command()(check)
app.command()(mass)
app.command()(demo)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"cpme {version('cpme')}")
        raise typer.Exit


@app.callback(no_args_is_help=True)
def _cpme(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Prediction intervals with finite-sample coverage, for data with error bars on x and y."""


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status, leaving the process's settings alone."""
    try:
        with plain_warnings():
            typer.main.get_command(app).main(arguments, prog_name="cpme")
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        say(f"error: {as_flags(str(error))}")
        return 2
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        say(f"error: {place}{error.strerror or error}")
        return 2
    except MemoryError:
        say("error: out of memory. Give a smaller --chunk-size, or use --method split.")
        return 1
    return 0


def main() -> int:
    """Run the command in `sys.argv` as the only job of this process."""
    process.prepare()
    with process.prompt_interrupt():
        status = run(sys.argv[1:])
        if status == process.INTERRUPTED:
            raise KeyboardInterrupt
    return status
