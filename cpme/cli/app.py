"""The commands, gathered under one name."""

from typing import Annotated

import typer

from cpme.cli.check import check
from cpme.cli.data import data
from cpme.cli.demo import demo
from cpme.cli.mass import mass
from cpme.cli.predict import predict
from cpme.cli.radius import radius
from cpme.cli.study import study

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(predict)
app.command()(check)
app.command()(mass)
app.command()(radius)
app.command()(study)
app.command()(data)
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
