"""Run every case, each in a fresh process so that its compilation and peak memory are its own."""

import argparse
import multiprocessing
import os
import platform
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scripts.benchmark import cases, peers
from scripts.benchmark.work import CONFIDENCE, Setup, Work

_WARM_SECONDS, _MOST_RUNS = 4.0, 40

CASES: dict[str, tuple[str, Callable[[Setup], Work]]] = {
    "loop": ("NumPy loop, paper score, per p-value", peers.loop),
    "paper": ("paper, refit, per p-value of 64", partial(cases.scan, score="paper", candidates=64)),
    "pooled": (
        "pooled, leverage, per p-value of 1,024",
        partial(cases.scan, score="pooled", candidates=1024),
    ),
    "sets": ("pooled, leverage, per set of 300", cases.planet_sets),
    "equal": ("pooled, leverage, equal tails, per set", partial(cases.planet_sets, tails="equal")),
    "jackknife": ("pooled, jackknife+, per set", partial(cases.planet_sets, method="jackknife+")),
    "split": ("pooled, split, per set", partial(cases.planet_sets, method="split")),
    "mapie-cv": ("MAPIE CV+, per set", partial(peers.mapie, jackknife=False)),
    "mapie-jackknife": ("MAPIE jackknife+, per set", partial(peers.mapie, jackknife=True)),
    "crepes": ("crepes, split with k-NN scaling, per set", peers.crepes),
    "online-cp": ("online-cp, full conformal ridge, per set", peers.online_cp),
    "forecaster": ("Forecaster, per set", peers.forecaster),
    "import": ("process: import jax, pandas", lambda _: cases.process("-c", "import jax, pandas")),
    "mass": ("process: cpme mass", cases.mass_command),
    **{
        f"{method}-{n}": (
            f"{score}, {method}, n = {n:,}, per p-value",
            partial(cases.large_scan, method=method, n=n, candidates=candidates, score=score),
        )
        for score, method, n, candidates in [
            ("pooled", "leverage", 7_000, 256),
            ("pooled", "leverage", 70_000, 256),
            ("paper", "refit", 700, 64),
            ("paper", "refit", 7_000, 4),
        ]
    },
    "million": ("split, n = 1,000,000, all 100,000 sets", cases.large_split),
}

# (what, numerator, denominator, target)
RATIOS = [
    ("NumPy loop / paper refit", "loop", "paper", "50 or more"),
    ("NumPy loop / pooled leverage", "loop", "pooled", "10,000 or more"),
    ("Forecaster / pooled set", "forecaster", "sets", "30 or more"),
    ("cpme mass / importing jax and pandas", "mass", "import", "3 or less"),
    ("leverage, n = 70,000 / 7,000", "leverage-70000", "leverage-7000", "10 if linear"),
    ("refit, n = 7,000 / 700", "refit-7000", "refit-700", "100 if quadratic"),
]


class Result(NamedTuple):
    seconds: float  # warm, for one unit
    start_up: float  # what the first run took beyond a warm one
    megabytes: float
    added: float  # to the peak, by the runs themselves
    quality: str


def _peak_megabytes() -> float:
    peak = max(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def measure(name: str, setup: Setup) -> Result:
    """Run one case: once cold, and then warm for a few seconds, taking the median."""
    work = CASES[name][1](setup)
    before = _peak_megabytes()
    times: list[float] = []
    while len(times) < 2 or (sum(times[1:]) < _WARM_SECONDS and len(times) <= _MOST_RUNS):
        start = time.perf_counter()
        output = work.run()
        times.append(time.perf_counter() - start)
    warm, quality = float(np.median(times[1:])), " | "
    if work.truth is not None:
        lower, upper = np.asarray(output)
        miss = np.maximum(lower - work.truth, 0) + np.maximum(work.truth - upper, 0)
        score = np.mean(upper - lower + 2 / (1 - CONFIDENCE) * miss)
        quality = f"{np.mean(miss == 0):.3f} | {score:.2f}"
    peak = _peak_megabytes()
    return Result(warm / work.units, max(times[0] - warm, 0), peak, peak - before, quality)


def _spoken(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.benchmark", description=__doc__)
    parser.add_argument(
        "data",
        type=Path,
        help="folder with planets_train.csv, planets_test.csv and ps_2024-11-04.csv",
    )
    parser.add_argument(
        "--only",
        nargs="+",
        choices=CASES,
        default=list(CASES),
        metavar="CASE",
        help=", ".join(CASES),
    )
    parser.add_argument("--device", help="cpu, gpu or gpu:N")
    parser.add_argument("--precision", default="float64", choices=["float64", "float32"])
    arguments = parser.parse_args()
    if not (arguments.data / "planets_train.csv").is_file():
        parser.error(f"{arguments.data} has no planets_train.csv; see docs/data.md")
    setup, results = Setup(arguments.data, arguments.device, arguments.precision), {}

    software = f"Python {platform.python_version()}, JAX {version('jax')}"
    print(f"{platform.machine()}, {os.cpu_count()} cores, {software}\n")
    print(
        "| work | warm | first run adds | peak MB | of which the runs | coverage | interval score |"
    )
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["CPME_CACHE_DIR"] = cache
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
        for name in arguments.only:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                try:
                    found = results[name] = pool.submit(measure, name, setup).result()
                except ImportError as error:
                    print(f"| {CASES[name][0]} | not run: {error}; install the `bench` extra |")
                    continue
            times = f"{_spoken(found.seconds)} | {found.start_up:.1f} s"
            memory = f"{found.megabytes:.0f} | {found.added:.0f}"
            print(f"| {CASES[name][0]} | {times} | {memory} | {found.quality} |", flush=True)

    print("\n| ratio of warm times | measured | target |\n|---|---|---|")
    for what, top, bottom, target in RATIOS:
        if top in results and bottom in results:
            print(f"| {what} | {results[top].seconds / results[bottom].seconds:,.1f} | {target} |")
