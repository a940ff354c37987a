"""Run the kernels: eagerly in NumPy or compiled by JAX, on one device, in batches."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from cpme._backend.host import one_blas_thread
from cpme._util.progress import Progress
from cpme.errors import InputError
from cpme.kernels.programs import Program

Index = NDArray[np.intp]
Backend = Literal["numpy", "jax"]
Tree = TypeVar("Tree")  # arrays, or records of them

_CPU_ELEMENTS = 2**16  # rows times fits in one batch: its arrays then stay in a core's cache
_EAGER_ELEMENTS = 2**19  # more, to outweigh the time that Python takes for each operation
_ARRAYS_PER_FIT = 48  # a generous count of the arrays of one row's worth that a fit keeps alive
_MOST_CORES = 8


def bucket(n: int) -> int:
    """The array length that n rows are padded to, so that nearby n share compiled code."""
    step = max(16, 2 ** (n.bit_length() - 4))
    return max(32, -(-n // step) * step)


def _find(device: Any) -> jax.Device:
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


def _power_of_two_within(n: int) -> int:
    return 2 ** (max(n, 1).bit_length() - 1)


@dataclass(frozen=True)
class Executor:
    """A back end, a device and a precision, and the means to run batches there.

    `put` what every batch shares, and then `run` a function that `call`s programs.
    """

    device: jax.Device
    dtype: np.dtype
    chunk_size: int | None
    backend: Backend = "jax"

    @classmethod
    def of(
        cls, device: Any = None, precision: str = "float64", chunk_size: int | None = None
    ) -> "Executor":
        return cls(_find(device), np.dtype(precision), chunk_size)

    @property
    def name(self) -> str:
        """The device, as `of` takes it."""
        return f"{self.device.platform}:{jax.devices(self.device.platform).index(self.device)}"

    @property
    def is_cpu(self) -> bool:
        return self.device.platform == "cpu"

    @property
    def is_eager(self) -> bool:
        return self.backend == "numpy"

    @property
    def threads(self) -> int:
        """Batches in flight. Compiled, one more than can run, so that none waits for Python."""
        if not self.is_cpu:
            return 2
        affinity = getattr(os, "sched_getaffinity", None)
        cores = min(_MOST_CORES, len(affinity(0)) if affinity else os.cpu_count() or 1)
        return cores if self.is_eager else cores + 1

    def length(self, rows: int) -> int:
        """The length to which a table is padded."""
        return rows if self.is_eager else bucket(rows)

    def fits_at_once(self, rows: int, cost: int = 1) -> int:
        """How many fits of this many rows to put in one batch."""
        if self.chunk_size is not None:
            return self.chunk_size
        if self.is_eager:
            return min(max(_EAGER_ELEMENTS // (rows * cost), 1), 1024)
        if self.is_cpu:
            return _power_of_two_within(min(max(_CPU_ELEMENTS // rows, 4), 64) // cost)
        memory = (self.device.memory_stats() or {}).get("bytes_limit", 2**32) // 4
        fits = memory // (rows * cost * _ARRAYS_PER_FIT * self.dtype.itemsize)
        return _power_of_two_within(min(fits, 2**14))

    def width_for(self, lanes: int, widest: int) -> int:
        """The width of the batches for a job of so many lanes.

        Every width is compiled anew. So a CPU keeps to one, and a GPU, whose widest batches are
        huge, takes a power of two that is no wider than the job.
        """
        if self.is_eager:  # equal batches, and one for each thread if that leaves them any size
            batches = max(-(-lanes // widest), min(self.threads, 8 * lanes // widest))
            return -(-lanes // batches)
        return widest if self.is_cpu else min(widest, _power_of_two_within(lanes))

    def cast(self, tree: Tree) -> Tree:
        """Convert to NumPy arrays, with floats in the working precision."""

        def converted(values: Any) -> np.ndarray:
            array = np.asarray(values)
            return array.astype(self.dtype, copy=False) if array.dtype.kind == "f" else array

        return jax.tree.map(converted, tree)

    def put(self, tree: Tree) -> Tree:
        """Copy to the device what every batch shares."""
        if self.is_eager:
            return self.cast(tree)
        with jax.enable_x64(True):
            return jax.device_put(self.cast(tree), self.device)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Give this thread the device and double precision. Failure is a status, not a warning."""
        quiet = np.errstate(all="ignore")
        with jax.enable_x64(True), jax.default_device(self.device), quiet, one_blas_thread():
            yield

    def call(self, program: Program, *arguments: Any) -> Any:
        """Run a program on this back end, inside `run` or `once`."""
        return (program if self.is_eager else program.compiled)(*arguments)

    def once(self, program: Program, *arguments: Any) -> Any:
        """Run one program as `run` would, and return NumPy arrays."""

        def batch(_: Index) -> Any:
            result = self.call(program, *arguments)
            return jax.tree.map(lambda field: np.asarray(field)[None], result)

        return jax.tree.map(lambda field: field[0, ...], self.run(batch, 1, 1))

    @one_blas_thread()
    def run(
        self,
        batch: Callable[[Index], Tree],
        total: int,
        widest: int,
        progress: Progress | None = None,
    ) -> Tree:
        """Call `batch` on the indices 0 to `total`, some at a time, and join the results.

        For JAX the last batch is padded, so that it compiles once. The work runs on other
        threads, which keeps every core busy and lets Ctrl-C reach the caller at once.
        """
        width, compiled = self.width_for(total, widest), threading.Event()

        def work(start: int) -> Tree:
            index = np.arange(start, min(start + width, total) if self.is_eager else start + width)
            with self.active():
                try:
                    result = batch(np.minimum(index, total - 1))
                finally:
                    compiled.set()
                return jax.tree.map(lambda field: np.asarray(field)[: total - start], result)

        if self.is_eager and width == total:  # a thread would only cost time
            result = work(0)
            if progress is not None:
                progress(total, total)
            return jax.tree.map(np.array, result)
        starts, parts = range(0, total, width), []
        pool = ThreadPoolExecutor(self.threads)
        try:
            futures = [pool.submit(work, 0)]
            if not self.is_eager:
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
