"""The one table of names for scores, methods and kinds of error.

It says where each class lives without importing it, so that `cpme --help` does not wait for JAX.
"""

from enum import StrEnum
from pkgutil import resolve_name
from typing import Any

SCORES = {
    "pooled": "cpme.scores.pooled:Pooled",
    "paper": "cpme.scores.paper:Paper",
}
METHODS = {
    "refit": "cpme.conformal.methods.full:Refit",
    "leverage": "cpme.conformal.methods._leverage:Leverage",
    "split": "cpme.conformal.methods._split:Split",
    "jackknife+": "cpme.conformal.methods._jackknife:Jackknife",
    "cv+": "cpme.conformal.methods._laws:CVPlus",
}


class ErrorKind(StrEnum):
    """What the numbers in a column of errors are."""

    sigma = "sigma"
    two_sigma = "2sigma"
    variance = "variance"
    percent = "percent"
    dex = "dex"
    ends = "ends"


def score_object(score: Any) -> Any:
    """The `Score` that a name stands for. An object stands for itself."""
    return resolve_name(SCORES[score])() if isinstance(score, str) else score


def method_class(method: Any) -> Any:
    """The subclass of `Method` that a name stands for. A class stands for itself."""
    return resolve_name(METHODS[method]) if isinstance(method, str) else method
