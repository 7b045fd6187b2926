"""The forms of a per-point argument, each read a range of sequences at a time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._typing import Array, Ints


class Source(ABC):
    @abstractmethod
    def read(self, first: int, stop: int, library: ArrayLibrary, dtype: Any) -> Array:
        """Give the points of these sequences end to end. It may be the user's own memory."""


@dataclass(frozen=True)
class Flat(Source):
    """All sequences end to end."""

    array: Array
    offsets: Ints

    def read(self, first: int, stop: int, library: ArrayLibrary, dtype: Any) -> Array:
        piece = self.array[int(self.offsets[first]) : int(self.offsets[stop])]
        return _move(piece, library, dtype)


@dataclass(frozen=True)
class Rows(Source):
    """One sequence per row."""

    array: Array

    def read(self, first: int, stop: int, library: ArrayLibrary, dtype: Any) -> Array:
        return _move(self.array[first:stop], library, dtype).reshape(-1, *self.array.shape[2:])


@dataclass(frozen=True)
class Shared(Source):
    """One array for every sequence."""

    array: Array

    def read(self, first: int, stop: int, library: ArrayLibrary, dtype: Any) -> Array:
        row = _move(self.array, library, dtype)
        return library.xp.broadcast_to(row, (stop - first, len(row))).reshape(-1)


@dataclass(frozen=True)
class Listed(Source):
    """One array per sequence."""

    arrays: list[Array]
    on_host: bool

    def read(self, first: int, stop: int, library: ArrayLibrary, dtype: Any) -> Array:
        if stop - first == 1:
            return _move(self.arrays[first], library, dtype)
        if self.on_host:
            joined = np.concatenate(self.arrays[first:stop], dtype=dtype, casting="unsafe")
            return library.to_device(joined)
        return library.xp.concatenate([_move(a, library, dtype) for a in self.arrays[first:stop]])


def _move(array: Array, library: ArrayLibrary, dtype: Any) -> Array:
    if isinstance(array, np.ndarray) and not _travels_as_it_is(array.dtype):
        array = array.astype(dtype, copy=False)
    moved = library.to_device(array)
    return moved if moved.dtype == dtype else moved.astype(dtype)


def _travels_as_it_is(dtype: np.dtype[Any]) -> bool:
    """A narrow dtype is cheaper to send to a GPU, if the GPU's library has it."""
    return dtype.isnative and dtype.itemsize <= 8 and dtype.kind in "biuf"
