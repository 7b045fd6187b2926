"""When ``backend="auto"`` takes a GPU."""

from unittest import mock

import pytest

import binseg_gpu as bs
from binseg_gpu._backends import choice
from tests.gpu import stand_in
from tests.robustness.helpers import assert_same_paths, counts


@pytest.fixture
def history(monkeypatch):
    """Choose as in a new process, with NumPy as the only CPU backend."""
    monkeypatch.setattr(choice, "HISTORY", choice._History(usable={"numba": False, "jax": False}))


@pytest.mark.usefixtures("history")
class TestAuto:
    def test_device_arrays_stay_and_are_checked_for_once(self, cupy):
        data, launches = cupy.asarray(counts(1, 20)), []
        for _ in range(3):
            record = cupy.machine.new_record()
            assert bs.binseg_batch(data)[0].backend == "cupy"
            launches.append(len(record.launches))
        assert launches[0] > launches[1] == launches[2]

    def test_a_small_host_job_leaves_the_gpu_alone(self, cupy):
        assert bs.binseg_batch(counts(3, 100))[0].backend == "numpy"
        assert not cupy.machine.record.queues

    @pytest.mark.parametrize(("devices", "expected"), [(1, "cupy"), (0, "numpy")])
    def test_a_large_host_job_takes_a_gpu_if_there_is_one(self, monkeypatch, devices, expected):
        monkeypatch.setattr(choice, "GPU_SECONDS", 0.0)
        with stand_in.installed(devices=devices):
            assert bs.binseg_batch(counts(3, 100))[0].backend == expected

    def test_a_failed_self_check_warns_and_takes_the_cpu(self, cupy):
        data = counts(3, 100)
        cupy.RawModule = mock.Mock(side_effect=cupy.cuda.driver.CUDADriverError(209))
        with pytest.warns(bs.BinsegWarning, match="failed its self-check.*status 209"):
            paths = bs.binseg_batch(cupy.asarray(data))
        assert paths[0].backend == "numpy"
        assert_same_paths(paths, bs.binseg_batch(data, backend="numpy"))
