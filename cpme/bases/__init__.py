r"""Bases: the features $\Psi(x)$ of one covariate in the paper's model (1), less the intercept.

Each has `knots`, the boundaries of its regions. `axis(x)` turns it into a term that the kernels
can use for training values x. `WithGaps` wraps any of them, and a `Product` joins two.
"""

from cpme.bases.categorical import Categorical
from cpme.bases.custom import Basis
from cpme.bases.gaps import PlainBasis, WithGaps, plain
from cpme.bases.polynomials import Bernstein, Legendre
from cpme.bases.products import Product
from cpme.bases.splines import BSpline, Spline

AnyBasis = PlainBasis | WithGaps

__all__ = [
    "BSpline",
    "Basis",
    "Bernstein",
    "Categorical",
    "Legendre",
    "Product",
    "Spline",
    "WithGaps",
    "plain",
]
