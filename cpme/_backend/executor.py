"""Where the kernels run, and in batches of what size."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from cpme._util.progress import Progress
from cpme.errors import InputError
from cpme.kernels.programs import grade, is_repeated

Index = NDArray[np.intp]

_CPU_ELEMENTS = 2**16  # rows times fits in one batch: its arrays then stay in a core's cache
_ARRAYS_PER_FIT = 48  # a generous count of the arrays of one row's worth that a fit keeps alive
_MOST_CORES = 8
_SMALL_JOB = 300_000  # rows times fits; optimising its code would take longer than running it


def _find(device: Any) -> Any:
    if device is None:
        chosen = jax.default_device.value
        return jax.devices()[0] if chosen is None else _find(chosen)
    if isinstance(device, jax.Device):
        return device
    platform, _, number = str(device).lower().partition(":")
    try:
        if platform and (number or "0").isdigit():
            return jax.devices(platform)[int(number or 0)]
    except (RuntimeError, IndexError):
        pass
    present = ", ".join(f"{found.platform}:{found.id}" for found in jax.devices())
    raise InputError(
        f"JAX has no device {device!r}; it sees {present}. Choose one of those, or for an "
        "NVIDIA GPU install cpme's `cuda` extra."
    )


def _wait(for_up_to: Callable[[float], object]) -> None:
    """Wait in short naps: not every platform lets Ctrl-C break a wait without a timeout."""
    while not for_up_to(0.1):
        pass


def _is_done(future: Future, seconds: float) -> bool:
    return future.done() or bool(wait([future], seconds).done)


@dataclass(frozen=True)
class Executor:
    """A device and a precision, and the means to run batches there."""

    device: Any
    dtype: np.dtype
    chunk_size: int | None

    @classmethod
    def of(
        cls, device: Any = None, precision: str = "float64", chunk_size: int | None = None
    ) -> "Executor":
        return cls(_find(device), np.dtype(precision), chunk_size)

    @property
    def is_cpu(self) -> bool:
        return self.device.platform == "cpu"

    @property
    def threads(self) -> int:
        """Batches in flight: one more than can run, so that none waits for Python."""
        if not self.is_cpu:
            return 2
        affinity = getattr(os, "sched_getaffinity", None)
        return 1 + min(_MOST_CORES, len(affinity(0)) if affinity else os.cpu_count() or 1)

    def fits_at_once(self, rows: int, cost: int = 1, widest: int = 64) -> int:
        """How many fits of this many rows to put in one batch."""
        if self.chunk_size is not None:
            return self.chunk_size
        if self.is_cpu:
            fits = min(max(_CPU_ELEMENTS // rows, 16), widest) // cost
        else:
            memory = (self.device.memory_stats() or {}).get("bytes_limit", 2**32) // 4
            fits = min(memory // (rows * cost * _ARRAYS_PER_FIT * self.dtype.itemsize), 2**14)
        return 2 ** (max(fits, 1).bit_length() - 1)

    def cast(self, tree: Any) -> Any:
        """NumPy arrays, with floats in the working precision."""
        return jax.tree.map(
            lambda a: a.astype(self.dtype, copy=False) if a.dtype.kind == "f" else a,
            jax.tree.map(np.asarray, tree),
        )

    def put(self, tree: Any) -> Any:
        """Copy to the device what every batch shares."""
        with jax.enable_x64(True):
            return jax.device_put(self.cast(tree), self.device)

    def is_small(self, work: float) -> bool:
        """Whether a job of so many rows times fits should be compiled quickly, and not well."""
        return self.is_cpu and work <= _SMALL_JOB

    def once(self, program: Callable[[], Any], quick: bool = False) -> Any:
        """Run one program as `run` would, and return NumPy arrays."""

        def batch(_: Index) -> Any:
            return jax.tree.map(lambda field: np.asarray(field)[None], program())

        return jax.tree.map(lambda field: field[0], self.run(batch, 1, 1, quick=quick))

    def run(
        self,
        batch: Callable[[Index], Any],
        total: int,
        width: int,
        progress: Progress | None = None,
        quick: bool = False,
    ) -> Any:
        """Call `batch` on the indices 0 to `total`, `width` at a time, and join the results.

        The last batch is padded, so `batch` sees one shape and compiles once. The work runs on
        other threads, which keeps every core busy and lets Ctrl-C reach the caller at once.
        """

        compiled, quick = threading.Event(), quick and not is_repeated()

        def work(start: int) -> Any:
            with jax.enable_x64(True), grade(quick):
                try:
                    result = batch(np.minimum(np.arange(start, start + width), total - 1))
                finally:
                    compiled.set()
                return jax.tree.map(lambda field: np.asarray(field)[: total - start], result)

        starts, parts = range(0, total, width), []
        pool = ThreadPoolExecutor(self.threads)
        try:
            futures = [pool.submit(work, 0)]
            _wait(compiled.wait)  # or every thread would compile it
            futures += [pool.submit(work, start) for start in starts[1:]]
            for start, future in zip(starts, futures, strict=True):
                _wait(partial(_is_done, future))
                parts.append(future.result())
                if progress is not None:
                    progress(min(start + width, total), total)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return jax.tree.map(lambda *fields: np.concatenate(fields), *parts)
