"""What to fit: a basis for each covariate, and a score."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from cpme._util.names import SCORES, score_object
from cpme._util.wording import either, spell
from cpme.bases import AnyBasis, Categorical, Product, Spline, WithGaps, plain
from cpme.bases.axis import checked_strength, in_unit_of_x
from cpme.errors import InputError, one_of, whole_number
from cpme.kernels.records import Settings
from cpme.scores import Score

if TYPE_CHECKING:
    from cpme.data import Data


class AnyModel:
    """What `cpme.predict` takes: a `Model`, or one of `cpme.models`."""

    learned: ClassVar[bool] = False
    """Whether it learns on rows set aside, and not by a method's fits to the ranked rows too."""

    @property
    def scorer(self) -> Score:
        """The score of any `Model` that is fitted on its behalf."""
        return score_object("pooled")

    def rows_to_learn(self, n: int) -> int:
        """How many of n training rows, or objects, it must learn from before any is ranked."""
        return 0

    def outline(self, *tables: "Data") -> "Model":
        """A `Model` with its categories, gaps and regions, for tables like the first."""
        raise NotImplementedError

    def fitted(self, train: "Data", device: Any) -> Any:
        """`cpme.fit`, for any model but a `Model`."""
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class Model(AnyModel):
    """A regression with errors in x and y.

    Args:
        basis: a basis, which serves every covariate, or a list of one for each. Their terms add.
        score: "pooled" estimates the intrinsic scatter from all the points. "paper" is the score
            of Giertych, Williams and Ghosh, whose sets are usually unbounded. Or a `Score`.
        tol: when the fit stops; by default 1e-10 for "pooled" and 1e-2 for "paper".
        max_iter: the most iterations of one fit; by default 100. Coverage depends on neither.
        products: `Product`s, each of which lets the effect of one covariate vary with another.
        ridge: how strongly the coefficients are shrunk, in points' worth and whatever the units:
            one number, or one for each covariate.
        scatter: the columns of x, from 0, that the intrinsic scatter may vary with; by default all.
        regions: the columns of x whose regions `by_region` ranks within; by default all.

    >>> Model(Spline(knots=[10, 25])).bases
    (Spline(knots=(10.0, 25.0), degree=1),)
    """

    basis: AnyBasis | Sequence[AnyBasis] = field(default_factory=Spline)
    score: str | Score = "pooled"
    tol: float | None = None
    max_iter: int | None = None
    _: KW_ONLY
    products: Sequence[Product] = ()
    ridge: float | Sequence[float] = 0.0
    scatter: Sequence[int] | None = None
    regions: Sequence[int] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.basis, list):
            object.__setattr__(self, "basis", tuple(self.basis))
        if not self.bases or not all(isinstance(basis, AnyBasis) for basis in self.bases):
            product = any(isinstance(basis, Product) for basis in self.bases)
            raise InputError(
                "basis must be a Spline, BSpline, Bernstein, Legendre, Basis(f), Categorical or "
                f"WithGaps, or a list of one for each covariate, not {self.basis!r}."
                + (" Give a Product as products=[...]." if product else "")
            )
        if isinstance(self.score, type) and issubclass(self.score, Score):
            raise InputError(f"score must be an object: write {self.score.__name__}().")
        if not isinstance(self.score, Score):
            one_of("score", self.score, SCORES)
        if self.max_iter is not None:
            object.__setattr__(self, "max_iter", whole_number("max_iter", self.max_iter, least=1))
        if self.tol is not None and not (
            isinstance(self.tol, Real) and 0 < self.tol < float("inf")
        ):
            raise InputError(f"tol must be a positive number or None, not {self.tol!r}.")
        object.__setattr__(self, "products", _checked_products(self.products))
        object.__setattr__(self, "ridge", _checked_ridge(self.ridge))
        for name in ("scatter", "regions"):
            object.__setattr__(self, name, _checked_columns(name, getattr(self, name)))
        _require_a_score_for(self)

    def __repr__(self) -> str:
        shown = [f for f in fields(self) if not f.kw_only or getattr(self, f.name) != f.default]
        return f"Model({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in shown)})"

    @property
    def scorer(self) -> Score:
        """`score` as an object."""
        return score_object(self.score)

    def outline(self, *tables: "Data") -> "Model":
        return self

    @property
    def bases(self) -> tuple[AnyBasis, ...]:
        """`basis` as a tuple."""
        return self.basis if isinstance(self.basis, tuple) else (self.basis,)  # type: ignore[return-value]


def _listed(values: Any) -> list[Any]:
    return list(values) if np.iterable(values) and not isinstance(values, str) else [values]


