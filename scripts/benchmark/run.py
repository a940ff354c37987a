"""Time cpme, each case in a fresh process, and print Markdown tables.

An earlier commit is unpacked to a temporary folder, and runs the same cases beside today's code.
"""

import argparse
import hashlib
import io
import json
import os
import platform
import shutil
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

from cpme._util.files import atomic_path
from scripts.benchmark.cases import CASES, GROUPS
from scripts.benchmark.report import Result, tables

ROOT = Path(__file__).resolve().parents[2]
FORMAT = 2

Saved = dict[str, dict[str, list[dict[str, Any]]]]
"""The fields of each `Result`, by the code's fingerprint and then by case."""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m scripts.benchmark", description=__doc__)
    add, names = parser.add_argument, [*GROUPS, *CASES]
    add("data", type=Path, help="the folder that `cpme data` fills")
    add("--released", metavar="REVISION", help="a git revision to time as well")
    add("--runs", type=int, default=1, help="runs of each case, for a median and a range (1)")
    add("--released-runs", type=int, help="runs of the revision (as --runs)")
    add("--only", nargs="+", choices=names, metavar="NAME", help=f"any of: {', '.join(names)}")
    add("--skip", nargs="+", choices=names, default=[], metavar="NAME", help="all but these")
    add(
        "--save",
        type=Path,
        metavar="FILE",
        help="keep results in this JSON file as they come, and reuse those of the same code",
    )
    add("--device", help="cpu, gpu or gpu:N")
    add("--precision", default="float64", choices=["float64", "float32"])
    return parser


def chosen(only: Sequence[str] | None, skip: Sequence[str]) -> list[str]:
    """The cases that these groups and cases name, with those that they are divided by."""
    wanted, unwanted = (
        {case for name in names for case in GROUPS.get(name, [name])}
        for names in (only or CASES, skip)
    )
    wanted -= unwanted
    divisors = {CASES[name].over for name in wanted}
    return [name for name in CASES if name in wanted or name in divisors]


