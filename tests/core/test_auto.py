"""What ``backend="auto"`` takes on the host, and what an import loads."""

import subprocess
import sys
from functools import partial
from unittest import mock

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends.numba import cache, modules
from binseg_gpu._backends.numba.backend import NumbaBackend
from binseg_gpu._backends.numba.compiler import linker
from binseg_gpu._run import auto, call
from tests.robustness.helpers import run_program

OPTIONAL = ("jax", "cupy", "pandas", "polars", "matplotlib", "dask", "typer", "narwhals")
COMPILERS = ("numba", "llvmlite")
SMALL, MEDIUM, LARGE = np.ones((1, 3)), np.ones((1000, 1000)), np.ones((5000, 1000))


def chosen(data, **options):
    return bs.binseg_batch(data, max_segments=10, **options).backend


@pytest.fixture
def compiled(monkeypatch):
    """As in a new process with code on disk. Gives the modules it would have had to compile."""
    for loss in ("mean_norm", "l1"):
        chosen(SMALL, loss=loss, backend="numba")
    names, loaded = [], dict(modules.LOADED)
    monkeypatch.setattr(auto, "HISTORY", auto._History())
    monkeypatch.setattr(auto, "_sees_gpu", lambda name: False)
    monkeypatch.setattr(modules, "LOADED", {})
    monkeypatch.setattr(modules, "_compile", lambda name: names.append(name) or loaded[name])
    return names


@pytest.fixture
def empty_cache(compiled, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))


@pytest.mark.parametrize(
    ("call", "expected"),
    [("binseg(range(1000))", ["numpy"]), ("binseg(range(10**6))", ["numba", "llvmlite"])],
)
def test_a_new_process_loads_no_more_than_it_needs(call, expected):
    chosen(SMALL, backend="numba")
    code = (
        f"import sys, binseg_gpu; print(binseg_gpu.{call}.backend,"
        f"*sys.modules.keys() & {OPTIONAL + COMPILERS})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == expected


def test_cached_code_is_taken_for_a_medium_job_and_then_for_small_ones(compiled):
    assert [chosen(SMALL), chosen(MEDIUM), chosen(SMALL)] == ["numpy", "numba", "numba"]
    assert chosen(SMALL, loss="l1") == "numba"
    assert not compiled


def test_a_loop_of_small_jobs_soon_takes_cached_code(compiled):
    backends = [bs.binseg(np.arange(100.0), max_segments=5).backend for _ in range(100)]
    assert (backends[0], backends[-1]) == ("numpy", "numba")


@pytest.mark.usefixtures("empty_cache")
def test_only_a_large_job_waits_for_the_compiler(compiled):
    assert (chosen(MEDIUM), compiled) == ("numpy", [])
    assert (chosen(LARGE), compiled) == ("numba", ["greedy-means", "input"])
    assert [chosen(SMALL), chosen(SMALL, loss="l1")] == ["numba", "numpy"]


@pytest.mark.usefixtures("empty_cache")
def test_detect_scans_more_and_so_compiles_for_a_smaller_job(monkeypatch):
    asked, ten_segments = [], partial(bs.binseg_batch, max_segments=10)
    monkeypatch.setattr(NumbaBackend, "load", lambda *given: asked.append(given[-1]))
    monkeypatch.setattr(call, "run_on", mock.Mock(side_effect=InterruptedError))
    for function, sequences in [
        (bs.detect_batch, 100),
        (bs.detect_batch, 500),
        (ten_segments, 500),
    ]:
        with pytest.raises(InterruptedError):
            function(MEDIUM[:sequences])
    assert asked == [False, True, False]


@pytest.mark.usefixtures("empty_cache")
def test_code_that_cannot_be_kept_is_compiled_only_once_it_pays(monkeypatch):
    monkeypatch.setattr(cache, "can_save", lambda: False)
    assert chosen(LARGE) == "numpy"
    auto.HISTORY.numpy_seconds = auto.COMPILE_TOTAL_SECONDS
    assert chosen(SMALL) == "numba"


@pytest.mark.parametrize(
    "module", ["binseg_gpu._backends.numba.backend", "binseg_gpu._backends.numba.loops.build"]
)
def test_a_broken_numba_is_reported_once(module, monkeypatch, tmp_path):
    monkeypatch.setattr(auto, "HISTORY", auto._History(auto.COMPILE_TOTAL_SECONDS))
    monkeypatch.setattr(modules, "LOADED", {})
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.warns(bs.BinsegWarning, match="takes NumPy"):
        assert bs.binseg([1, 2, 3]).backend == "numpy"
    assert bs.binseg([1, 2, 3]).backend == "numpy"
    with pytest.raises(bs.BackendUnavailableError, match='backend="numpy"'):
        bs.binseg([1, 2, 3], backend="numba")


@pytest.mark.parametrize("fault", [OSError, MemoryError, SystemError])
def test_whatever_keeps_the_linker_from_loading_is_reported_once(compiled, monkeypatch, fault):
    monkeypatch.setattr(linker, "_llvm", mock.Mock(side_effect=fault("no room")))
    with pytest.warns(bs.BinsegWarning, match=f"takes NumPy.*{fault.__name__}: no room"):
        assert chosen(MEDIUM) == "numpy"
    assert chosen(MEDIUM) == "numpy"


@pytest.mark.slow_after_first
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux holds a process to the limit")
@pytest.mark.parametrize("megabytes", [260, 150, 190, 300])
def test_a_limit_on_addresses_is_reported_once(megabytes, tmp_path):
    program = """
        import resource, sys, warnings
        import numpy as np, psutil
        import binseg_gpu as bs

        data = np.ones((5000, 1000))
        limit = psutil.Process().memory_info().vms + int(sys.argv[1]) * 10**6
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, *_: print(message)
        for _ in range(2):
            print(bs.binseg_batch(data, max_segments=10, threads=2).backend)
    """
    warning, *backends = run_program(program, megabytes, NUMBA_CACHE_DIR=tmp_path).splitlines()
    assert "Raise the limit" in warning
    assert backends == ["numpy", "numpy"]


def test_a_gpu_library_that_fails_to_load_is_reported_once(monkeypatch):
    broken = mock.Mock(side_effect=OSError("cannot map libcuda"))
    monkeypatch.setattr(auto, "HISTORY", auto._History())
    monkeypatch.setattr(auto, "cpu_seconds", lambda *_: 1e6)
    monkeypatch.setattr(auto, "is_installed", lambda name: name == "cupy")
    monkeypatch.setattr("binseg_gpu._arrays.cupy._import_cupy", broken)
    with pytest.warns(bs.BinsegWarning, match="takes the CPU.*cannot map libcuda"):
        assert chosen(MEDIUM) != "cupy"
    assert chosen(MEDIUM) != "cupy"


def test_without_numba_numpy_takes_all_and_says_nothing(compiled, monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    assert chosen(LARGE) == "numpy"
