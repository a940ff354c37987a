r"""The mean function: the paper's $\mu(x) = \beta_0 + \beta_1^\top \Psi(x)$ of its model (1).

With several covariates, $\Psi$ holds one term for each, and any products between them:

$$\mu(x) = \beta_0 + \sum_j b_j^\top \Psi_j(x_j) + \sum_{(j, k)} \Psi_j(x_j)^\top C_{jk} h(x_k)$$

A design of NumPy arrays answers in NumPy, so features are built without compiling anything.
"""

from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from cpme.kernels._namespace import dot, namespace
from cpme.kernels.ridge import Ridge
from cpme.kernels.terms import Custom, Hats, Piecewise, Term, edges, region_of

__all__ = ["Custom", "Design", "Interaction", "Piecewise", "Roles", "Term", "edges", "region_of"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Interaction:
    """The features of one covariate times a factor, which is a set of functions of another.

    The factor's own functions must be in the model too, or moving the origin of `covariate` would
    change which curves can be fitted. `lacking` adds those that the term of `by` cannot make.
    """

    covariate: int = field(metadata={"static": True})
    by: int = field(metadata={"static": True})
    factor: Term | Hats
    lacking: Float[Any, "factor added"]  # the added features = the factor's @ this
    from_main: Float[Any, "main factor"]  # the factor's features = the main features @ this

    def added(self, values: Float[Any, "n factor"]) -> Float[Any, "n added"]:
        return dot(values, self.lacking)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Roles:
    """Which covariates shape the scatter, and which the regions. None means all of them."""

    scatter: tuple[int, ...] | None = None
    regions: tuple[int, ...] | None = None


class Design(NamedTuple):
    """The features of a fit: [1, the terms, what the products add to them, the products] @ mix.

    All but the products are the *main* features. `mix` only conditions the normal equations: any
    invertible matrix gives the same scores.
    """

    terms: tuple[Term, ...]
    mix: Float[Any, "p p"]
    products: tuple[Interaction, ...] = ()
    ridge: Ridge | None = None
    roles: Roles = Roles()

    @classmethod
    def spline(cls, knots: Any, degree: int = 1) -> "Design":
        """The paper's spline in one covariate, with `beta` in the paper's order."""
        knots = jnp.asarray(knots)
        knots = knots.astype(jnp.result_type(knots, float))
        term = Piecewise.truncated_power(knots, degree)
        return cls((term,), jnp.eye(1 + term.size, dtype=knots.dtype))

    def places(self) -> tuple[list[slice], list[slice], list[slice]]:
        """Where among the unmixed features is each term, each product's addition, each product."""
        sizes = [term.size for term in self.terms]
        sizes += [product.lacking.shape[1] for product in self.products]
        sizes += [sizes[product.covariate] * product.factor.size for product in self.products]
        places = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=1))]
        d, main = len(self.terms), len(self.terms) + len(self.products)
        return places[:d], places[d:main], places[main:]

    def split(self, values: Float[Any, "p ..."]) -> list[Float[Any, "_ ..."]]:
        """Each term's part of the first axis."""
        return [values[place] for place in self.places()[0]]

    def unmixed(self, x: Float[Any, "n d"]) -> Float[Any, "n p"]:
        """The features before `mix`."""
        xp = x.__array_namespace__()
        terms = [xp.asarray(term.features(x[:, j])) for j, term in enumerate(self.terms)]
        added, products = [], []
        for product in self.products:
            factor = xp.asarray(product.factor.features(x[:, product.by]))
            added.append(product.added(factor))
            products.append(_all_pairs(terms[product.covariate], factor))
        return xp.concat([xp.ones_like(x[:, :1]), *terms, *added, *products], axis=1)

    def features(self, x: Float[Array, "n d"]) -> Float[Array, "n p"]:
        return dot(self.unmixed(x), self.mix)

    def slopes(
        self, x: Float[Array, "n d"], q: Float[Array, "n d"]
    ) -> tuple[Float[Array, "n p"], ...]:
        """The derivatives of `features` along each covariate; zero where its error `q` is 0."""
        term_at, added_at, product_at = self.places()

        def along(j: int) -> Array:
            def slopes(term: Term | Hats) -> Array:
                # An exact x needs no slope, and a user's basis may have none there.
                return namespace(x).where(q[:, j, None] > 0, term.slopes(x[:, j]), 0)

            own = slopes(self.terms[j])
            total = dot(own, self.mix[term_at[j]])
            for product, added, place in zip(self.products, added_at, product_at, strict=True):
                if product.covariate == j:
                    factor = product.factor.features(x[:, product.by])
                    total += dot(_all_pairs(own, factor), self.mix[place])
                if product.by == j:
                    other = self.terms[product.covariate].features(x[:, product.covariate])
                    factor = slopes(product.factor)
                    total += dot(product.added(factor), self.mix[added])
                    total += dot(_all_pairs(other, factor), self.mix[place])
            return total

        return tuple(along(j) for j in range(len(self.terms)))

    def ramps(self, x: Float[Array, "n d"]) -> Float[Array, "n m"]:
        """The features of the log scatter: 1, then x clipped to each region of each covariate."""
        ramps = [self.terms[j].ramps(x[:, j]) for j in self._chosen(self.roles.scatter)]
        xp = namespace(x, *ramps)
        return xp.concat([xp.ones_like(x[:, :1]), *ramps], axis=1)

    def combine(self, regions: list[Int[Any, "*n"]]) -> Int[Any, "*n"]:
        """One label for each combination of the covariates' regions."""
        label = 0 * regions[0]
        for j in self._chosen(self.roles.regions):
            label = label * self.terms[j].regions + regions[j]
        return label

    def region(self, x: Float[Any, "n d"]) -> Int[Any, " n"]:
        return self.combine([term.region(x[..., j]) for j, term in enumerate(self.terms)])

    def penalty(self, gram: Float[Any, "p p"]) -> Float[Any, "p p"] | None:
        """The matrix to add to `gram`, the sum of squares and products of the fitted rows'
        features. None if nothing is penalised."""
        if self.ridge is None:
            return None
        unmixed = self.ridge.unmixed(self.terms, self.products, self.places(), gram)
        return dot(self.mix.T, dot(unmixed, self.mix))

    def _chosen(self, covariates: tuple[int, ...] | None) -> tuple[int, ...]:
        return tuple(range(len(self.terms))) if covariates is None else covariates


def _all_pairs(a: Float[Any, "n a"], b: Float[Any, "n b"]) -> Float[Any, "n a*b"]:
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), a.shape[1] * b.shape[1])
