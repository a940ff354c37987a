"""Match the repeated flags to the covariates that they describe."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeVar

from cpme import caps
from cpme.cli.flags import BasisKind, ErrorKind, Flags
from cpme.cli.options import parse_numbers
from cpme.errors import InputError, whole_number

T = TypeVar("T")
Knots = tuple[float, ...] | Literal["auto"]


class CovariateFlags(NamedTuple):
    """All that the flags say of one --x. Knots are in the file's units."""

    column: str
    errors: str | None = None
    errors_as: ErrorKind | None = None
    corr: str | None = None
    kind: BasisKind = BasisKind.spline
    degree: int = 1
    knots: Knots = ()


def covariate_flags(flags: Flags) -> list[CovariateFlags]:
    """One record for each --x, in order."""
    caps.check("covariates", len(flags.x))
    knots = flags.knots or ["none"]
    same_knots = knots[0].strip().lower() in {"auto", "none"}
    d, found = len(flags.x), []
    for column, errors, errors_as, corr, kind, degree, text in zip(
        flags.x,
        one_each("--x-err", flags.x_err or [None], d, not flags.x_err),
        one_each("--x-err-as", flags.x_err_as or [None], d),
        one_each("--corr", flags.corr or ["none"], d, not flags.corr),
        one_each("--basis", flags.basis or [BasisKind.spline], d),
        one_each("--degree", flags.degree or [None], d),
        one_each("--knots", knots, d, same_knots),
        strict=True,
    ):
        if degree is None:
            degree = 1 if kind == BasisKind.spline else 3
        caps.check("degree", whole_number("--degree", degree, least=0))
        correlation = None if is_none(corr) else corr
        one = CovariateFlags(column, errors, errors_as, correlation, kind, degree, _knots(text))
        if one.knots and kind in {BasisKind.bernstein, BasisKind.legendre}:
            raise InputError(
                f"--basis {kind} is one polynomial and has no knots. "
                "Leave out --knots, or use --basis spline or bspline."
            )
        found.append(one)
    return found


def one_each(flag: str, values: Sequence[T], d: int, one_serves_all: bool = True) -> Sequence[T]:
    """The values of a flag that is given once for each of `d` covariates."""
    if len(values) == d:
        return values
    if len(values) == 1 and one_serves_all:
        return [values[0]] * d
    cure = "Give it once for each --x, in the same order"
    if flag in {"--x-err", "--knots"} and len(values) > d:
        cure += ", with commas between the values that belong together"
    elif not one_serves_all:
        cure += f", with `{flag} none` for a covariate that has none"
    raise InputError(f"Got {len(values)} {flag} for {d} --x. {cure}.")


def is_none(text: str) -> bool:
    """Whether a flag's value is the word `none`."""
    return text.strip().lower() == "none"


def _knots(text: str) -> Knots:
    if text.strip().lower() == "auto":
        return "auto"
    knots = sorted(parse_numbers(text, "--knots"))
    if len(set(knots)) < len(knots):
        raise InputError(f"--knots {text} repeats a knot. Give each once.")
    caps.check("knots", len(knots))
    return tuple(knots)
