"""However a study is run, its results are the same to the last bit."""

import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import cpme
from cpme.cli.drivers import main
from cpme.studies import cluster, identity, load, read_study, run

ROOT = Path(__file__).parents[2]
STUDY = """
replicates = 8
chunk_size = 2
generator = {function = "tests.studies.generators:stalling"}
grid = {errors = ["gaussian", "t"]}
model = {knots = [10, 25]}
p_values = [{score = "pooled"}]
sets = [{predictor = "least_squares", replicates = 3}]
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with the study's file, and its results from one process in `whole`."""
    folder = tmp_path_factory.mktemp("runner")
    (folder / "study.toml").write_text(STUDY)
    assert command(folder, folder / "whole") == 0
    return folder


def command(home, out, *flags):
    return main([str(home / "study.toml"), "--out", str(out), *flags])


def assert_same_results(home, out):
    for name in ("coverage.csv", "sets.csv"):
        assert (out / name).read_bytes() == (home / "whole" / name).read_bytes()
    found, expected = load(out), load(home / "whole")
    assert len(expected.p_values) == 2 * 8 * 19
    pd.testing.assert_frame_equal(found.p_values, expected.p_values, check_exact=True)
    pd.testing.assert_frame_equal(found.sets, expected.sets, check_exact=True)


@contextmanager
def python(home, stall_file, *arguments):
    environment = os.environ | {
        "PYTHONPATH": str(ROOT),
        "STALL_FILE": str(stall_file),
        "JAX_COMPILATION_CACHE_DIR": str(home / "compiled"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    with subprocess.Popen([sys.executable, *map(str, arguments)], env=environment) as process:
        try:
            yield process
        finally:
            process.kill()


def kill_the_stalled(stall_file, *processes):
    deadline = time.monotonic() + 240
    while not (stall_file.exists() and stall_file.read_text().endswith("\n")):
        assert time.monotonic() < deadline and all(p.poll() is None for p in processes)
        time.sleep(0.05)
    (stalled,) = [p for p in processes if p.pid == int(stall_file.read_text())]
    stalled.kill()
    stalled.wait()


@pytest.mark.parametrize("indices", [(3, 1, 2), (0, 1, 2)])
def test_three_shards(home, tmp_path, capsys, indices):
    for index in indices:
        assert not (tmp_path / "coverage.csv").exists()
        assert command(home, tmp_path, "--shard", f"{index}/3") == 0
        assert "Computed 4 chunks" in capsys.readouterr().err
    assert_same_results(home, tmp_path)


@pytest.mark.exhaustive
def test_killed_and_resumed(home, tmp_path, capsys):
    out, stall_file = tmp_path / "out", tmp_path / "stalled"
    with python(home, stall_file, "-m", "cpme.studies", home / "study.toml", "--out", out) as job:
        kill_the_stalled(stall_file, job)
    (out / "chunks" / ".m00-s000-r000004.1234.tmp.npz").write_bytes(b"cut short by the kill")
    assert command(home, out, "--collect") == 2
    assert "lacks 4 of its 12 chunks" in capsys.readouterr().err
    assert len(load(out, partial=True).p_values) == 2 * 4 * 19
    assert command(home, out) == 0
    assert "Computed 4 chunks" in capsys.readouterr().err
    assert_same_results(home, out)


@pytest.fixture
def local_cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as running:
        yield running


@pytest.mark.exhaustive
def test_two_dask_workers_of_which_one_is_killed(home, tmp_path, local_cluster):
    out, stall_file, address = (
        tmp_path / "out",
        tmp_path / "stalled",
        local_cluster.scheduler_address,
    )
    worker = ["-m", "dask", "worker", address, "--host", "127.0.0.1", "--nthreads", "1"]
    worker += ["--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker += ["--local-directory", tmp_path]
    with python(home, stall_file, *worker) as one, python(home, stall_file, *worker) as two:
        local_cluster.wait_for_workers(2, timeout=240)
        with ThreadPoolExecutor() as pool:
            killing = pool.submit(kill_the_stalled, stall_file, one, two)
            assert command(home, out, "--scheduler", address) == 0
            killing.result()
        assert [one.poll(), two.poll()].count(None) == 1
    assert_same_results(home, out)


def test_other_chunk_sizes_and_fewer_replicates_give_the_same_rows(home, tmp_path):
    study = read_study(home / "study.toml")
    run(replace(study, chunk_size=3, replicates=5, scenarios=study.scenarios[1:]), tmp_path)
    expected = load(home / "whole").p_values.query("errors == 't' and replicate < 5")
    pd.testing.assert_frame_equal(
        load(tmp_path).p_values, expected.reset_index(drop=True), check_exact=True
    )


def test_progress_counts_saved_chunks_as_done(cheap_study, tmp_path):
    seen = []
    assert run(cheap_study, tmp_path, shard=(2, 3)) == (2, 4, 6)
    assert run(cheap_study, tmp_path, progress=lambda *counts: seen.append(counts)) == (4, 0, 6)
    assert seen == [(done, 6) for done in range(2, 7)]


@pytest.mark.parametrize("shard", ["4/3", "0/0", "-1/3", "1", "a/b", "", (1.5, 2)])
def test_a_bad_shard_is_refused_before_anything_is_written(cheap_study, tmp_path, shard):
    with pytest.raises(cpme.InputError, match="A shard is I/N"):
        run(cheap_study, tmp_path, shard=shard)
    assert not list(tmp_path.iterdir())


def test_a_scheduler_that_does_not_answer(cheap_study, tmp_path):
    dask = pytest.importorskip("dask")
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(cpme.InputError, match="No Dask scheduler answers"):
            run(cheap_study, tmp_path, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    with pytest.raises(cpme.InputError, match="address is empty"):
        run(cheap_study, tmp_path, scheduler="")


def test_without_dask_the_extra_is_named(cheap_study, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(cpme.InputError, match=r"\.\[dask\]"):
        run(cheap_study, tmp_path, scheduler="unused")


def test_a_worker_with_another_environment_refuses(cheap_study):
    chunk, probe = cheap_study.chunks()[0], identity.probe(cheap_study.scenarios[0], seed=1)
    with pytest.raises(cpme.InputError, match="not 99"):
        cluster._work(cheap_study, chunk, None, "99", probe)
    with pytest.raises(cpme.InputError, match="draws other data"):
        cluster._work(cheap_study, chunk, None, identity.cpme_version(), probe)
