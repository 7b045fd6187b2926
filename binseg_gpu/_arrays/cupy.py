"""CuPy as an array library."""

from contextlib import AbstractContextManager
from typing import Any

from numpy.typing import NDArray

from binseg_gpu._arrays.base import ArrayLibrary
from binseg_gpu._errors import BackendUnavailableError
from binseg_gpu._typing import Array


class CupyLibrary(ArrayLibrary):
    name = "cupy"
    on_gpu = True

    def __init__(self, device_id: int | None = None) -> None:
        try:
            import cupy
        except ImportError as error:
            raise BackendUnavailableError('backend="cupy" needs the CuPy package.') from error
        if not cupy.cuda.is_available():
            raise BackendUnavailableError('backend="cupy" found no GPU driver.')
        self.xp = cupy
        self.device_id = cupy.cuda.Device(device_id).id

    def scope(self) -> AbstractContextManager[object]:
        scope: AbstractContextManager[object] = self.xp.cuda.Device(self.device_id)
        return scope

    def to_device(self, array: Array) -> Array:
        return self.xp.asarray(array)

    def to_host(self, array: Array) -> NDArray[Any]:
        host: NDArray[Any] = array.get()
        return host
