"""P-values for many small data sets at once, as a simulation study needs them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from cpme.conformal.api import p_from
from cpme.conformal.methods import fits_at_once
from cpme.conformal.problem import FULL_METHODS, alike, chosen_method
from cpme.data import Data, Floats
from cpme.devices import Index, Machine
from cpme.errors import InputError, one_of
from cpme.frame import Frame, bucket, padded
from cpme.kernels import batched
from cpme.kernels.ranks import SIDES
from cpme.model import Model, settings_for

_REPLICATES_PER_CPU_CALL = 2


class ReplicatedPValues(NamedTuple):
    """Each field is (replicates, new points)."""

    marginal: Floats
    by_region: Floats
    region: NDArray[np.int32]  # 0-based, as the score assigns it
    failed: NDArray[np.int32]  # how many fits failed
    unconverged: NDArray[np.int32]  # how many of the training points' fits reached max_iter


def replicated_p_values(
    model: Model,
    trains: Sequence[Data],
    news: Sequence[Data],
    *,
    method: str | None = None,
    tails: str = "symmetric",
    device: Any = None,
    precision: str = "float64",
    chunk_size: int | None = None,
) -> ReplicatedPValues:
    """The p-value of each new point at its own y, for each (training set, new points) pair.

    A replicate's result does not depend on the others. One whose training points cannot
    determine the model raises nothing: its fits are counted as failed, and its p-values are 1.
    """
    machine, method = Machine.of(device, precision, chunk_size), chosen_method(model, method)
    one_of("method", method, FULL_METHODS)
    one_of("tails", tails, SIDES)
    if len(trains) != len(news) or any(len({len(d) for d in side}) != 1 for side in (trains, news)):
        raise InputError(
            "trains and news must hold the same number of data sets, at least one, with all "
            "training sets of one length and all sets of new points of one length."
        )
    if any(new.y is None or not len(new) for new in news):
        raise InputError("Every set of new points needs at least one point, with its y.")
    inputs = []
    for pair in zip(trains, news, strict=True):
        train, new = alike(model, *pair)
        frame = Frame.of(model, train, strict=False)
        inputs.append((frame.design, padded(frame.points(train)), frame.points(new)))
    stacked = machine.cast(jax.tree.map(lambda *fields: np.stack(fields), *inputs))

    rows = bucket(len(trains[0]))
    fits = fits_at_once(machine, model, frame.design, rows)
    together = fits // (len(news[0]) * (rows + 1 if method == "refit" else 1))
    vectorised = together > 0 and not (machine.is_cpu and chunk_size is None)

    def batch(i: Index) -> Any:
        some = machine.put(jax.tree.map(lambda field: field[i], stacked))
        return batched.replicates(*some, settings_for(model), method, fits, tails, vectorised)

    width = together if vectorised else _REPLICATES_PER_CPU_CALL
    marginal, regional, region = machine.run(batch, len(trains), width)
    p = p_from(marginal, tails), p_from(regional, tails)
    return ReplicatedPValues(
        *p, region, marginal.failed + marginal.own_failed, marginal.unconverged
    )
