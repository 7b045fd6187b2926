"""NumPy as an array library."""

import sys
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays.base import ArrayLibrary
from binseg_gpu._typing import Array


class NumpyLibrary(ArrayLibrary):
    name = "numpy"
    xp = np

    def scope(self) -> AbstractContextManager[object]:
        return np.errstate(all="ignore")

    def to_device(self, array: Array) -> Array:
        # CuPy refuses implicit conversion.
        return np.asarray(array.get() if is_cupy_array(array) else array)

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(array)


def is_cupy_array(array: object) -> bool:
    """Tell without importing CuPy: no such array exists unless somebody already has."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


NUMPY = NumpyLibrary()
