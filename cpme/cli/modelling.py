"""The model that the flags describe."""

from typing import Any

import numpy as np

import cpme
from cpme.cli.covariates import CovariateFlags, covariate_flags, is_none, one_each
from cpme.cli.flags import BasisKind, Flags
from cpme.cli.layout import ColumnRoles, VariableColumns
from cpme.cli.options import parse_numbers
from cpme.errors import InputError
from cpme.tables import Table


def build_model(flags: Flags, layout: ColumnRoles, table: Table, x: np.ndarray) -> "cpme.Model":
    """`x` holds the training values, in the file's units as knots and nodes are."""
    given, bases = covariate_flags(flags), []
    for j, one in enumerate(layout.x):
        basis = cpme.Categorical() if one.categorical else _basis(given[j], one, x[:, j])
        bases.append(cpme.WithGaps(basis) if one.gaps else basis)

    def chosen(texts: list[str] | None, flag: str) -> tuple[int, ...] | None:
        if texts is None:
            return None
        lists = [[text] if table.has(text) else text.split(",") for text in texts]
        names = [name for names in lists for name in names if table.has(name) or not is_none(name)]
        return tuple(layout.covariate(table, name, flag) for name in names)

    return cpme.Model(
        bases,
        flags.score,
        flags.tol,
        flags.max_iter,
        products=[_product(text, layout, table, x) for text in flags.product or ()],
        ridge=_ridge(flags, len(bases)),
        scatter=chosen(flags.scatter, "--scatter"),
        regions=chosen(flags.regions, "--regions"),
    )


def _ridge(flags: Flags, covariates: int) -> float | list[float]:
    given = flags.ridge or [0.0]
    if len(given) == 1:
        return given[0]
    if len(given) == covariates:
        return given
    each = list(one_each("--ridge", given, len(flags.x)))
    return each + [0.0] * (covariates - len(each))  # for those that only --categorical names


def _basis(given: CovariateFlags, one: VariableColumns, x: np.ndarray) -> Any:
    if np.isnan(x).all():
        raise InputError(f"{one.variable.name} is missing in every training row. Leave it out.")
    if given.kind == BasisKind.bernstein:
        return cpme.Bernstein(given.degree)
    if given.kind == BasisKind.legendre:
        return cpme.Legendre(given.degree)
    knots, low, high = given.knots, np.nanmin(x), np.nanmax(x)
    if not isinstance(knots, str):
        for knot in knots:
            if not low < knot < high:
                raise InputError(
                    f"The knot {knot:.10g} is outside the training values of {one.variable.name}. "
                    f"Give --knots between {low:.10g} and {high:.10g}{_in_units(one)}."
                )
        knots = tuple(np.log10(knots)) if one.variable.log else knots
    spline = cpme.Spline if given.kind == BasisKind.spline else cpme.BSpline
    return spline(knots, given.degree)


def _product(text: str, layout: ColumnRoles, table: Table, x: np.ndarray) -> "cpme.Product":
    parts = text.split(",", 2)
    if len(parts) < 2:
        raise InputError(
            f"--product takes two covariates, and may add nodes of the second, as in "
            f"flux,radius or flux,radius,2,4,8; got '{text}'."
        )
    covariate, by = (layout.covariate(table, name, "--product") for name in parts[:2])
    one = layout.x[by]
    if covariate == by:
        raise InputError(
            f"--product names {one.variable.name} twice. For a curve, use --knots or --degree."
        )
    if len(parts) == 2:
        return cpme.Product(covariate, by)
    if one.categorical:
        raise InputError(f"{one.variable.name} is --categorical: give its --product no nodes.")
    nodes = np.unique(parse_numbers(parts[2], "After its two columns, --product"))
    low, high = np.nanmin(x[:, by]), np.nanmax(x[:, by])
    if (
        len(nodes) < 2
        or nodes[0] >= high
        or nodes[-1] <= low
        or (one.variable.log and nodes[0] <= 0)
    ):
        raise InputError(
            f"--product {text} needs two nodes or more within the values of {one.variable.name}, "
            f"which run from {low:.10g} to {high:.10g}{_in_units(one)}."
        )
    return cpme.Product(covariate, by, (np.log10(nodes) if one.variable.log else nodes).tolist())


def _in_units(one: VariableColumns) -> str:
    return ", in the file's units and not their logarithms" if one.variable.log else ""
