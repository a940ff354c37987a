"""Tables in which several rows measure one object. Without `object_id`, each row is an object."""

from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from cpme.data._data import Data


def object_numbers(data: Data) -> NDArray[np.intp]:
    """Number each row's object from 0, in the order in which they first appear.

    >>> object_numbers(Data([1, 2, 3], object_id=["b", "a", "b"]))
    array([0, 1, 0])
    """
    if data.object_id is None:
        return np.arange(len(data))
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(each, len(numbers)) for each in data.object_id], np.intp)


def representatives(data: Data, seed: int) -> NDArray[np.intp]:
    """Pick one row of each object at random, in the order of `object_numbers`.

    The pick is a hash of the seed and the label, so it stays put when other objects come and go.
    """
    if data.object_id is None:
        return np.arange(len(data))
    numbers = object_numbers(data)
    order, sizes = np.argsort(numbers, kind="stable"), np.bincount(numbers)
    place = np.cumsum(sizes) - sizes
    for k in np.flatnonzero(sizes > 1):
        text = f"{seed} {data.object_id[order[place[k]]]}".encode(errors="replace")
        place[k] += int.from_bytes(blake2b(text, digest_size=7).digest()) % sizes[k]
    return order[place]


def one_row_each(data: Data, seed: int) -> Data:
    """The table of the `representatives`."""
    return data if data.object_id is None else data[representatives(data, seed)]
