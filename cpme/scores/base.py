"""What a score is. A subclass needs only `fit`."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from cpme._util.wording import spell
from cpme.errors import InputError
from cpme.kernels._scores import in_lanes, score_each
from cpme.kernels.design import Design
from cpme.kernels.programs import Program
from cpme.kernels.records import Points, Scores, Settings, Solution
from cpme.kernels.rows import Rows


class Scan(NamedTuple):
    """Where to look for the ends of a set, in units of `spread` from the estimate."""

    outward: tuple[float, ...] = (0.7, 1.4, 2.0, 2.7, 3.5, 5.0, 8.0, 20.0, 200.0, 1e6)
    roughness: float = 1.0  # how much steeper than its neighbours a cell may be; 1 if smooth
    least_spread: float = 0.0  # in standard deviations of the training y

    @property
    def typical_candidates(self) -> int:
        """About how many candidates one set takes, all told."""
        return 2 * len(self.outward) + round(10 * self.roughness**1.5)


class LocalSolver(NamedTuple):
    """The kernels with which a score follows its training fit: see `kernels._pooled.local`."""

    leverage_scores: Callable[[Design, Rows, Rows, Settings], Scores]
    anchor: Callable[[Design, Rows, Solution], Any]
    ends: Program
    counts: Program


class Score:
    """The nonconformity measure A of the paper's Algorithm 1: how strange a point is among others.

    Write `fit`, and usually `spread`; a point's signed score is then (y - mean) / spread. The
    methods are traced by JAX, which batches them over deleted rows and candidates.

    Coverage needs one thing: the fit must treat its rows as a set. So use only the rows that
    `rows.kept` leaves, never their order, and nothing that depends on how x is shifted or scaled
    or the features are combined, since that is chosen from the training points alone.
    `cpme.testing.check_validity` tests all of this.
    """

    tolerance: ClassVar[float] = 1e-6
    """The default of `Model.tol`, which reaches `fit` as `settings.tolerance`."""
    max_iter: ClassVar[int] = 100
    """The default of `Model.max_iter`, which reaches `fit` as `settings.most_iterations`."""
    default_method: ClassVar[str] = "refit"
    scan: ClassVar[Scan] = Scan()
    unit_free: ClassVar[bool] = False
    """Whether no score changes when y is shifted or scaled. Then y is standardised first."""
    one_sided: ClassVar[bool] = False
    """Whether only a high `score` is strange, whichever way y errs, as in quantile regression.
    Otherwise a score is signed like the residual, and is ranked by its size."""
    latent_regions: ClassVar[bool] = False
    """Whether `score` assigns regions that depend on y."""
    needs_y_err: ClassVar[bool] = False
    """Whether it is an error if only one of the training and the new points have y bars."""
    takes_limits: ClassVar[bool] = False
    """Whether `fit` reads `rows.points.limit`, and its scores are about standard normal."""
    takes_penalty: ClassVar[bool] = False
    """Whether `fit` applies `design.penalty`, which ridges, categories and gaps need."""
    takes_products: ClassVar[bool] = True
    """False if it reads `design.terms` and takes the mean to be their sum."""
    takes_x_cov: ClassVar[bool] = True
    """False if it reads `points.q` as independent errors, and not through `rows.x_variance`."""
    local_solver: ClassVar[Any] = None
    """A built-in score's `LocalSolver`. A subclass may change the equations, so it has none."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls.local_solver = vars(cls).get("local_solver")

    @property
    def takes_lanes(self) -> bool:
        """Whether its methods take NumPy arrays too, and a leading axis of fits without `vmap`."""
        return self.local_solver is not None

    @property
    def name(self) -> str:
        """What messages call this score."""
        return type(self).__name__

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({settings})"

    def fit(self, design: Design, rows: Rows, settings: Settings) -> Solution:
        """Fit the kept rows. A `beta` that is not finite counts as a failed fit."""
        raise NotImplementedError(f"{self.name} must define fit(design, rows, settings).")

    def spread(self, solution: Solution, rows: Rows) -> Float[Array, " n"]:
        """The scale in y of each unseen row's residual. It must not depend on that row's y."""
        return jnp.ones_like(rows.points.y)

    def score(
        self, design: Design, solution: Solution, rows: Rows
    ) -> tuple[Float[Array, " n"], Int[Array, " n"]]:
        """The signed scores and the regions of rows that the fit has not seen."""
        signed = rows.residuals(solution.beta) / self.spread(solution, rows)
        return signed, design.region(rows.points.x)

    def intrinsic_variance(self, solution: Solution, rows: Rows) -> Float[Array, " n"]:
        """The variance of the true y about the mean, if the score models it."""
        raise InputError(
            f"The {self.name} score has no model of the scatter; use {spell(score='pooled')}."
        )

    def leverage_scores(
        self, design: Design, train: Points, new: Points, settings: Settings
    ) -> Scores:
        """Optional: the deleted scores of `train` and then `new`, from one fit to both."""
        raise NotImplementedError

    def leverage_fit(
        self, design: Design, train: Points, new: Points, settings: Settings
    ) -> tuple[Scores, Solution | None]:
        """`leverage_scores`, as the first of a pair. The second is not read."""
        return self.leverage_scores(design, train, new, settings), None

    def deleted_fits(
        self, design: Design, rows: Rows, index: Int[Array, " k"], settings: Settings
    ) -> Solution:
        """One fit without each row in `index`, as masks over the same arrays."""
        return in_lanes(settings, lambda i: self.fit(design, rows.without(i), settings))(index)

    def refit_scores(self, design: Design, rows: Rows, settings: Settings, chunk: int) -> Scores:
        """Score each row with a fit to all the others, `chunk` fits at a time."""
        n = len(rows.points.y)
        rounds = -(-n // chunk)
        index = jnp.arange(rounds * -(-n // rounds)).reshape(rounds, -1)
        fits = lax.map(lambda some: self.deleted_fits(design, rows, some, settings), index)
        solutions = jax.tree.map(lambda a: a.reshape(index.size, *a.shape[2:])[:n], fits)
        return score_each(design, solutions, rows, settings)

    def cost(self, design: Design) -> int:
        """Roughly how many values a fit holds for each row, relative to least squares."""
        return 1

    def why_unbounded(self) -> str:
        """The note of a set that has no end although there are enough points to rank."""
        return (
            "too few training points lie near this x to rule out a distant y; use fewer knots, a "
            "lower confidence or the split method"
        )

    def overrides(self, method: str) -> bool:
        """Whether this score has its own version of one of the methods above."""
        return getattr(type(self), method) is not getattr(Score, method)

    @property
    def linear(self) -> bool:
        """Whether a score is (y - mean) / spread, so that a given fit's sets need no search."""
        return not self.overrides("score")
