"""The training table of `predict` and `check`, and the model to fit to it."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import cpme
from cpme.cli.flags import BasisKind, Covariate, Flags
from cpme.cli.messages import count, say, warn
from cpme.cli.rows import Layout, find_layout, read_rows
from cpme.data import Data
from cpme.errors import InputError, name_rows
from cpme.tables import Table, read_table
from cpme.variables import Variable


class Training(NamedTuple):
    table: Table
    rows: np.ndarray  # the row of the file that each point of `data` came from
    layout: Layout
    data: Data
    model: "cpme.Model"


def load_training(path: Path, flags: Flags) -> Training:
    """Read the table, say which rows are left out and why, and build the model."""
    covariates = flags.covariates()
    table = read_table(path, missing=flags.missing or (), where=flags.where or ())
    layout = find_layout(flags, table)
    rows = read_rows(layout, table, training=True)
    problem = rows.x_problem
    for later in (rows.y_problem, rows.bar_problem):
        problem = np.where(problem == "", later, problem)
    usable = problem == ""
    reasons = list_problems(table, problem)
    if not usable.any():
        raise InputError(f"No row of {table.source} can be used for training.{reasons}")
    if reasons:
        warn(f"left out {count(int((~usable).sum()), 'unusable row')} of {table.source}:{reasons}")

    bases = [
        _basis(covariate, source.variable, x)
        for covariate, source, x in zip(covariates, layout.x, rows.x[usable].T, strict=True)
    ]
    filtered = f"; --where removed {table.filtered:,}" if table.filtered else ""
    say(f"Training on {count(int(usable.sum()), 'row')} of {table.source}{filtered}.")
    model = cpme.Model(bases, flags.score.value, flags.tol, flags.max_iter)
    return Training(table, table.rows[usable], layout, rows.data(usable), model)


def list_problems(table: Table, problem: np.ndarray) -> str:
    """An indented line for each distinct problem, which counts and names its rows."""
    lines = []
    for reason in dict.fromkeys(problem[problem != ""]):
        rows = table.rows[problem == reason]
        lines.append(f"\n  {len(rows):,} because {reason}: {name_rows(rows)}")
    return "".join(lines)


def _basis(covariate: Covariate, variable: Variable, x: np.ndarray) -> Any:
    """Build a basis, having checked its knots while they are still in the file's units."""
    if covariate.kind == BasisKind.bernstein:
        return cpme.Bernstein(covariate.degree)
    if covariate.kind == BasisKind.legendre:
        return cpme.Legendre(covariate.degree)
    knots = covariate.knots
    if not isinstance(knots, str):
        for knot in knots:
            if not x.min() < knot < x.max():
                units = ", in the file's units and not their logarithms" if variable.log else ""
                raise InputError(
                    f"The knot {knot:.10g} is outside the training values of {variable.name}. "
                    f"Give --knots between {x.min():.10g} and {x.max():.10g}{units}."
                )
        knots = tuple(np.log10(knots)) if variable.log else knots
    spline = cpme.Spline if covariate.kind == BasisKind.spline else cpme.BSpline
    return spline(knots, covariate.degree)
