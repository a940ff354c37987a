"""The jobs that cpme is timed on. They use only what every release offers."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import cpme
from scripts.benchmark.work import CONFIDENCE, KNOTS, Setup, Work


def basis(name: str) -> Any:
    """The planets' "linear" or "cubic" spline, a "tanh" of one's own, or "hinges" of one's own."""
    import jax.numpy as jnp

    return {
        "linear": cpme.Spline(KNOTS.tolist()),
        "cubic": cpme.Spline(KNOTS.tolist(), degree=3),
        "tanh": cpme.Basis(lambda x: jnp.array([x, jnp.tanh(4 * (x - 0.8))])),
        "hinges": cpme.Basis(lambda x: jnp.append(x, jnp.maximum(x - KNOTS, 0)), KNOTS.tolist()),
    }[name]


def scan(
    setup: Setup, score: str, candidates: int, shape: str = "linear", n: int | None = None
) -> Work:
    """P-values of one planet, for candidates within 1.5 dex of its mass."""
    train = setup.planets("train") if n is None else setup.simulated(n, 0)
    new, model = setup.planets("test")[0], cpme.Model(basis(shape), score)
    if setup.released and shape != "linear":
        candidates = 2  # one for each of two cores
    z = np.asarray(new.y) + np.linspace(-1.5, 1.5, candidates)

    def of(z: Any) -> Callable[[], Any]:
        return lambda: cpme.p_values(model, train, new, z, **setup.options)

    return Work(of(z), len(z), warm_up=of(z[:1]) if score == "paper" else None)


def _sets(setup: Setup, train: cpme.Data, new: cpme.Data, **options: Any) -> Work:
    model, predict = cpme.Model(basis("linear")), cpme.predict

    def run() -> tuple[Any, Any]:
        sets = predict(model, train, new, CONFIDENCE, **options, **setup.options)
        return sets.lower, sets.upper

    return Work(run, len(new), new.y)


def planet_sets(setup: Setup, **options: Any) -> Work:
    """Sets for the test planets. Like the peers, cpme is not told their mass errors."""
    new = setup.planets("test").replace(y_err=None)
    return _sets(setup, setup.planets("train"), new, **options)


def one_set(setup: Setup) -> Work:
    """The set of one planet."""
    new = setup.planets("test")[:1].replace(y_err=None)
    return _sets(setup, setup.planets("train"), new)._replace(truth=None)


def many_sets(setup: Setup, n: int, released_points: int) -> Work:
    """Sets for 10,000 new points. The released commit spends alike on each, and so gets fewer."""
    train = setup.simulated(n, 0)
    new = setup.simulated(released_points if setup.released else 10_000, 1)
    warm_up = _sets(setup, train, new[:1]).run if setup.released else None
    return _sets(setup, train, new)._replace(truth=None, warm_up=warm_up)


def large_split(setup: Setup) -> Work:
    """Split conformal sets for 100,000 new points, from a million."""
    train, new = setup.simulated(1_000_000, 0), setup.simulated(100_000, 1)
    return _sets(setup, train, new, method="split")._replace(units=1)


def process(*arguments: str | Path) -> Work:
    """A whole Python process, in an empty folder."""

    def run() -> None:
        with TemporaryDirectory() as folder:
            done = subprocess.run(
                [sys.executable, *arguments], cwd=folder, capture_output=True, text=True
            )
        if done.returncode:
            raise RuntimeError(f"The command failed: {done.stderr.strip()[-500:]}")

    return Work(run, 1)


def _module(setup: Setup, name: str, *arguments: str | Path) -> Work:
    return process("-m", name, *arguments, *(["--device", setup.device] if setup.device else []))


def one_mass(setup: Setup) -> Work:
    """`cpme mass` for one planet."""
    planet = ["--radius", "2", "--radius-err", "0.1"]
    return _module(setup, "cpme", "mass", *planet, "--catalog", setup.data / "ps_2024-11-04.csv")


def listed_masses(setup: Setup, table: str, catalog: str) -> Work:
    """`cpme mass` for a list of candidates, as it is downloaded."""
    files = setup.data / table, "--catalog", setup.data / catalog
    return _module(setup, "cpme", "mass", *files, "-o", "masses.csv")


def check_plane(setup: Setup) -> Work:
    """`cpme check` on the 8,803 galaxies of the fundamental plane."""
    flags = (
        "--x logsigma --x logIe_J --x-err logsigma_err --x-err logIe_J_err "
        "--y logRe_J --y-err logRe_J_err --confidence 0.9"
    )
    return _module(setup, "cpme", "check", setup.data / "fp_6dfgs.txt", *flags.split())


def simulation(setup: Setup) -> Work:
    """The paper's simulation study, with its tables and figures."""
    return _module(setup, "experiments.simulation", "--out", "simulation")
