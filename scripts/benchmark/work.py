"""What a benchmark case is, and the data that the cases share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import cpme

CONFIDENCE = 0.95
KNOTS = np.log10([1.5, 3.84, 8, 13])


class Setup(NamedTuple):
    """What the command line chose, and which side is being measured."""

    data: Path
    device: str | None
    precision: str
    released: bool = False  # an earlier commit, which gets fewer units of its slowest work

    @property
    def options(self) -> dict[str, Any]:
        return {"device": self.device, "precision": self.precision}

    def planets(self, part: str) -> "cpme.Data":
        """The paper's "train" or "test" planets, in log10."""
        table = pd.read_csv(self.data / f"planets_{part}.csv")
        x_err = table.pl_radeerr1, table.pl_radeerr2
        y_err = table.pl_bmasseerr1, table.pl_bmasseerr2
        return cpme.Data(table.pl_rade, table.pl_bmasse, x_err, y_err).log10()

    def simulated(self, n: int, seed: int) -> "cpme.Data":
        """Any number of points: the training planets, resampled and jittered."""
        rng = np.random.default_rng(seed)
        train = self.planets("train")
        some = train[rng.integers(len(train), size=n)]
        return some.replace(
            x=some.x + rng.normal(0, 0.02, n), y=np.asarray(some.y) + rng.normal(0, 0.05, n)
        )


class Work(NamedTuple):
    """A job to time. If `truth` is given, `run` returns (lower, upper) to be scored against it."""

    run: Callable[[], Any]
    units: int
    truth: Any = None
    warm_up: Callable[[], Any] | None = None  # a smaller job that compiles the same programs
    flops: float | None = None  # of one run
