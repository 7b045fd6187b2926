"""NumPy as an array library."""

import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays.base import ArrayLibrary, Reduction
from binseg_gpu._typing import Array, Floats, Ints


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

    def contiguous(self, array: Array) -> Array:
        return array if array.flags.c_contiguous and array.flags.aligned else array.copy()

    def refine(
        self, rough: Array, where: Array, function: Callable[..., Array], terms: Sequence[Array]
    ) -> Array:
        rows, columns = np.divmod(np.flatnonzero(where), where.shape[-1])
        rough[rows, columns] = function(*(term[:, rows, columns] for term in terms))
        return rough

    def reduce_runs(self, operation: Reduction, array: Array, starts: Ints, sizes: Ints) -> Floats:
        ufuncs: dict[str, np.ufunc] = {"min": np.minimum, "max": np.maximum, "sum": np.add}
        bounds = np.repeat(starts, 2)
        bounds[1::2] += sizes
        reduced = ufuncs[operation].reduceat(array[..., : bounds[-1]], bounds[:-1], axis=-1)
        return reduced[..., ::2].astype(np.float64)

    def windows(self, array: Array, starts: Array, width: int) -> Array:
        # Whole rows are copied from a view, with no index for each element.
        last_start = array.shape[-1] - width
        if last_start < 0:
            return super().windows(array, starts, width)
        shape, strides = (*array.shape[:-1], last_start + 1, width), array.strides
        view = np.ndarray(shape, array.dtype, array, strides=(*strides, array.itemsize))
        rows = view[..., np.minimum(starts, last_start), :]
        if starts.max() > last_start:
            late = starts > last_start
            rows[..., late, :] = super().windows(array, starts[late], width)
        return rows


def is_cupy_array(array: object) -> bool:
    """Tell without importing CuPy: no such array exists unless somebody already has."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


NUMPY = NumpyLibrary()
