"""What array code needs beyond the functions that NumPy, JAX and CuPy spell alike."""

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
    """An array library on one device. Make and use its arrays only inside `scope`."""

    name: ClassVar[str]
    xp: Namespace
    on_gpu: bool = False

    @abstractmethod
    def scope(self) -> AbstractContextManager[object]:
        """Select the device, 64-bit types, and silent infinities and NaN, for this thread."""

    @abstractmethod
    def to_device(self, array: Array) -> Array:
        """Bring an array of any of the libraries here, without a copy if it is here already."""

    @abstractmethod
    def to_host(self, array: Array) -> NDArray[Any]:
        """Wait for an array and give it as NumPy's."""

    def join(self, arrays: Sequence[NDArray[Any]], shape: tuple[int, ...], dtype: Any) -> Array:
        """Bring host arrays here, end to end. ``shape`` is that of the result."""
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
        """Cumulative sums of each row, apart from the others. ``reuse`` gives ``array`` up."""
        return self.xp.cumsum(array, axis=-1)

    def argsort(self, array: Array) -> Array:
        """The stable order of each row."""
        return self.xp.argsort(array, axis=-1, kind="stable")

    def sums_after(self, array: Array) -> Array:
        """The sum of the later columns, added up from the end, for each column."""
        later = self.cumsum(array[..., :0:-1])[..., ::-1]
        return self.xp.concatenate([later, self.xp.zeros_like(array[..., :1])], axis=-1)

    def sum_rows(self, array: Array, sizes: Array) -> Array:
        """Sum the first ``sizes``, ``(rows, 1)``, of each row, whatever the other rows are."""
        inside = self.xp.arange(array.shape[-1]) < sizes
        return self.cumsum(self.xp.where(inside, array, 0.0))[..., -1:]

    def greatest(self, array: Array) -> Array:
        """The maximum of each row of ``(rows, width)``, as a column."""
        return self.xp.max(array, axis=-1, keepdims=True)

    def argmax(self, array: Array) -> Array:
        """The first column with the maximum of each row of ``(rows, width)``, as a column."""
        return self.xp.argmax(array, axis=-1)[:, None]

    def count_down(self, function: Callable[[Array], Array], sizes: Array, width: int) -> Array:
        """An elementwise function of ``size − 1, size − 2, ...`` as floats, for each row."""
        return function(sizes - self.xp.arange(1, width + 1, dtype=self.xp.float64))

    def keep_where(self, condition: Array, array: Array, otherwise: float) -> Array:
        """``where``, which may reuse ``array``."""
        return self.xp.where(condition, array, otherwise)

    def evaluate_where(
        self, condition: Array, function: Callable[..., Array], terms: Sequence[Array]
    ) -> Array:
        """A function from ``(channels, rows, width)`` to ``(rows, width)``; −∞ elsewhere."""
        return self.xp.where(condition, function(*terms), -self.xp.inf)

    def can_tell(self, condition: Callable[[], Array]) -> bool:
        """Whether a condition holds, if that can be known without a wait; otherwise False."""
        return False

    def as_argument(self, array: NDArray[Any]) -> Array:
        """A host array as a function from `jit` takes it."""
        return self.to_device(array)

    def reduce_runs(self, operation: Reduction, array: Array, starts: Ints, sizes: Ints) -> Floats:
        """Reduce non-empty runs of ``(..., points)``, given in order, to an array on the host.

        A median is the lower one.
        """
        xp = self.xp
        neutral = {"min": np.inf, "max": -np.inf, "sum": 0.0, "median": np.inf}[operation]
        classes = np.frexp(sizes - 1)[1]
        pieces = []
        for size_class in np.unique(classes):
            members, width = classes == size_class, 1 << int(size_class)
            rows = self.windows(array, self.to_device(starts[members]), width)
            own = self.to_device(sizes[members])
            rows = self.keep_where(xp.arange(width) < own[:, None], rows, neutral)
            if operation == "median":
                middles = xp.arange(len(own)) * width + (own - 1) // 2
                rows = xp.sort(rows, axis=-1).reshape(*array.shape[:-1], -1)
                pieces.append(xp.take(rows, middles, axis=-1))
            else:
                pieces.append(getattr(xp, operation)(rows, axis=-1))
        reduced = np.empty((*array.shape[:-1], len(sizes)))
        reduced[..., np.argsort(classes, kind="stable")] = self.to_host(
            xp.concatenate(pieces, axis=-1)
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
        """A mask that is true at ``index``."""
        return self.xp.bincount(index, minlength=size) > 0

    def count_before(self, masks: Sequence[Array], offsets: Ints) -> Ints:
        """Count the true elements of each mask before each of the offsets, with one wait.

        The offsets rise strictly, from 0 to the length of the masks.
        """
        xp, lasts = self.xp, self.to_device(offsets[1:] - 1)
        totals = xp.stack([xp.cumsum(mask, dtype=xp.int64)[lasts] for mask in masks])
        return np.pad(self.to_host(totals), [(0, 0), (1, 0)])

    def find_true(self, mask: Array, count: int) -> Array:
        """``flatnonzero`` of a mask with ``count`` true elements, which spares the wait."""
        xp = self.xp
        ranks = xp.cumsum(mask, dtype=xp.int64)
        return xp.searchsorted(ranks, xp.arange(count), side="right")

    def permute(self, array: Array, destinations: Array) -> Array:
        """Move ``array[i]`` to ``destinations[i]``, a permutation, in flat arrays."""
        moved = self.xp.empty_like(array)
        moved[destinations] = array
        return moved

    def put(self, array: Array, columns: Ints, values: Array) -> Array:
        """Set some columns of a temporary, which is given up."""
        array[..., self.to_device(columns)] = values
        return array

    def windows(self, array: Array, starts: Array, width: int) -> Array:
        """Gather ``(..., points)`` into a new ``(..., len(starts), width)``.

        What lies past the end of ``array`` is filled with other elements of it.
        """
        xp = self.xp
        index = xp.minimum(starts[:, None] + xp.arange(width), array.shape[-1] - 1)
        return xp.take(array, index, axis=-1)

    def padded_windows(self, array: Array, starts: Array, width: int) -> Array:
        """`windows` of data that has been given room, if its tiling has fixed shapes."""
        return self.windows(array, starts, width)

    def free_memory(self) -> int | None:
        """Bytes that can still be allocated on a GPU; None on the host."""
        return None

    def is_out_of_memory(self, error: Exception) -> bool:
        """Whether ``error`` says that an allocation failed."""
        return isinstance(error, MemoryError)
