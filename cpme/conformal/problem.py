"""One training set and some new points, checked and put in the kernels' terms."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from cpme._backend.executor import Executor, Index
from cpme._util.wording import spell
from cpme.conformal._exchange import Reading
from cpme.conformal._notes import Note
from cpme.conformal._roles import Labels, Roles, shuffled  # noqa: F401
from cpme.data import Data, Floats
from cpme.data._support import far_outside
from cpme.errors import InputError
from cpme.fitting._frame import Frame
from cpme.fitting._knots import wants_knots, with_knots
from cpme.kernels.batched import Membership
from cpme.kernels.design import Design
from cpme.kernels.ranks import SIDES, Peers
from cpme.kernels.records import Points
from cpme.model import Model
from cpme.options import Options


@dataclass(frozen=True)
class Problem:
    """Everything that a method needs."""

    model: Model  # with any learned knots filled in
    options: Options
    executor: Executor
    frame: Frame
    design: Design  # the frame's, or one that is better conditioned for a far new point
    train: Points  # one row for each object in turn, then any that are only fitted
    peers: Peers  # a label of -1 marks a row that is fitted but never ranked
    latent_regions: bool  # whether the score assigns the regions, anew for each candidate
    remoteness: Floats  # (n,) of each training row: h / (1 - h), h its unweighted leverage
    rows: Index  # the rest is for each new point; first, its place among all that were asked for
    new: Points
    members: Membership
    region: Labels
    codes: NDArray[np.int64]
    new_remoteness: Floats
    candidates: int = 0  # at which each is given a p-value

    @classmethod
    def of(
        cls, model: Model, reading: Reading, options: Options, method: Any, strict: bool = True
    ) -> "Problem":
        """`method` is the class. Unless `strict`, a model that is not determined is not refused."""
        executor = Executor.of(options.device, options.precision, options.chunk_size)
        model, roles, frame = _prepared(model, reading, options, method, strict, executor.device)
        train, new = reading.train[roles.rows], reading.new
        latent = model.scorer.latent_regions and method.full
        labels, regional = ranking_groups(train, new, options)
        region = frame.region(new)
        if regional and not latent:
            labels = subdivided(labels, np.r_[frame.region(train), region])
        labels, new_labels = np.split(labels.astype(np.int32), [len(train)])
        labels[roles.aside] = -1

        fitted = train if method.fits_all else train[roles.aside]
        undetermined = frame.undetermined(new, fitted)
        new_labels[undetermined] = labels.max(initial=0) + 1  # with no peers, any y conforms
        extrapolates = (far_outside(train, new) & ~frame.exact(new)).any(axis=1)
        codes = reading.codes | undetermined * Note.UNDETERMINED.value
        codes |= frame.unseen(new, fitted).any(axis=1) * Note.UNSEEN_LEVEL.value
        codes |= extrapolates * Note.EXTRAPOLATES.value
        if new.limit is not None or (new.y is not None and np.isnan(new.y).any()):
            new = new.replace(y=None if new.y is None else np.nan_to_num(new.y), limit=None)
        points, new_points = _same_fields(frame.points(train), frame.points(new))
        weight, new_weight = _weights(train, new)
        lone, tails = reading.lone[roles.rows], _tails(model, options)
        leverage = np.minimum((frame.features(train) ** 2).sum(axis=1) / len(train), 1 - 1e-12)
        return cls(
            model=model,
            options=options,
            executor=executor,
            frame=frame,
            design=frame.design,
            train=points,
            peers=_peers(labels, lone, weight, points.limit, options.limits, tails),
            latent_regions=regional and latent,
            remoteness=leverage / (1 - leverage),
            rows=reading.rows,
            new=new_points,
            members=Membership(new_labels, new_weight),
            region=region,
            codes=codes,
            new_remoteness=(frame.features(new) ** 2).sum(axis=1) / len(train),
        )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def tails(self) -> str:
        """Those of the rank. A one-sided score is strange only when high, whichever way y errs."""
        return _tails(self.model, self.options)

    @property
    def own_weight(self) -> Floats:
        """The weight of each new point."""
        return np.ones(len(self)) if self.members.weight is None else self.members.weight

    def take(self, index: Any) -> "Problem":
        """The same problem for some of its new points."""
        names = "rows", "new", "members", "region", "codes", "new_remoteness"
        parts = {name: getattr(self, name) for name in names}
        return replace(self, **jax.tree.map(lambda field: field[index], parts))

    def lanes(self, point: Index, z: Floats) -> tuple[Points, Membership]:
        """These new points with these candidates for y, in the working precision."""
        points, members = jax.tree.map(lambda field: field[point], (self.new, self.members))
        return self.executor.cast((points._replace(y=z), members))

    def ranked(self, only: Any = True) -> tuple[NDArray[np.int_], Floats, Floats]:
        """The number of each new point's peers, their weight, and the sum of its squares."""
        labels = np.where(only, self.peers.labels, -1)
        mine, hidden = self.members.label, self.members.hidden
        weight = np.ones(len(labels)) if self.peers.weight is None else self.peers.weight
        sums = []
        for values in (np.ones(len(labels)), weight, weight**2):
            by_label = np.bincount(labels + 1, values, minlength=mine.max(initial=0) + 2)
            sums.append(by_label[mine + 1])
            if hidden is not None:
                gone = (hidden >= 0) & (labels[hidden] == mine[:, None])
                sums[-1] = sums[-1] - (gone * values[hidden]).sum(axis=1)
        return sums[0].astype(int), sums[1], sums[2]


