"""Generators and predictors that subprocesses and TOML files can import by name."""

import os
import time
from pathlib import Path

import numpy as np

import cpme
from cpme.studies import Simulator


def stalling(rng, n, errors="gaussian"):
    """The paper's design. The first process to reach replicate 4 with STALL_FILE set writes its
    id there and waits, so that a test can kill it in the middle of a chunk."""
    if rng.bit_generator.seed_seq.spawn_key[-1] == 4 and "STALL_FILE" in os.environ:
        try:
            with Path(os.environ["STALL_FILE"]).open("x") as file:
                file.write(f"{os.getpid()}\n")
        except FileExistsError:
            pass
        else:
            time.sleep(300)
    return Simulator(errors=errors)(rng, n)


def line(rng, n, noise=1.0):
    x = rng.uniform(0, 1, n)
    return cpme.Data(x, x + noise * rng.standard_normal(n), y_err=x)


def unit_band(model, train, new, confidence):
    return new.x - 1, new.x + 1


def whole_line(model, train, new, confidence):
    return np.full(len(new), -np.inf), np.full(len(new), np.inf)
