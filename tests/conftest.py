"""The fixtures that run one test on every backend, and the folder of real data."""

import csv
import gc
import gzip
import os
import sys
import tempfile
from collections import defaultdict
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._arrays import load_library
from binseg_gpu._backends.cupy.programs import SHAPES
from tests import tiers
from tests.gpu import stand_in
from tests.jax import xla
from tests.optional import optional

hypothesis = optional("hypothesis")

# A backend holds no state between examples, so one fixture may serve them all.
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("BINSEG_TEST_EXAMPLES", "25")),
    suppress_health_check=[
        hypothesis.HealthCheck.function_scoped_fixture,
        hypothesis.HealthCheck.too_slow,
    ],
)
hypothesis.settings.load_profile("seeded")

NATIVE = ["numpy", "numba", "jax", "cupy"]
SIMULATED = {
    "cupy-arrays-stand-in": {"fused": False},
    "cupy-kernels-emulated": {},
    # All but the shortest sequences count as too long for a block.
    "cupy-levels-emulated": {"shape": stand_in.SMALL_BLOCKS._replace(block_points=4)},
    "cupy-real-blocks-emulated": {"shape": SHAPES},
}


#: The parameters with which a fixture uses a real device, and the library that drives it.
ON_DEVICE = {
    **{
        (fixture, library): library
        for fixture in ("backend", "fast_backend", "array_backend")
        for library in ("cupy", "jax")
    },
    ("device", "gpu"): "cupy",
    ("device", "gpu-small-blocks"): "cupy",
    ("branch", "jax-as-accelerator"): "jax",
}


def pytest_configure(config):
    """Workers and child processes inherit these settings, and so share what they compile."""
    if "BINSEG_TEST_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="binseg-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["BINSEG_TEST_CACHE"] = folder.name
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", f"{os.environ['BINSEG_TEST_CACHE']}/jax")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("XLA_FLAGS", xla.hasty_flags())
    # Without bytecode, each child process would compile the package's source.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    sys.dont_write_bytecode = False


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The libraries and the cases live to the end, so looking for garbage among them is wasted."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        # Numba and JAX keep most of the millions of objects that they make as they compile.
        gc.set_threshold(50_000)
        gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    tiers.mark_slow(items, SIMULATED)
    tiers.mark_without_kernels(items)
    tiers.mark_exhaustive(items)
    tiers.mark_pairwise(items)
    tiers.mark_optimised(items)
    for item in items:
        given = _fixture_parameters(item)
        libraries = {ON_DEVICE[choice] for choice in given.items() if choice in ON_DEVICE}
        if "accelerator" in getattr(item, "fixturenames", ()):
            libraries.add("jax")
        if libraries:
            item.add_marker(pytest.mark.gpu(*sorted(libraries)))


def _fixture_parameters(item):
    """Those that are strings. A test's own argument called ``backend`` is not the fixture."""
    given = dict(tiers.parameters_of(item))
    for mark in item.iter_markers("parametrize"):
        names, indirect = mark.args[0], mark.kwargs.get("indirect", ())
        for name in names.replace(",", " ").split() if isinstance(names, str) else names:
            if indirect is not True and name not in (indirect or ()):
                del given[name]
    return {name: kind for name, kind in given.items() if isinstance(kind, str)}


def jax_on_cpu():
    """Make JAX's new arrays on the CPU, even where it has a GPU. Imports nothing."""
    jax = sys.modules.get("jax")
    return jax.default_device("cpu") if jax else nullcontext()


@contextmanager
def running(kind):
    """Make a kind of backend available, and yield the name to pass as ``backend``."""
    if kind == "jax-as-accelerator":
        from tests.jax.accelerator import as_accelerator

        with as_accelerator(), running("jax") as name:
            yield name
        return
    if kind in SIMULATED:
        # The stand-in cannot read a real GPU's memory.
        with stand_in.installed(**SIMULATED[kind]), jax_on_cpu():
            yield "cupy"
        return
    if kind == "cupy":
        try:
            load_library("cupy")
        except bs.BackendUnavailableError:
            pytest.skip("no GPU")
    yield kind
    if kind == "jax":
        import jax

        assert not jax.config.jax_enable_x64, "float64 must stay off for the user's program"


@pytest.fixture(
    params=[
        *NATIVE,
        "jax-as-accelerator",
        "cupy-arrays-stand-in",
        "cupy-kernels-emulated",
        "cupy-levels-emulated",
    ]
)
def backend(request):
    with running(request.param) as name:
        yield name


@pytest.fixture(params=[*NATIVE, "cupy-arrays-stand-in", "cupy-real-blocks-emulated"])
def fast_backend(request):
    """For inputs of full size, which the kernels take in blocks of the real shape."""
    with running(request.param) as name:
        yield name


@pytest.fixture(params=["numpy", "jax", "cupy", "cupy-arrays-stand-in"])
def array_backend(request):
    with running(request.param) as name:
        yield name


@pytest.fixture(params=["mean_norm", "poisson", "meanvar_norm", "l1", "laplace"])
def loss(request):
    """Those that take counts. `tests.core.helpers.every_loss` has all."""
    return request.param


@pytest.fixture(scope="module", autouse=True)
def _room_for_jax():
    """Each program that JAX keeps takes memory maps. Past Linux's 65,530 its compiler crashes."""
    maps = Path("/proc/self/maps")
    if "jax" in sys.modules and maps.exists() and maps.read_bytes().count(b"\n") > 20_000:
        sys.modules["jax"].clear_caches()


@pytest.fixture(scope="session")
def shared_data():
    named = os.environ.get("BINSEG_TEST_DATA")
    folder = Path(named) if named else Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        if named:
            pytest.fail(f"BINSEG_TEST_DATA names {named}, which is not a folder")
        pytest.skip("no folder of real data; set BINSEG_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def chipseq(shared_data):
    folder, runs = shared_data / "chipseq", defaultdict(list)
    for file in folder.glob("*.csv.gz"):
        with gzip.open(file, "rt") as lines:
            for row in csv.DictReader(lines):
                run = int(row["count"]), int(row["chromEnd"]) - int(row["chromStart"])
                runs[file.name.removesuffix(".csv.gz"), row["sample"]].append(run)
    expected = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    profiles = [np.array(runs[row["chunk"], row["sample"]]) for row in expected]
    assert len(profiles) == 35
    return [p[:, 0] for p in profiles], [p[:, 1] for p in profiles], expected
