"""The array operations that NumPy, JAX and CuPy spell differently, or run at different speeds.

A *run* is a stretch of consecutive elements along the last axis, such as one sequence of a batch.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._offsets import offsets_of
from binseg_gpu._typing import Array, Floats, Ints, Namespace

Reduction: TypeAlias = Literal["min", "max", "sum", "median"]


class ArrayLibrary(ABC):
    """An array library on one device. Make and use its arrays only inside `scope`.

    The defaults use ``xp``, the library's NumPy-like namespace. To *wait* is to synchronise the
    host with a GPU.
    """

    name: ClassVar[str]
    xp: Namespace
    on_gpu: bool = False

    @abstractmethod
    def scope(self) -> AbstractContextManager[object]:
        """For this thread, select the device, enable 64-bit types and silence float warnings."""

    @abstractmethod
    def to_device(self, array: Array) -> Array:
        """Convert an array of any library to this one and its device, copying only if needed."""

    def to_host(self, array: Array) -> NDArray[Any]:
        """Wait for an array and convert it to NumPy."""
        return np.asarray(array)

    def join(self, arrays: Sequence[NDArray[Any]], shape: tuple[int, ...], dtype: Any) -> Array:
        """Concatenate host arrays onto the device. ``shape`` is that of the result."""
        return self.to_device(np.concatenate(arrays, dtype=dtype, casting="unsafe"))

    def jit(
        self, function: Callable[..., Any], static_argnames: Sequence[str] = ()
    ) -> Callable[..., Any]:
        """Compile a module-level function once per shape, where the library compiles."""
        return function

    def contiguous(self, array: Array) -> Array:
        """The same values in C order and aligned, as compiled code reads them."""
        return self.xp.ascontiguousarray(array)

    def cumsum(self, array: Array, reuse: bool = False) -> Array:
        """Cumulative sums along each row. With ``reuse``, ``array`` may be overwritten."""
        return self.xp.cumsum(array, axis=-1)

    def argsort(self, array: Array) -> Array:
        """The indices that sort each row, stably."""
        return self.xp.argsort(array, axis=-1, kind="stable")

    def sums_after(self, array: Array) -> Array:
        """For each column, the sum of those to its right, accumulated from the row's end."""
        later = self.cumsum(array[..., :0:-1])[..., ::-1]
        return self.xp.concatenate([later, self.xp.zeros_like(array[..., :1])], axis=-1)

    def sum_rows(self, array: Array, sizes: Array) -> Array:
        """Sum each row's first ``sizes``, ``(rows, 1)``, in an order that no other row affects."""
        inside = self.xp.arange(array.shape[-1]) < sizes
        return self.cumsum(self.xp.where(inside, array, 0.0))[..., -1:]

    def row_max(self, array: Array) -> Array:
        """The maximum of each row of ``(rows, width)``, as a column."""
        return self.xp.max(array, axis=-1, keepdims=True)

    def argmax(self, array: Array) -> Array:
        """The first column with the maximum of each row of ``(rows, width)``, as a column."""
        return self.xp.argmax(array, axis=-1)[:, None]

    def map_points_after(
        self, function: Callable[[Array], Array], sizes: Array, width: int
    ) -> Array:
        """An elementwise function of ``size − 1, size − 2, ...`` as floats, for each row."""
        return function(sizes - self.xp.arange(1, width + 1, dtype=self.xp.float64))

    def keep_where(self, condition: Array, array: Array, otherwise: float) -> Array:
        """``where(condition, array, otherwise)``, which may overwrite ``array``."""
        return self.xp.where(condition, array, otherwise)

    def evaluate_where(
        self, condition: Array, function: Callable[..., Array], terms: Sequence[Array]
    ) -> Array:
        """``function(*terms)`` where the ``(rows, width)`` condition holds, and −∞ elsewhere.

        The function must be elementwise, except that it sums over a leading channel axis.
        """
        return self.xp.where(condition, function(*terms), -self.xp.inf)

    def is_known_true(self, condition: Callable[[], Array]) -> bool:
        """Whether a condition holds, if that can be known without a wait; otherwise False."""
        return False

    def as_argument(self, array: NDArray[Any]) -> Array:
        """Prepare a host array to be passed to a function that `jit` returned."""
        return self.to_device(array)

    def reduce_runs(self, operation: Reduction, array: Array, starts: Ints, sizes: Ints) -> Floats:
        """Reduce non-empty runs of ``(..., points)``, given in order, to an array on the host.

        The median of an even number of values is the lower of the middle two.
        """
        xp = self.xp
        neutral = {"min": np.inf, "max": -np.inf, "sum": 0.0, "median": np.inf}[operation]
        # Runs are padded to a power of two, and those of one width are reduced together.
        classes = np.frexp(sizes - 1)[1]
        results = []
        for size_class in np.unique(classes):
            members, width = classes == size_class, 1 << int(size_class)
            rows = self.windows(array, self.to_device(starts[members]), width)
            counts = self.to_device(sizes[members])
            rows = self.keep_where(xp.arange(width) < counts[:, None], rows, neutral)
            if operation == "median":
                middles = xp.arange(len(counts)) * width + (counts - 1) // 2
                rows = xp.sort(rows, axis=-1).reshape(*array.shape[:-1], -1)
                results.append(xp.take(rows, middles, axis=-1))
            else:
                results.append(getattr(xp, operation)(rows, axis=-1))
        reduced = np.empty((*array.shape[:-1], len(sizes)))
        reduced[..., np.argsort(classes, kind="stable")] = self.to_host(
            xp.concatenate(results, axis=-1)
        )
        return reduced

    def repeat_runs(self, array: Array, lengths: Ints) -> Array:
        """Repeat each column of ``(..., runs)`` as often as its run is long, with no wait."""
        xp, offsets = self.xp, offsets_of(lengths)
        runs = xp.searchsorted(self.to_device(offsets[1:]), xp.arange(offsets[-1]), side="right")
        return xp.take(self.to_device(array), runs, axis=-1)

    def run_indices(self, starts: Ints, lengths: Ints) -> Array:
        """The ranges from each start, of each length, end to end."""
        offsets = offsets_of(lengths)
        return self.repeat_runs(starts - offsets[:-1], lengths) + self.xp.arange(offsets[-1])

    def mark(self, index: Array, size: int) -> Array:
        """A mask of ``size`` elements that is true at ``index``."""
        return self.put(self.xp.zeros(size, dtype=np.bool_), index, True)

    def count_before(self, masks: Sequence[Array], offsets: Ints) -> Ints:
        """Count the true elements of each mask before each of the offsets, with one wait.

        The offsets rise strictly, from 0 to the length of the masks.
        """
        xp, lasts = self.xp, self.to_device(offsets[1:] - 1)
        totals = xp.stack([xp.cumsum(mask, dtype=xp.int64)[lasts] for mask in masks])
        return np.pad(self.to_host(totals), [(0, 0), (1, 0)])

    def find_true(self, mask: Array, count: int) -> Array:
        """``flatnonzero`` of a mask. Knowing its ``count`` of true elements avoids a wait."""
        xp = self.xp
        ranks = xp.cumsum(mask, dtype=xp.int64)
        return xp.searchsorted(ranks, xp.arange(count), side="right")

    def permute(self, array: Array, destinations: Array) -> Array:
        """Move ``array[i]`` to ``destinations[i]``, a permutation, in flat arrays."""
        moved = self.xp.empty_like(array)
        moved[destinations] = array
        return moved

    def put(self, array: Array, columns: Ints, values: Array) -> Array:
        """Give ``array`` with some columns set. It may be overwritten."""
        array[..., self.to_device(columns)] = values
        return array

    def windows(self, array: Array, starts: Array, width: int) -> Array:
        """Copy windows of ``(..., points)`` into a new ``(..., len(starts), width)``.

        What lies past the end of ``array`` is filled with other elements of it.
        """
        xp = self.xp
        index = xp.minimum(starts[:, None] + xp.arange(width), array.shape[-1] - 1)
        return xp.take(array, index, axis=-1)

    def padded_windows(self, array: Array, starts: Array, width: int) -> Array:
        """`windows`, for which JAX needs data padded so that no window passes its end."""
        return self.windows(array, starts, width)

    def free_memory(self) -> int | None:
        """Bytes that can still be allocated on a GPU; None on the host."""
        return None

    def is_out_of_memory(self, error: Exception) -> bool:
        """Whether ``error`` says that an allocation failed."""
        return isinstance(error, MemoryError)