def _checked_products(given: Any) -> tuple[Product, ...]:
    products = tuple(_listed(() if given is None else given))
    if not all(isinstance(product, Product) for product in products):
        raise InputError(f"products must be a list such as [cpme.Product(1, by=0)], not {given!r}.")
    pairs = [sorted((product.covariate, product.by)) for product in products]
    if twice := [pair for pair in pairs if pairs.count(pair) > 1]:
        raise InputError(
            f"products joins columns {twice[0][0]} and {twice[0][1]} more than once. Keep one."
        )
    return products


def _checked_ridge(given: Any) -> float | tuple[float, ...]:
    ridges = tuple(checked_strength(ridge) for ridge in _listed(given))
    return ridges[0] if len(ridges) == 1 else ridges


def _checked_columns(name: str, given: Any) -> tuple[int, ...] | None:
    if given is None:
        return None
    return tuple(sorted({whole_number(f"Each column in {name}", j, 0) for j in _listed(given)}))


def takes_ridge(model: Model) -> bool:
    """Whether the model's score fits with a penalty."""
    return model.scorer.takes_penalty


def _require_a_score_for(model: Model) -> None:
    penalised = {
        "a ridge": np.any(model.ridge) or any(product.ridge for product in model.products),
        either("Categorical", "--categorical"): any(
            isinstance(plain(basis), Categorical) for basis in model.bases
        ),
        either("WithGaps", "--gaps"): any(isinstance(basis, WithGaps) for basis in model.bases),
    }
    refused = ["products"] if model.products and not model.scorer.takes_products else []
    refused += [name for name, used in penalised.items() if used and not takes_ridge(model)]
    if refused:
        names = " or ".join(refused)
        raise InputError(
            f"The {model.scorer.name} score cannot fit a model with {names}. "
            f"Use {spell(score='pooled')}."
        )


def bases_for(model: Model, covariates: int) -> tuple[AnyBasis, ...]:
    """One basis for each covariate."""
    if len(model.bases) not in {1, covariates}:
        raise InputError(
            f"The model has {len(model.bases)} bases but x has {covariates} column(s). "
            "Give one basis, or one for each column."
        )
    named = {
        "products": [j for product in model.products for j in (product.covariate, product.by)],
        "scatter": model.scatter or (),
        "regions": model.regions or (),
    }
    for name, columns in named.items():
        if max(columns, default=0) >= covariates:
            raise InputError(
                f"{name} names column {max(columns)}, but x has {covariates} column(s), which "
                "count from 0."
            )
    return model.bases * (covariates // len(model.bases))


def kind_of(model: AnyModel, data: "Data") -> str:
    """What `Auto` chose for a table like this, in words."""
    if model.learned:
        return f"a {type(model).__name__.lower()}"
    return "a spline" if any(basis.knots for basis in model.outline(data).bases) else "a line"


def with_gaps(model: Model, *tables: "Data") -> Model:
    """The model, made to take a gap in each column of x where one of the tables has any."""
    gaps = np.any([np.isnan(data.covariates).any(axis=0) for data in tables], axis=0)
    if not gaps.any():
        return model
    bases = zip(bases_for(model, len(gaps)), gaps, strict=True)
    return replace(model, basis=[WithGaps(plain(basis)) if gap else basis for basis, gap in bases])


def in_units(model: Model, x_units: Sequence[str | None]) -> Model:
    """The model with the knots, nodes and bounds that were given as quantities in these units."""
    given = bases_for(model, len(x_units))
    bases = [in_unit_of_x(plain(basis), unit) for basis, unit in zip(given, x_units, strict=True)]
    bases = [
        WithGaps(b) if isinstance(a, WithGaps) else b for a, b in zip(given, bases, strict=True)
    ]
    products = tuple(in_unit_of_x(product, x_units[product.by]) for product in model.products)
    if tuple(bases) == given and products == model.products:
        return model
    return replace(model, basis=bases[0] if len(bases) == 1 else tuple(bases), products=products)


def ridges_for(model: Model, covariates: int) -> tuple[float, ...]:
    """One ridge strength for each covariate."""
    ridges = tuple(_listed(model.ridge))
    if len(ridges) not in {1, covariates}:
        raise InputError(
            f"ridge has {len(ridges)} values but x has {covariates} column(s). Give one value, or "
            "one for each column."
        )
    return ridges * (covariates // len(ridges))


def region_covariates(model: Model, covariates: int) -> tuple[int, ...]:
    """The columns of x that shape the regions."""
    return tuple(range(covariates) if model.regions is None else model.regions)


def settings_for(model: Model) -> Settings:
    """What the kernels need to know of the model."""
    tol = None if model.tol is None else float(model.tol)
    return Settings(model.score, tol, model.max_iter)
