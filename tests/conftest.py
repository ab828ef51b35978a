import gc
import os

import hypothesis
import jax
import numpy as np
import pytest

jax.config.update("jax_num_cpu_devices", 4)
# Tracing makes many small objects, and a source location for each step.
gc.set_threshold(100_000, 20, 100)
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_include_full_tracebacks_in_locations", False)

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.checks")


def pytest_addoption(parser):
    parser.addoption("--optimized", action="store_true", help="compile as XLA does for users")
    parser.addoption("--sweeps", action="store_true", help="also run the tests marked `sweep`")


def pytest_itemcollected(item):
    """A `costly` entry of the catalogue has only its law checked by default, in float32."""
    cases = item.callspec.params if hasattr(item, "callspec") else {}
    of_law = item.originalname in ("test_law", "test_methods_match_scipy")
    costly = any(getattr(cases.get(kind), "costly", False) for kind in ("sampler", "law"))
    if costly and not (of_law and cases["dtype"] == "float32"):
        item.add_marker("sweep")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--optimized"):  # so that the setting below changes once
        items.sort(key=lambda item: not item.get_closest_marker("core"))
    if not config.getoption("--sweeps"):
        config.hook.pytest_deselected(items=[x for x in items if x.get_closest_marker("sweep")])
        items[:] = [item for item in items if not item.get_closest_marker("sweep")]


def pytest_configure(config):
    """Compiling is most of the tests' time, and on an old JAX these flags shorten it."""
    if not config.getoption("--optimized") and jax.__version_info__ < (0, 11):
        flags = [os.environ.get("XLA_FLAGS", ""), "--xla_cpu_use_fusion_emitters=false"]
        flags.append("--xla_cpu_parallel_codegen_split_count=1")  # the cores are busy already
        os.environ["XLA_FLAGS"] = " ".join(flags)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """The core set compiles as XLA does for users, and the rest without LLVM's optimisation."""
    quick = not (item.config.getoption("--optimized") or item.get_closest_marker("core"))
    if quick != jax.config.read("jax_disable_most_optimizations"):
        jax.clear_caches()
        jax.config.update("jax_disable_most_optimizations", quick)
        os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(quick)  # for the processes it starts


@pytest.fixture(params=["float32", "float64"])
def dtype(request):
    """Runs a test in float32 with x64 off, and in float64."""
    with jax.enable_x64(request.param == "float64"):
        yield np.dtype(request.param)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def key():
    return jax.random.key(0)


@pytest.fixture(autouse=True, scope="module")
def _bounded_memory():
    """Every compiled program holds memory maps, of which a process has a limited number."""
    yield
    jax.clear_caches()
