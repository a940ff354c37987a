"""The model that the flags describe."""

from typing import Any, Literal

import numpy as np

import cpme
from cpme import caps
from cpme._util.wording import spell
from cpme.cli.flags import BasisKind, Flags, ModelKind
from cpme.cli.options import parse_numbers
from cpme.errors import InputError, whole_number
from cpme.model import AnyModel
from cpme.tables import TableData
from cpme.tables._to_data.roles import is_none, one_each
from cpme.variables import Variable

Knots = tuple[float, ...] | Literal["auto"]
_OF_A_MODEL = "basis knots degree ridge product scatter regions score tol max_iter"


def build_model(flags: Flags, data: TableData) -> AnyModel:
    """Knots and nodes are given in the file's units."""
    if flags.model is not None:
        for name in _OF_A_MODEL.split():
            if getattr(flags, name) != getattr(Flags, name):
                raise InputError(
                    f"--model {flags.model} finds its own shape, so {spell(name)} does not apply. "
                    "Leave one of them out."
                )
        return cpme.Auto() if flags.model == ModelKind.auto else cpme.Mixture()
    table, d, texts = data.table, len(flags.x), flags.knots or ["none"]
    kinds = one_each("basis", flags.basis or [BasisKind.spline], d)
    degrees = one_each("degree", flags.degree or [None], d)
    knots = [_knots(text) for text in texts]
    each_knots = one_each("knots", knots, d, knots[0] in {(), "auto"})
    bases = []
    for j, one in enumerate(data.roles.x):
        if not one.categorical:
            basis = _basis(kinds[j], degrees[j], each_knots[j], one.variable, _values(data, j))
        elif j >= d or each_knots[j] in {(), "auto"}:
            basis = cpme.Categorical()
        else:
            raise InputError(
                f"{one.variable.name} is --categorical, so it can have no knots. "
                "Give `none` in their place."
            )
        bases.append(cpme.WithGaps(basis) if one.gaps else basis)

    def chosen(texts: list[str] | None, option: str) -> tuple[int, ...] | None:
        if texts is None:
            return None
        lists = [[text] if table.has(text) else text.split(",") for text in texts]
        names = [name for names in lists for name in names if table.has(name) or not is_none(name)]
        return tuple(data.roles.covariate(table, name, option) for name in names)

    return cpme.Model(
        bases,
        flags.score,
        flags.tol,
        flags.max_iter,
        products=[_product(text, data) for text in flags.product or ()],
        ridge=_ridge(flags, len(bases)),
        scatter=chosen(flags.scatter, "scatter"),
        regions=chosen(flags.regions, "regions"),
    )


def _ridge(flags: Flags, covariates: int) -> float | list[float]:
    given = flags.ridge or [0.0]
    if len(given) == 1:
        return given[0]
    if len(given) == covariates:
        return given
    each = list(one_each("ridge", given, len(flags.x)))
    return each + [0.0] * (covariates - len(each))  # for those that only --categorical names


def _values(data: TableData, j: int) -> np.ndarray:
    """A covariate's training values, in the file's units."""
    return data.variables[j].restore(data.covariates[:, j])


def _knots(text: str) -> Knots:
    if text.strip().lower() == "auto":
        return "auto"
    knots = sorted(parse_numbers(text, "--knots"))
    if len(set(knots)) < len(knots):
        raise InputError(f"--knots {text} repeats a knot. Give each once.")
    caps.check("knots", len(knots))
    return tuple(knots)


def _basis(
    kind: BasisKind, degree: int | None, knots: Knots, variable: Variable, x: np.ndarray
) -> Any:
    if degree is None:
        degree = 1 if kind == BasisKind.spline else 3
    caps.check("degree", whole_number("--degree", degree, least=0))
    if np.isnan(x).all():
        raise InputError(f"{variable.name} is missing in every training row. Leave it out.")
    if kind in {BasisKind.bernstein, BasisKind.legendre}:
        if knots:
            raise InputError(
                f"--basis {kind} is one polynomial and has no knots. "
                "Leave out --knots, or use --basis spline or bspline."
            )
        return cpme.Bernstein(degree) if kind == BasisKind.bernstein else cpme.Legendre(degree)
    low, high = np.nanmin(x), np.nanmax(x)
    if not isinstance(knots, str):
        for knot in knots:
            if not low < knot < high:
                raise InputError(
                    f"The knot {knot:.10g} is outside the training values of {variable.name}. "
                    f"Give --knots between {low:.10g} and {high:.10g}{_in_units(variable)}."
                )
        knots = tuple(np.log10(knots)) if variable.log else knots
    spline = cpme.Spline if kind == BasisKind.spline else cpme.BSpline
    return spline(knots, degree)


def _product(text: str, data: TableData) -> "cpme.Product":
    parts = text.split(",", 2)
    if len(parts) < 2:
        raise InputError(
            f"--product takes two covariates, and may add nodes of the second, as in "
            f"flux,radius or flux,radius,2,4,8; got '{text}'."
        )
    covariate, by = (data.roles.covariate(data.table, name, "product") for name in parts[:2])
    one = data.roles.x[by]
    if covariate == by:
        raise InputError(
            f"--product names {one.variable.name} twice. For a curve, use --knots or --degree."
        )
    if len(parts) == 2:
        return cpme.Product(covariate, by)
    if one.categorical:
        raise InputError(f"{one.variable.name} is --categorical: give its --product no nodes.")
    nodes = np.unique(parse_numbers(parts[2], "After its two columns, --product"))
    low, high = np.nanmin(_values(data, by)), np.nanmax(_values(data, by))
    if (
        len(nodes) < 2
        or nodes[0] >= high
        or nodes[-1] <= low
        or (one.variable.log and nodes[0] <= 0)
    ):
        raise InputError(
            f"--product {text} needs two nodes or more within the values of {one.variable.name}, "
            f"which run from {low:.10g} to {high:.10g}{_in_units(one.variable)}."
        )
    return cpme.Product(covariate, by, (np.log10(nodes) if one.variable.log else nodes).tolist())


def _in_units(variable: Variable) -> str:
    return ", in the file's units and not their logarithms" if variable.log else ""
