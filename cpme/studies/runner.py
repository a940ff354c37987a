"""Running a study: whole, as one shard of a job array, or on a Dask cluster."""

import os
import re
from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple

from cpme.errors import InputError
from cpme.studies.cluster import on_cluster
from cpme.studies.store import Store
from cpme.studies.study import Study, compute


class ChunkCounts(NamedTuple):
    """Numbers of chunks: computed by this run, still missing from the folder, and in all."""

    computed: int
    missing: int
    total: int


def run(
    study: Study,
    out: str | os.PathLike[str],
    *,
    shard: str | tuple[int, int] | None = None,
    scheduler: Any = None,
    device: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> ChunkCounts:
    """Compute the chunks of a study that the folder `out` lacks. `load` reads the results.

    If the folder holds the same study with fewer replicates, scenarios or measures, it is extended.

    Args:
        shard: "I/N" or (I, N): do only every Nth chunk. I may run from 1 to N, or 0 to N - 1.
        scheduler: the address of a Dask scheduler, or a `distributed.Client`. Its workers compute
            and this process saves, so they need not see `out`.
        device: as in `cpme.predict`; on a cluster, each worker's device.
        progress: called with (done, total) chunks of this shard.
    """
    if not isinstance(study, Study):
        raise InputError(f"run takes a Study, not {study!r}. Use read_study for a TOML file.")
    index, count = parse_shard((1, 1) if shard is None else shard)
    store = Store.for_study(study, out)
    mine = store.chunks()[(index - 1) % count :: count]
    todo = [chunk for chunk in mine if not store.path(chunk).exists()]
    todo.sort(key=lambda chunk: (chunk.start, chunk.scenario))  # so a bad measure shows early
    if scheduler is None or not todo:
        finished = ((chunk, compute(study, chunk, device)) for chunk in todo)
    else:
        finished = on_cluster(scheduler, study, todo, device)
    report = progress or (lambda done, total: None)
    report(len(mine) - len(todo), len(mine))
    with closing(finished):
        for done, (chunk, columns) in enumerate(finished, len(mine) - len(todo) + 1):
            store.write(chunk, columns)
            report(done, len(mine))
    return ChunkCounts(len(todo), len(store.missing()), len(store.chunks()))


def parse_shard(shard: str | tuple[int, int]) -> tuple[int, int]:
    """Read a shard's index and the number of shards.

    >>> parse_shard("2/3")
    (2, 3)
    """
    text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
    found = re.fullmatch(r"\s*([0-9]+)\s*/\s*([0-9]+)\s*", text)
    if not found or int(found[2]) < max(1, int(found[1])):
        raise InputError(f"A shard is I/N with I from 1 to N, such as 2/8, not {shard!r}.")
    return int(found[1]), int(found[2])
