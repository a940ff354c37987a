"""Some new points, and the training points that each is ranked among, whatever the model."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import jax
import numpy as np
from numpy.typing import NDArray

from cpme._backend.executor import Index
from cpme._util.wording import spell
from cpme.conformal._notes import Note
from cpme.conformal._roles import Labels
from cpme.data import Data, Floats
from cpme.data._support import far_outside
from cpme.errors import InputError
from cpme.fitting._frame import Frame
from cpme.kernels.batched import Membership
from cpme.kernels.ranks import SIDES, Peers
from cpme.model import AnyModel
from cpme.options import Options


@dataclass(frozen=True)
class Comparison:
    """Who is ranked with whom, and by which method."""

    model: AnyModel  # as it was chosen, with any learned knots filled in
    options: Options
    method: Any  # the class
    tails: str  # those of the rank; a one-sided score is strange only when high
    peers: Peers  # one row for each object in turn, then any others; -1 labels those never ranked
    has_limits: bool
    candidates: int  # at which each new point is given a p-value
    rows: Index  # the rest is for each new point; first, its place among all that were asked for
    members: Membership
    region: Labels
    codes: NDArray[np.int64]

    _of_new_points: ClassVar[tuple[str, ...]] = "rows", "members", "region", "codes"

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def own_weight(self) -> Floats:
        """The weight of each new point."""
        return np.ones(len(self)) if self.members.weight is None else self.members.weight

    def take(self, index: Any) -> Self:
        """The same for some of its new points."""
        parts = {name: getattr(self, name) for name in self._of_new_points}
        return replace(self, **jax.tree.map(lambda field: field[index], parts))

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


def ranking_labels(train: Data, new: Data, options: Options, frame: Frame | None) -> list[Labels]:
    """Number the groups of the training and of the new points, and the frame's regions in them."""
    if not options.by_region or (train.group is None and new.group is None):
        labels = np.zeros(len(train) + len(new), int)
    elif train.group is None or new.group is None:
        raise InputError(
            f"{spell(by_region=True)} ranks within groups, but only one of the training and the "
            "new data has them. Give group= to both, or to neither to rank within the basis's "
            "regions."
        )
    else:
        codes: dict[Any, int] = {}
        labels = np.array([codes.setdefault(g, len(codes)) for g in [*train.group, *new.group]])
    if frame is not None and is_regional(train, options):
        places = np.unique(np.r_[frame.region(train), frame.region(new)], return_inverse=True)[1]
        labels = np.unique(labels * (places.max() + 1) + places, return_inverse=True)[1]
    return np.split(labels.astype(np.int32), [len(train)])


def is_regional(train: Data, options: Options) -> bool:
    """Whether points are ranked within the model's regions, and not only within groups."""
    return options.by_region == "both" or (bool(options.by_region) and train.group is None)


def unfamiliar(frame: Frame, train: Data, fitted: Data, new: Data) -> NDArray[np.int64]:
    """The `Note` of each new point whose x is unlike any in training."""
    far = (far_outside(train, new) & ~frame.exact(new)).any(axis=1)
    unseen = frame.unseen(new, fitted).any(axis=1)
    return np.asarray(far * Note.EXTRAPOLATES.value | unseen * Note.UNSEEN_LEVEL.value)


def weights_of(train: Data, new: Data) -> tuple[Floats, Floats] | tuple[None, None]:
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


def peers_of(
    labels: Labels, lone: Any, weight: Any, limit: Any, tails: str, options: Options
) -> Peers:
    """How each training row enters a ranking with these `tails`."""
    sides = np.array(SIDES[tails])[:, None]
    strangest = np.broadcast_to(lone, (len(sides), len(labels)))
    if limit is None or options.limits == "model":
        return Peers(labels, strangest, weight, limit)
    # Towards its bound, a limit's own score is the strangest that it allows; the other way, any is.
    either_way = options.tails in ("symmetric", "shortest")
    return Peers(labels, strangest | (limit != 0) & ((sides * limit < 0) | either_way), weight)
