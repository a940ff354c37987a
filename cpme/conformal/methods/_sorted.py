"""Scores that no candidate changes, sorted once."""

import numpy as np

from cpme.conformal._roles import Labels
from cpme.data import Floats


class SortedScores:
    """(sides, n) reference scores from infinity down, with the weight down to each, by label."""

    def __init__(self, references: Floats, labels: Labels, weight: Floats | None) -> None:
        self.references, self.labels = references, labels
        self.weight = np.ones(len(labels)) if weight is None else weight
        self._found: dict[int, tuple[Floats, Floats]] = {}

    def _of(self, label: int) -> tuple[Floats, Floats]:
        if label not in self._found:
            mine = self.labels == label
            order = np.argsort(-self.references[:, mine])
            falling = np.take_along_axis(self.references[:, mine], order, axis=1)
            self._found[label] = (
                np.pad(falling, ((0, 0), (1, 0)), constant_values=np.inf),
                np.pad(np.cumsum(self.weight[mine][order], axis=1), ((0, 0), (1, 0))),
            )
        return self._found[label]

    def total(self, labels: Labels) -> Floats:
        """The weight of all the scores of each of these labels."""
        sums = np.bincount(self.labels + 1, self.weight, labels.max(initial=0) + 2)
        return sums[labels + 1].astype(float)

    def thresholds(self, labels: Labels, needed: Floats) -> Floats:
        """(m, sides, levels): the highest score that the (m, levels) `needed` weight reaches."""
        result = np.empty((len(labels), len(self.references), needed.shape[1]))
        for label in np.unique(labels):
            here = labels == label
            for side, (scores, sums) in enumerate(zip(*self._of(label), strict=True)):
                result[here, side] = scores[np.searchsorted(sums[:-1], needed[here])]
        return result

    def reaching(self, labels: Labels, cutoffs: Floats) -> Floats:
        """(sides, m): the weight of the scores that reach each of the (sides, m) `cutoffs`."""
        result = np.empty(cutoffs.shape)
        for label in np.unique(labels):
            here = labels == label
            for side, (scores, sums) in enumerate(zip(*self._of(label), strict=True)):
                result[side, here] = sums[
                    np.searchsorted(-scores[1:], -cutoffs[side, here], "right")
                ]
        return result
