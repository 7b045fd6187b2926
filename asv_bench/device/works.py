"""The calls that are measured, and their measurement."""

import importlib.util
import time
import warnings
from collections.abc import Callable
from functools import partial
from operator import methodcaller
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import binseg_gpu as bs
from asv_bench.benchmarks.scaling import best_seconds
from asv_bench.benchmarks.signals import noisy_steps, ragged_lengths
from asv_bench.device.mock import MockDevice
from binseg_gpu._backends.cupy import backend as cupy_backend
from binseg_gpu._run import job

_REPLAYS = 7


class Work(NamedTuple):
    sequences: int
    on_device: bool  # as rows of 1,000 points; otherwise as a ragged list on the host
    options: dict[str, Any]
    function: str = "binseg_batch"


WORKS = {
    "array": Work(100_000, on_device=True, options={"max_segments": 10}, function="binseg_array"),
    "ragged": Work(13_721, on_device=False, options={"max_segments": 10}),
    "full": Work(13_721, on_device=False, options={}),
    "device": Work(100_000, on_device=True, options={"max_segments": 10}),
    "device-auto": Work(100_000, on_device=True, options={"penalty": "auto"}),
    "device-detect": Work(100_000, on_device=True, options={}, function="detect_batch"),
}


class Figures(NamedTuple):
    host_seconds: float
    host_passes: float
    waits: int
    chunks: int
    bus_bytes: int
    device_bytes: int  # that the call allocates, with its result
    cpu_seconds: float


def cpu_backend() -> str:
    return "numba" if importlib.util.find_spec("numba") else "numpy"


# The check compiles one of CuPy's own kernels, which needs CUDA's headers and whole warps.
@mock.patch.object(cupy_backend, "require_compiler", mock.Mock())
def measure(work: Work, device: MockDevice, scale: float) -> Figures:
    """Run a call once in earnest and check it, then time its replays."""
    import cupy

    points, on_gpu, on_cpu = _calls(work, scale)
    pool, check = cupy.get_default_memory_pool(), CHECKS[work.function]
    pool.free_all_blocks()
    before = pool.total_bytes()
    spy = mock.patch.object(job, "_solve_chunk", side_effect=job._solve_chunk)
    with device.recording() as recorded, spy as solve_chunk:
        paths = on_gpu()
    allocated = pool.total_bytes() - before
    check(paths, on_cpu())

    host_times, pass_times, waits = [], [], recorded.waits
    for _ in range(_REPLAYS):
        with device.replaying(recorded) as replay:
            seconds, replayed = _timed(on_gpu)
        # No kernel runs in a replay, so what stays on the device means nothing.
        if work.function != "binseg_array":
            check(replayed, paths)
        del replayed
        host_times.append(seconds - replay.bus_seconds)
        pass_times.append(_timed(lambda: np.cumsum(points))[0])
        waits = max(waits, replay.waits)
    # binseg_array takes its rows whole.
    host, chunks, cpu = min(host_times), solve_chunk.call_count or 1, best_seconds(on_cpu)
    return Figures(host, host / min(pass_times), waits, chunks, recorded.bus_bytes, allocated, cpu)


def _calls(work: Work, scale: float) -> tuple[np.ndarray, Callable, Callable]:
    """Give the points, and the call on each side. The CPU has its data on the host."""
    import cupy

    count = max(int(work.sequences * scale), 2)
    sequences = noisy_steps([1000] * count if work.on_device else ragged_lengths(count))
    points = np.concatenate(sequences)
    on_host = sequences = points.reshape(count, -1) if work.on_device else sequences
    if work.on_device:
        sequences = cupy.asarray(on_host)
    segment = quietly(work.function, work.options)
    if work.function == "binseg_array":
        return points, partial(segment, sequences), partial(segment, on_host)
    return (
        points,
        partial(segment, sequences, backend="cupy"),
        partial(segment, on_host, backend=cpu_backend()),
    )


def quietly(function: str, options: dict[str, Any]) -> Callable:
    """A public function without its warnings: a few rows of random steps look like a trend."""

    def call(data: Any, **more: Any) -> Any:
        with warnings.catch_warnings(action="ignore", category=bs.BinsegWarning):
            return getattr(bs, function)(data, **options, **more)

    return call


def check_paths(paths: bs.Paths, expected: bs.Paths) -> None:
    np.testing.assert_array_equal(paths.lengths, expected.lengths, "The paths' lengths differ.")
    np.testing.assert_array_equal(paths.ends.values, expected.ends.values, "The cuts differ.")
    np.testing.assert_allclose(
        paths.losses.values, expected.losses.values, 1e-9, 1e-12, err_msg="The losses differ."
    )


def check_arrays(
    found: bs.PathArrays, expected: bs.PathArrays, download: Callable = methodcaller("get")
) -> None:
    ends, gains, n_segments = (
        array if isinstance(array, np.ndarray) else download(array) for array in found
    )
    np.testing.assert_array_equal(n_segments, expected.n_segments, "The paths' lengths differ.")
    np.testing.assert_array_equal(ends, expected.ends, "The cuts differ.")
    tolerance = max(1e-9, np.finfo(gains.dtype).eps)
    np.testing.assert_allclose(gains, expected.gains, tolerance, err_msg="The gains differ.")


def check_detections(found: bs.Detections, expected: bs.Detections) -> None:
    np.testing.assert_array_equal(found.n_segments, expected.n_segments, "The counts differ.")
    changes, strengths = found.changepoints().values, found.strengths().values
    np.testing.assert_array_equal(changes, expected.changepoints().values, "The changes differ.")
    np.testing.assert_array_equal(found.has_trend, expected.has_trend, "The trends differ.")
    np.testing.assert_allclose(
        strengths, expected.strengths().values, 1e-7, err_msg="The strengths differ."
    )


CHECKS: dict[str, Callable] = {
    "binseg_array": check_arrays,
    "binseg_batch": check_paths,
    "detect_batch": check_detections,
}


def _timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """The CPU time of all threads. The result is handed on, so that freeing it is not timed."""
    start = time.process_time()
    result = function()
    return time.process_time() - start, result