def _prepared(
    model: Model, reading: Reading, options: Options, method: Any, strict: bool, device: Any
) -> tuple[Model, Roles, Frame]:
    """Learn any knots, decide the rows' roles, and make the frame of those that are used."""
    train, seed = reading.train, options.seed
    labels, regional = ranking_groups(train, reading.new, options)
    labels = labels[: len(train)]
    if wants_knots(model):
        roles = Roles.divided(train, labels, seed, every_row=False)
        model = with_knots(model, train[roles.rows[roles.aside]], device)
    elif method.fits_all:
        roles = Roles.all_ranked(train, seed)
    else:
        frame = Frame.of(model, train, strict)
        labels = subdivided(labels, frame.region(train)) if regional else labels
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


def _tails(model: Model, options: Options) -> str:
    return "upper" if model.scorer.one_sided else options.tails


def ranking_groups(train: Data, new: Data, options: Options) -> tuple[Labels, bool]:
    """A number for the group of each training and then each new point; and whether each group
    is to be `subdivided` by region."""
    if not options.by_region or (train.group is None and new.group is None):
        return np.zeros(len(train) + len(new), np.int32), bool(options.by_region)
    if train.group is None or new.group is None:
        raise InputError(
            f"{spell(by_region=True)} ranks within groups, but only one of the training and the "
            "new data has them. Give group= to both, or to neither to rank within the basis's "
            "regions."
        )
    codes: dict[Any, int] = {}
    labels = [codes.setdefault(each, len(codes)) for each in [*train.group, *new.group]]
    return np.array(labels), options.by_region == "both"


def subdivided(labels: Labels, regions: Labels) -> Labels:
    """A number for each pair of a label and a region."""
    places = np.unique(regions, return_inverse=True)[1]
    return np.unique(labels * (places.max() + 1) + places, return_inverse=True)[1].astype(np.int32)


def _weights(train: Data, new: Data) -> tuple[Floats, Floats] | tuple[None, None]:
    """Both tables' weights, scaled to the training points' mean; None if all are equal."""
    given = [data.weight for data in (train, new) if data.weight is not None]
    every = np.concatenate([[], *given])
    if not len(every) or every.min() == every.max() > 0:
        return None, None
    if train.weight is None or new.weight is None:
        raise InputError(
            f"The {'training' if train.weight is None else 'new'} points have no weights. Give "
            f"{spell('weight')} for both tables: the same function of x, on the same scale."
        )
    if not train.weight.any():
        raise InputError("Every training weight is 0, so no point is left to rank against.")
    scale = train.weight.max() * (train.weight / train.weight.max()).mean()
    return train.weight / scale, new.weight / scale


def _peers(labels: Labels, lone: Any, weight: Any, limit: Any, limits: str, tails: str) -> Peers:
    sides = np.array(SIDES[tails])[:, None]
    strangest = np.broadcast_to(lone, (len(sides), len(labels)))
    if limit is None or limits == "model":
        return Peers(labels, strangest, weight, limit)
    # Towards its bound, a limit's own score is the strangest that it allows; the other way, any is.
    open_ended = (limit != 0) & ((sides * limit < 0) | (tails == "symmetric"))
    return Peers(labels, strangest | open_ended, weight)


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
