"""What ``backend="auto"`` takes on the host, and what an import loads."""

import subprocess
import sys

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends import choice
from binseg_gpu._backends.numba import NumbaBackend

OPTIONAL = ("numba", "jax", "cupy", "pandas", "polars", "matplotlib", "dask", "typer", "narwhals")


@pytest.fixture
def new_process(monkeypatch):
    monkeypatch.setattr(choice, "HISTORY", choice._History())
    monkeypatch.setattr(choice, "_sees_gpu", lambda name: False)
    monkeypatch.setattr(NumbaBackend, "_warm", set())


def test_a_small_job_loads_no_optional_dependency():
    code = (
        "import sys, binseg_gpu; print(binseg_gpu.binseg(range(1000)).backend,"
        f"*sys.modules.keys() & {OPTIONAL})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["numpy"]


def test_a_large_job_takes_numba_and_then_small_ones_do(new_process):
    assert bs.binseg([1, 2, 3]).backend == "numpy"
    assert bs.binseg_batch(np.ones((5000, 1000)), max_segments=10).backend == "numba"
    assert bs.binseg([1, 2, 3]).backend == "numba"
    assert bs.binseg([1, 2, 3], "l1").backend == "numpy"


def test_many_small_jobs_add_up(new_process):
    choice.HISTORY.numpy_seconds = choice.NUMBA_TOTAL_SECONDS
    assert bs.binseg([1, 2, 3]).backend == "numba"


def test_a_broken_numba_is_reported_once(new_process, monkeypatch):
    monkeypatch.setitem(sys.modules, "binseg_gpu._backends.numba", None)
    choice.HISTORY.numpy_seconds = choice.NUMBA_TOTAL_SECONDS
    with pytest.warns(bs.BinsegWarning, match="takes NumPy"):
        assert bs.binseg([1, 2, 3]).backend == "numpy"
    assert bs.binseg([1, 2, 3]).backend == "numpy"
