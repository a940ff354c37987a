"""`cpme data`."""

from pathlib import Path
from typing import Annotated

import typer

from cpme.cli.messages import count, say


def data(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="Where to put them. By default $CPME_DATA, or data."),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option("--only", metavar="FILE", help="Fetch just this table. May be repeated."),
    ] = None,
    listing: Annotated[
        bool,
        typer.Option("--list", metavar="", help="Name and credit the tables, and fetch nothing."),
    ] = False,
) -> None:
    """Fetch the public tables that the manual's examples read (22 MB)."""
    from cpme import datasets

    if listing:
        for name in (*datasets.SOURCES, *datasets.DERIVED):
            print(f"{name}: {datasets.credit(name)}")
        return
    tables = []

    def report(table: datasets.Fetched) -> None:
        tables.append(table)
        say(f"{table.path.name} ({table.how}): {table.credit}")

    folder = datasets.fetch(folder, only or None, report)
    say(f"{count(len(tables), 'table')} in {folder}. If you publish with one, cite its source.")
