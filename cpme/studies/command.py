"""`python -m cpme.studies`, and the parts of it that a driver of its own can reuse."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from cpme.cli import process
from cpme.cli.messages import count, plain_warnings, progress_bar, say
from cpme.cli.output import readable, write_table
from cpme.errors import InputError
from cpme.studies.results import Results, load
from cpme.studies.runner import run
from cpme.studies.store import Store
from cpme.studies.study import Study
from cpme.studies.study_file import read_study


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say where a study is kept and where it is computed."""
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="folder of results; a run resumes")
    add("--device", metavar="NAME", help="cpu, gpu or gpu:N (default: JAX's first device)")
    add("--shard", metavar="I/N", help="do part I of N, as one job of an array")
    add("--scheduler", metavar="ADDRESS", help="compute on the workers of this Dask scheduler")
    add("--collect", action="store_true", help="compute nothing: sum up a finished study")


def finish(study: Study, options: argparse.Namespace) -> Results | None:
    """Run a study as the flags ask. Return its results, unless other shards have work left."""
    if options.collect:
        Store.open(options.out)
        Store.for_study(study, options.out)
        return load(options.out)
    with progress_bar("Study") as progress:
        status = run(
            study,
            options.out,
            shard=options.shard,
            scheduler=options.scheduler,
            device=options.device,
            progress=progress,
        )
    saved = f"{status.total - status.missing:,} of {status.total:,}"
    say(f"Computed {count(status.computed, 'chunk')}; {saved} are in {options.out}.")
    if status.missing:
        say("The shard that finishes last writes the tables; so does a run without --shard.")
        return None
    return load(options.out)


def exit_status(work: Callable[[], None]) -> int:
    """Do some work with warnings as plain lines, and bad input as a message and status 2."""
    try:
        with plain_warnings():
            work()
    except (InputError, OSError) as error:
        say(f"error: {error}")
        return 2
    return 0


def launch(main: Callable[[], int]) -> NoReturn:
    """Run `main` as the only job of this process: compiled code cached, and Ctrl-C prompt."""
    process.prepare()
    with process.prompt_interrupt():
        status = main()
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the study in a TOML file and write its tables."""
    parser = argparse.ArgumentParser(prog="python -m cpme.studies", description=main.__doc__)
    parser.add_argument("study", type=Path, help="the TOML file")
    add_run_options(parser)
    options = parser.parse_args(arguments)
    return exit_status(lambda: _run_file(options))


def _run_file(options: argparse.Namespace) -> None:
    results = finish(read_study(options.study), options)
    if results is None:
        return
    if len(results.p_values):
        write_table(results.coverage(), options.out / "coverage.csv")
    if len(results.sets):
        quality = results.set_quality()
        write_table(quality, options.out / "sets.csv")
        say(readable(quality.loc[:, :"interval_score"]))
