"""A request for p-values or sets, checked and put in the kernels' terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpme.conformal.levels import Levels
from cpme.data import Data
from cpme.devices import Index, Machine
from cpme.errors import InputError, one_of, whole_number
from cpme.fitting import require_types
from cpme.frame import Frame, bucket, whitening
from cpme.kernels.batched import Peers
from cpme.kernels.ranks import SIDES
from cpme.kernels.records import Points
from cpme.knots import wants_knots, with_knots
from cpme.model import Model

METHODS = ("refit", "leverage", "split", "jackknife+")
FULL_METHODS = METHODS[:2]
Labels = NDArray[np.int32]


def chosen_method(model: Model, method: str | None) -> str:
    """The method asked for, or the score's default."""
    if method is None:
        return "refit" if model.score == "paper" else "leverage"
    one_of("method", method, METHODS)
    return method


def alike(model: Model, train: Data, new: Data) -> tuple[Data, Data]:
    """Keep the y errors and the correlations only if both sets have them.

    To invent a bar for the new point, or to give it none while the others keep theirs, would
    single it out and void the guarantee.
    """
    if (train.y_err is None) != (new.y_err is None):
        if model.score == "paper":
            lacking = "new" if new.y_err is None else "training"
            raise InputError(
                f"The paper's score needs a y error bar for every point, and the {lacking} points "
                'have none. Give them y_err, or use score="pooled", which does without.'
            )
        return train.replace(y_err=None, corr=None), new.replace(y_err=None, corr=None)
    if (train.corr is None) != (new.corr is None):
        return train.replace(corr=None), new.replace(corr=None)
    return train, new


def _group_labels(train: Data, new: Data) -> tuple[Labels, Labels]:
    if train.group is None or new.group is None:
        raise InputError(
            "by_region=True ranks within groups, but only one of the training and the new data "
            "has them. Give group= to both, or to neither to rank within the basis's regions."
        )
    codes: dict[Any, int] = {}
    first, second = (
        np.array([codes.setdefault(label, len(codes)) for label in group], dtype=np.int32)
        for group in (train.group, new.group)
    )
    return first, second


def _shuffled(labels: Labels, seed: int) -> Index:
    """A random order in which each label is spread evenly, so that every prefix is stratified."""
    order = np.random.default_rng(seed).permutation(len(labels))
    order = order[np.argsort(labels[order], kind="stable")]
    _, first, sizes = np.unique(labels[order], return_index=True, return_counts=True)
    place = (np.arange(len(order)) - np.repeat(first, sizes)) / np.repeat(sizes, sizes)
    return order[np.argsort(place, kind="stable")]


def _fitting_part(frame: Frame, train: Data, order: Index) -> Index:
    """The first half of `order`, or as much more as it takes to determine the model.

    Where to stop depends on the rows taken only, so the rest stay exchangeable with a new point.
    """
    features, size = frame.features(train), -(-len(order) // 2)
    while size < len(order) and not whitening(features[order[:size]])[1]:
        size += 1 + len(order) // 50
    return order[:size]


@dataclass(frozen=True)
class Problem:
    """Everything that a method needs."""

    model: Model  # with any learned knots filled in
    method: str
    tails: str
    by_region: bool
    machine: Machine
    frame: Frame
    train: Points
    new: Points
    labels: Labels  # a new point is ranked among the training points with its label
    new_labels: Labels
    aside: Index  # training rows that are fitted but never ranked; their label is -1
    latent_regions: bool  # whether the score assigns the regions, anew for each candidate

    @classmethod
    def of(
        cls,
        model: Model,
        train: Data,
        new: Data,
        method: str | None,
        by_region: bool,
        tails: str,
        seed: int,
        machine: Machine,
    ) -> "Problem":
        require_types(model, train=train, new=new)
        method, seed = chosen_method(model, method), whole_number("seed", seed, least=0)
        one_of("tails", tails, SIDES)
        if not isinstance(by_region, bool | np.bool_):
            raise InputError("by_region must be True or False; give labels as Data(group=...).")
        train, new = alike(model, train, new)
        grouped = by_region and (train.group is not None or new.group is not None)
        labels, new_labels = np.zeros(len(train), np.int32), np.zeros(len(new), np.int32)
        if grouped:
            labels, new_labels = _group_labels(train, new)

        aside = np.zeros(0, np.intp)
        if wants_knots(model):
            aside = _shuffled(labels, seed)[: -(-len(train) // 2)]
            model = with_knots(model, train[aside], machine.device)
        frame = Frame.of(model, train)
        frame.features(new)  # refuses a new x at which the basis is undefined
        latent = bool(
            by_region and not grouped and model.score == "paper" and method in FULL_METHODS
        )
        if by_region and not grouped and not latent:
            labels, new_labels = frame.region(train), frame.region(new)
        if method == "split" and not len(aside):
            aside = _fitting_part(frame, train, _shuffled(labels, seed))
        labels[aside] = -1
        points = frame.points(train), machine.cast(frame.points(new))
        return cls(
            model,
            method,
            tails,
            by_region,
            machine,
            frame,
            *points,
            labels,
            new_labels,
            aside,
            latent,
        )

    def lanes(self, point: Index, z: NDArray[np.floating]) -> Points:
        """These new points with these candidates for y."""
        return self.new.take(point)._replace(y=z.astype(self.machine.dtype))

    def peers(self, levels: Levels) -> Peers:
        """The rule for ranking, padded as the training points are."""
        labels = np.full(bucket(len(self.labels)), -1, np.int32)
        labels[: len(self.labels)] = self.labels
        return Peers(
            labels, np.array(self.latent_regions), levels.needed(np.arange(len(labels) + 2))
        )
