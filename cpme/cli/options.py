"""Options that several commands share, as annotations for their parameters."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from cpme._util.names import SCORES
from cpme.errors import InputError, checked_confidence, one_of
from cpme.options import OPTIONS, Options

MODEL, SETS, TABLES, COMPUTING = "Model", "Prediction sets", "Reading tables", "Computing"


def parse_numbers(text: str, flag: str) -> tuple[float, ...]:
    """Read a flag's comma-separated finite numbers; `none` is the empty list.

    >>> parse_numbers("1.5, 8", "--knots"), parse_numbers("none", "--knots")
    ((1.5, 8.0), ())
    """
    if text.strip().lower() in {"", "none"}:
        return ()
    try:
        numbers = tuple(float(part) for part in text.split(","))
    except ValueError:
        numbers = (math.nan,)
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{flag} takes numbers separated by commas, such as 1.5,8; got '{text}'.")
    return numbers


def flag_for(name: str) -> Any:
    """The flag of one field of `Options`, which also checks its value."""
    (option,) = (option for option in OPTIONS if option.name == name)

    def checked(value: Any) -> Any:
        Options(**{name: value})
        return value

    return typer.Option(
        "--" + name.replace("_", "-"),
        metavar={bool: "", int: "N", str: "NAME"}[option.kind],
        callback=checked,
        help=option.help,
        rich_help_panel=COMPUTING if option.computing else SETS,
    )


def _confidence(value: float) -> float:
    return float(checked_confidence(value, "--confidence"))


def _score(name: str) -> str:
    one_of("--score", name, SCORES)
    return name


SeedOption = Annotated[int, flag_for("seed")]
DeviceOption = Annotated[str | None, flag_for("device")]
ConfidenceOption = Annotated[
    float,
    typer.Option(
        "--confidence",
        metavar="P",
        callback=_confidence,
        help="Chance that a set holds the observed value.",
        rich_help_panel=SETS,
    ),
]
ScoreOption = Annotated[
    str,
    typer.Option(
        "--score",
        metavar="NAME",
        callback=_score,
        help="pooled, or paper: the published score, whose sets are often unbounded.",
        rich_help_panel=MODEL,
    ),
]
OutputOption = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="FILE", help="Write the table here, as CSV."),
]
PlotOption = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", help="Save a plot here (.png, .pdf, .svg)."),
]
MissingOption = Annotated[
    list[str] | None,
    typer.Option(
        "--missing",
        metavar="VALUE",
        help="A marker of a missing value, such as -1234. May be repeated.",
        rich_help_panel=TABLES,
    ),
]
WhereOption = Annotated[
    list[str] | None,
    typer.Option(
        "--where",
        metavar="TEST",
        help="Train only on rows that pass a test, such as 'limit==0'. May be repeated.",
        rich_help_panel=TABLES,
    ),
]
