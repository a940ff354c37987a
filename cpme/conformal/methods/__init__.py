"""The conformal methods: ways to score and rank a new point beside the training points."""

from typing import Any

from cpme._util.names import METHODS, method_class
from cpme._util.wording import spell
from cpme.conformal.methods._base import Method
from cpme.conformal.methods._jackknife import Jackknife
from cpme.conformal.methods._leverage import Leverage
from cpme.conformal.methods._split import Split
from cpme.conformal.methods.full import Full, Refit
from cpme.errors import InputError, one_of
from cpme.model import Model
from cpme.scores import Score

__all__ = ["Full", "Jackknife", "Leverage", "Method", "Refit", "Split", "chosen"]


def chosen(model: Model, method: Any = None) -> type[Method]:
    """The method asked for, by name or as a class, or else the score's default."""
    score = model.scorer
    method = score.default_method if method is None else method
    if not (isinstance(method, type) and issubclass(method, Method)):
        one_of(spell("method"), method, METHODS)
    found = method_class(method)
    if lack := found.lacks(score):
        raise InputError(
            f"{spell(method=found.name)} needs {lack}, which the {score.name} score does not "
            f"define. Use {spell(method=Score.default_method)}, or add it."
        )
    return found
