"""The layouts that the data or a per-point argument can have, each read a chunk at a time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._offsets import lengths_of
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
        points = self.array[int(self.offsets[first]) : int(self.offsets[stop])]
        return _load(points, library, dtype)


@dataclass(frozen=True)
class Rows(Source):
    """One sequence per row."""

    array: Array

    def read(self, first: int, stop: int, library: ArrayLibrary, dtype: Any) -> Array:
        return _load(self.array[first:stop], library, dtype).reshape(-1, *self.array.shape[2:])


@dataclass(frozen=True)
class Shared(Source):
    """One array for every sequence."""

    array: Array

    def read(self, first: int, stop: int, library: ArrayLibrary, dtype: Any) -> Array:
        row = _load(self.array, library, dtype)
        return library.xp.broadcast_to(row, (stop - first, len(row))).reshape(-1)


@dataclass(frozen=True)
class Listed(Source):
    """One array per sequence."""

    arrays: list[Array]
    offsets: Ints
    on_host: bool

    def read(self, first: int, stop: int, library: ArrayLibrary, dtype: Any) -> Array:
        arrays = self.arrays[first:stop]
        if len(arrays) == 1:
            return _load(arrays[0], library, dtype)
        if self.on_host:
            shape = (int(self.offsets[stop] - self.offsets[first]), *arrays[0].shape[1:])
            sent = _dtype_to_send(arrays, dtype) if library.on_gpu else dtype
            return _cast(library.join(arrays, shape, sent), dtype)
        arrays = [_to_device(array, library, dtype) for array in arrays]
        # Each conversion is a launch on a GPU, so arrays of one dtype are joined first.
        if len(set(map(attrgetter("dtype"), arrays))) > 1:
            arrays = [_cast(array, dtype) for array in arrays]
        return _cast(library.xp.concatenate(arrays), dtype)


@dataclass(frozen=True)
class Padded(Source):
    """One sequence at the start of each row, or of one row that all share."""

    array: Array
    offsets: Ints

    def read(self, first: int, stop: int, library: ArrayLibrary, dtype: Any) -> Array:
        offsets = self.offsets[first : stop + 1]
        rows = [self.array] * (stop - first) if self.array.ndim == 1 else self.array[first:stop]
        arrays = [row[:size] for row, size in zip(rows, lengths_of(offsets).tolist(), strict=True)]
        listed = Listed(arrays, offsets, isinstance(self.array, np.ndarray))
        return listed.read(0, stop - first, library, dtype)


def _load(array: Array, library: ArrayLibrary, dtype: Any) -> Array:
    return _cast(_to_device(array, library, dtype), dtype)


def _to_device(array: Array, library: ArrayLibrary, dtype: Any) -> Array:
    if isinstance(array, np.ndarray) and not is_portable_dtype(array.dtype):
        array = array.astype(dtype, copy=False)
    return library.to_device(array)


def _cast(array: Array, dtype: Any) -> Array:
    return array if array.dtype == dtype else array.astype(dtype)


def _dtype_to_send(arrays: list[Array], wanted: Any) -> Any:
    """The arrays' common dtype if a GPU can convert it after the upload, or else ``wanted``."""
    given = arrays[0].dtype
    if given == wanted or not is_portable_dtype(given):
        return wanted
    return given if set(map(attrgetter("dtype"), arrays)) == {given} else wanted


def is_portable_dtype(dtype: np.dtype[Any]) -> bool:
    """Whether all the array libraries have this dtype, so that it can be uploaded unconverted."""
    return dtype.isnative and dtype.itemsize <= 8 and dtype.kind in "biuf"
