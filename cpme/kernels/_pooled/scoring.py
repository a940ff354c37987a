"""From a pooled fit to scores: (y - mean) / sqrt(eta + var mean), the mean fitted without y."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from cpme.kernels._linalg import Columns, determined
from cpme.kernels._pooled.constants import Scales, flags_of
from cpme.kernels._pooled.equations import WIDENING, Parameters, RowVariances, row_variances, terms
from cpme.kernels.records import Solution
from cpme.kernels.rows import Rows


def _unseen(solution: Solution, rows: Rows) -> RowVariances:
    """The variances of any rows, the scatter being flat beyond the fitted ones."""
    scatter, ramps = solution.scatter, rows.ramps.values
    # Only one of the fit and the rows may know of missing bars.
    shaping, known = ramps.shape[1] - flags_of(rows), len(scatter.tau)
    ramps = jnp.clip(jnp.pad(ramps, ((0, 0), (0, known)))[:, :known], scatter.low, scatter.high)
    points = rows.points._replace(no_bar=ramps[:, shaping:] if known > shaping else None)
    rows = rows._replace(points=points, ramps=Columns(ramps, None))
    scales = Scales(scatter.q_limit, solution.floor, scatter.typical_w, scatter.mean_ramps)
    return row_variances(rows, solution.beta, scatter.tau, scales)


def variances(solution: Solution, rows: Rows) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """The intrinsic variance and eta of rows that the fit has not seen."""
    intrinsic, eta, _ = _unseen(solution, rows)
    return solution.scatter.trust * intrinsic, solution.scatter.trust * eta


def spread(solution: Solution, rows: Rows) -> Float[Array, " n"]:
    """The standard deviation of the residuals of unseen rows, the fit's own error included."""
    _, eta, tempered = _unseen(solution, rows)
    of_mean = rows.features.quadratic(solution.covariance) / tempered
    return jnp.sqrt(eta * (solution.scatter.trust + of_mean))


def deleted_scores(
    rows: Rows, at: Parameters, scales: Scales, inverse: Array
) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """The scores of fitted rows, each as if deleted at the final weights; and 1 - h.

    With h a row's leverage, its deleted residual is residual / (1 - h), of variance
    eta / (1 - h). For a limit the deletion is one Newton step, and the score is of its bound.
    """
    each = terms(rows, at, scales)
    of_mean = rows.features.quadratic(inverse) / each.tempered  # its variance, over eta
    left = 1 - each.information * of_mean
    unit = WIDENING * at.trust * each.eta
    if rows.points.limit is None:
        signed = each.residual / jnp.sqrt(unit * left)
    else:
        residual = rows.residuals(at.beta) + each.residual * of_mean / left
        signed = residual / jnp.sqrt(unit * (1 + of_mean / left))
    return jnp.where(determined(left), signed, jnp.nan), left
