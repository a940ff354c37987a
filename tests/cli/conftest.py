import io
import shlex
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import cpme
from cpme.cli import run


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def frame(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run `cpme` in this process, in an empty folder and with a cache of its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CPME_CACHE_DIR", str(tmp_path / "cache"))

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return Result(status, *capsys.readouterr())

    return call


@pytest.fixture
def handed(cli, monkeypatch):
    """Run `cpme predict` on frames or files, up to its call of the library.

    Gives that call's `model`, `train`, `new` and `options`, or else the `refusal`; and `err`.
    """

    def call(train, flags, new=None):
        def spy(model, train, new, confidence, progress, **options):
            seen.update(model=model, train=train, new=new, options=options)
            raise cpme.InputError("far enough")

        seen, files = {}, []
        for table, name in ((train, "train.csv"), (train if new is None else new, "new.csv")):
            if isinstance(table, pd.DataFrame):
                table.to_csv(name, index=False)
            files.append(name if isinstance(table, pd.DataFrame) else table)
        with monkeypatch.context() as patch:
            patch.setattr(cpme, "predict", spy)
            status, out, err = cli("predict", *files, *shlex.split(flags))
        assert (status, out) == (2, "")
        return SimpleNamespace(err=err, **(seen or {"refusal": err.splitlines()[-1]}))

    return call


@pytest.fixture
def tables(tmp_path):
    """train.csv (90 rows) and new.csv (10): a noisy power law, with spare columns."""
    rng = np.random.default_rng(0)
    x, u = 10 ** rng.uniform(0, 2, 100), rng.uniform(-1, 1, 100)
    y = 3 * x**1.5 * 10 ** (0.1 * u + rng.normal(0, 0.1, 100))
    frame = pd.DataFrame(
        {
            "name": [f"p{i}" for i in range(100)],
            "x": x,
            "dx": x * rng.uniform(0.02, 0.1, 100),
            "y": y,
            "up": y * rng.uniform(0.05, 0.2, 100),
            "down": -y * rng.uniform(0.05, 0.2, 100),
            "u": u,
            "rho": rng.uniform(0, 0.8, 100),
            "kind": ["a", "b"] * 50,
        }
    )
    train, new = frame[:90].copy(), frame[90:].reset_index(drop=True)
    train.to_csv(tmp_path / "train.csv", index=False)
    new.to_csv(tmp_path / "new.csv", index=False)
    return train, new
