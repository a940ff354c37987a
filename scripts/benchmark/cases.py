"""The jobs that cpme is timed on."""

import subprocess
import sys
from typing import Any

import numpy as np

import cpme
from scripts.benchmark.work import CONFIDENCE, KNOTS, Setup, Work


def _model(score: str = "pooled") -> cpme.Model:
    return cpme.Model(cpme.Spline(KNOTS.tolist()), score)


def _around(new: cpme.Data, candidates: int) -> Any:
    return np.asarray(new.y) + np.linspace(-1.5, 1.5, candidates)


def scan(setup: Setup, score: str, candidates: int) -> Work:
    """P-values of one planet, for candidates within 1.5 dex of its mass."""
    train, new = setup.planets("train"), setup.planets("test")[0]
    z = _around(new, candidates)
    return Work(lambda: cpme.p_values(_model(score), train, new, z, **setup.options), candidates)


def _sets(setup: Setup, train: cpme.Data, new: cpme.Data, **options: Any) -> Work:
    def run() -> tuple[Any, Any]:
        sets = cpme.predict(_model(), train, new, CONFIDENCE, **options, **setup.options)
        return sets.lower, sets.upper

    return Work(run, len(new), new.y)


def planet_sets(setup: Setup, **options: Any) -> Work:
    """Sets for the test planets. Like the peers, cpme is not told their mass errors."""
    return _sets(
        setup, setup.planets("train"), setup.planets("test").replace(y_err=None), **options
    )


def large_scan(setup: Setup, method: str, n: int, candidates: int, score: str = "pooled") -> Work:
    train, new = setup.simulated(n, 0), setup.simulated(1, 1)
    z, model = _around(new, candidates), _model(score)
    return Work(lambda: cpme.p_values(model, train, new, z, method=method, **setup.options), len(z))


def large_split(setup: Setup) -> Work:
    train, new = setup.simulated(1_000_000, 0), setup.simulated(100_000, 1)
    return _sets(setup, train, new, method="split")._replace(units=1)


def process(*arguments: str) -> Work:
    """A whole Python process."""
    command = [sys.executable, *arguments]
    return Work(lambda: subprocess.run(command, check=True, capture_output=True), 1)


def mass_command(setup: Setup) -> Work:
    flags = [
        "--radius",
        "2",
        "--radius-err",
        "0.1",
        "--catalog",
        str(setup.data / "ps_2024-11-04.csv"),
    ]
    return process(
        "-m", "cpme", "mass", *flags, *(["--device", setup.device] if setup.device else [])
    )
