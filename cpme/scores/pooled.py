"""The default score, whose scatter is estimated from all the points."""

from dataclasses import dataclass

from cpme.kernels._namespace import Array
from cpme.kernels._pooled import anchor, local, scoring, solver
from cpme.kernels.design import Design
from cpme.kernels.records import Points, Scores, Settings, Solution
from cpme.kernels.rows import Rows
from cpme.scores.base import LocalSolver, Score


@dataclass(frozen=True)
class Pooled(Score):
    """The paper's equation 4, with eta from a model of the scatter and not from the own residual.

    score = (y - mean(x))^2 / (eta + var mean(x))
    eta = trust * (exp(tau . ramps(x)) + w + mean'(x)^2 q)
    """

    name = "pooled"
    tolerance = 1e-10
    default_method = "leverage"
    unit_free = takes_limits = takes_penalty = True
    local_solver = LocalSolver(
        leverage_scores=scoring.leverage_scores,
        anchor=anchor.anchor,
        ends=local.ends,
        counts=local.counts,
    )

    def fit(self, design: Design, rows: Rows, settings: Settings) -> Solution:
        return solver.solve(design, [rows], settings).solution()

    def spread(self, solution: Solution, rows: Rows) -> Array:
        return scoring.spread(solution, rows)

    def intrinsic_variance(self, solution: Solution, rows: Rows) -> Array:
        return solution.scatter.trust * scoring.unseen_variances(solution, rows).intrinsic

    def leverage_scores(
        self, design: Design, train: Points, new: Points, settings: Settings
    ) -> Scores:
        blocks = Rows.of(design, train, shared=True), Rows.of(design, new)
        return scoring.leverage_scores(design, *blocks, settings)
