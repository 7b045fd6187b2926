"""The report that a GPU owner runs first."""

from unittest import mock

import pytest

import binseg_gpu as bs
from asv_bench.device.kernels import kernel_names
from binseg_gpu._backends.cupy.launch import kernel_folder
from binseg_gpu._backends.numba.backend import NumbaBackend
from binseg_gpu._run import trials
from binseg_gpu._run.trials import check_backend
from tests.gpu import stand_in


@pytest.fixture
def one_trial(monkeypatch):
    """For tests of the report alone, which need not compile for every loss."""
    monkeypatch.setattr(trials, "TRIALS", trials.TRIALS[:1])
    monkeypatch.setattr(NumbaBackend, "fill_cache", mock.Mock())


@pytest.mark.optimised_on_jax
@pytest.mark.slow
def test_every_backend_passes(backend):
    report = bs.self_check(backend)
    assert report.ok, report
    assert [outcome.status for outcome in report.backends.values()] == ["passed"]
    assert check_backend(backend) is None


def test_the_report_names_versions_and_the_device(cupy, one_trial):
    lines = str(bs.self_check("numpy", "cupy")).splitlines()
    assert lines[0].startswith(f"binseg-gpu {bs.__version__}, Python 3.")
    assert lines[2].startswith(f"cupy  passed      CuPy {cupy.__version__} for CUDA 13.0")
    assert "on CPU stand-in" in lines[2]
    assert lines[3:] == ["Self-check passed."]


@pytest.mark.slow
def test_every_kernel_is_tried(cupy):
    assert bs.self_check("cupy").ok
    sources = (path.read_text() for path in kernel_folder().glob("*.cu"))
    kernels = {name for source in sources for name in kernel_names(source)}
    assert {name for name, _ in cupy.machine.record.launches} == kernels


def test_an_absent_backend_fails_only_if_it_was_named(one_trial):
    with stand_in.replaced_cupy(None):
        report, named = bs.self_check(), bs.self_check("cupy")
        assert "CuPy package" in check_backend("cupy")
    assert list(report.backends) == ["numpy", "numba", "jax", "cupy"]
    assert (report.ok, report.backends["cupy"].status) == (True, "unavailable"), report
    assert (named.ok, named.backends["cupy"].status) == (False, "failed")
    assert "pip install" in str(report)


def test_a_gpu_that_cannot_be_compiled_for_is_a_failure(cupy_arrays, one_trial):
    cupy_arrays.arange = mock.Mock(side_effect=RuntimeError("Failed to find CUDA headers."))
    status, detail = bs.self_check().backends["cupy"]
    assert status == "failed"
    assert "on CPU stand-in" in detail
    assert "needs the CUDA headers" in detail


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("right", "wrong", "reason"),
    [
        ("priority(top.argmax + 1 -", "priority(top.argmax -", "the changes are"),
        ("tie_order < other.tie_order", "tie_order > other.tie_order", "ends came out"),
        (
            "loss(const Moments& whole) { return whole.squares",
            "loss(const Moments& whole) { return 1.000001f * whole.squares",
            "losses came out",
        ),
        ("anchor + shifted / weight", "anchor", "mean came out"),
    ],
)
def test_a_kernel_that_computes_wrongly_is_caught(cupy, right, wrong, reason):
    with stand_in.altered_kernels("paths.cu", right, wrong):
        assert reason in check_backend("cupy")
        report = bs.self_check("cupy")
    assert not report.ok
    assert str(report).endswith("Self-check FAILED.")


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("file", "right", "wrong", "reason"),
    [
        (
            "segments.cu",
            "items.offset + i + 1, items.segment_size",
            "items.offset + i, items.segment_size",
            "mean_norm on 8292",
        ),
        (
            "paths.cu",
            "path.models = choice.models",
            "path.models = choice.models + 1",
            "With poisson",
        ),
        ("paths.cu", "return 2 * fmax(between, 0.0) +", "return fmax(between, 0.0) +", "With l"),
        ("padded.cu", "? path.table.ends[entry] : length", "? length : length", "binseg_array"),
    ],
    ids=["long sequences", "penalties", "medians", "hand-over"],
)
def test_the_full_check_reaches_further(cupy, file, right, wrong, reason):
    with stand_in.altered_kernels(file, right, wrong):
        assert check_backend("cupy") is None
        status, detail = bs.self_check("cupy").backends["cupy"]
    assert status == "failed"
    assert reason in detail


def test_a_crash_is_reported_and_not_raised(cupy):
    cupy.RawModule = mock.Mock(side_effect=cupy.cuda.driver.CUDADriverError(700))
    assert check_backend("cupy") == "CUDADriverError: CUDA status 700"
    assert not bs.self_check("cupy").ok


@pytest.mark.parametrize("name", ["auto", "cuda", ["numpy"]])
def test_an_unknown_name_is_refused(name):
    with pytest.raises(ValueError, match='Choose from "numpy", "numba", "jax", "cupy"'):
        bs.self_check(name)
