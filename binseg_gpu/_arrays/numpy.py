"""NumPy as an array library, and tests of an array's type that import no other library."""

import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

import numpy as np

from binseg_gpu._arrays.base import ArrayLibrary, Reduction
from binseg_gpu._job_status import stop_if_cancelled
from binseg_gpu._offsets import offsets_of
from binseg_gpu._typing import Array, Floats, Ints


class NumpyLibrary(ArrayLibrary):
    """Array code is never long without a sum, a repeat or a gather, so those poll for Ctrl-C."""

    name = "numpy"
    xp = np

    def scope(self) -> AbstractContextManager[object]:
        return np.errstate(all="ignore")

    def to_device(self, array: Array) -> Array:
        # CuPy refuses implicit conversion.
        return np.asarray(array.get() if is_cupy_array(array) else array)

    def contiguous(self, array: Array) -> Array:
        return array if array.flags.c_contiguous and array.flags.aligned else array.copy()

    def cumsum(self, array: Array, reuse: bool = False) -> Array:
        stop_if_cancelled()
        return np.add.accumulate(array, axis=-1, out=array if reuse else None)

    def sums_after(self, array: Array) -> Array:
        sums = np.empty(array.shape)
        sums[..., -1] = 0
        np.add.accumulate(array[..., :0:-1], axis=-1, out=sums[..., -2::-1])
        return sums

    def sum_rows(self, array: Array, sizes: Array) -> Array:
        *leading, rows, width = array.shape
        starts = np.arange(0, rows * width, width)
        return self.reduce_runs("sum", array.reshape(*leading, -1), starts, sizes[:, 0])[..., None]

    def row_max(self, array: Array) -> Array:
        # On rows of a few hundred or less, `argmax` is twice as fast as `max`.
        return array[np.arange(len(array)), array.argmax(axis=-1)][:, None]

    def map_points_after(
        self, function: Callable[[Array], Array], sizes: Array, width: int
    ) -> Array:
        if len(sizes) < 3:
            return super().map_points_after(function, sizes, width)
        # Each row is a window on one table of the function.
        table = function(np.arange(width - 1.0, -width, -1.0))
        return _sliding(table, width)[width - sizes[:, 0]]

    def keep_where(self, condition: Array, array: Array, otherwise: float) -> Array:
        np.copyto(array, otherwise, where=~condition)
        return array

    def evaluate_where(
        self, condition: Array, function: Callable[..., Array], terms: Sequence[Array]
    ) -> Array:
        rows, columns = np.divmod(np.flatnonzero(condition), condition.shape[-1])

        def gather(term: Array) -> Array:
            if term.ndim == 1:
                return term[columns]
            return term[..., rows, 0 if term.shape[-1] == 1 else columns]

        results = np.full(condition.shape, -np.inf)
        results[rows, columns] = function(*map(gather, terms))
        return results

    def is_known_true(self, condition: Callable[[], Array]) -> bool:
        return bool(condition())

    def reduce_runs(self, operation: Reduction, array: Array, starts: Ints, sizes: Ints) -> Floats:
        stop_if_cancelled()
        if operation == "median":
            return super().reduce_runs(operation, array, starts, sizes)
        ufuncs: dict[str, np.ufunc] = {"min": np.minimum, "max": np.maximum, "sum": np.add}
        bounds = np.repeat(starts, 2)
        bounds[1::2] += sizes
        reduced = ufuncs[operation].reduceat(array[..., : bounds[-1]], bounds[:-1], axis=-1)
        return reduced[..., ::2].astype(np.float64)

    def repeat_runs(self, array: Array, lengths: Ints) -> Array:
        stop_if_cancelled()
        return np.repeat(array, lengths, axis=-1)

    def count_before(self, masks: Sequence[Array], offsets: Ints) -> Ints:
        counts = (np.add.reduceat(mask, offsets[:-1], dtype=np.int64) for mask in masks)
        return np.array(list(map(offsets_of, counts)))

    def find_true(self, mask: Array, count: int) -> Array:
        return np.flatnonzero(mask)

    def windows(self, array: Array, starts: Array, width: int) -> Array:
        stop_if_cancelled()
        # Whole rows are copied from a view, with no index for each element.
        last_start = array.shape[-1] - width
        if last_start < 0:
            return super().windows(array, starts, width)
        rows = _sliding(array, width)[..., np.minimum(starts, last_start), :]
        if starts.max() > last_start:
            late = starts > last_start
            rows[..., late, :] = super().windows(array, starts[late], width)
        return np.ascontiguousarray(rows)


def _sliding(array: Array, width: int) -> Array:
    """All windows along a contiguous array's last axis. `sliding_window_view` is slow to call."""
    shape = (*array.shape[:-1], array.shape[-1] - width + 1, width)
    return np.ndarray(shape, array.dtype, array, strides=(*array.strides, array.itemsize))


def is_instance_if_loaded(value: object, module: str, class_name: str) -> bool:
    """``isinstance`` without an import: if the module is not loaded, no instance can exist.

    Another thread may be half-way through that import, so the class need not be there yet.
    """
    return isinstance(value, getattr(sys.modules.get(module), class_name, ()))


def is_traced(value: object) -> bool:
    return is_instance_if_loaded(value, "jax.core", "Tracer")


def is_cupy_array(array: object) -> bool:
    return is_instance_if_loaded(array, "cupy", "ndarray")


NUMPY = NumpyLibrary()
