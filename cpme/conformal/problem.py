"""One training set and some new points, checked and put in the kernels' terms."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from cpme._backend.executor import Executor, Index
from cpme.conformal._comparison import (
    Comparison,
    is_regional,
    peers_of,
    ranking_labels,
    unfamiliar,
    weights_of,
)
from cpme.conformal._exchange import Reading
from cpme.conformal._notes import Note
from cpme.conformal._roles import Roles
from cpme.data import Floats
from cpme.errors import InputError
from cpme.fitting._frame import Frame
from cpme.fitting._knots import wants_knots, with_knots
from cpme.kernels.batched import Membership
from cpme.kernels.design import Design
from cpme.kernels.records import Points
from cpme.model import Model
from cpme.options import Options


@dataclass(frozen=True)
class Problem(Comparison):
    """Everything that a method needs in order to fit a `Model`."""

    model: Model
    executor: Executor
    frame: Frame
    design: Design  # the frame's, or one that is better conditioned for a far new point
    train: Points
    latent_regions: bool  # whether the score assigns the regions, anew for each candidate
    remoteness: Floats  # (n,) of each training row: h / (1 - h), h its unweighted leverage
    new: Points
    new_remoteness: Floats

    _of_new_points = *Comparison._of_new_points, "new", "new_remoteness"

    @classmethod
    def of(
        cls,
        model: Model,
        reading: Reading,
        options: Options,
        method: Any,
        strict: bool = True,
        roles: Roles | None = None,
    ) -> "Problem":
        """Unless `strict`, a model that is not determined is not refused.

        `method` is the class, and `roles` are given if rows were set aside to choose the model.
        """
        executor = Executor.of(options.device, options.precision, options.chunk_size)
        model, roles, frame = _prepared(model, reading, options, method, strict, roles)
        train, new = reading.train[roles.rows], reading.new
        latent = model.scorer.latent_regions and method.full
        labels, new_labels = ranking_labels(train, new, options, None if latent else frame)
        labels[roles.aside] = -1

        fitted = train if method.fits_all else train[roles.aside]
        undetermined = frame.undetermined(new, fitted)
        new_labels[undetermined] = labels.max(initial=0) + 1  # with no peers, any y conforms
        codes = undetermined * Note.UNDETERMINED.value | unfamiliar(frame, train, fitted, new)
        if new.limit is not None or (new.y is not None and np.isnan(new.y).any()):
            new = new.replace(y=None if new.y is None else np.nan_to_num(new.y), limit=None)
        points, new_points = _same_fields(frame.points(train), frame.points(new))
        weight, new_weight = weights_of(train, new)
        # The densest set of a single normal law is its symmetric one.
        tails = options.tails.replace("shortest", "symmetric")
        tails = "upper" if model.scorer.one_sided else tails
        leverage = np.minimum((frame.features(train) ** 2).sum(axis=1) / len(train), 1 - 1e-12)
        return cls(
            model=model,
            options=options,
            method=method,
            tails=tails,
            peers=peers_of(labels, reading.lone[roles.rows], weight, points.limit, tails, options),
            has_limits=points.limit is not None,
            candidates=0,
            rows=reading.rows,
            members=Membership(new_labels, new_weight),
            region=frame.region(new),
            codes=reading.codes | codes,
            executor=executor,
            frame=frame,
            design=frame.design,
            train=points,
            latent_regions=latent and is_regional(train, options),
            remoteness=leverage / (1 - leverage),
            new=new_points,
            new_remoteness=(frame.features(new) ** 2).sum(axis=1) / len(train),
        )

    def lanes(self, point: Index, z: Floats) -> tuple[Points, Membership]:
        """These new points with these candidates for y, in the working precision."""
        points, members = jax.tree.map(lambda field: field[point], (self.new, self.members))
        return self.executor.cast((points._replace(y=z), members))


def _prepared(
    model: Model, reading: Reading, options: Options, method: Any, strict: bool, roles: Roles | None
) -> tuple[Model, Roles, Frame]:
    """Learn any knots, decide the rows' roles, and make the frame of those that are used."""
    train, seed = reading.train, options.seed
    if wants_knots(model):
        labels = ranking_labels(train, train[:0], options, None)[0]
        roles = Roles.divided(train, labels, seed, every_row=False)
        model = with_knots(model, train[roles.rows[roles.aside]], options.device)
    elif roles is None and method.fits_all:
        roles = Roles.all_ranked(train, seed)
    elif roles is None:
        frame = Frame.of(model, train, strict)
        labels = ranking_labels(train, train[:0], options, frame)[0]
        roles = Roles.divided(train, labels, seed, enough=frame.determines)
        if train.object_id is None:
            return model, roles, frame
    try:
        return model, roles, Frame.of(model, train[roles.rows], strict)
    except InputError as error:
        if len(roles.rows) == len(train):
            raise
        Frame.of(model, train, strict)  # a fault of the whole table names the caller's rows
        raise InputError(f"Only one row of each object is used. {error}") from None


def _same_fields(train: Points, new: Points) -> tuple[Points, Points]:
    """Fill an optional field with zeros where only the other table has it."""

    def filled(own: Points, other: Points) -> Points:
        if own.x_corr is None and other.x_corr is not None:
            own = own._replace(x_corr=np.tile(np.eye(own.x.shape[1]), (len(own.y), 1, 1)))
        return Points(
            *(
                np.zeros((len(own.y), *theirs.shape[1:]), theirs.dtype)
                if mine is None and theirs is not None
                else mine
                for mine, theirs in zip(own, other, strict=True)
            )
        )

    return filled(train, new), filled(new, train)
