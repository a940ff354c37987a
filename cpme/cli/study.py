"""`cpme study`."""

import contextvars
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cpme.cli.messages import count, progress_bar, say
from cpme.cli.output import readable, write_table
from cpme.errors import InputError

if TYPE_CHECKING:
    from cpme.studies import Results, Study

HELP = {
    "out": "Folder of results. A run resumes or extends the study that is there.",
    "device": "cpu, gpu or gpu:N. By default, JAX's first device.",
    "shard": "Do part I of N, as one job of an array.",
    "scheduler": "Compute on the workers of this Dask scheduler.",
    "collect": "Compute nothing: write the tables of a finished study.",
}


def study(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The study, as a TOML file.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help=HELP["out"])],
    shard: Annotated[str | None, typer.Option(metavar="I/N", help=HELP["shard"])] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help=HELP["scheduler"])
    ] = None,
    device: Annotated[str | None, typer.Option(metavar="NAME", help=HELP["device"])] = None,
    collect: Annotated[bool, typer.Option("--collect", metavar="", help=HELP["collect"])] = False,
) -> None:
    """Measure coverage and width on simulated data, on a laptop or a cluster."""
    from cpme.studies import read_study

    def work() -> "Results | None":
        return carry_out(read_study(file), out, shard, scheduler, device, collect)

    with _working_folder_importable():
        # A study's options are keys of its file, so messages must not spell them as flags.
        results = contextvars.Context().run(work)
    if results is None:
        return
    if len(results.p_values):
        write_table(results.coverage(), out / "coverage.csv")
    if len(results.sets):
        quality = results.set_quality()
        write_table(quality, out / "sets.csv")
        say(readable(quality.loc[:, :"interval_score"]))


def carry_out(
    study: "Study",
    out: Path,
    shard: str | None,
    scheduler: str | None,
    device: str | None,
    collect: bool,
) -> "Results | None":
    """Compute what the folder lacks. Return the results, unless other shards have work left."""
    from cpme.studies import load, run
    from cpme.studies.store import Store

    if collect:
        if not Store.open(out).holds(study):
            raise InputError(
                f"The study has grown since it was run in {out}. Run it without --collect."
            )
        return load(out)
    with progress_bar("Study") as progress:
        status = run(study, out, shard=shard, scheduler=scheduler, device=device, progress=progress)
    saved = f"{status.total - status.missing:,} of {status.total:,}"
    say(f"Computed {count(status.computed, 'chunk')}; {saved} are in {out}.")
    if status.missing:
        say("The shard that finishes last writes the tables; so does a run without --shard.")
        return None
    return load(out)


@contextmanager
def _working_folder_importable() -> Iterator[None]:
    """Let the file name a module in the working folder, as it can under `python -m`."""
    earlier = sys.path.copy()
    sys.path.append(str(Path.cwd()))
    try:
        yield
    finally:
        sys.path[:] = earlier
