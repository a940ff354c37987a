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

from cpme.kernels.terms import Term, times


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
        sums = times(self.unmix.T, times(gram, self.unmix))
        mean = sums[0] / sums[0, 0]
        return mean + self.shift, sums / sums[0, 0] - mean[:, None] * mean

    def unmixed(
        self,
        terms: Sequence[Term],
        products: Sequence[Any],
        places: tuple[list[slice], list[slice], list[slice]],
        gram: Float[Any, "p p"],
    ) -> Float[Any, "p p"]:
        """The penalty on the unmixed coefficients of a `Design` with these parts."""
        xp = gram.__array_namespace__()
        term_at, added_at, product_at = places
        mean, covariance = self.moments(gram)
        identity = xp.eye(len(gram), dtype=gram.dtype)
        metrics = [
            term.metric(mean[at], covariance[at, at])
            for term, at in zip(terms, term_at, strict=True)
        ]

        centred = identity[: len(mean)]  # all the coefficients -> the main ones, after centring
        forms = []
        for i, (product, at) in enumerate(zip(products, product_at, strict=True)):
            own, factor = term_at[product.covariate], product.from_main
            factor_mean = times(mean, factor)
            left_over = xp.kron(identity[: len(mean), own], factor_mean[None])
            left_over += xp.kron(mean[None, own], factor)
            centred = centred + times(left_over, identity[at])
            metric = product.factor.metric(factor_mean, times(factor.T, times(covariance, factor)))
            both = xp.kron(metrics[product.covariate], metric)
            forms.append((identity[at], self.products[i] * both))
        forms += [(centred[at], self.terms[j] * metrics[j]) for j, at in enumerate(term_at)]
        forms += [(centred[at], self.added[i] * identity[at, at]) for i, at in enumerate(added_at)]
        return sum(times(part.T, times(metric, part)) for part, metric in forms)
