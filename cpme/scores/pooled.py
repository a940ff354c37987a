"""The default score, whose scatter is estimated from all the points."""

from dataclasses import dataclass

from jax import Array

from cpme.kernels._pooled import local, scoring, solver
from cpme.kernels.design import Design
from cpme.kernels.records import Points, Scores, Settings, Solution, joined
from cpme.kernels.rows import Rows
from cpme.scores.base import Score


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
    local_solver = local

    def fit(self, design: Design, rows: Rows, settings: Settings) -> Solution:
        return solver.fit(design, rows, settings)

    def spread(self, solution: Solution, rows: Rows) -> Array:
        return scoring.spread(solution, rows)

    def intrinsic_variance(self, solution: Solution, rows: Rows) -> Array:
        return scoring.variances(solution, rows)[0]

    def leverage_scores(
        self, design: Design, train: Points, new: Points, settings: Settings
    ) -> Scores:
        return self.leverage_fit(design, train, new, settings)[0]

    def leverage_fit(
        self, design: Design, train: Points, new: Points, settings: Settings
    ) -> tuple[Scores, Solution]:
        blocks = [Rows.of(design, train, shared=True), Rows.of(design, new)]
        root, scores = solver.solve(design, blocks, settings), []
        for rows in blocks:
            signed, _ = scoring.deleted_scores(rows, root.at, root.constants.scales, root.inverse)
            status = root.status.repeat(len(signed))
            scores.append(Scores(signed, design.region(rows.points.x), status))
        return joined(scores), root.solution()
