r"""The ridge penalty: a quadratic form on curves, which owes nothing to how they are written.

A product $A^\top C B$ is first centred on the means of A and B over the fitted rows. What that
leaves over is a function of one covariate, and joins that covariate's coefficients $b_j$. Then

$$\text{penalty} = \sum_j \lambda_j b_j^\top M_j b_j
    + \sum_{\text{products}} \lambda \operatorname{tr}(C^\top M_A C M_B)$$

where each M is a term's `metric`. It is in units of $y^2$, so a strength $\lambda$ of 1 weighs
as much as one point. Every mean and variance comes from the Gram matrix of the fitted rows, the new
point among them, so the penalty treats all the points alike.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxtyping import Float

from cpme.kernels._namespace import dot, namespace
from cpme.kernels.terms import Term, outer


class Ridge(NamedTuple):
    """The strengths, and the way from the mixed features back to the main ones.

    The main features are the mixed ones @ `unmix`, plus `shift`. The shift lies near their mean,
    which keeps rounding out of their covariance; its value changes nothing else.
    """

    terms: Float[Any, " d"]
    added: Float[Any, " products"]
    products: Float[Any, " products"]
    unmix: Float[Any, "p main"]
    shift: Float[Any, " main"]

    def moments(
        self, gram: Float[Any, "p p"]
    ) -> tuple[Float[Any, " main"], Float[Any, "main main"]]:
        """The mean and the covariance of the main features, of which the first is 1."""
        sums = dot(self.unmix.T, dot(gram, self.unmix))
        averages = sums / sums[..., :1, :1]
        mean = averages[..., 0, :]
        return mean + self.shift, averages - outer(mean, mean)

    def unmixed(
        self,
        terms: Sequence[Term],
        products: Sequence[Any],
        places: tuple[list[slice], list[slice], list[slice]],
        gram: Float[Any, "p p"],
    ) -> Float[Any, "p p"]:
        """The penalty on the unmixed coefficients of a `Design` with these parts, in each lane."""
        term_at, added_at, product_at = places
        mean, covariance = self.moments(gram)
        identity = namespace(mean).eye(gram.shape[-1], dtype=gram.dtype)
        metrics = [
            term.metric(mean[..., at], covariance[..., at, at])
            for term, at in zip(terms, term_at, strict=True)
        ]

        main = identity[: mean.shape[-1]]
        centred, forms = main, []  # all the coefficients -> the main ones, after centring
        for i, (product, at) in enumerate(zip(products, product_at, strict=True)):
            own, factor = term_at[product.covariate], product.from_main
            factor_mean = dot(mean, factor)
            left_over = _kron(main[:, own], factor_mean[..., None, :])
            left_over = left_over + _kron(mean[..., None, own], factor)
            centred = centred + dot(left_over, identity[at])
            metric = product.factor.metric(factor_mean, dot(factor.T, dot(covariance, factor)))
            forms.append(
                (identity[at], self.products[i] * _kron(metrics[product.covariate], metric))
            )
        forms += [(centred[..., at, :], self.terms[j] * metrics[j]) for j, at in enumerate(term_at)]
        forms += [
            (centred[..., at, :], self.added[i] * identity[at, at]) for i, at in enumerate(added_at)
        ]
        # Starting from `gram` gives the result its lanes, even if no metric has any.
        return sum((dot(part.mT, dot(metric, part)) for part, metric in forms), 0 * gram)


def _kron(a: Float[Any, "... i j"], b: Float[Any, "... k l"]) -> Float[Any, "... i*k j*l"]:
    """The Kronecker product, in each lane."""
    both = a[..., :, None, :, None] * b[..., None, :, None, :]
    return both.reshape(*both.shape[:-4], a.shape[-2] * b.shape[-2], a.shape[-1] * b.shape[-1])
