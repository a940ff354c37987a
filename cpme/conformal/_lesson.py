"""What a model learns from a training table before any row is ranked."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cpme._backend.executor import Executor, Index
from cpme._util.progress import Progress, portion
from cpme._util.wording import spell
from cpme.conformal._comparison import ranking_labels
from cpme.conformal._roles import Labels, Roles, shuffled
from cpme.conformal.methods import chosen
from cpme.data import Data
from cpme.data._objects import object_numbers
from cpme.errors import InputError
from cpme.fitting._fit import fit, require_fit_for
from cpme.fitting._frame import Frame
from cpme.fitting._knots import without_auto_knots
from cpme.model import AnyModel, Model, with_gaps
from cpme.options import Options
from cpme.scores import Score

if TYPE_CHECKING:
    from cpme.models import Forecaster

_PERCENT_LEARNING = 80  # of the progress shown


@dataclass(frozen=True, eq=False)
class Lesson(AnyModel):
    """A model with what it has learned. Given in its place, it learns from that table no more."""

    asked: AnyModel
    train: Data
    terms: tuple  # the options that it depends on
    model: AnyModel  # what was chosen; if that is a `Model` with no forecasters, a method fits it
    roles: Roles | None = None
    forecasters: "tuple[Forecaster, ...]" = ()
    fold: Index | None = None  # for each row of the roles, the forecaster that has not seen it

    @property
    def learned(self) -> bool:  # type: ignore[override]
        return self.asked.learned

    @property
    def scorer(self) -> Score:
        return self.asked.scorer

    def outline(self, *tables: Data) -> Model:
        outline = self.model.outline(*tables)
        return with_gaps(outline, *tables) if self.learned else outline

    def fitted(self, train: Data, device: Any) -> Any:
        if not self.model.learned:
            return fit(self.outline(train), train, device=device)
        from cpme.models._fitted import LearnedFit

        return LearnedFit.of(self.model, self.forecasters, train)


def taught(
    model: AnyModel, train: Data, options: Options, progress: Progress | None = None
) -> tuple[Lesson, Progress | None]:
    """Let the model learn, unless it has. Also returns the `progress` of what is left to do."""
    require_fit_for(model, train)
    folds = chosen(model, options.method).folds
    terms = folds, options.seed, options.by_region
    if isinstance(model, Lesson):
        if model.train is train and model.terms == terms:
            return model, progress
        model = model.asked
    lesson = Lesson(asked=model, train=train, terms=terms, model=model)
    if not model.learned and folds == 1:
        return lesson, progress
    labels = ranking_labels(train, train[:0], options, frame_for(model, train))[0]
    teach = _on_rows_set_aside if folds == 1 else _in_folds
    lesson = teach(lesson, labels, options, portion(progress, 0, _PERCENT_LEARNING, 100))
    return lesson, portion(progress, _PERCENT_LEARNING, 100, 100)


def frame_for(model: AnyModel, train: Data, *others: Data) -> Frame:
    """The frame that knows a model's categories and regions, without learning anything."""
    return Frame.of(without_auto_knots(model.outline(train, *others)), train, strict=False)


def _learn(model: Any, data: Data, options: Options, progress: Progress | None) -> Any:
    executor = Executor.of(options.device, options.precision, options.chunk_size)
    return model.learn(data, options.seed, executor, progress) if model.learned else model


def _on_rows_set_aside(
    lesson: Lesson, labels: Labels, options: Options, progress: Progress | None
) -> Lesson:
    train, size = lesson.train, lesson.asked.rows_to_learn(object_numbers(lesson.train).max() + 1)
    roles = Roles.divided(train, labels, options.seed, size=size)
    found = _learn(lesson.asked, train[roles.rows[roles.aside]], options, progress)
    if isinstance(found, Model):
        return replace(lesson, model=found, roles=roles if size else None)
    fold = np.zeros(len(roles.rows), np.intp)
    return replace(lesson, model=found.model, roles=roles, forecasters=(found,), fold=fold)


def _in_folds(
    lesson: Lesson, labels: Labels, options: Options, progress: Progress | None
) -> Lesson:
    from cpme.models._fitted_model import FittedModel

    train, objects = lesson.train, object_numbers(lesson.train)
    roles, found = Roles.all_ranked(train, options.seed), []
    folds = min(chosen(lesson.asked, options.method).folds, len(roles.rows))
    fold = np.argsort(shuffled(labels[roles.rows], options.seed)) % folds
    for k in range(folds):
        rest = train[fold[objects] != k]
        aside = rest if lesson.asked.rows_to_learn(len(fold)) else rest[:0]
        try:
            one = _learn(lesson.asked, aside, options, portion(progress, k, k + 1, folds))
            if isinstance(one, Model):
                one = with_gaps(one, rest) if lesson.learned else one
                one = FittedModel.of(one, rest, options.device, fill_gaps=lesson.learned)
        except InputError as error:
            cause = f"{spell(method='cv+')} leaves out one row in {folds} at a time."
            raise InputError(f"{cause} {error}") from None
        found.append(one)
    commonest = Counter(type(one.model) for one in found).most_common(1)[0][0]
    model = next(one.model for one in found if type(one.model) is commonest)
    return replace(lesson, model=model, roles=roles, forecasters=tuple(found), fold=fold)
