"""From a request to the problems that answer it: one, unless the new points differ in kind."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cpme._backend.executor import Executor, Index
from cpme._util.progress import Progress, portion
from cpme._util.wording import spell
from cpme.conformal import _exchange as exchange
from cpme.conformal._comparison import Comparison
from cpme.conformal._exchange import Flags
from cpme.conformal._lesson import frame_for, taught
from cpme.conformal.methods import chosen
from cpme.conformal.methods._laws import LawProblem
from cpme.conformal.problem import Problem
from cpme.data import Data
from cpme.data._objects import object_numbers, one_row_each
from cpme.errors import InputError
from cpme.fitting._fit import require_fit_for
from cpme.fitting._knots import wants_knots
from cpme.model import AnyModel
from cpme.options import Options
from cpme.scores import Score

# The frame is learned from the training points. Rounding must not let it favour them, which it
# would where a point's remoteness, h / (1 - h), nears the precision of the arithmetic.
_REMOTE_IN_FLOAT32 = 30.0
_REMOTE = 1e4

LeaveOut = Sequence[Sequence[int] | int] | None


def plan(
    model: AnyModel,
    train: Data,
    new: Data,
    options: Options,
    leave_out: LeaveOut = None,
    strict: bool = True,
) -> list[Any]:
    """Put each new point in one problem, or in two whose sets are to be joined.

    A point is in none if the model is undetermined without the rows that it leaves out.
    """
    require_fit_for(model, train, new=new)
    train.measured_y()
    method, new = chosen(model, options.method), new.like(train)
    _require_a_score_for(model.scorer, train, new, options)
    hidden = hidden_objects(leave_out, train, len(new))
    found = _problems(model, train, new, options, strict)
    if hidden is None:
        return [part for problem in found for part in _well_conditioned(problem)]

    # A mask does as well as a shorter table, unless the rows have a say in how it is prepared.
    alone: Any = (hidden >= 0).any(axis=1)
    if method.hides_rows(model.scorer) and not wants_knots(model.outline(train)):
        with_gaps = exchange.rows_with_gaps(one_row_each(train, options.seed))
        alone = ((hidden >= 0) & (with_gaps | (found[0].remoteness > 1))[hidden]).any(axis=1)
        # Even a mask that hides nothing is given, so that all the problems share their programs.
        found = [replace(p, members=p.members._replace(hidden=hidden[p.rows])) for p in found]
    found = [problem.take(~alone[problem.rows]) for problem in found]
    apart, objects = defaultdict(list), object_numbers(train)
    for row in np.flatnonzero(alone):
        apart[tuple(hidden[row])].append(row)
    for gone, rows in apart.items():
        rest = train[~np.isin(objects, gone)]
        try:
            parts = _problems(model, rest, new[rows], options, strict)
        except InputError:  # the whole table passed, so the caller notes these as undetermined
            continue
        found += [replace(part, rows=np.array(rows)[part.rows]) for part in parts]
    return [part for problem in found for part in _well_conditioned(problem)]


def _require_a_score_for(score: Score, train: Data, new: Data, options: Options) -> None:
    if score.one_sided and options.tails != "symmetric":
        raise InputError(
            f"The {score.name} score is one-sided, so it does not say which way y errs. It gives "
            f"no single bound, equal tails or distribution: leave out {spell('tails')}."
        )
    old, given = (d.y_err is not None and not np.isnan(d.y_err[1]).all() for d in (train, new))
    if score.needs_y_err and len(new) and (new.y_err is None if old else given):
        raise InputError(
            f"The {score.name} score needs a y error bar for every point, and the "
            f"{'new' if old else 'training'} points have none. Give them "
            f"{spell('y_err')}, or use {spell(score='pooled')}, which does without."
        )


def ranked_with(model: AnyModel, train: Data, new: Data, options: Options) -> tuple[Flags, Flags]:
    """Which training objects one new point is ranked among, and which are set aside."""
    problem = plan(model, train, new, options)[0]
    labels = problem.peers.labels[: object_numbers(train).max() + 1]
    return labels == problem.members.label[0], labels < 0


def shares_of(
    problems: list[Comparison], progress: Progress | None
) -> Iterator[tuple[Comparison, Progress | None]]:
    """Each problem that has new points, with a `progress` for its share of them all."""
    total, before = sum(map(len, problems)), 0
    for problem in filter(len, problems):
        report = portion(progress, before, before + len(problem), total)
        yield problem, progress if len(problem) == total else report
        before += len(problem)


def _problems(model: AnyModel, train: Data, new: Data, options: Options, strict: bool) -> list[Any]:
    lesson = taught(model, train, options)[0]
    readings = exchange.readings(train, new, options.seed, options.limits == "worst-case")
    with Executor.of(options.device).active():
        if lesson.forecasters:
            frame = frame_for(lesson.asked, train, new)
            return [LawProblem.of(lesson, reading, options, frame) for reading in readings]
        how = options, chosen(lesson.model, options.method), strict, lesson.roles
        ranked = one_row_each(train, options.seed)
        return [Problem.of(lesson.outline(ranked, each.new), each, *how) for each in readings]


def hidden_objects(leave_out: Any, train: Data, n_new: int) -> Index | None:
    """(n_new, h): the numbers of the objects whose rows are left out, filled up with -1."""
    if leave_out is None:
        return None
    n, objects = len(train), object_numbers(train)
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
            distinct = np.unique(objects[some])
            place[: len(distinct)] = distinct
    return hidden


def _well_conditioned(problem: Comparison) -> Iterator[Comparison]:
    """Compute in float64 beside a remote point, and whiten the features anew for a new one."""
    if not isinstance(problem, Problem):
        yield problem
        return
    remoteness = np.maximum(problem.new_remoteness, problem.remoteness.max())
    double = replace(problem, executor=replace(problem.executor, dtype=np.dtype(float)))
    own_design = (problem.new_remoteness > _REMOTE) & problem.method.full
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
