"""A chunk that runs out of memory is halved and tried again."""

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._arrays.cupy import CupyLibrary
from binseg_gpu._backends.loading import load_backend
from binseg_gpu._losses import LOSSES
from tests.gpu import stand_in
from tests.robustness.helpers import assert_same_paths, counts

DATA = counts(16, 100)
OPTIONS = {"max_segments": 4, "backend": "cupy"}


@pytest.fixture(params=[False, True], ids=["arrays", "kernels"])
def machine(request):
    with stand_in.installed(fused=request.param) as cupy:
        yield cupy.machine


@pytest.fixture
def failures(monkeypatch):
    """The allocations that failed on the device."""
    seen, original = [], CupyLibrary.is_out_of_memory
    monkeypatch.setattr(
        CupyLibrary, "is_out_of_memory", lambda *given: seen.append(1) or original(*given)
    )
    return seen


def test_the_default_budget_follows_the_free_memory_of_the_device(machine, failures):
    expected = bs.binseg_batch(DATA, **OPTIONS)
    machine.memory = max(machine.record.peak_bytes // 2, 40_000)
    data = np.tile(DATA, (4, 1))
    assert_same_paths(bs.binseg_batch(data, **OPTIONS)[48:], expected)
    assert not failures


def test_a_device_that_runs_out_gives_the_same_paths(machine, failures):
    data = DATA.copy()
    data[[2, 13], 5] = np.nan
    expected = bs.binseg_batch(data, errors="skip", **OPTIONS)
    machine.memory = machine.record.peak_bytes // 3
    assert_same_paths(
        bs.binseg_batch(data, errors="skip", memory_limit="1 GB", **OPTIONS), expected
    )
    assert failures
    assert machine.used_bytes == 0


def test_a_sequence_that_runs_out_alone_is_named(machine):
    machine.memory = 20_000
    with pytest.raises(bs.TooLargeError, match=r"Sequence 2 has 3,000 points.*max_segments"):
        bs.binseg_batch([[1, 2], [3, 4], np.arange(3000)], memory_limit="1 GB", **OPTIONS)
    assert len(bs.binseg([1, 2], **OPTIONS)) == 2


def test_a_sequence_too_large_for_the_device_is_refused_before_any_upload(machine):
    machine.memory = 100_000
    with pytest.raises(bs.TooLargeError, match=r"100,000 points.*GPU.*free memory is 80 kB"):
        bs.binseg(np.arange(100_000), **OPTIONS)
    assert not machine.record.uploads


def limit_fits(monkeypatch, backend, error):
    """Make a backend fail on more than three sequences at once."""
    kind = type(load_backend(backend, LOSSES["mean_norm"], None))
    original = kind.grow

    def grow(self, problem, *rest):
        if len(problem.offsets) > 4:
            raise error
        return original(self, problem, *rest)

    monkeypatch.setattr(kind, "grow", grow)


@pytest.mark.parametrize("backend", ["numpy", "numba", "jax"])
def test_the_host_and_jax_halve_too(monkeypatch, backend):
    data, error = counts(300, 16), MemoryError()
    if backend == "jax":
        import jax

        error = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
    expected = bs.binseg_batch(data, max_segments=2, backend=backend)
    limit_fits(monkeypatch, backend, error)
    assert_same_paths(bs.binseg_batch(data, max_segments=2, backend=backend), expected)


def test_other_failures_are_not_tried_again(monkeypatch):
    limit_fits(monkeypatch, "numpy", RuntimeError("broken"))
    with pytest.raises(RuntimeError, match="broken"):
        bs.binseg_batch(DATA, backend="numpy")
