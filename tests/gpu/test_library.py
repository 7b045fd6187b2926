"""CuPy as an array library: what is missing, memory, and other libraries' arrays."""

import sys
import weakref
from contextlib import suppress
from unittest import mock

import numpy as np
import pytest

from binseg_gpu._arrays import load_library
from binseg_gpu._backends.cupy.launch import require_compiler
from binseg_gpu._errors import BackendUnavailableError
from binseg_gpu._input.batch import read_batch
from binseg_gpu._input.sources import Flat
from tests.gpu import stand_in
from tests.gpu.commands import run_python
from tests.gpu.requirements import real_cupy


def test_a_missing_package_is_named():
    pattern = r"CuPy package, which is not installed.*pip install \"\.\[cuda13\]\""
    with stand_in.replaced_cupy(None), pytest.raises(BackendUnavailableError, match=pattern):
        load_library("cupy")


def test_a_broken_package_is_not_called_missing(tmp_path, monkeypatch):
    (tmp_path / "cupy.py").write_text("raise ImportError('libcudart is gone')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    with pytest.raises(BackendUnavailableError, match=r"failed to import \(libcudart is gone\)"):
        load_library("cupy")


@pytest.mark.parametrize("version", ["9.6.0", "13.6.0", "14.0.1", "14.0.0rc1"])
def test_an_old_cupy_is_refused(cupy_arrays, version):
    cupy_arrays.__version__ = version
    with pytest.raises(BackendUnavailableError, match=rf"14\.1 or later, but {version} is.*pip"):
        load_library("cupy")


@pytest.mark.parametrize("version", ["14.1.0", "14.10.2", "15.0.0a1"])
def test_a_recent_cupy_is_taken(cupy_arrays, version):
    cupy_arrays.__version__ = version
    assert load_library("cupy").xp is cupy_arrays


@pytest.mark.parametrize(
    ("status", "driver", "message"),
    [
        (35, 0, "no driver is loaded"),
        (35, 12040, r"newer NVIDIA driver: this one supports CUDA 12\.4.*built for 13\.0"),
        (100, 13000, "driver, but no GPU"),
        (3, 13000, r"could not start the NVIDIA driver \(CUDA status 3\).*forked"),
    ],
)
def test_faults_of_the_driver_are_told_apart(cupy_arrays, status, driver, message):
    runtime = cupy_arrays.cuda.runtime
    runtime.getDeviceCount = mock.Mock(side_effect=runtime.CUDARuntimeError(status))
    runtime.driverGetVersion = lambda: driver
    with pytest.raises(BackendUnavailableError, match=message):
        load_library("cupy")


def test_the_real_cupy_without_a_gpu():
    real_cupy()
    code = "from binseg_gpu._arrays import load_library; load_library('cupy')"
    last_line = run_python("-c", code, CUDA_VISIBLE_DEVICES="").stderr.splitlines()[-1]
    assert "BackendUnavailableError" in last_line
    assert "no driver is loaded" in last_line or "driver, but no GPU" in last_line


def test_missing_nvrtc_is_named(cupy_arrays):
    cupy_arrays.cuda.nvrtc.getVersion = mock.Mock(side_effect=RuntimeError("no libnvrtc.so"))
    with pytest.raises(BackendUnavailableError, match=r"needs NVRTC.*no libnvrtc\.so.*cuda13"):
        require_compiler(cupy_arrays, 0)


@pytest.mark.parametrize(
    ("from_compiler", "text", "message"),
    [
        (False, "Failed to find CUDA headers.", "needs the CUDA headers"),
        (True, 'cannot open source file "cuda_fp16.h"', "needs the CUDA headers"),
        (True, "invalid value for --gpu-architecture", "compile for this GPU.*gpu-architecture"),
    ],
)
def test_faults_of_the_toolkit_are_told_apart(cupy_arrays, from_compiler, text, message):
    kind = cupy_arrays.cuda.compiler.CompileException if from_compiler else RuntimeError
    cupy_arrays.arange = mock.Mock(side_effect=kind(text))
    with pytest.raises(BackendUnavailableError, match=message):
        require_compiler(cupy_arrays, 0)


def test_a_full_device_is_not_a_missing_compiler(cupy_arrays):
    error = cupy_arrays.cuda.driver.CUDADriverError
    cupy_arrays.arange = mock.Mock(side_effect=error(2))
    with pytest.raises(error):
        require_compiler(cupy_arrays, 0)


def test_free_memory_follows_the_device_and_the_pools_limit():
    with stand_in.installed(fused=False, memory=10_000) as cupy:
        library, held = load_library("cupy"), cupy.zeros(100)
        assert library.free_memory() == 10_000 - held.nbytes
        cupy.machine.pool_limit = 3000
        assert library.free_memory() == 3000 - held.nbytes
        cupy.machine.pool_limit = 100
        assert library.free_memory() == 0


def test_which_errors_mean_out_of_memory(cupy_arrays):
    cuda, is_out = cupy_arrays.cuda, load_library("cupy").is_out_of_memory
    kinds = (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError)
    assert all(map(is_out, [cuda.memory.OutOfMemoryError(), *(kind(2) for kind in kinds)]))
    assert not any(map(is_out, [RuntimeError("memory"), *(kind(700) for kind in kinds)]))


def test_an_array_moves_only_if_it_is_on_another_device():
    with stand_in.installed(fused=False, devices=2) as cupy:
        array = cupy.arange(3)
        assert load_library("cupy").to_device(array) is array
        with cupy.cuda.Device(1):
            assert load_library("cupy").to_device(array).device.id == 1
        assert cupy.machine.record.downloads == []


class OnSecondGpu:
    """Another library's array, which will not pass through the host."""

    def __dlpack_device__(self):
        return 2, 1

    def __dlpack__(self, stream, **options):
        return np.arange(3.0).__dlpack__(**options)


def test_a_foreign_gpu_array_arrives_without_the_host():
    with stand_in.installed(fused=False, devices=2) as cupy:
        array = load_library("cupy").to_device(OnSecondGpu())
        assert (cupy.machine.record.uploads, cupy.machine.record.waits) == ([], 0)
        assert (array.device.id, array.tolist()) == (0, [0, 1, 2])


class CopiedOnSlicing:
    """Like a JAX array on a GPU, whose slices are new memory that only their views keep."""

    def __init__(self, data, device, on_release):
        self._data, self._device, self._on_release = data, device, on_release

    def __getitem__(self, key):
        copy = self._data[key].copy()
        weakref.finalize(copy, self._on_release)
        return CopiedOnSlicing(copy, self._device, None)

    def __dlpack_device__(self):
        return 2, self._device

    def __dlpack__(self, stream, **options):
        return self._data.__dlpack__(**options)


@pytest.mark.parametrize("device_id", [0, 1])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("ending", ["download", "nothing", "interrupt"])
def test_an_adopted_slice_outlives_the_work_that_reads_it(device_id, dtype, ending):
    with stand_in.installed(fused=False, devices=2) as cupy, cupy.cuda.Stream():
        machine, library, busy_at_release = cupy.machine, load_library("cupy"), []
        array = CopiedOnSlicing(
            np.arange(6, dtype=dtype), device_id, lambda: busy_at_release.append(len(machine.busy))
        )
        with suppress(KeyboardInterrupt), library.scope():
            with library.scope():
                doubled = 2 * Flat(array, np.array([0, 2, 6])).read(1, 2, library, np.float64)
            if ending == "download":
                assert doubled.tolist() == [4, 6, 8, 10]
            elif ending == "interrupt":
                raise KeyboardInterrupt
        assert (busy_at_release, machine.record.waits) == ([0], 1)


@pytest.mark.parametrize(
    ("dtypes", "itemsize"),
    [
        ("f8 f8", 8),
        ("f4 f4", 4),
        ("u1 u1", 1),
        ("f4 i8", 8),
        ("f8 ?", 8),
        (">f4 >f4", 8),
        ("g g", 8),
    ],
)
def test_a_list_is_joined_in_the_buffer_that_is_sent(cupy_arrays, dtypes, itemsize):
    columns = np.arange(16).reshape(2, 8).T
    pieces = zip(np.split(columns, [3]), dtypes.split(), strict=True)
    arrays = [piece.astype(dtype) for piece, dtype in pieces]
    joined = read_batch(arrays, None).data.read(0, 2, load_library("cupy"), np.float64)
    record = cupy_arrays.machine.record
    assert (record.uploads, record.staged, record.waits) == ([16 * itemsize], [], 0)
    assert (joined.dtype, joined.tolist()) == (np.float64, np.concatenate(arrays).tolist())


def test_a_list_of_empty_sequences_is_joined(device):
    joined = read_batch([[], []], None).data.read(0, 2, load_library("cupy"), np.float64)
    assert joined.shape == (0,)


@pytest.mark.parametrize("host", [[0, 1, 2], np.arange(3, dtype=np.longdouble)], ids=repr)
def test_host_data_is_uploaded(device, host):
    assert load_library("cupy").to_device(host).tolist() == [0, 1, 2]


@pytest.mark.parametrize("dtype", ["bfloat16", "float32", "float64", "int32"])
def test_jax_arrays_keep_their_values(device, dtype):
    jax = pytest.importorskip("jax")
    # The stand-in cannot read a real GPU's memory.
    place = "cpu" if hasattr(device, "machine") else None
    with jax.enable_x64(True), jax.default_device(place):
        array = jax.numpy.asarray([1 + 2.0**-40, 2], dtype="float64").astype(dtype)
        expected = array.tolist()
    assert load_library("cupy").to_device(array).tolist() == expected


def test_a_jax_array_on_several_devices_is_gathered():
    pytest.importorskip("jax")
    code = """
import jax, numpy
from binseg_gpu._arrays import load_library
from tests.gpu import stand_in
mesh = jax.sharding.Mesh(jax.devices(), "x")
array = jax.device_put(numpy.arange(4), jax.NamedSharding(mesh, jax.P("x")))
with stand_in.installed(fused=False):
    print(len(array.devices()), load_library("cupy").to_device(array).tolist())
"""
    done = run_python("-c", code, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="2")
    assert done.stdout == "2 [0, 1, 2, 3]\n", done.stderr
