import os
import sys
import tempfile
from contextlib import nullcontext
from importlib.metadata import version
from pathlib import Path

import pytest

os.environ["MPLBACKEND"] = "Agg"
# Compiling is most of the suite's time, and optimising the code is most of that.
FLAGS = "--xla_backend_optimization_level=0"
if version("jaxlib").startswith("0.10."):  # XLA aborts on a flag that it does not know
    FLAGS += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", FLAGS)

ROOT = Path(__file__).parent.parent
collect_ignore = ["released/record.py"]  # a script, which needs the tools of the manual
# Single cases of a parametrised test that also wait for --exhaustive.
SLOW_CASES = {
    "test_examples_run[tutorial-study.md]",
    "test_examples_run[checking.md]",
    "test_a_wrapped_spline_is_the_spline[paper-refit]",
    "test_bases_of_the_same_curves_give_the_same_p_values[paper-refit]",
    "test_several_covariates_with_correlated_errors[refit-paper]",
    "test_every_basis[BSpline1-refit-paper]",
    "test_other_sets_agree_with_p_values[model0-refit]",
}


def pytest_configure(config):
    """Compiling is most of the suite's time, so the workers of one run share what they compile."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    # A worker that meets an entry while the other is writing it just compiles its own.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache")


def pytest_addoption(parser):
    parser.addoption("--exhaustive", action="store_true", help="also run the slowest combinations")


@pytest.hookimpl(tryfirst=True)  # so that `-m exhaustive` selects all the slow tests
def pytest_collection_modifyitems(config, items):
    defaults = {("pooled", "leverage"), ("paper", "refit")}
    for item in items:
        slow = item.get_closest_marker("exhaustive") is not None
        if item.get_closest_marker("other_methods_are_exhaustive"):
            slow = (item.callspec.params["score"], item.callspec.params["method"]) not in defaults
        if slow or item.name in SLOW_CASES:
            item.add_marker(pytest.mark.exhaustive)
            if not config.getoption("--exhaustive"):
                item.add_marker(pytest.mark.skip(reason="slow: run with --exhaustive"))


@pytest.fixture(autouse=True)
def fresh_choice_of_back_end():
    """Or the jobs of earlier tests would add up, and a later one would be compiled."""
    if policy := sys.modules.get("cpme._backend.policy"):
        policy.forget_past_jobs()


@pytest.fixture(params=["numpy", pytest.param("jax", marks=pytest.mark.exhaustive)])
def each_back_end(request):
    """Run a test of small jobs as they come, and again compiled."""
    from cpme.kernels.programs import repeated

    with repeated() if request.param == "jax" else nullcontext():
        yield


@pytest.fixture
def calls(monkeypatch):
    """The first call of each program, with its precision."""
    from cpme._backend.executor import Executor

    found, call = {}, Executor.call

    def recording(self, program, *arguments):
        found.setdefault((program, self.dtype.name), arguments)
        return call(self, program, *arguments)

    monkeypatch.setattr(Executor, "call", recording)
    return found


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real tables, which are not part of the repository."""
    folder = Path(os.environ.get("CPME_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real tables are absent: set CPME_DATA to their folder")
    return folder
