"""The sets for the observed y: solve each problem, and put the answers in order."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpme._util.progress import Progress
from cpme.conformal import search
from cpme.conformal._duration import warn_if_long
from cpme.conformal._levels import Levels, checked_confidence
from cpme.conformal._notes import Note
from cpme.conformal._planning import LeaveOut, plan, shares_of
from cpme.conformal._sets import PredictionSets
from cpme.conformal.methods import Method, chosen
from cpme.data import Data
from cpme.kernels import ranks
from cpme.model import Model
from cpme.options import Options


def observed_sets(
    model: Model,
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
    estimate, effective = np.full(m, np.nan), np.zeros(m)
    region, ranked, codes = np.zeros(m, np.int32), np.zeros(m, int), np.zeros((m, k), np.int64)
    owners, pieces, answered = [], [], np.zeros(m, bool)
    for problem, report in shares_of(problems, progress):
        candidates = options.resolution * model.scorer.scan.typical_candidates
        warn_if_long(problem, len(problem) * candidates)
        method, rows = chosen(model, options.method)(problem, levels), problem.rows
        estimate[rows] = problem.frame.unscaled(method.forecast.mean)
        owner, ends = search.intersect(method.crossings(report), len(ranks.SIDES[options.tails]), k)
        owners.append(rows[owner // k] * k + owner % k)
        pieces.append(problem.frame.unscaled(ends))
        _, weight, squares = problem.ranked()
        effective[rows] = weight**2 / np.where(squares > 0, squares, 1)
        region[rows], ranked[rows], answered[rows] = problem.region, method.seen.ranked, True
        codes[rows] = _codes(method, owner, ends)

    owners.append(np.flatnonzero(np.repeat(~answered, k)))
    pieces.append(np.tile([-np.inf, np.inf], (len(owners[-1]), 1)))
    codes[~answered] = Note.UNDETERMINED.value
    order = np.argsort(np.concatenate(owners), kind="stable")
    sets = PredictionSets(
        *(
            estimate,
            region,
            checked_confidence(confidence, several=True),
            model,
            options,
            effective,
        ),
        *(np.concatenate(owners)[order], np.concatenate(pieces)[order], codes, ranked),
        _unit=train.y_unit,
    )
    if not problems:
        return sets
    some_aside = bool((problems[0].peers.labels < 0).any())
    return replace(sets, model=problems[0].model, _some_aside=some_aside)


def _codes(method: Method, owner: Any, ends: Any) -> NDArray[np.int64]:
    """(new points, levels): the `Note` of each set of one problem."""
    problem, seen, levels = method.problem, method.seen, method.levels
    shape = len(problem), len(levels.rates)

    def count(pieces: Any) -> NDArray[np.int_]:
        return np.bincount(owner[pieces], minlength=shape[0] * shape[1]).reshape(shape)

    sides = ranks.SIDES[problem.tails]
    open_ends = [ends[:, int(side > 0)] == side * np.inf for side in sides]
    unexplained = count(np.any(open_ends, axis=0)) > 0
    unexplained &= problem.codes[:, None] & Note.UNDETERMINED.value == 0
    weight, own = problem.ranked()[1][:, None], problem.own_weight[:, None]
    needed = ranks.weight_needed(np.array(levels.rates, float), weight, own)
    always = problem.ranked(problem.peers.strangest.any(axis=0))[1][:, None]
    worst_case = problem.options.limits == "worst-case" and problem.train.limit is not None
    weighted = problem.peers.weight is not None
    reasons = {
        Note.TOO_FEW_EFFECTIVE: weighted & (needed <= 0),
        Note.TOO_FEW: (not weighted) & (levels.needed(seen.ranked + 1) == 0),
        Note.TOO_MANY_LIMITS if worst_case else Note.LONE_GAP: needed <= always,
        Note.UNDETERMINED: seen.own_failed[:, None],
        Note.UNBOUNDED: True,
    }
    flags = {
        Note.EMPTY: count(slice(None)) == 0,
        Note.SEVERAL_PIECES: count(slice(None)) > 1,
        Note.FAILED_FITS: seen.failed[:, None],
        Note.UNCONVERGED: seen.unconverged[:, None],
    }
    for code, applies in reasons.items():
        flags[code] = unexplained & applies
        unexplained &= ~flags[code]
    codes = np.repeat(problem.codes[:, None], shape[1], axis=1)
    for code, applies in flags.items():
        codes |= applies * code.value
    return codes
