"""The numerics of the pooled score, in the order in which they build on each other.

`constants` sums up the rows, `equations` defines the fit, `solver` finds it from a cold start,
`scoring` turns it into scores, and `local` follows it as one point is added.
"""

from cpme.kernels._pooled.scoring import variances
from cpme.kernels._pooled.solver import fit

__all__ = ["fit", "variances"]
