"""Time one case in this process, and print the result as JSON. `run.py` starts it."""

import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

import cpme
from scripts.benchmark.catalogue import CASES, Case
from scripts.benchmark.work import CONFIDENCE, Setup, Work

_WARM_SECONDS, _MOST_REPEATS = 1.0, 40
LONG_SECONDS = 40  # a first run that takes longer is not repeated


class Result(NamedTuple):
    """One run of one case."""

    seconds: float  # for one unit
    start_up: float | None  # what the first run added, if it had to compile
    only_cold: bool  # too long to repeat, so `seconds` includes compiling
    megabytes: float  # the peak of the whole process
    flops_per_second: float | None = None
    coverage: float | None = None
    interval_score: float | None = None


def _peak_megabytes() -> float:
    peak = max(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def _timed(run: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    output = run()
    return time.perf_counter() - start, output


def measure(case: Case, work: Work, cached: bool) -> Result:
    """Run once, and then warm for about a second, taking the median.

    `cached` says that an earlier process has left its compiled programs on disk.
    """
    first, output = _timed(work.warm_up or work.run)
    already_warm = case.command and cached
    only_cold = first > LONG_SECONDS and not (work.warm_up or already_warm or case.cold)
    times = [first] if case.cold or already_warm or only_cold else []
    while not case.cold and sum(times) < _WARM_SECONDS and len(times) < _MOST_REPEATS:
        seconds, output = _timed(work.run)
        times.append(seconds)
    warm = median(times)
    start_up = None if cached or case.cold or only_cold or work.warm_up else max(first - warm, 0)
    rate = work.flops / warm if work.flops else None
    result = Result(warm / work.units, start_up, only_cold, _peak_megabytes(), rate)
    if work.truth is None:
        return result
    lower, upper = np.asarray(output)
    miss = np.maximum(lower - work.truth, 0) + np.maximum(work.truth - upper, 0)
    score = np.mean(upper - lower + 2 / (1 - CONFIDENCE) * miss)
    return result._replace(coverage=float(np.mean(miss == 0)), interval_score=float(score))


def main(request: str) -> None:
    """`request` is JSON: the case's name, whether the cache is filled, and a `Setup`."""
    name, cached, (data, *rest) = json.loads(request)
    if not Path(cpme.__file__).resolve().is_relative_to(Path.cwd().resolve()):
        sys.exit(f"cpme came from {cpme.__file__}, not from {Path.cwd()}.")
    case = CASES[name]
    try:
        work = case.work(Setup(Path(data), *rest))
    except ModuleNotFoundError as error:
        sys.exit(f"{error}; install the `bench` extra.")
    print(f"\n{json.dumps(measure(case, work, cached)._asdict())}")


if __name__ == "__main__":
    main(sys.argv[1])
