"""Options that several commands share, as annotations for their parameters."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from cpme.errors import InputError

MODEL, SETS, TABLES, COMPUTING = "Model", "Prediction sets", "Reading tables", "Computing"


class Score(StrEnum):
    pooled = "pooled"
    paper = "paper"


class Method(StrEnum):
    leverage = "leverage"
    refit = "refit"
    split_ = "split"  # the bare name is a method of str
    jackknife = "jackknife+"


class Tails(StrEnum):
    symmetric = "symmetric"
    equal = "equal"
    upper_ = "upper"  # the bare names are methods of str
    lower_ = "lower"


class Precision(StrEnum):
    float64 = "float64"
    float32 = "float32"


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


def _fraction(confidence: float) -> float:
    if not 0 < confidence < 1:
        cure = f"for {confidence:g}% give {confidence / 100:g}" if 1 < confidence < 100 else ""
        raise InputError(
            f"--confidence must lie between 0 and 1, not {confidence:g}: {cure or 'try 0.95'}."
        )
    return confidence


ConfidenceOption = Annotated[
    float,
    typer.Option(
        "--confidence",
        metavar="P",
        callback=_fraction,
        help="Chance that a set holds the observed value.",
        rich_help_panel=SETS,
    ),
]
ScoreOption = Annotated[
    Score,
    typer.Option(
        "--score",
        metavar="S",
        help="pooled, or paper: the published score, whose sets are often unbounded.",
        rich_help_panel=MODEL,
    ),
]
MethodOption = Annotated[
    Method | None,
    typer.Option(
        "--method",
        metavar="M",
        help="leverage (default for pooled), refit (default for paper), split or jackknife+.",
        rich_help_panel=SETS,
    ),
]
TailsOption = Annotated[
    Tails,
    typer.Option(
        "--tails",
        metavar="T",
        help="symmetric, equal (as many misses on each side), or upper or lower for one bound.",
        rich_help_panel=SETS,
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
SeedOption = Annotated[
    int,
    typer.Option(
        "--seed", metavar="N", min=0, help="Seed of every random choice.", rich_help_panel=COMPUTING
    ),
]
DeviceOption = Annotated[
    str | None,
    typer.Option(
        "--device",
        metavar="NAME",
        help="cpu, gpu or gpu:N. By default, JAX's first device.",
        rich_help_panel=COMPUTING,
    ),
]
PrecisionOption = Annotated[
    Precision,
    typer.Option(
        "--precision",
        metavar="TYPE",
        help="float64, or float32 for consumer graphics cards.",
        rich_help_panel=COMPUTING,
    ),
]
ChunkSizeOption = Annotated[
    int | None,
    typer.Option(
        "--chunk-size",
        metavar="N",
        min=1,
        help="Size of a batch; smaller needs less memory. By default it follows the device.",
        rich_help_panel=COMPUTING,
    ),
]
