"""The training fit, linearised, so that `local` can follow it as one point is added.

The derivatives are finite differences of the equations themselves: one lane for each parameter
and scale. They are taken once, in NumPy, whatever runs the rest.
"""

from typing import NamedTuple

import numpy as np

from cpme.kernels._linalg import invert
from cpme.kernels._namespace import Array, dot, namespace
from cpme.kernels._pooled import equations
from cpme.kernels._pooled.constants import Scales, Summary, absolute_residuals, flags_of
from cpme.kernels._pooled.equations import WIDENING, Parameters, Sums
from cpme.kernels._pooled.scoring import deleted_scores
from cpme.kernels._pooled.solver import strict_steps
from cpme.kernels.design import Design
from cpme.kernels.records import Solution
from cpme.kernels.rows import Rows

_BETA_STEP = 1e-4  # in standard errors
_STEP = 1e-6  # of a log variance, or relative
_SPARE_STEPS = 4  # beyond the strict ones; the ends are then confirmed by direct fits
_ELEMENTS = 2**18  # rows times lanes at once


class Expansion(NamedTuple):
    """Some rows' `Sums`, flattened, to first order in the parameters and scales."""

    value: Array  # (sums,)
    slope: Array  # (unknowns, sums)


class Anchor(NamedTuple):
    """The training fit, with what it takes to move it."""

    at: Parameters
    scales: Scales
    inverse: Array  # (p, p) of the weighted normal matrix
    metric: Array  # (k, k): in it, a move of 1 is one standard error
    chord: Array  # (k, k): minus the inverse Jacobian
    summary: Summary
    start: Array  # (p,) the starting fit
    absolute: Array  # the sum of its absolute residuals
    steps: Array  # (unknowns,) of the finite differences
    expansion: Expansion

    def expanded(self, expansion: Expansion, at: Parameters, scales: Scales) -> Sums:
        """Evaluate an expansion about this fit, in each lane."""
        shift = flattened(at, scales) - flattened(self.at, self.scales)
        return _unflattened_sums(expansion.value + dot(shift, expansion.slope), at)

    def gradient(self, found: Sums) -> Array:
        """The equations as one vector, in the terms of `chord`."""
        xp = namespace(found.by_beta)
        return xp.concat([found.by_beta / self.at.trust, found.by_theta], axis=-1)

    def others(self, rows: Rows) -> Expansion:
        """The expansion of all the training rows but these."""
        theirs, _ = _expand(rows, self.at, self.scales, self.steps)
        return Expansion(*(a - b for a, b in zip(self.expansion, theirs, strict=True)))


class Sensitivity(NamedTuple):
    """The training scores, and how far each can move when the fit moves by one standard error."""

    signed: Array
    reach: Array


def flattened(at: Parameters, scales: Scales) -> Array:
    """The unknowns of an expansion as one vector."""
    single = scales.floor[..., None], scales.typical_w[..., None]
    return namespace(at.beta).concat([*at, scales.q_limit, *single, scales.mean_ramps], axis=-1)


def _unflattened(flat: Array, at: Parameters, scales: Scales) -> tuple[Parameters, Scales]:
    ends = np.cumsum([len(at.beta), len(at.theta), len(scales.q_limit), 1, 1])
    beta, theta, q_limit, floor, typical_w, mean_ramps = np.split(flat, ends, axis=-1)
    return Parameters(beta, theta), Scales(q_limit, floor[:, 0], typical_w[:, 0], mean_ramps)


def _unflattened_sums(flat: Array, like: Parameters) -> Sums:
    p = like.beta.shape[-1]
    matrix = flat[..., -p * p :].reshape(*flat.shape[:-1], p, p)
    return Sums(flat[..., :p], flat[..., p : -p * p], matrix)


def _nudged(flat: Array, steps: Array) -> Array:
    """One lane at `flat`, and then one a step along each unknown."""
    return flat + np.r_[0 * steps[None], np.diag(steps)]


