"""CuPy as an array library. All its work goes to the caller's current stream."""

import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays.base import ArrayLibrary
from binseg_gpu._arrays.numpy import NUMPY, is_instance_if_loaded
from binseg_gpu._errors import BackendUnavailableError, keyword
from binseg_gpu._typing import Array, Namespace

CPU_ADVICE = 'The default backend, "auto", runs without a GPU.'
INSTALL_ADVICE = (
    'In the folder of binseg-gpu, run pip install ".[cuda13]", or ".[cuda12]" if nvidia-smi '
    f"shows CUDA 12. {CPU_ADVICE}"
)
# CUDA status codes. For the first, the runtime and the driver use the same number.
_OUT_OF_MEMORY = 2
_INSUFFICIENT_DRIVER = 35
_NO_DEVICE = 100
DLPACK_CUDA_DEVICES = (2, 13)  # ordinary and managed memory
#: Before this version, `argsort` gives garbage when memory runs out.
_MIN_VERSION = (14, 1)


class CupyLibrary(ArrayLibrary):
    name = "cupy"
    on_gpu = True

    def __init__(self, device_id: int | None = None) -> None:
        self.xp = _import_cupy()
        # A device's number comes from an array that lies on it, so that device exists.
        if device_id is None:
            _require_device(self.xp)
            device_id = self.xp.cuda.Device().id
        self.device_id: int = device_id
        self._open_scopes = 0
        self._borrowed: list[Array] = []

    @contextmanager
    def scope(self) -> Iterator[None]:
        # Each device has a current stream of its own, which this leaves as the caller set it.
        with self.xp.cuda.Device(self.device_id), NUMPY.scope():
            self._open_scopes += 1
            try:
                yield
            finally:
                self._open_scopes -= 1
                if self._borrowed and not self._open_scopes:
                    self._release_borrowed()

    def to_device(self, array: Array) -> Array:
        if isinstance(array, self.xp.ndarray) and array.device.id == self.device_id:
            return array
        if not isinstance(array, self.xp.ndarray | np.ndarray):
            array = self._borrow(array)
        if array.dtype == np.longdouble and array.dtype != np.float64:
            array = array.astype(np.float64)
        return self.xp.asarray(array)

    def join(self, arrays: Sequence[NDArray[Any]], shape: tuple[int, ...], dtype: Any) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if not size:
            return self.xp.empty(shape, dtype)
        # CuPy sends pinned memory as it is, and keeps it until the copy is done. Any other
        # memory it would first copy into such a buffer.
        staged: NDArray[Any] = np.ndarray(shape, dtype, self.xp.cuda.alloc_pinned_memory(size))
        return self.xp.asarray(np.concatenate(arrays, out=staged, casting="unsafe"))

    def to_host(self, array: Array) -> NDArray[Any]:
        host: NDArray[Any] = array.get()
        return host

    def free_memory(self) -> int:
        with self.scope():
            pool = self.xp.get_default_memory_pool()
            # The pool gives its idle blocks back before it lets an allocation fail.
            free = self.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
            if limit := pool.get_limit():
                free = min(free, limit - pool.used_bytes())
        return max(int(free), 0)

    def is_out_of_memory(self, error: Exception) -> bool:
        # Loading a kernel and pinning host memory allocate outside the pool, and fail otherwise.
        cuda = self.xp.cuda
        if isinstance(error, cuda.runtime.CUDARuntimeError | cuda.driver.CUDADriverError):
            return bool(error.status == _OUT_OF_MEMORY)
        return isinstance(error, MemoryError)

    def _borrow(self, array: Array) -> Array:
        """View another library's array as CuPy's if it is on a GPU, or else as NumPy's."""
        if is_instance_if_loaded(array, "jax", "Array"):
            array = _exportable(sys.modules["jax"], array)
        locate = getattr(array, "__dlpack_device__", None)
        if locate is None or locate()[0] not in DLPACK_CUDA_DEVICES:
            return np.asarray(array)
        # DLPack makes that device's current stream wait for the producer; the host does not wait.
        with self.xp.cuda.Device(locate()[1]):
            view = self.xp.from_dlpack(array)
        self._borrowed.append(view)
        return view

    def _release_borrowed(self) -> None:
        """Drop the views of other libraries' memory, once no queued work can read them.

        Dropping the last view frees the memory at once, with no regard for CuPy's streams.
        """
        for device_id in {self.device_id, *(view.device.id for view in self._borrowed)}:
            with self.xp.cuda.Device(device_id):
                if not (stream := self.xp.cuda.get_current_stream()).done:
                    stream.synchronize()
        self._borrowed.clear()


def _exportable(jax: Namespace, array: Array) -> Array:
    """Bring a JAX array onto one device, in a type that CuPy has."""
    with jax.enable_x64(True):
        if len(array.devices()) > 1:
            array = jax.device_put(array, min(array.devices(), key=lambda device: device.id))
        # The types that JAX adds to NumPy's, such as bfloat16, all fit in float32.
        return array if array.dtype.isbuiltin == 1 else array.astype(np.float32)


def _import_cupy() -> Namespace:
    try:
        import cupy
    except ImportError as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        fault = "is not installed" if absent else f"failed to import ({str(error).strip()})"
        raise BackendUnavailableError(
            f"{keyword('backend', 'cupy')} needs the CuPy package, which {fault}. {INSTALL_ADVICE}"
        ) from error
    if _is_too_old(cupy.__version__):
        raise BackendUnavailableError(
            f"{keyword('backend', 'cupy')} needs CuPy {'.'.join(map(str, _MIN_VERSION))} or later, "
            f"but {cupy.__version__} is installed, whose sorting can go wrong without an error. "
            f"{INSTALL_ADVICE}"
        )
    return cupy


@cache
def _is_too_old(version: str) -> bool:
    return tuple(map(int, re.findall(r"\d+", version)[:2])) < _MIN_VERSION


def _require_device(cupy: Namespace) -> None:
    runtime = cupy.cuda.runtime
    try:
        if runtime.getDeviceCount() > 0:
            return
    except runtime.CUDARuntimeError as error:
        if error.status != _NO_DEVICE:
            fault = _driver_fault(runtime, error)
            raise BackendUnavailableError(f"{keyword('backend', 'cupy')} {fault}") from error
    raise BackendUnavailableError(
        f"{keyword('backend', 'cupy')} found the NVIDIA driver, but no GPU. Check that nvidia-smi "
        f"lists one and that CUDA_VISIBLE_DEVICES does not hide it. {CPU_ADVICE}"
    )


def _driver_fault(runtime: Namespace, error: Any) -> str:
    if error.status != _INSUFFICIENT_DRIVER:
        return (
            f"could not start the NVIDIA driver ({error}). Check that nvidia-smi works, and that "
            f"this process was not forked from one that had used the GPU. {CPU_ADVICE}"
        )
    if driver := runtime.driverGetVersion():
        return (
            f"needs a newer NVIDIA driver: this one supports CUDA {cuda_version(driver)}, and CuPy "
            f"was built for {cuda_version(runtime.runtimeGetVersion())}. Update the driver, or "
            f"uninstall CuPy and take the build that suits it. {INSTALL_ADVICE}"
        )
    return (
        "needs an NVIDIA GPU and its driver, and no driver is loaded. Install it so that "
        f"nvidia-smi works; a container must also be given the GPU. {CPU_ADVICE}"
    )


def cuda_version(number: int) -> str:
    """Spell a version that CUDA reports as one number: 12040 is 12.4."""
    return f"{number // 1000}.{number % 1000 // 10}"
