"""From a request to the problems that answer it: one, unless the new points differ in kind."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cpme._backend.executor import Index
from cpme._util.progress import Progress, portion
from cpme.conformal import _exchange as exchange
from cpme.conformal.methods import Method, chosen
from cpme.conformal.problem import Problem
from cpme.data import Data
from cpme.errors import InputError
from cpme.fitting._fit import require_fit_for
from cpme.fitting._knots import wants_knots
from cpme.model import Model
from cpme.options import Options

# The frame is learned from the training points. Rounding must not let it favour them, which it
# would where a point's remoteness, h / (1 - h), nears the precision of the arithmetic.
_REMOTE_IN_FLOAT32 = 30.0
_REMOTE = 1e4

LeaveOut = Sequence[Sequence[int] | int] | None


def plan(
    model: Model,
    train: Data,
    new: Data,
    options: Options,
    leave_out: LeaveOut = None,
    strict: bool = True,
) -> list[Problem]:
    """Every new point is in one problem, unless the model is undetermined without its rows."""
    require_fit_for(model, train, new=new)
    train.measured_y()
    if new.y is not None and np.isnan(new.y).any():
        new = new.replace(y=None)
    method, new = chosen(model, options.method), new.like(train)
    hidden = _hidden_rows(leave_out, len(train), len(new))
    whole = _problems(model, train, new, options, method, strict)
    if hidden is None:
        return [part for problem in whole for part in _well_conditioned(problem, method)]

    # A mask does as well as a shorter table, unless the rows have a say in how it is prepared.
    found, apart, with_gaps = [], defaultdict(list), exchange.rows_with_gaps(train)
    maskable = method.hides_rows(model.scorer) and not wants_knots(model)
    for problem in whole:
        mine = hidden[problem.rows]
        pivotal = with_gaps | (problem.remoteness > 1) | (not maskable)
        alone = ((mine >= 0) & pivotal[mine]).any(axis=1)
        for row in problem.rows[alone]:
            apart[tuple(hidden[row][hidden[row] >= 0])].append(row)
        if maskable:  # even if it hides nothing, so that all the problems share their programs
            problem = replace(problem, members=problem.members._replace(hidden=mine))
        found.append(problem.take(~alone))
    for gone, rows in apart.items():
        rest = train[np.delete(np.arange(len(train)), gone)]
        try:
            parts = _problems(model, rest, new[rows], options, method, strict)
        except InputError:  # the whole table passed, so the caller notes these as undetermined
            continue
        found += [replace(part, rows=np.array(rows)[part.rows]) for part in parts]
    return [part for problem in found for part in _well_conditioned(problem, method)]


def shares_of(
    problems: list[Problem], progress: Progress | None
) -> Iterator[tuple[Problem, Progress | None]]:
    """Each problem that has new points, with a `progress` for its share of them all."""
    total, before = sum(map(len, problems)), 0
    for problem in filter(len, problems):
        report = portion(progress, before, before + len(problem), total)
        yield problem, progress if len(problem) == total else report
        before += len(problem)


def _problems(
    model: Model, train: Data, new: Data, options: Options, method: type[Method], strict: bool
) -> list[Problem]:
    readings = exchange.readings(train, new, model.scorer, options.limits == "worst-case")
    return [Problem.of(model, reading, options, method, strict) for reading in readings]


def _hidden_rows(leave_out: Any, n: int, n_new: int) -> Index | None:
    """(n_new, h) row numbers, filled up with -1."""
    if leave_out is None:
        return None
    rows = [np.ravel(some) for some in leave_out] if np.iterable(leave_out) else []
    every = np.concatenate([np.zeros(0, int), *(some for some in rows if some.size)])
    if len(rows) != n_new or every.dtype.kind not in "iu" or ((every < 0) | (every >= n)).any():
        raise InputError(
            f"leave_out needs a list of training rows, numbered from 0 to {n - 1}, for each of the "
            f"{n_new} new points. An empty list leaves none out."
        )
    if not len(every):
        return None
    hidden = np.full((n_new, 2 ** (max(map(len, rows)) - 1).bit_length()), -1)
    for place, some in zip(hidden, rows, strict=True):
        if some.size:
            distinct = np.unique(some)
            place[: len(distinct)] = distinct
    return hidden


def _well_conditioned(problem: Problem, method: type[Method]) -> Iterator[Problem]:
    """Compute in float64 beside a remote point, and whiten the features anew for a new one."""
    remoteness = np.maximum(problem.new_remoteness, problem.remoteness.max())
    double = replace(problem, executor=replace(problem.executor, dtype=np.dtype(float)))
    own_design = (problem.new_remoteness > _REMOTE) & method.full
    promoted = (remoteness > _REMOTE_IN_FLOAT32) & (problem.executor.dtype != np.float64)
    if not (own_design | promoted).any():
        yield problem
        return
    for source, which in ((problem, ~promoted), (double, promoted)):
        if (which & ~own_design).any():
            yield source.take(which & ~own_design)
    for i in np.flatnonzero(own_design):
        direction = problem.frame.features_at(problem.new.x[i, None])[0]
        direction /= np.linalg.norm(direction)
        shrink = (1 - (1 + problem.new_remoteness[i]) ** -0.5) * np.outer(direction, direction)
        design = problem.frame.remixed(np.eye(len(shrink)) - shrink).design
        yield replace(double.take([i]), design=design)
