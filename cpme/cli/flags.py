"""The flags that `predict` and `check` share."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from cpme._util.names import ErrorKind
from cpme.cli import options as shared
from cpme.cli.options import MODEL, TABLES
from cpme.options import Options

_COLUMNS, _ERRORS, _LIMITS = "Columns", "Error bars", "Non-detections"
_SEVERAL = "Several covariates"


class BasisKind(StrEnum):
    spline = "spline"
    bspline = "bspline"
    bernstein = "bernstein"
    legendre = "legendre"


class ModelKind(StrEnum):
    auto = "auto"
    mixture = "mixture"


def flag(name: str, metavar: str, panel: str, text: str) -> Any:
    """One flag, as the annotation of a parameter."""
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel)


_ERROR = "a column, two columns of bars, or a value such as 0.3 or 5%"
_KINDS = "sigma (default), 2sigma, variance, percent, dex, or ends: those of an interval."


@dataclass(frozen=True)
class Flags:
    """What the command line says about the training table, the model and the sets."""

    x: Annotated[
        list[str], flag("--x", "COL", _COLUMNS, "A covariate, by name or number. May be repeated.")
    ]
    y: Annotated[str, flag("--y", "COL", _COLUMNS, "The quantity to predict.")]
    x_err: Annotated[
        list[str] | None,
        flag("--x-err", "E[,E]", _ERRORS, f"Error of x: {_ERROR}. One for each --x, or none."),
    ] = None
    y_err: Annotated[str | None, flag("--y-err", "E[,E]", _ERRORS, f"Error of y: {_ERROR}.")] = None
    x_err_as: Annotated[list[ErrorKind] | None, flag("--x-err-as", "KIND", _ERRORS, _KINDS)] = None
    y_err_as: Annotated[
        ErrorKind | None, flag("--y-err-as", "KIND", _ERRORS, "The same, for --y-err.")
    ] = None
    corr: Annotated[
        list[str] | None,
        flag("--corr", "COL", _ERRORS, "Correlation of x and y errors. One for each --x, or none."),
    ] = None
    x_cov: Annotated[
        list[str] | None,
        flag(
            "--x-cov",
            "A,B,COL",
            _ERRORS,
            "Covariance of two covariates' errors. One for each pair.",
        ),
    ] = None
    object: Annotated[
        str | None,
        flag(
            "--object", "COL", _COLUMNS, "The object that each row measures, if some have several."
        ),
    ] = None
    group: Annotated[
        str | None,
        flag("--group", "COL", _COLUMNS, "Labels; coverage is guaranteed within each group."),
    ] = None
    weight: Annotated[
        str | None,
        flag("--weight", "COL", _COLUMNS, "How much commoner such a row is in NEW than in TRAIN."),
    ] = None
    limit: Annotated[
        str | None,
        flag(
            "--limit",
            "COL",
            _LIMITS,
            "Flags: 1, True, Y, U or < where y is an upper limit; -1 or > a lower one. "
            "Or a test that the upper limits pass, such as 'detected==0'.",
        ),
    ] = None
    upper_limit: Annotated[
        str | None,
        flag(
            "--upper-limit",
            "COL",
            _LIMITS,
            "Limits of non-detections: a column, or one such as 0.5.",
        ),
    ] = None
    lower_limit: Annotated[
        str | None, flag("--lower-limit", "COL", _LIMITS, "The same, for lower limits.")
    ] = None
    limit_below: Annotated[
        float | None,
        flag("--limit-below", "N", _LIMITS, "A y below N times its error is a limit at N times."),
    ] = None
    log_x: Annotated[bool, flag("--log-x", "", MODEL, "Fit in log10 of every x.")] = False
    log_y: Annotated[bool, flag("--log-y", "", MODEL, "Fit in log10 of y.")] = False
    log: Annotated[
        list[str] | None,
        flag("--log", "COL", MODEL, "Fit in log10 of this column. May be repeated."),
    ] = None
    model: Annotated[
        ModelKind | None,
        flag("--model", "M", MODEL, "auto picks a line, a spline or a mixture; or say mixture."),
    ] = None
    basis: Annotated[
        list[BasisKind] | None,
        flag("--basis", "B", MODEL, "spline (default), bspline, bernstein or legendre."),
    ] = None
    knots: Annotated[
        list[str] | None,
        flag("--knots", "A,B", MODEL, "Knots in the file's units, auto or none. One for each --x."),
    ] = None
    degree: Annotated[
        list[int] | None,
        flag("--degree", "P", MODEL, "By default 1 for spline and 3 for the rest."),
    ] = None
    ridge: Annotated[
        list[float] | None,
        flag("--ridge", "N", MODEL, "Shrink the slopes, as N points would. One, or one for each."),
    ] = None
    categorical: Annotated[
        list[str] | None,
        flag("--categorical", "COL", _SEVERAL, "A covariate of labels. May be repeated."),
    ] = None
    gaps: Annotated[
        list[str] | None,
        flag("--gaps", "COL", _SEVERAL, "Use rows that lack this covariate. May be repeated."),
    ] = None
    product: Annotated[
        list[str] | None,
        flag(
            "--product",
            "COL,BY[,A,B]",
            _SEVERAL,
            "Let the effect of COL vary with BY; piecewise, if values of BY follow. "
            "May be repeated.",
        ),
    ] = None
    scatter: Annotated[
        list[str] | None,
        flag("--scatter", "COL,COL", _SEVERAL, "Those that shape the scatter (all), or none."),
    ] = None
    regions: Annotated[
        list[str] | None,
        flag("--regions", "COL,COL", _SEVERAL, "Those whose knots make regions (all), or none."),
    ] = None
    score: shared.ScoreOption = "pooled"
    tol: Annotated[
        float | None, flag("--tol", "T", MODEL, "When a fit stops. The default follows the score.")
    ] = None
    max_iter: Annotated[
        int | None, flag("--max-iter", "N", MODEL, "Most iterations of one fit.")
    ] = None
    confidence: shared.ConfidenceOption = 0.95
    options: Options = field(default_factory=Options)
    table: Annotated[
        str | None,
        flag("--table", "NAME", TABLES, "The sheet, HDU or table of TRAIN, by name or number."),
    ] = None
    join: Annotated[
        Path | None,
        flag("--join", "FILE", TABLES, "Add this table's columns, matching rows by --on."),
    ] = None
    on: Annotated[
        str | None,
        flag("--on", "COL", TABLES, "The column that joins them, or A=B. Default: the shared one."),
    ] = None
    table_join: Annotated[
        str | None, flag("--table-join", "NAME", TABLES, "The sheet, HDU or table of --join.")
    ] = None
    missing: shared.MissingOption = None
    where: shared.WhereOption = None

    def keywords(self) -> dict[str, Any]:
        """The options of `cpme.predict`. A group is always ranked apart."""
        if self.group is None:
            return self.options.changed()
        return replace(self.options, by_region="both" if self.options.by_region else True).changed()
