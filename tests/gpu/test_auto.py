"""When ``backend="auto"`` takes a GPU."""

from unittest import mock

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends.numba.backend import NumbaBackend
from binseg_gpu._run import auto, estimates, job
from tests.gpu import stand_in
from tests.robustness.helpers import assert_same_paths, counts


class Chosen(Exception):
    """Ends a call once its backend is known."""


@pytest.fixture(autouse=True)
def history(monkeypatch):
    """Choose as in a new process on two cores, with NumPy as the only CPU backend."""
    failed = {("jax", "greedy"): False, ("jax", "seeded"): False}
    monkeypatch.setattr(auto, "HISTORY", auto._History(numba_failed=True, passed=failed))
    monkeypatch.setattr(estimates, "default_threads", lambda: 2)
    return auto.HISTORY


@pytest.fixture
def warm(history, monkeypatch):
    """Numba and CuPy have both been used, so neither has to start."""
    history.numba_failed = False
    history.passed["cupy", "greedy"] = True
    monkeypatch.setattr(auto, "loaded_numba", lambda *_: NumbaBackend())


def chosen(data, **options):
    """The backend that a call takes. Only a self-check is run."""
    plan_chunks = job.plan_chunks

    def plan(batch, options, backend):
        if options.backend == "auto":
            raise Chosen(backend.name)
        return plan_chunks(batch, options, backend)

    with mock.patch.object(job, "plan_chunks", plan), pytest.raises(Chosen) as found:
        bs.binseg_batch(data, **{"max_segments": 10, **options})
    return found.value.args[0]


def ones(sequences, length):
    return np.broadcast_to(1.0, (sequences, length))


def test_device_arrays_stay_and_are_checked_for_once(cupy):
    data, launches = cupy.asarray(counts(1, 20)), []
    for _ in range(3):
        record = cupy.machine.new_record()
        assert bs.binseg_batch(data)[0].backend == "cupy"
        launches.append(len(record.launches))
    assert launches[0] > launches[1] == launches[2]


def test_a_small_host_job_leaves_the_gpu_alone(cupy):
    assert bs.binseg_batch(counts(3, 100))[0].backend == "numpy"
    assert not cupy.machine.record.queues


@pytest.mark.parametrize(("devices", "expected"), [(1, "cupy"), (0, "numpy")])
def test_a_large_host_job_takes_a_gpu_if_there_is_one(devices, expected):
    with stand_in.installed(devices=devices):
        assert chosen(ones(100_000, 1000)) == expected


def test_a_gpu_that_beats_numpy_but_not_numba_is_not_started(cupy, history):
    history.numba_failed = False
    assert chosen(ones(100_000, 1000)) == "numba"
    assert not cupy.machine.record.queues
    assert chosen(ones(100_000, 1000), loss="l1") == "cupy"


def test_the_start_counts_until_it_has_been_paid(cupy):
    assert chosen(ones(10_000, 1000)) == "numpy"
    assert chosen(ones(100_000, 1000)) == "cupy"
    assert chosen(ones(10_000, 1000)) == "cupy"


@pytest.mark.usefixtures("warm")
def test_many_cores_beat_the_bus_but_not_data_that_is_across_it(cupy, monkeypatch):
    monkeypatch.setattr(estimates, "default_threads", lambda: 64)
    assert chosen(ones(10_000, 1000)) == "numba"
    assert chosen(ones(10_000, 1000), threads=1) == "cupy"
    assert chosen(cupy.asarray(np.ones((10_000, 1000)))) == "cupy"


@pytest.mark.usefixtures("warm")
def test_the_full_path_of_one_sequence_is_fetched_from_the_device(cupy):
    assert chosen(cupy.asarray(np.ones((1, 200_000))), max_segments=None) == "numba"
    assert chosen(cupy.asarray(np.ones((1000, 200))), max_segments=None) == "cupy"


@pytest.mark.usefixtures("warm")
def test_few_segments_of_one_long_sequence_use_the_whole_card(cupy):
    assert chosen(ones(1, 10**8), loss="meanvar_norm") == "cupy"


@pytest.mark.usefixtures("warm")
def test_the_cpu_reads_device_data_after_the_stream_that_writes_it(cupy, monkeypatch):
    data, queues = counts(1, 20_000), []
    on_device, download, current = cupy.asarray(data), cupy.machine.download, cupy.machine.current
    monkeypatch.setattr(
        cupy.machine,
        "download",
        lambda array: queues.append(current.streams.get(0)) or download(array),
    )
    with cupy.cuda.Stream() as stream:
        paths = bs.binseg_batch(on_device)
    assert queues[0] is stream
    assert_same_paths(paths, bs.binseg_batch(data, backend="numba"))
    assert paths.backend == "numba"


def test_detect_is_checked_by_its_own_kernel(cupy):
    data = cupy.asarray(counts(3, 100))
    assert bs.binseg_batch(data).backend == "cupy"
    with (
        stand_in.altered_kernels("seeded.cu", "+ 1] = penalty;", "+ 1] = 2 * penalty;"),
        pytest.warns(bs.BinsegWarning, match="failed its self-check.*strengths came out"),
    ):
        assert bs.detect_batch(data).backend == "numpy"
    assert bs.binseg_batch(data).backend == "cupy"


def test_a_failed_self_check_warns_and_takes_the_cpu(cupy):
    data = counts(3, 100)
    cupy.RawModule = mock.Mock(side_effect=cupy.cuda.driver.CUDADriverError(209))
    with pytest.warns(bs.BinsegWarning, match="failed its self-check.*status 209"):
        paths = bs.binseg_batch(cupy.asarray(data))
    assert paths[0].backend == "numpy"
    assert_same_paths(paths, bs.binseg_batch(data, backend="numpy"))
