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
from cpme.data import Data, Floats
from cpme.errors import InputError
from cpme.fitting._frame import Frame
from cpme.fitting._knots import wants_knots, with_knots
from cpme.kernels.batched import Membership
from cpme.kernels.design import Design
from cpme.kernels.ranks import SIDES, Peers
from cpme.kernels.records import Points
from cpme.model import Model
from cpme.options import Options

Labels = NDArray[np.int32]
_FAR_OUTSIDE = 0.1  # of the training range


@dataclass(frozen=True)
class Problem:
    """Everything that a method needs."""

    model: Model  # with any learned knots filled in
    options: Options
    executor: Executor
    frame: Frame
    design: Design  # the frame's, or one that is better conditioned for a far new point
    train: Points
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
        train, new = reading.train, reading.new
        executor = Executor.of(options.device, options.precision, options.chunk_size)
        labels, regional = ranking_groups(train, new, options)
        aside = np.zeros(0, np.intp)
        if wants_knots(model):
            aside = shuffled(labels[: len(train)], options.seed)[: -(-len(train) // 2)]
            model = with_knots(model, train[aside], executor.device)
        frame = Frame.of(model, train, strict)
        features, new_features = frame.features(train), frame.features(new)
        latent = regional and model.scorer.latent_regions and method.full
        region = frame.region(new)
        if regional and not latent:
            labels = subdivided(labels, np.r_[frame.region(train), region])
        labels, new_labels = np.split(labels.astype(np.int32), [len(train)])
        if not len(aside):
            aside = method.set_aside(frame, train, labels, options.seed)
        labels[aside] = -1

        fitted = train if method.fits_all else train[aside]
        undetermined = frame.undetermined(new, fitted)
        new_labels[undetermined] = labels.max(initial=0) + 1  # with no peers, any y conforms
        codes = reading.codes | undetermined * Note.UNDETERMINED.value
        codes |= frame.unseen(new, fitted).any(axis=1) * Note.UNSEEN_LEVEL.value
        codes |= _extrapolates(frame, train, new) * Note.EXTRAPOLATES.value
        points, new_points = _same_fields(
            frame.points(train), frame.points(new if new.limit is None else new.replace(limit=None))
        )
        weight, new_weight = _weights(train, new)
        peers = _peers(labels, reading.lone, weight, points.limit, options)
        leverage = np.minimum((features**2).sum(axis=1) / len(train), 1 - 1e-12)
        return cls(
            *(model, options, executor, frame, frame.design, points, peers, latent),
            leverage / (1 - leverage),
            *(reading.rows, new_points, Membership(new_labels, new_weight), region, codes),
            (new_features**2).sum(axis=1) / len(train),
        )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def tails(self) -> str:
        return self.options.tails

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


def shuffled(labels: Labels, seed: int) -> Index:
    """A random order in which each label is spread evenly, so that every prefix is stratified."""
    order = np.random.default_rng(seed).permutation(len(labels))
    order = order[np.argsort(labels[order], kind="stable")]
    _, first, sizes = np.unique(labels[order], return_index=True, return_counts=True)
    place = (np.arange(len(order)) - np.repeat(first, sizes)) / np.repeat(sizes, sizes)
    return order[np.argsort(place, kind="stable")]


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


def _peers(labels: Labels, lone: Any, weight: Any, limit: Any, options: Options) -> Peers:
    sides = np.array(SIDES[options.tails])[:, None]
    strangest = np.broadcast_to(lone, (len(sides), len(labels)))
    if limit is None or options.limits == "model":
        return Peers(labels, strangest, weight, limit)
    # Towards its bound, a limit's own score is the strangest that it allows; the other way, any is.
    open_ended = (limit != 0) & ((sides * limit < 0) | (options.tails == "symmetric"))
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


def _extrapolates(frame: Frame, train: Data, new: Data) -> NDArray[np.bool_]:
    low, high = np.fmin.reduce(train.covariates), np.fmax.reduce(train.covariates)
    beyond = np.maximum(low - new.covariates, new.covariates - high) > _FAR_OUTSIDE * (high - low)
    return (beyond & ~frame.exact(new)).any(axis=1)
