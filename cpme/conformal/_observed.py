"""The sets for the observed y: solve each problem, and put the answers in order."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpme._backend.executor import Index
from cpme._backend.policy import Route
from cpme._util.progress import Progress
from cpme.conformal import search
from cpme.conformal._duration import warn_if_long
from cpme.conformal._lesson import taught
from cpme.conformal._levels import Levels, checked_confidence
from cpme.conformal._notes import Note
from cpme.conformal._planning import LeaveOut, hidden_objects, plan, shares_of
from cpme.conformal._sets import PredictionSets
from cpme.conformal.methods import Ranker
from cpme.data import Data, Floats
from cpme.data._objects import object_numbers
from cpme.data._support import behind_limits
from cpme.kernels import ranks
from cpme.model import AnyModel
from cpme.options import Options


def observed_sets(
    model: AnyModel,
    train: Data,
    new: Data,
    confidence: Any,
    options: Options,
    leave_out: LeaveOut = None,
    progress: Progress | None = None,
) -> PredictionSets:
    """`cpme.predict` for `target="observed"`."""
    levels = Levels.of(confidence, options.tails)
    problems, m, k = plan(model, train, new, options, leave_out), len(new), len(levels.rates)
    estimate, effective, ranked = np.full(m, np.nan), np.zeros(m), np.zeros(m, int)
    region, codes, answered = np.zeros(m, np.int32), np.zeros((m, k), np.int64), np.zeros(m, bool)
    owners, pieces, routes = [], [], []
    for problem, report in shares_of(problems, progress):
        candidates = options.resolution * model.scorer.scan.typical_candidates
        warn_if_long(problem, len(problem) * candidates)
        method, rows = problem.method(problem, levels), problem.rows
        found, crossings = method.sets(report)
        estimate[rows] = np.where(answered[rows], estimate[rows], found)  # of the first reading
        owner, ends = search.intersect(crossings, len(ranks.SIDES[problem.tails]), k)
        owners.append(rows[owner // k] * k + owner % k)
        pieces.append(ends)
        _, weight, squares = problem.ranked()
        effective[rows] = weight**2 / np.where(squares > 0, squares, 1)
        region[rows], ranked[rows], answered[rows] = problem.region, method.seen.ranked, True
        codes[rows] |= _codes(method, owner, ends)
        direct = Route(method.backend, "none")
        routes += [direct if searched else method.route for searched in set(method.seen.searched)]

    owners.append(np.flatnonzero(np.repeat(~answered, k)))
    pieces.append(np.tile([-np.inf, np.inf], (len(owners[-1]), 1)))
    codes[~answered] = Note.UNDETERMINED.value
    owner, ends = _union(np.concatenate(owners), np.concatenate(pieces))
    noun = "points" if train.object_id is None else "objects"
    some_aside = bool(problems) and (problems[0].peers.labels < 0).any()
    sets = PredictionSets(
        estimate=estimate,
        region=region,
        confidence=checked_confidence(confidence, several=True),
        model=problems[0].model if problems else taught(model, train, options)[0].model,
        options=options,
        effective_size=effective,
        routes=tuple(dict.fromkeys(routes)),
        _owner=owner,
        _ends=ends,
        _codes=codes,
        _ranked=ranked,
        _noun=f"{noun} left for ranking" if some_aside else f"training {noun}",
        _unit=train.y_unit,
    )
    return _noted(sets, train, new, leave_out)


def _union(owner: Index, ends: Floats) -> tuple[Index, Floats]:
    """Sort pieces by their owner, and join those of one owner that overlap."""
    owner, position, step = np.tile(owner, 2), ends.T.ravel(), np.repeat([1, -1], len(ends))
    order = np.lexsort((-step, position, owner))
    depth = np.cumsum(step[order])
    opens, closes = order[(depth == 1) & (step[order] > 0)], order[depth == 0]
    return owner[opens], np.c_[position[opens], position[closes]]


def _noted(sets: PredictionSets, train: Data, new: Data, leave_out: LeaveOut) -> PredictionSets:
    """Add the notes that need only the tables and the finished sets."""
    shape = sets._codes.shape
    notes = {
        Note.EMPTY: sets._counts.reshape(shape) == 0,
        Note.SEVERAL_PIECES: sets._counts.reshape(shape) > 1,
        Note.KNOWN_OBJECT: known_objects(train, new, leave_out)[:, None],
    }
    if sets.options.limits == "model" and train.limit is not None:
        hull = sets.lower.reshape(shape), sets.upper.reshape(shape)
        notes[Note.ASSUMED_TAIL] = behind_limits(train, new.like(train), *hull)
    return replace(sets, _codes=sets._codes | sum(n.value * some for n, some in notes.items()))


def known_objects(train: Data, new: Data, leave_out: LeaveOut) -> NDArray[np.bool_]:
    """Which new points measure a training object that they do not leave out."""
    if train.object_id is None or new.object_id is None:
        return np.zeros(len(new), bool)
    numbers = dict(zip(train.object_id, object_numbers(train), strict=True))
    own = np.array([numbers.get(label, -1) for label in new.object_id], int)
    hidden = hidden_objects(leave_out, train, len(new))
    return (own >= 0) & (hidden is None or (hidden != own[:, None]).all(axis=1))


def _codes(method: Ranker, owner: Index, ends: Floats) -> NDArray[np.int64]:
    """(new points, levels): the `Note` of each set of one problem."""
    problem, seen, levels = method.problem, method.seen, method.levels
    shape = len(problem), len(levels.rates)
    sides = ranks.SIDES[problem.options.tails]
    open_ended = np.any([ends[:, int(side > 0)] == side * np.inf for side in sides], axis=0)
    unexplained = np.bincount(owner[open_ended], minlength=shape[0] * shape[1]).reshape(shape) > 0
    unexplained &= problem.codes[:, None] & Note.UNDETERMINED.value == 0
    weight, own = problem.ranked()[1][:, None], problem.own_weight[:, None]
    needed = ranks.weight_needed(np.array(levels.rates, float), weight, own)
    always = problem.ranked(problem.peers.strangest.any(axis=0))[1][:, None]
    worst_case = problem.options.limits == "worst-case" and problem.has_limits
    weighted = problem.peers.weight is not None
    reasons = {
        Note.TOO_FEW_EFFECTIVE: weighted & (needed <= 0),
        Note.TOO_FEW: (not weighted) & (levels.needed(seen.ranked + 1) == 0),
        Note.TOO_MANY_LIMITS if worst_case else Note.LONE_GAP: needed <= always,
        Note.UNDETERMINED: seen.own_failed[:, None],
        Note.UNBOUNDED: True,
    }
    flags = {Note.FAILED_FITS: seen.failed[:, None], Note.UNCONVERGED: seen.unconverged[:, None]}
    for code, applies in reasons.items():
        flags[code] = unexplained & applies
        unexplained &= ~flags[code]
    codes = np.repeat(problem.codes[:, None], shape[1], axis=1)
    for code, applies in flags.items():
        codes |= applies * code.value
    return codes
