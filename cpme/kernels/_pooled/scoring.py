"""From a pooled fit to scores: (y - mean) / sqrt(eta + var mean), the mean fitted without y."""

from cpme.kernels._linalg import Columns, determined
from cpme.kernels._namespace import Array, namespace
from cpme.kernels._pooled import equations
from cpme.kernels._pooled.constants import Scales, flags_of
from cpme.kernels._pooled.equations import WIDENING, Parameters, Terms, Variances
from cpme.kernels._pooled.solver import solve
from cpme.kernels.design import Design
from cpme.kernels.records import Scores, Settings, Solution, joined
from cpme.kernels.rows import Rows


def unseen_variances(solution: Solution, rows: Rows) -> Variances:
    """The variances of any rows, before `trust`. The scatter is flat beyond the fitted ones."""
    scatter, ramps = solution.scatter, rows.ramps.values
    xp, known = namespace(ramps), scatter.tau.shape[-1]
    # Only one of the fit and the rows may know of missing bars.
    shaping = ramps.shape[-1] - flags_of(rows)
    ramps = xp.concat([ramps, xp.zeros((*ramps.shape[:-1], known), ramps.dtype)], axis=-1)
    ramps = xp.clip(ramps[..., :known], scatter.low[..., None, :], scatter.high[..., None, :])
    rows = rows.with_points(no_bar=ramps[..., shaping:] if known > shaping else None)
    scales = Scales(scatter.q_limit, solution.floor, scatter.typical_w, scatter.mean_ramps)
    rows = rows._replace(ramps=Columns(ramps))
    return equations.variances(rows, solution.beta, scatter.tau, scales)


def spread(solution: Solution, rows: Rows) -> Array:
    """The standard deviation of the residuals of unseen rows, the fit's own error included."""
    _, eta, weight = unseen_variances(solution, rows)
    of_mean = rows.features.quadratic(solution.covariance) * weight
    return (eta * (solution.scatter.trust[..., None] + of_mean)) ** 0.5


def deleted_scores(rows: Rows, each: Terms, at: Parameters, inverse: Array) -> tuple[Array, Array]:
    """The scores of fitted rows, each as if deleted at the final weights; and 1 - h.

    With h a row's leverage, its deleted residual is residual / (1 - h), of variance
    eta / (1 - h). For a limit the deletion is one Newton step, and the score is of its bound.
    """
    of_mean = rows.features.quadratic(inverse)
    left = 1 - each.information * of_mean
    unit = each.variances.eta * (WIDENING * at.trust)
    if rows.points.limit is None:
        signed = each.residual / (unit * left) ** 0.5
    else:
        pull = of_mean * each.variances.weight / left
        signed = (rows.residuals(at.beta) + each.residual * pull) / (unit * (1 + pull)) ** 0.5
    return namespace(signed).where(determined(left), signed, float("nan")), left


def leverage_scores(design: Design, train: Rows, new: Rows, settings: Settings) -> Scores:
    """The deleted scores of `train` and then `new`, from one fit to both, in each lane."""
    root = solve(design, [train, new], settings)
    xp = namespace(root.inverse)

    def scores(rows: Rows) -> Scores:
        each = equations.terms(rows, root.at, root.constants.scales)
        signed, _ = deleted_scores(rows, each, root.at, root.inverse)
        region, status = design.region(rows.points.x), root.status[..., None]
        return Scores(*xp.broadcast_arrays(signed, region, status))

    return joined([scores(train), scores(new)], axis=-1)
