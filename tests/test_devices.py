"""Compilation, batching and JAX's global state."""

import _thread
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import cpme
from cpme._backend.executor import Executor
from cpme.kernels import batched
from tests.samples import PAPER, POOLED, sample


def test_importing_changes_no_jax_setting():
    script = (
        "import jax; before = dict(jax.config.values)\n"
        "from cpme import *; import cpme.kernels, cpme.cli, cpme.exoplanets, cpme.studies\n"
        "assert dict(jax.config.values) == before"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_results_are_numpy_doubles_and_x64_stays_off():
    p = cpme.p_values(POOLED, sample(0, 30), sample(1, 2), [1.0], device="cpu")
    assert (type(p), p.dtype, jax.config.jax_enable_x64) == (np.ndarray, np.float64, False)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("model", "scoring"), [(POOLED, batched.leverage_candidates), (PAPER, batched.candidates)]
)
def test_new_points_sizes_knots_and_confidences_do_not_recompile(model, scoring):
    def compiled():
        return [
            f.compiled._cache_size()
            for f in (batched.fit, batched.forecast, scoring, batched.tally)
        ]

    cpme.predict(model, sample(0, 30), sample(1, 1), 0.9, direct=True, backend="jax")
    before = compiled()
    moved = cpme.Model(cpme.Spline([2, 6]), model.score)
    cpme.predict(
        moved, sample(2, 27), sample(3, 3), 0.8, by_region=True, direct=True, backend="jax"
    )
    assert min(before) > 0
    assert compiled() == before


def test_knots_are_learned_on_the_device_asked_for():
    script = (
        "import jax; jax.config.update('jax_num_cpu_devices', 2)\n"
        "import cpme, numpy as np; from cpme.kernels import _knots as knots\n"
        "def report(start, points, *rest): print(points.y.device.id); raise SystemExit\n"
        "knots.descend, x = report, np.arange(40.0)\n"
        "model, data = cpme.Model(cpme.Spline('auto')), cpme.Data(x, np.sin(x))\n"
        "cpme.predict(model, data, data[:1], device='cpu:1')"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "1"


def test_a_fit_stays_on_its_device():
    script = (
        "import jax; jax.config.update('jax_num_cpu_devices', 2)\n"
        "import cpme, pickle, numpy as np; from cpme._backend.executor import Executor\n"
        "call, seen, x = Executor.call, set(), np.arange(40.0)\n"
        "Executor.call = lambda self, *a: seen.add(self.device.id) or call(self, *a)\n"
        "fit = cpme.fit(cpme.Model(), cpme.Data(x, np.sin(x)), device='cpu:1')\n"
        "pickle.loads(pickle.dumps(fit)).scatter(x); print(seen)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "{1}"


def test_batches_are_padded_joined_and_counted():
    shapes, seen = set(), []

    def batch(index):
        shapes.add(index.shape)
        return {"twice": 2 * index}

    result = Executor.of().run(batch, 10, 4, lambda *counts: seen.append(counts))
    assert result["twice"].tolist() == list(range(0, 20, 2))
    assert (shapes, seen) == ({(4,)}, [(4, 10), (8, 10), (10, 10)])


def test_an_interrupt_neither_waits_for_a_batch_nor_starts_the_rest(request):
    earlier = signal.signal(
        signal.SIGINT, signal.default_int_handler
    )  # ignored in a background job
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    release, started, finished = threading.Event(), [], []

    def batch(index):
        started.append(index[0])
        if index[0] == 1:
            _thread.interrupt_main()
        if 0 < index[0] < 10:
            release.wait(60)
            finished.append(index[0])
        return index

    with pytest.raises(KeyboardInterrupt):
        Executor.of().run(batch, 1000, 1)
    assert not finished
    release.set()
    assert len(started) <= 1 + Executor.of().threads


def test_a_gpu_batch_follows_its_memory():
    def fits(gigabytes, precision):
        gpu = SimpleNamespace(
            platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes * 2**30}
        )
        return Executor(gpu, np.dtype(precision), None).fits_at_once(7000)

    assert fits(32, "float64") == 4 * fits(8, "float64") == 2 * fits(8, "float32")
