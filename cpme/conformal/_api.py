"""The entry points: p-values and prediction sets."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cpme import caps
from cpme._util.progress import Progress
from cpme._util.wording import spell
from cpme.bases import Categorical, plain
from cpme.conformal._duration import warn_if_long
from cpme.conformal._lesson import taught
from cpme.conformal._levels import Levels, checked_confidence
from cpme.conformal._notes import Circumstances, Note, words
from cpme.conformal._observed import known_objects, observed_sets
from cpme.conformal._planning import LeaveOut, plan, shares_of
from cpme.conformal._sets import PredictionSets
from cpme.conformal.methods._ranker import p_from
from cpme.data import Data, Floats, refuse_rows
from cpme.data._arrays import in_unit
from cpme.data._concerns import concerns, warn_of
from cpme.errors import CpmeWarning, InputError
from cpme.fitting._fit import require_types
from cpme.model import AnyModel, bases_for
from cpme.options import Options, takes_options

# A p-value has no note, so these become warnings.
_WARNED_OF = (
    Note.EXACT_UNLIKE_OTHERS,
    Note.BAR_LARGER,
    Note.KNOWN_OBJECT,
    Note.FAILED_FITS,
    Note.UNCONVERGED,
)


@takes_options
def predict(
    model: AnyModel,
    train: Data,
    new: Data,
    confidence: ArrayLike = 0.95,
    *,
    leave_out: LeaveOut = None,
    progress: Progress | None = None,
    **options: Any,
) -> PredictionSets:
    """The set {z : p(z) > 1 - confidence} for the observed y of each new point.

    A new point that is exchangeable with the training points, error bars included, has its
    observed y in its set with probability at least `confidence`, however poor the model.
    (For "jackknife+" and "cv+" the proven miss rate is about twice the nominal one.) With
    `object_id` that holds for a row of a new object.
    Each set depends on the training table and its own row alone.

    Args:
        model: a `Model`, `Mixture`, `Learner` or `Auto`.
        confidence: in (0, 1). A sequence adds a last axis to the results.
        leave_out: for each new point, a list of training rows to predict it without, such as
            its own. With `object_id`, the other rows of their objects go too.
        progress: called as `progress(done, total)`.
        options: the fields of `cpme.options.Options`, such as `method`, `tails` and `by_region`.

    >>> import cpme
    >>> x = np.arange(19.0)
    >>> train = cpme.Data(x, x + np.sin(7 * x), y_err=0.1)
    >>> sets = predict(cpme.Model(), train, cpme.Data([9.5], y_err=0.1), confidence=0.9)
    >>> sets.contains([9.5]), sets.contains([12.0])
    (array([ True]), array([False]))
    """
    asked = Options.of(options)
    require_types(model, train=train, new=new)
    warn_of(concerns_for(model, train), train, stacklevel=2)
    checked_confidence(confidence, several=True)
    new = new.like(train)
    model, progress = taught(model, train, asked, progress)
    if asked.target == "true":
        from cpme.conformal._truth import true_sets  # which imports SciPy, slowly

        return true_sets(model, train, new, confidence, asked, leave_out, progress)
    return observed_sets(model, train, new, confidence, asked, leave_out, progress)


@takes_options
def p_values(
    model: AnyModel,
    train: Data,
    new: Data,
    z: ArrayLike,
    *,
    leave_out: LeaveOut = None,
    progress: Progress | None = None,
    **options: Any,
) -> Floats:
    """The conformal p-value of each candidate z for the observed y of each new point.

        p = #{i : score_i >= score_new} / (n + 1),   the new point included

    This is step 3 of the paper's Algorithm 1. `z` is (n_z,), the same candidates for every point,
    or (n_new, n_z); the result is (n_new, n_z). The other arguments are those of `predict`.

    >>> import cpme
    >>> x = np.arange(19.0)
    >>> train = cpme.Data(x, x + np.sin(7 * x), y_err=0.1)
    >>> p_values(cpme.Model(), train, cpme.Data([9.5], y_err=0.1), [-30.0, 30.0])
    array([[0.05, 0.05]])
    """
    asked = Options.of(options)
    require_types(model, train=train, new=new)
    if asked.target != "observed":
        raise InputError(f"Conformal p-values are for the observed y. Leave out {spell('target')}.")
    candidates = _candidates(z, train, len(new))
    p, n_z = np.full(candidates.shape, np.nan), candidates.shape[-1]
    codes = np.zeros(p.shape, np.int64)
    warn_of(concerns_for(model, train), train, stacklevel=2)
    model, progress = taught(model, train, asked, progress)
    problems = plan(model, train, new, asked, leave_out)
    for problem, report in shares_of(problems if p.size else [], progress):
        warn_if_long(problem, len(problem) * n_z)
        method, shape = problem.method(replace(problem, candidates=n_z), Levels()), (-1, n_z)
        ranks = method.ranks(candidates[problem.rows], report)
        found = p_from(ranks, np.repeat(problem.own_weight, n_z), problem.tails)
        p[problem.rows] = np.fmax(p[problem.rows], found.reshape(shape))
        troubles = (
            ranks.failed * Note.FAILED_FITS.value | ranks.unconverged * Note.UNCONVERGED.value
        )
        codes[problem.rows] |= problem.codes[:, None] | troubles.reshape(shape)
    codes[known_objects(train, new, leave_out)] |= Note.KNOWN_OBJECT.value
    for code in _WARNED_OF:
        if count := np.count_nonzero(codes & code.value):
            text = words(code, Circumstances(model.model, asked))
            warnings.warn(f"For {count} of {p.size} p-values, {text}.", CpmeWarning, stacklevel=2)
    return np.nan_to_num(p, nan=1.0)  # where the model is undetermined, any y conforms


def concerns_for(model: AnyModel, train: Data) -> dict[str, str]:
    """What seems wrong with the training table, given which covariates are categories."""
    bases = enumerate(bases_for(model.outline(train), train.covariates.shape[1]))
    return concerns(train, [j for j, basis in bases if isinstance(plain(basis), Categorical)])


def _candidates(z: ArrayLike, train: Data, n_new: int) -> Floats:
    """(n_new, n_z), in the unit of the training y."""
    candidates = np.atleast_1d(in_unit(z, train.y_unit, "z"))
    if candidates.ndim > 2 or (candidates.ndim == 2 and len(candidates) != n_new):
        raise InputError(
            f"z has shape {candidates.shape}; give (n_z,) for all {n_new} new points, or "
            f"({n_new}, n_z). For each point's own y, pass y[:, None]."
        )
    refuse_rows(~np.isfinite(candidates), "z is NaN or infinite", "Give finite candidates.")
    caps.check("candidates", n_new * candidates.shape[-1])
    return np.broadcast_to(candidates, (n_new, candidates.shape[-1]))
