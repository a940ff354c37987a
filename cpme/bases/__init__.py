"""Bases: the features of one covariate, without the intercept.

Each has `knots`, the boundaries of its regions, and `axis(x)`, which turns it into a term that
the kernels can use for training values x.
"""

from cpme.bases.custom import Basis
from cpme.bases.polynomials import Bernstein, Legendre
from cpme.bases.splines import BSpline, Spline

AnyBasis = Spline | BSpline | Bernstein | Legendre | Basis

__all__ = ["BSpline", "Basis", "Bernstein", "Legendre", "Spline"]
