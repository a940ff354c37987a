"""What a job is, and the tables that jobs share. A peer's process must not pay for cpme here."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

CONFIDENCE = 0.95
KNOTS = np.log10([1.5, 3.84, 8, 13])


class Setup(NamedTuple):
    """What the command line chose."""

    data: Path
    options: dict[str, Any]  # of `cpme.predict`


class Work(NamedTuple):
    """A job to time. If `truth` is given, `run` returns (lower, upper) to be scored against it."""

    run: Callable[[], Any]
    units: int = 1  # such as sets, which a warm time is divided by
    truth: np.ndarray | None = None


class Lacking(Exception):
    """This commit of cpme does not have what the job needs."""


def planets(setup: Setup, part: str) -> pd.DataFrame:
    """The paper's "train" or "test" planets."""
    return pd.read_csv(setup.data / f"planets_{part}.csv")


def galaxies(setup: Setup, count: int, part: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Five magnitudes, their errors and the redshift, from half 0 or 1 of the BOSS galaxies.

    If there are too few, they are resampled and jittered.
    """
    table = pd.read_csv(setup.data / "boss_dr10.csv", comment="#", header=None).to_numpy()[part::2]
    if count > len(table):
        rng = np.random.default_rng(part)
        table = rng.choice(table, count)
        table[:, ::2] += rng.normal(0, [0.02] * 5 + [0.005], (count, 6))
    return table[:count, 0:10:2], table[:count, 1:10:2], table[:count, 10]
