"""`cpme predict`."""

from pathlib import Path
from typing import Annotated

import typer

from cpme.cli.flags import Flags, flag
from cpme.cli.messages import say, warn
from cpme.cli.options import SETS, TABLES, OutputOption, PlotOption, parse_numbers
from cpme.cli.output import check_outputs, write_table
from cpme.cli.records import with_flags
from cpme.errors import checked_confidence


@with_flags
def predict(
    train: Annotated[Path, typer.Argument(metavar="TRAIN", help="Table of points with x and y.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="Table of points to predict.")],
    flags: Flags,
    output: OutputOption = None,
    plot: PlotOption = None,
    quantiles: Annotated[
        str | None,
        flag("--quantiles", "P,P", SETS, "Add these quantiles of y, as the columns q0.16, ..."),
    ] = None,
    table_new: Annotated[
        str | None, flag("--table-new", "NAME", TABLES, "The sheet, HDU or table of NEW.")
    ] = None,
    where_new: Annotated[
        list[str] | None,
        flag(
            "--where-new",
            "TEST",
            TABLES,
            "Predict and write only the rows of NEW that pass a test. May be repeated.",
        ),
    ] = None,
) -> None:
    """Predict y, with a set of guaranteed coverage, for every row of NEW.

    Writes NEW with the columns estimate, lower, upper, pieces and note added.
    """
    check_outputs(output, plot, [train, new, flags.join])
    levels = _levels(quantiles)

    import pandas as pd

    from cpme.cli.results import predict_rows, share_rows
    from cpme.cli.summary import summarise
    from cpme.cli.training import load_training

    training = load_training(train, flags)
    points = training.data.read_new(new, table=table_new, where=where_new or ())
    if points.summary:
        say(points.summary)
    if train.is_file() and train.samefile(new) and share_rows(training.data, points):
        warn("the new rows are also training rows, which flatters coverage. See `cpme check`.")
    asked, training = training.model, training.taught(flags)
    results = predict_rows(training, points, flags, levels)

    table, found = points.table, results.frame()
    renamed = _make_room(list(table.frame.columns), list(found.columns))
    for old, name in renamed.items():
        warn(f"{table.source} already has a column {old}; it is kept as {name}.")
    named = [one.column for one in points.roles.variables] + [points.roles.group]
    shown = [table.name(c) for c in [1, *named] if c is not None and table.has(c)]
    write_table(
        pd.concat([table.frame.rename(columns=renamed), found], axis=1),
        output,
        show=[*(renamed.get(name, name) for name in dict.fromkeys(shown)), *found.columns],
    )
    summarise(results, asked, flags)

    if plot is not None:
        from cpme.cli.figure import draw
        from cpme.plots import save

        save(draw(training, results, flags), plot)
        say(f"Wrote {plot}")


def _levels(text: str | None) -> tuple[float, ...]:
    levels = tuple(dict.fromkeys(parse_numbers(text or "", "--quantiles")))
    return checked_confidence(levels, "--quantiles", several=True) if levels else ()


def _make_room(columns: list[str], added: list[str]) -> dict[str, str]:
    """New names for the columns whose names the results need.

    >>> _make_room(["note", "note_input", "x"], ["lower", "note"])
    {'note': 'note_input_input'}
    """
    renamed = {}
    for name in added:
        if name in columns:
            renamed[name] = name
            while renamed[name] in columns:
                renamed[name] += "_input"
    return renamed
