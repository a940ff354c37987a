"""Compute a study in two processes.

The paper's score spends its time in compiled code. The other measures spend theirs in Python and
in compiling, which use one core. Side by side they keep the cores busy and compile nothing twice.
"""

import multiprocessing
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from cpme.cli import process
from cpme.cli.messages import progress_bar
from cpme.errors import InputError
from cpme.studies import Study
from cpme.studies.store import Store
from cpme.studies.study import Chunk, compute

FEWEST_REPLICATES = 200  # in all its chunks; for fewer, a second process is not worth starting


def side_by_side(study: Study, out: Path, apart: Sequence[int]) -> int:
    """Compute the measures numbered `apart` in a second process, and the others in this one.

    Returns how many chunks were computed. Any that are left are for `cpme.studies.run`.
    """
    store = Store.for_study(study, out)
    todo, total = store.missing(), len(store.chunks())
    theirs = [chunk for chunk in todo if chunk.measure in apart]
    if sum(chunk.stop - chunk.start for chunk in theirs) < FEWEST_REPLICATES:
        return 0
    second = multiprocessing.get_context("spawn").Process(target=_second, args=(study, out, theirs))
    second.start()
    try:
        with progress_bar("Study") as progress:

            def report() -> None:
                progress(total - len(store.missing()), total)

            _compute(study, store, [chunk for chunk in todo if chunk.measure not in apart], report)
            while second.is_alive():
                second.join(1)
                report()
    finally:
        second.terminate()
        second.join()
    return len(todo) - len(store.missing())


def _compute(study: Study, store: Store, chunks: list[Chunk], after: Callable[[], None]) -> None:
    for chunk in chunks:
        store.write(chunk, compute(study, chunk))
        after()


def _second(study: Study, out: Path, chunks: list[Chunk]) -> None:
    def stop_if_orphaned() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None and not parent.is_alive():
            raise SystemExit

    process.prepare()
    # After an error the first process meets it again, in the chunks that are left, and reports it.
    with suppress(InputError, OSError, KeyboardInterrupt):
        _compute(study, Store.open(out), chunks, stop_if_orphaned)
