"""Run every case, each in a fresh process so that its compilation and peak memory are its own.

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
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

from cpme._util.files import atomic_path
from scripts.benchmark.catalogue import CASES, GROUPS
from scripts.benchmark.measure import Result
from scripts.benchmark.report import Results, tables

ROOT = Path(__file__).resolve().parents[2]
FORMAT = 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m scripts.benchmark", description=__doc__)
    add, names = parser.add_argument, [*GROUPS, *CASES]
    add("data", type=Path, help="the folder that `cpme data` fills")
    add("--released", metavar="REVISION", help="a git revision to time as well")
    add("--runs", type=int, default=1, help="runs of each case, for a median and a range (1)")
    add("--released-runs", type=int, help="runs of the revision, which is slow (as --runs)")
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


def _named(names: Sequence[str]) -> set[str]:
    return {case for name in names for case in GROUPS.get(name, [name])}


def unpack(revision: str, folder: Path) -> Path:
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
    digest = hashlib.sha256(f"{_machine()} {options.device} {options.precision}".encode())
    for path in sorted([*tree.glob("cpme/**/*.py"), *tree.glob("experiments/simulation*.py")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _machine() -> str:
    software = f"Python {platform.python_version()}, JAX {version('jax')}"
    return f"{platform.machine()}, {os.cpu_count()} cores, {software}"


def _load(path: Path | None) -> list[dict[str, Any]]:
    if path is None or not path.exists():
        return []
    try:
        saved = json.loads(path.read_text())
    except ValueError:
        saved = None
    if not isinstance(saved, dict) or saved.get("benchmark_format") != FORMAT:
        raise ValueError(
            f"{path} does not hold this benchmark's results. Give --save another file."
        )
    return list(saved["results"])


def _save(path: Path | None, records: list[dict[str, Any]]) -> None:
    if path is not None:
        with atomic_path(path) as scratch:
            scratch.write_text(
                json.dumps({"benchmark_format": FORMAT, "results": records}, indent=1)
            )


def _in_a_process(name: str, tree: Path, cache: Path, options: argparse.Namespace) -> Result:
    """Measure a case with the code in `tree`. Only the first use of `cache` has to compile."""
    cached = cache.exists()
    cache.mkdir(exist_ok=True)
    environment = os.environ | {"PYTHONPATH": str(tree), "CPME_CACHE_DIR": str(cache)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    if not (CASES[name].cold or CASES[name].command):
        environment["JAX_COMPILATION_CACHE_DIR"] = str(cache)
        environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    setup = str(options.data.resolve()), options.device, options.precision, tree != ROOT
    command = [sys.executable, "-m", "scripts.benchmark.measure", json.dumps([name, cached, setup])]
    done = subprocess.run(command, cwd=tree, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr.strip()[-600:] or f"exit status {done.returncode}")
    return Result(**json.loads(done.stdout.splitlines()[-1]))


def _run(options: argparse.Namespace, scratch: Path) -> int:
    trees, runs = {False: ROOT}, {False: options.runs}
    if options.released:
        trees[True] = unpack(options.released, scratch / "released")
        runs[True] = options.runs if options.released_runs is None else options.released_runs
    records = _load(options.save)
    _save(options.save, records)
    code = {released: _fingerprint(tree, options) for released, tree in trees.items()}
    for tree in trees.values():  # or the first command would pay for the bytecode
        subprocess.run([sys.executable, "-m", "compileall", "-q", tree / "cpme"], check=False)
    results: Results = {(name, released): [] for name in CASES for released in trees}
    for record in records:
        if record["code"] == code.get(record["released"]) and record["case"] in CASES:
            results[record["case"], record["released"]].append(Result(**record["result"]))

    chosen, failed = _named(options.only or list(CASES)) - _named(options.skip), set()
    for run in range(max(runs.values())):
        for (name, released), done in results.items():
            wanted = name in chosen and (CASES[name].released or not released)
            if not wanted or not len(done) <= run < runs[released] or (name, released) in failed:
                continue
            label, start = f"{name} (released)" if released else name, time.perf_counter()
            cache = Path(mkdtemp(dir=scratch)) / label if CASES[name].cold else scratch / label
            try:
                done.append(_in_a_process(name, trees[released], cache, options))
            except RuntimeError as error:
                print(f"{label} was not measured: {error}", file=sys.stderr)
                failed.add((name, released))
                continue
            record = {"case": name, "released": released, "code": code[released]}
            records.append(record | {"at": time.strftime("%F %T"), "result": done[-1]._asdict()})
            _save(options.save, records)
            print(f"run {run + 1}, {label}: {time.perf_counter() - start:.0f} s", file=sys.stderr)

    beside = f"; released is {options.released}" if options.released else ""
    print(f"{_machine()}{beside}\n\n{tables(results)}")
    if failed:
        print(f"\nNot measured: {', '.join(sorted({name for name, _ in failed}))}")
    return 1 if failed else 0


def main(arguments: Sequence[str] | None = None) -> int:
    """Print the tables. The status is 1 if a case could not be measured."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if not (options.data / "planets_train.csv").is_file():
        parser.error(f"{options.data} has no planets_train.csv; run `cpme data {options.data}`")
    if options.runs < 1 or (options.released_runs or 0) < 0:
        parser.error("--runs must be at least 1, and --released-runs at least 0")
    with TemporaryDirectory() as scratch:
        try:
            return _run(options, Path(scratch))
        except (ValueError, OSError) as error:
            parser.error(str(error))
