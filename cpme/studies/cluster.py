"""Computing chunks on the workers of a Dask cluster."""

import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from typing import Any

from cpme.errors import CpmeWarning, InputError
from cpme.studies import identity
from cpme.studies.measures import Columns
from cpme.studies.study import Chunk, Study, compute

_RESUME = "Finished chunks are saved: run the study again to resume."


def on_cluster(
    scheduler: Any, study: Study, chunks: Sequence[Chunk], device: str | None
) -> Generator[tuple[Chunk, Columns], None, None]:
    """Yield chunks as they finish. The scheduler gives the work of a lost worker to another."""
    try:
        import distributed
    except ImportError:
        raise InputError('A scheduler needs the extra dask: pip install ".[dask]"') from None

    with ExitStack() as stack:
        client = scheduler
        if not isinstance(client, distributed.Client):
            client = stack.enter_context(_connect(distributed, scheduler))
        if not client.nthreads():
            warnings.warn("The scheduler has no worker yet; waiting.", CpmeWarning, stacklevel=3)
        release = identity.cpme_version()
        probes = [identity.probe(scenario, study.seed) for scenario in study.scenarios]
        # The study travels with each task: a copy scattered to a worker would be lost with it.
        pending = {
            client.submit(
                _work, study, chunk, device, release, probes[chunk.scenario], pure=False
            ): chunk
            for chunk in chunks
        }
        stack.callback(lambda: [future.release() for future in pending])
        try:
            for future in distributed.as_completed(list(pending), loop=client.loop):
                columns = future.result()
                yield pending.pop(future), columns
                future.release()
        except distributed.KilledWorker as error:
            raise ChildProcessError(
                f"One chunk killed every worker that tried it; see their logs. {_RESUME}"
            ) from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            raise ConnectionError(
                f"The scheduler went away or cancelled work. {_RESUME}"
            ) from error


def _connect(distributed: Any, address: Any) -> Any:
    if not address:  # Dask would quietly start a cluster of its own
        raise InputError("The scheduler's address is empty. Give one such as tcp://HOST:8786.")
    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None


def _work(
    study: Study, chunk: Chunk, device: str | None, release: str, probe: list[float]
) -> Columns:
    cure = "Give the workers the same environment as this machine."
    if identity.cpme_version() != release:
        raise InputError(f"A worker has cpme {identity.cpme_version()}, not {release}. {cure}")
    scenario = study.scenarios[chunk.scenario]
    if not identity.same_probe(identity.probe(scenario, study.seed), probe):
        raise InputError(f"A worker draws other data in the scenario ({scenario.name}). {cure}")
    return compute(study, chunk, device)
