"""The paper's split of its 998 planets into 698 that train and 300 that are predicted.

The 698 are R's `sample(1:998, 698)` after `set.seed(9586)`, over the planets in the file's order.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cpme.datasets._sources import PAPER_CATALOG
from cpme.errors import InputError

PLANETS, TRAINING_PLANETS, SEED = 998, 698, 9586
_COLUMNS = [stem + end for stem in ("pl_rade", "pl_bmasse") for end in ("", "err1", "err2")]


def r_sample(n: int, size: int, seed: int) -> NDArray[np.intp]:
    """What `set.seed(seed); sample(1:n, size)` gives in R 3.6 or later, for n up to 32,768.

    >>> r_sample(10, 10, seed=123).tolist()
    [3, 10, 2, 8, 6, 9, 1, 7, 5, 4]
    """
    words = []
    for _ in range(50 + 1 + 624):  # R fills the Mersenne Twister from a congruential generator
        seed = (69069 * seed + 1) % 2**32
        words.append(seed)
    twister = np.random.MT19937()
    key = np.array(words[-624:], np.uint32)
    twister.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": 624}}
    left = list(range(1, n + 1))
    drawn: list[int] = []
    while len(drawn) < size:
        # The low bits of a word's upper half, rejected if they point past the end.
        index = (twister.random_raw() >> 16) % 2 ** (len(left) - 1).bit_length()
        if index < len(left):
            drawn.append(left[index])
            left[index] = left[-1]
            left.pop()
    return np.array(drawn)


def training_rows(planets: int) -> NDArray[np.intp]:
    """The rows, from 0 and in the order drawn, that the paper trains on."""
    if planets != PLANETS:
        raise InputError(
            f"The paper's split is of {PLANETS} planets, but the cuts leave {planets} of this "
            f"catalogue. Use {PAPER_CATALOG}, which `cpme data` fetches."
        )
    return r_sample(PLANETS, TRAINING_PLANETS, SEED) - 1


def split_tables(catalog: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The training and the test planets of the paper's catalogue, in the archive's columns."""
    from cpme.exoplanets import load_catalog

    names = load_catalog(catalog, keep_limits=True).names
    rows = pd.read_csv(catalog, comment="#")
    planets = rows[rows["pl_name"].isin(names) & (rows["default_flag"] == 1)]
    planets = planets[["pl_name", *_COLUMNS]].reset_index(drop=True)
    train = training_rows(len(planets))
    return planets.iloc[train], planets.drop(train)
