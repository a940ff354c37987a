"""The flags that `predict` and `check` share, and the model that they describe."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from enum import StrEnum
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import typer

from cpme.cli import options as shared
from cpme.cli.options import MODEL, SETS, Precision, Score, Tails, parse_numbers
from cpme.errors import InputError, whole_number

T = TypeVar("T")
Knots = tuple[float, ...] | Literal["auto"]
_COLUMNS = "Columns"


class BasisKind(StrEnum):
    spline = "spline"
    bspline = "bspline"
    bernstein = "bernstein"
    legendre = "legendre"


class Covariate(NamedTuple):
    """All that the flags say of one --x. Knots are in the file's units."""

    column: str
    errors: str | None
    corr: str | None
    kind: BasisKind
    degree: int
    knots: Knots


def _column(flag: str, text: str, metavar: str = "COL") -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=_COLUMNS)


def _model(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=MODEL)


@dataclass(frozen=True)
class Flags:
    x: Annotated[list[str], _column("--x", "A covariate, by name or number. May be repeated.")]
    y: Annotated[str, _column("--y", "The quantity to predict.")]
    x_err: Annotated[
        list[str] | None,
        _column("--x-err", "Error of x, or its two bars. One for each --x, or none.", "COL[,COL]"),
    ] = None
    y_err: Annotated[
        str | None, _column("--y-err", "Error of y, or its two bars.", "COL[,COL]")
    ] = None
    corr: Annotated[
        list[str] | None,
        _column("--corr", "Correlation of the x and y errors. One for each --x, or none."),
    ] = None
    group: Annotated[
        str | None, _column("--group", "Labels; coverage is guaranteed within each group.")
    ] = None
    log_x: Annotated[bool, _model("--log-x", "", "Fit in log10 of every x.")] = False
    log_y: Annotated[bool, _model("--log-y", "", "Fit in log10 of y.")] = False
    log: Annotated[
        list[str] | None, _model("--log", "COL", "Fit in log10 of this column. May be repeated.")
    ] = None
    basis: Annotated[
        list[BasisKind] | None,
        _model("--basis", "B", "spline (default), bspline, bernstein or legendre."),
    ] = None
    knots: Annotated[
        list[str] | None,
        _model("--knots", "A,B", "Knots in the file's units, auto or none. One for each --x."),
    ] = None
    degree: Annotated[
        list[int] | None, _model("--degree", "P", "By default 1 for spline and 3 for the rest.")
    ] = None
    score: shared.ScoreOption = Score.pooled
    tol: Annotated[
        float | None, _model("--tol", "T", "When a fit stops. The default follows the score.")
    ] = None
    max_iter: Annotated[int | None, _model("--max-iter", "N", "Most iterations of one fit.")] = None
    confidence: shared.ConfidenceOption = 0.95
    method: shared.MethodOption = None
    by_region: Annotated[
        bool,
        typer.Option(
            "--by-region",
            metavar="",
            help="Guarantee coverage between each two knots.",
            rich_help_panel=SETS,
        ),
    ] = False
    tails: shared.TailsOption = Tails.symmetric
    missing: shared.MissingOption = None
    where: shared.WhereOption = None
    seed: shared.SeedOption = 0
    device: shared.DeviceOption = None
    precision: shared.PrecisionOption = Precision.float64
    chunk_size: shared.ChunkSizeOption = None

    def covariates(self) -> list[Covariate]:
        """Match the repeated flags to the --x flags, in order."""
        knots = self.knots or ["none"]
        same_knots = knots[0].strip().lower() in {"auto", "none"}
        found = []
        for column, errors, corr, kind, degree, text in zip(
            self.x,
            self._each("--x-err", self.x_err or ["none"], not self.x_err),
            self._each("--corr", self.corr or ["none"], not self.corr),
            self._each("--basis", self.basis or [BasisKind.spline], True),
            self._each("--degree", self.degree or [None], True),
            self._each("--knots", knots, same_knots),
            strict=True,
        ):
            if degree is None:
                degree = 1 if kind == BasisKind.spline else 3
            covariate = Covariate(column, _given(errors), _given(corr), kind, degree, _knots(text))
            self._check(covariate)
            found.append(covariate)
        return found

    def options(self) -> dict[str, Any]:
        """The keywords of `cpme.predict`."""
        return {
            "method": self.method and self.method.value,
            "by_region": self.by_region or self.group is not None,
            "tails": self.tails.value,
            "seed": self.seed,
            "device": self.device,
            "precision": self.precision.value,
            "chunk_size": self.chunk_size,
        }

    def _each(self, flag: str, values: Sequence[T], one_serves_all: bool) -> Sequence[T]:
        if len(values) == len(self.x):
            return values
        if len(values) == 1 and one_serves_all:
            return [values[0]] * len(self.x)
        cure = "Give it once for each --x, in the same order"
        if flag in {"--x-err", "--knots"} and len(values) > len(self.x):
            cure += ", with commas between the values that belong together"
        elif not one_serves_all:
            cure += f", with `{flag} none` for a covariate that has none"
        raise InputError(f"Got {len(values)} {flag} for {len(self.x)} --x. {cure}.")

    def _check(self, covariate: Covariate) -> None:
        whole_number("--degree", covariate.degree, least=0)
        if covariate.knots and covariate.kind in {BasisKind.bernstein, BasisKind.legendre}:
            raise InputError(
                f"--basis {covariate.kind} is one polynomial and has no knots. "
                "Leave out --knots, or use --basis spline or bspline."
            )
        if covariate.corr and not (covariate.errors and self.y_err):
            raise InputError("--corr correlates two errors, so it needs --x-err and --y-err.")


def _given(column: str) -> str | None:
    return None if column.strip().lower() == "none" else column


def _knots(text: str) -> Knots:
    if text.strip().lower() == "auto":
        return "auto"
    knots = sorted(parse_numbers(text, "--knots"))
    if len(set(knots)) < len(knots):
        raise InputError(f"--knots {text} repeats a knot. Give each once.")
    return tuple(knots)


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of `Flags` in place of a command's parameter `flags`."""

    @functools.wraps(command)
    def gather(**given: Any) -> None:
        flags = Flags(**{field.name: given.pop(field.name) for field in fields(Flags)})
        command(flags=flags, **given)

    every: list[inspect.Parameter] = []
    for own in inspect.signature(command).parameters.values():
        every += inspect.signature(Flags).parameters.values() if own.name == "flags" else [own]
    signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in every])
    gather.__signature__ = signature  # type: ignore[attr-defined]
    gather.__annotations__ = {p.name: p.annotation for p in every}
    return gather
