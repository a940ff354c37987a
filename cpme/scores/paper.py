"""The published score."""

from dataclasses import dataclass

import numpy as np
from jax import Array

from cpme.kernels import paper
from cpme.kernels._minimisers import has_closed_form
from cpme.kernels.design import Design
from cpme.kernels.records import Points, Scores, Settings, Solution
from cpme.kernels.rows import Rows
from cpme.scores.base import Scan, Score

_OUTWARD = np.r_[np.sinh(np.r_[np.arange(1, 25) / 6, np.arange(9, 17) / 2]), np.logspace(4, 12, 9)]


@dataclass(frozen=True)
class Paper(Score):
    """Equation 4 of Giertych, Williams and Ghosh, fitted as in their section 4.2.

    Each point's variance comes from its own residual, so its sets are usually unbounded.
    """

    name = "paper"
    tolerance = 1e-2
    # It is not monotonic in the residual, jumps whenever a latent x changes region, and at an
    # exact point has no scale of its own.
    scan = Scan(tuple(_OUTWARD.tolist()), roughness=5.0, least_spread=1e-3)
    latent_regions = needs_y_err = True
    takes_products = takes_x_cov = False  # the latent x is sought along one term at a time

    def fit(self, design: Design, rows: Rows, settings: Settings) -> Solution:
        return paper.fit(design, rows, settings)

    def spread(self, solution: Solution, rows: Rows) -> Array:
        return paper.spread(solution, rows)

    def score(self, design: Design, solution: Solution, rows: Rows) -> tuple[Array, Array]:
        return paper.score(design, solution, rows)

    def leverage_scores(
        self, design: Design, train: Points, new: Points, settings: Settings
    ) -> Scores:
        return paper.leverage_scores(design, train, new, settings)

    def refit_scores(self, design: Design, rows: Rows, settings: Settings, chunk: int) -> Scores:
        return paper.refit_scores(design, rows, settings, chunk)

    def cost(self, design: Design) -> int:
        return 1 if all(map(has_closed_form, design.terms)) else 2

    def why_unbounded(self) -> str:
        return (
            "the paper's score divides by the point's own squared residual, so a y far from the "
            "fit never looks strange; use the pooled score"
        )
