"""Suit NumPy to many operations on arrays of about a megabyte, from several threads."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

_LIMITED = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    # Once glibc has freed a block this large, it keeps smaller ones for reuse. Until then it hands
    # each temporary back to the system, and a third of the time goes on page faults.
    np.empty(30 * 2**20, np.uint8)
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The batches fill the cores already. With threads of its own, BLAS is several times slower."""
    with ExitStack() as stack:
        if _LIMITED.acquire(blocking=False):  # the limit is the process's, so one thread sets it
            stack.callback(_LIMITED.release)
            stack.enter_context(_blas().limit(limits=1))
        yield
