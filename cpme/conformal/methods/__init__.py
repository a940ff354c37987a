"""The conformal methods: ways to score and rank a new point beside the training points."""

from typing import Any

from cpme._util.names import METHODS, method_class
from cpme._util.wording import spell
from cpme.conformal.methods._base import Method
from cpme.conformal.methods._jackknife import Jackknife
from cpme.conformal.methods._laws import ByLaw, CVPlus
from cpme.conformal.methods._leverage import Leverage
from cpme.conformal.methods._ranker import Ranker
from cpme.conformal.methods._split import Split
from cpme.conformal.methods.full import Full, Refit
from cpme.errors import InputError, one_of
from cpme.model import AnyModel
from cpme.scores import Score

__all__ = ["Full", "Jackknife", "Leverage", "Method", "Refit", "Split", "chosen"]


def chosen(model: AnyModel, method: Any = None) -> type[Ranker]:
    """The method asked for, by name or as a class, or else the default of the model's score."""
    score = model.scorer
    if method is None:
        method = "split" if model.learned else score.default_method
    if not (isinstance(method, type) and issubclass(method, Ranker)):
        one_of(spell("method"), method, METHODS)
    found = method_class(method)
    if model.learned and found.name not in (ByLaw.name, CVPlus.name):
        raise InputError(
            f"{spell(method=found.name)} needs a Model, and this one learns on rows that are set "
            f"aside. Leave {spell('method')} out, or use {spell(method=CVPlus.name)}."
        )
    if lack := found.lacks(score):
        raise InputError(
            f"{spell(method=found.name)} needs {lack}, which the {score.name} score does not "
            f"define. Use {spell(method=Score.default_method)}, or add it."
        )
    return found
