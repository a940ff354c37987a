"""What to fit: a basis for each covariate, and a score."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real

from cpme.bases import AnyBasis, Spline
from cpme.errors import InputError, one_of, whole_number
from cpme.kernels.records import DEFAULT_TOL, Settings


@dataclass(frozen=True)
class Model:
    """A regression with errors in x and y.

    Args:
        basis: a basis, which serves every covariate, or a list of one for each. Their terms add.
        score: "pooled" estimates the intrinsic scatter from all the points. "paper" is the score
            of Giertych, Williams and Ghosh, whose sets are usually unbounded.
        tol: when the fit stops; by default 1e-4 for "pooled" and 1e-2 for "paper".
        max_iter: the most iterations of one fit; by default 100, or 30 for "pooled" at its
            default `tol`. Coverage depends on neither.

    >>> Model(Spline(knots=[10, 25])).bases
    (Spline(knots=(10.0, 25.0), degree=1),)
    """

    basis: AnyBasis | Sequence[AnyBasis] = field(default_factory=Spline)
    score: str = "pooled"
    tol: float | None = None
    max_iter: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.basis, list):
            object.__setattr__(self, "basis", tuple(self.basis))
        if not self.bases or not all(isinstance(basis, AnyBasis) for basis in self.bases):
            raise InputError(
                "basis must be a Spline, BSpline, Bernstein, Legendre or Basis(f), or a list of "
                f"one for each covariate, not {self.basis!r}."
            )
        one_of("score", self.score, DEFAULT_TOL)
        if self.max_iter is not None:
            object.__setattr__(self, "max_iter", whole_number("max_iter", self.max_iter, least=1))
        if self.tol is not None and not (
            isinstance(self.tol, Real) and 0 < self.tol < float("inf")
        ):
            raise InputError(f"tol must be a positive number or None, not {self.tol!r}.")

    @property
    def bases(self) -> tuple[AnyBasis, ...]:
        """`basis` as a tuple."""
        return self.basis if isinstance(self.basis, tuple) else (self.basis,)  # type: ignore[return-value]


def bases_for(model: Model, covariates: int) -> tuple[AnyBasis, ...]:
    """One basis for each covariate."""
    if len(model.bases) not in {1, covariates}:
        raise InputError(
            f"The model has {len(model.bases)} bases but x has {covariates} column(s). "
            "Give one basis, or one for each column."
        )
    return model.bases * (covariates // len(model.bases))


def settings_for(model: Model) -> Settings:
    """What the kernels need to know of the model."""
    tol = None if model.tol is None else float(model.tol)
    return Settings(model.score, tol, model.max_iter)
