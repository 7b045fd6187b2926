"""What array code needs beyond the functions that NumPy, JAX and CuPy spell alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._typing import Array, Floats, Ints, Namespace

Reduction: TypeAlias = Literal["min", "max", "sum"]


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

    def jit(
        self, function: Callable[..., Any], static_argnames: Sequence[str] = ()
    ) -> Callable[..., Any]:
        """Compile a module-level function once per shape, where the library compiles."""
        return function

    def contiguous(self, array: Array) -> Array:
        """The same values in C order and aligned, as compiled code reads them."""
        return self.xp.ascontiguousarray(array)

    def cumsum(self, array: Array) -> Array:
        """Cumulative sums along the last axis. A row's sums do not depend on the other rows."""
        return self.xp.cumsum(array, axis=-1)

    def argsort(self, array: Array) -> Array:
        """The stable order of each row."""
        return self.xp.argsort(array, axis=-1, kind="stable")

    def refine(
        self, rough: Array, where: Array, function: Callable[..., Array], terms: Sequence[Array]
    ) -> Array:
        """Replace some of ``(rows, columns)`` by a function of ``(channels, rows, columns)``."""
        return self.xp.where(where, function(*terms), rough)

    def reduce_runs(self, operation: Reduction, array: Array, starts: Ints, sizes: Ints) -> Floats:
        """Reduce non-empty runs of ``(..., points)``, given in order, to an array on the host."""
        xp = self.xp
        neutral = {"min": np.inf, "max": -np.inf, "sum": 0.0}[operation]
        classes = np.frexp(sizes - 1)[1]
        pieces = []
        for size_class in np.unique(classes):
            members, width = classes == size_class, 1 << int(size_class)
            rows = self.windows(array, self.to_device(starts[members]), width)
            inside = xp.arange(width) < self.to_device(sizes[members])[:, None]
            pieces.append(getattr(xp, operation)(xp.where(inside, rows, neutral), axis=-1))
        reduced = np.empty((*array.shape[:-1], len(sizes)))
        reduced[..., np.argsort(classes, kind="stable")] = self.to_host(
            xp.concatenate(pieces, axis=-1)
        )
        return reduced

    def permute(self, array: Array, destinations: Array) -> Array:
        """Move ``array[i]`` to ``destinations[i]``, a permutation, in flat arrays."""
        moved = self.xp.empty_like(array)
        moved[destinations] = array
        return moved

    def windows(self, array: Array, starts: Array, width: int) -> Array:
        """Gather ``(..., points)`` into a new ``(..., len(starts), width)``.

        What lies past the end of ``array`` is filled with other elements of it.
        """
        xp = self.xp
        index = xp.minimum(starts[:, None] + xp.arange(width), array.shape[-1] - 1)
        return xp.take(array, index, axis=-1)

    def free_memory(self) -> int | None:
        """Bytes that can still be allocated on a GPU; None on the host."""
        return None

    def is_out_of_memory(self, error: Exception) -> bool:
        """Whether ``error`` says that an allocation failed."""
        return isinstance(error, MemoryError)
