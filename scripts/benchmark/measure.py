"""Run one job in this process, and print what it found as JSON. `run.py` starts it."""

import json
import pkgutil
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from scripts.benchmark.cases import CASES
from scripts.benchmark.inputs import CONFIDENCE, Lacking, Setup, Work

_SAMPLES = 3
_SAMPLE_SECONDS = 0.3  # a quick job is repeated for this long, and its times averaged
_PATIENCE = 5.0  # seconds, after which no further sample is begun


def warm_seconds(work: Work) -> list[float]:
    """A few samples of the time for one unit, of a job that has run before."""
    samples: list[float] = []
    begun = time.perf_counter()
    while len(samples) < _SAMPLES and time.perf_counter() - begun < _PATIENCE:
        start, calls = time.perf_counter(), 0
        while (spent := time.perf_counter() - start) < _SAMPLE_SECONDS:
            work.run()
            calls += 1
        samples.append(spent / calls / work.units)
    return samples


def quality(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """The coverage and the mean interval score."""
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    score = upper - lower + 2 / (1 - CONFIDENCE) * miss
    return {"coverage": float(np.mean(miss == 0)), "interval_score": float(np.mean(score))}


def measure(name: str, setup: Setup) -> dict[str, Any]:
    """The fields of a `Result` that only this process can know."""
    case = CASES[name]
    try:
        work = pkgutil.resolve_name(f"scripts.benchmark.{case.job}")(setup, **case.arguments)
    except Lacking:
        return {"seconds": []}
    output = work.run()
    if not case.warm:
        return {}
    found = {"seconds": warm_seconds(work)}
    if work.truth is None:
        return found
    lower, upper = np.asarray(output)
    return found | quality(lower, upper, work.truth)


if __name__ == "__main__":
    name, data, options = sys.argv[1:]
    print(f"\n{json.dumps(measure(name, Setup(data=Path(data), options=json.loads(options))))}")