def _expand(rows: Rows, at: Parameters, scales: Scales, steps: Array) -> tuple[Expansion, Array]:
    """The rows' expansion; and the slopes of their log variances along the parameters, (k, n)."""
    lanes, k = _nudged(flattened(at, scales), steps), len(at.beta) + len(at.theta)
    width, values, variances = max(_ELEMENTS // rows.slopes.values.shape[0], 1), [], []
    for start in range(0, len(lanes), width):
        moved, rescaled = _unflattened(lanes[start : start + width], at, scales)
        each = equations.terms(rows, moved, rescaled)
        by_beta, by_theta, matrix = equations.sums(rows, each)
        values.append(np.hstack([by_beta, by_theta, matrix.reshape(len(matrix), -1)]))
        if start <= k:
            variances.append(each.variances.eta * moved.trust)
    value, variance = np.vstack(values), np.vstack(variances)
    by_parameters = (variance[1 : k + 1] / variance[0] - 1) / steps[:k, None]
    return Expansion(value[0], (value[1:] - value[0]) / steps[:, None]), by_parameters


def anchor(design: Design, rows: Rows, solution: Solution) -> tuple[Anchor, Sensitivity] | None:
    """Linearise the fit to `rows`. None unless it is a maximum that converged in good time."""
    scatter, summary = solution.scatter, Summary.of(rows)
    if solution.iterations >= strict_steps(summary.n) + _SPARE_STEPS:
        return None
    at = Parameters(solution.beta, np.append(scatter.tau, np.log(scatter.trust / WIDENING)))
    penalty = design.penalty(summary.gram)
    start = summary.start(penalty)
    absolute = absolute_residuals(rows, start)
    constants = summary.constants(penalty, absolute, flags_of(rows))
    scales, p, k = constants.scales, len(at.beta), len(at.beta) + len(at.theta)

    assert scales.mean_ramps is not None
    positive = np.r_[scales.q_limit, scales.floor, scales.typical_w]
    steps = np.r_[
        _BETA_STEP * np.diagonal(np.linalg.pinv(solution.covariance, hermitian=True)) ** -0.5,
        _STEP / constants.span,
        _STEP * np.where(positive > 0, positive, float(scales.floor)),
        _STEP * constants.span[: len(scales.mean_ramps)],
    ]
    expansion, of_log_variance = _expand(rows, at, scales, steps)
    moved, _ = _unflattened(_nudged(flattened(at, scales), steps)[: k + 1], at, scales)
    sums = expansion.value + _nudged(0, steps)[: k + 1] @ expansion.slope
    whole = equations.with_priors(_unflattened_sums(sums, at), moved, constants)
    gradients = np.hstack([whole.by_beta / at.trust, whole.by_theta])
    curvature = -((gradients[1:] - gradients[0]) / steps[:k, None]).T
    # The equations for beta and for theta are not one gradient, so each gets its own metric.
    is_beta = np.arange(k) < p
    metric = np.where(is_beta[:, None] == is_beta, (curvature + curvature.T) / 2, 0)
    covariance, definite = invert(metric)
    if not definite:
        return None

    each, inverse = equations.terms(rows, at, scales), solution.covariance / scatter.trust
    signed, _ = deleted_scores(rows, each, at, inverse)
    of_mean = rows.features.quadratic(covariance[:p, :p]) / (at.trust * each.variances.eta)
    of_variance = (covariance @ of_log_variance * of_log_variance).sum(axis=0)
    reach = of_mean**0.5 + np.clip(abs(signed), 2, 5) * of_variance**0.5 / 2
    found = Anchor(
        at=at,
        scales=scales,
        inverse=inverse,
        metric=metric,
        chord=np.linalg.inv(curvature),
        summary=summary,
        start=start,
        absolute=absolute,
        steps=steps,
        expansion=expansion,
    )
    return found, Sensitivity(signed, reach)
