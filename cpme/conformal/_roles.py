"""Which training rows are ranked, which are only learned from, and which are left out.

Objects are exchangeable, and the rows of one object are not. So one row stands for each object,
and its other rows must not help to fit that one. Anything may be learned from the objects that are
set aside, since none of their rows is ranked. Those are stratified only by the labels that
points are ranked within: otherwise the rest would not be exchangeable with a new point.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpme.data import Data
from cpme.data._objects import object_numbers, representatives

Rows = NDArray[np.intp]
Labels = NDArray[np.int32]


class Roles(NamedTuple):
    """The rows of a training table that are used: one for each object in turn, then any others."""

    rows: Rows
    aside: Rows  # the places among `rows` of those that are learned from and never ranked

    @classmethod
    def all_ranked(cls, train: Data, seed: int) -> "Roles":
        """Rank one row of each object."""
        return cls(rows=representatives(train, seed), aside=np.zeros(0, np.intp))

    @classmethod
    def divided(
        cls,
        train: Data,
        labels: Labels,
        seed: int,
        *,
        size: int | None = None,
        every_row: bool = True,
        enough: Callable[[Data], bool] = lambda rows: True,
    ) -> "Roles":
        """Set aside `size` random objects, by default half, or as many more as are `enough`.

        Each label gives its share. Where to stop depends only on the rows taken, so the rest stay
        exchangeable. Unless `every_row`, an object that is set aside gives just one row too.
        """
        picked, numbers = representatives(train, seed), object_numbers(train)
        others = np.delete(np.arange(len(train)), picked) if every_row else picked[:0]
        order = shuffled(labels[picked], seed)
        size = -(-len(order) // 2) if size is None else size
        while True:
            rows = np.r_[picked, others[np.isin(numbers[others], order[:size])]]
            aside = np.r_[order[:size], len(picked) : len(rows)].astype(np.intp)
            if size >= len(order) or enough(train[rows[aside]]):
                return cls(rows=rows, aside=aside)
            size += 1 + len(order) // 50


def shuffled(labels: Labels, seed: int) -> Rows:
    """A random order in which each label is spread evenly, so that every prefix is stratified."""
    order = np.random.default_rng(seed).permutation(len(labels))
    order = order[np.argsort(labels[order], kind="stable")]
    _, first, sizes = np.unique(labels[order], return_index=True, return_counts=True)
    place = (np.arange(len(order)) - np.repeat(first, sizes)) / np.repeat(sizes, sizes)
    return order[np.argsort(place, kind="stable")]