def _unpack(revision: str, folder: Path) -> Path:
    """The files of a commit, with today's benchmark in place of its own."""
    command = ["git", "archive", "--end-of-options", revision]
    done = subprocess.run(command, cwd=ROOT, capture_output=True)
    if done.returncode:
        raise ValueError(f"git cannot unpack {revision!r}: {done.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    shutil.copytree(Path(__file__).parent, folder / "scripts" / "benchmark", dirs_exist_ok=True)
    return folder


def _fingerprint(tree: Path, options: argparse.Namespace) -> str:
    """Tells apart results that must not be mixed: those of other code, settings or machines."""
    settings = _machine(), options.device, options.precision, tree == ROOT
    digest = hashlib.sha256(repr(settings).encode())
    for pattern in ("cpme/**/*.py", "experiments/simulation*.py", "scripts/benchmark/*.py"):
        for path in sorted(tree.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _machine() -> str:
    software = f"Python {platform.python_version()}, JAX {version('jax')}"
    return f"{platform.machine()}, {os.cpu_count()} cores, {software}"


def _load(path: Path | None) -> Saved:
    if path is None or not path.exists():
        return {}
    try:
        saved = json.loads(path.read_text())
    except ValueError:
        saved = None
    if not isinstance(saved, dict) or saved.get("benchmark_format") != FORMAT:
        raise ValueError(
            f"{path} does not hold this benchmark's results. Give --save another file."
        )
    return dict(saved["results"])


def _save(path: Path | None, saved: Saved) -> None:
    if path is not None:
        with atomic_path(path) as scratch:
            scratch.write_text(json.dumps({"benchmark_format": FORMAT, "results": saved}, indent=1))


def _python(arguments: Sequence[str], environment: dict[str, str]) -> tuple[Result, str]:
    """Run Python in an empty folder: its wall time and peak memory, and what it printed."""
    with (
        TemporaryDirectory() as folder,
        TemporaryFile("w+") as out,
        TemporaryFile("w+") as errors,
    ):
        start = time.perf_counter()
        command = [sys.executable, *arguments]
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=out, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)  # `wait` would not give the memory
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        out.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(errors.read().strip()[-600:] or f"exit status {process.returncode}")
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return Result(seconds=[seconds], megabytes=megabytes), out.read()


def _measure(name: str, tree: Path, scratch: Path, options: argparse.Namespace) -> Result:
    """One run of a case with the code in `tree`."""
    case, data = CASES[name], str(options.data.resolve())
    # Cases of one command share a cache, so that a timed first run prepares a warm one.
    cache = scratch / hashlib.sha256(repr((tree, case.command or name)).encode()).hexdigest()
    if not case.warm:
        shutil.rmtree(cache, ignore_errors=True)
    filled = cache.exists()
    cache.mkdir(mode=0o700, exist_ok=True)
    environment = os.environ | {"PYTHONPATH": str(tree), "CPME_CACHE_DIR": str(cache)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    environment.pop("PYTHONDONTWRITEBYTECODE", None)

    if case.command:
        arguments = [argument.replace("{data}", data) for argument in case.command]
        if options.device and not case.peer:
            arguments += ["--device", options.device]
        if case.warm and not filled:
            _python(arguments, environment)
        return _python(arguments, environment)[0]
    if case.warm:  # later runs need not compile again
        environment["JAX_COMPILATION_CACHE_DIR"] = str(cache)
        environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    keywords = json.dumps({"device": options.device, "precision": options.precision})
    whole, printed = _python(["-m", "scripts.benchmark.measure", name, data, keywords], environment)
    return whole._replace(**json.loads(printed.splitlines()[-1]))


def _schedule(options: argparse.Namespace) -> Iterator[tuple[int, str, bool]]:
    """(run, case, whether of the release), so that what is compared is timed close together."""
    released_runs = options.runs if options.released_runs is None else options.released_runs
    for run in range(max(options.runs, released_runs)):
        for name in chosen(options.only, options.skip):
            if run < options.runs:
                yield run, name, False
            if options.released and run < released_runs and not CASES[name].peer:
                yield run, name, True


def _run(options: argparse.Namespace, scratch: Path) -> int:
    saved = _load(options.save)
    _save(options.save, saved)  # fail now if it cannot be written
    trees = {False: ROOT}
    if options.released:
        trees[True] = _unpack(options.released, scratch / "released")
    found = {side: saved.setdefault(_fingerprint(trees[side], options), {}) for side in trees}
    for tree in trees.values():  # or the first case would pay for the bytecode
        folders = tree / "cpme", tree / "scripts"
        subprocess.run([sys.executable, "-m", "compileall", "-q", *folders], check=False)

    failed: list[str] = []
    for run, name, released in _schedule(options):
        label, start = f"{name} (released)" if released else name, time.perf_counter()
        runs = found[released].setdefault(name, [])
        if run < len(runs) or label in failed:
            continue
        try:
            runs.append(_measure(name, trees[released], scratch, options)._asdict())
        except RuntimeError as error:
            print(f"{label} was not measured: {error}", file=sys.stderr)
            failed.append(label)
            continue
        _save(options.save, saved)
        took = f"{time.perf_counter() - start:.0f} s" if runs[-1]["seconds"] else "not in this cpme"
        print(f"run {run + 1}, {label}: {took}", file=sys.stderr)

    results = {
        (name, released): [Result(**fields) for fields in runs]
        for released, by_case in found.items()
        for name, runs in by_case.items()
    }
    beside = f"; released is {options.released}" if options.released else ""
    print(f"{_machine()}{beside}\n\n{tables(results)}")
    if failed:
        print(f"\nNot measured: {', '.join(failed)}")
    return 1 if failed else 0


def main(arguments: Sequence[str] | None = None) -> int:
    """Print the tables. The status is 1 if a case could not be measured."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if not (options.data / "planets_train.csv").is_file():
        parser.error(f"{options.data} has no planets_train.csv; run `cpme data {options.data}`")
    if options.runs < 0 or (options.released_runs or 0) < 0:
        parser.error("--runs and --released-runs must not be negative")
    with TemporaryDirectory() as scratch:
        try:
            return _run(options, Path(scratch))
        except (ValueError, OSError) as error:
            parser.error(str(error))
