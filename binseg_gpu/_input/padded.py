"""The input of `binseg_array`: sequences padded to one width, with their true lengths."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from binseg_gpu._arrays import ArrayLibrary, device_library
from binseg_gpu._arrays.numpy import NUMPY, is_cupy_array, is_instance_if_loaded, is_traced
from binseg_gpu._errors import DataError, TooLargeError
from binseg_gpu._input.batch import Batch, checked_batch
from binseg_gpu._input.convert import as_numbers
from binseg_gpu._input.size_limits import MAX_POINTS, check_shape
from binseg_gpu._input.sources import Padded, Rows, Shared, Source
from binseg_gpu._offsets import offsets_of
from binseg_gpu._typing import Array


@dataclass(frozen=True)
class PaddedRows:
    """Arrays whose shapes have been checked, in their own dtypes. No value has been read."""

    values: Array  # (..., width, *channel_shape)
    lengths: Array | None  # integers that broadcast to (...)
    weights: Array | None  # that broadcast to (..., width)
    shape: tuple[int, ...]  # the leading axes as they were given
    width: int
    channel_shape: tuple[int, ...]

    def __len__(self) -> int:
        return math.prod(self.shape)

    @property
    def channels(self) -> int:
        return math.prod(self.channel_shape)

    @property
    def is_traced(self) -> bool:
        return any(map(is_traced, (self.values, self.lengths, self.weights)))

    def flatten(self, library: ArrayLibrary) -> Self:
        """Move to a library, with one axis of rows. Weights that all rows share keep one axis."""

        def flatten_rows(array: Array, tail: tuple[int, ...]) -> Array:
            array = library.to_device(array)
            if array.shape != (*self.shape, *tail):
                array = library.xp.broadcast_to(array, (*self.shape, *tail))
            return array if len(self.shape) == 1 else array.reshape(len(self), *tail)

        lengths, weights = self.lengths, self.weights
        if weights is not None and weights.ndim == 1:
            weights = library.to_device(weights)
        elif weights is not None:
            weights = flatten_rows(weights, (self.width,))
        values = flatten_rows(self.values, (self.width, *self.channel_shape))
        lengths = None if lengths is None else flatten_rows(lengths, ())
        return type(self)(values, lengths, weights, self.shape, self.width, self.channel_shape)

    def as_batch(self) -> Batch:
        """The flattened rows as `binseg_batch` reads them. Their lengths come to the host."""
        faults: dict[int, DataError] = {}
        offsets = np.arange(len(self) + 1, dtype=np.int64) * self.width
        if self.lengths is not None:
            lengths = NUMPY.to_device(self.lengths)
            remedy = f"Pass lengths from 1 to the width of the rows, {self.width}."
            for row in np.flatnonzero((lengths < 0) | (lengths > self.width)).tolist():
                faults[row] = DataError("lengths", f"is {lengths[row]}", remedy, row)
            offsets = offsets_of(np.clip(lengths.astype(np.int64), 0, self.width))

        def source(array: Array) -> Source:
            if self.lengths is not None:
                return Padded(array, offsets)
            return Shared(array) if array.ndim == 1 else Rows(array)

        weights = None if self.weights is None else source(self.weights)
        home = device_library(self.values)
        batch = Batch(source(self.values), offsets, self.channel_shape, home, weights=weights)
        return checked_batch(replace(batch, is_single=not self.shape, faults=faults))


def read_padded(x: Any, lengths: Any, weights: Any, has_channels: bool = False) -> PaddedRows:
    if isinstance(x, list | tuple) and x and is_cupy_array(x[0]):
        raise TypeError("x is a list of CuPy arrays. Stack them, or pass it to binseg_batch.")
    values = _as_numbers(x, "data")
    if (axis := values.ndim - 1 - has_channels) < 0:
        form = "(..., n, channels)" if has_channels else "(..., n)"
        raise ValueError(f"x has shape {values.shape}. Pass an array of shape {form}.")
    shape, width, channel_shape = values.shape[:axis], values.shape[axis], values.shape[axis + 1 :]
    if width >= MAX_POINTS:
        raise TooLargeError(f"The rows have {width:,} points, too many for int32. Call binseg.")
    check_shape(width, math.prod(channel_shape))
    if channel_shape == (0,):
        raise ValueError("x has no channels. Its last axis needs a length of at least 1.")
    if lengths is not None:
        lengths = _as_numbers(lengths, "lengths")
        if lengths.dtype.kind not in "iu" and lengths.size:
            raise TypeError(f"lengths has dtype {lengths.dtype}. Pass integers.")
        if not _broadcasts(lengths.shape, shape):
            raise ValueError(
                f"lengths has shape {lengths.shape}. Pass one for each row, in shape {shape}."
            )
    if weights is not None:
        weights = _as_numbers(weights, "weights")
        if weights.shape[-1:] != (width,) or not _broadcasts(weights.shape[:-1], shape):
            raise ValueError(
                f"weights has shape {weights.shape}. Pass one for each point, in shape "
                f"{(*shape, width)}, or ({width},) for all rows."
            )
    return PaddedRows(values, lengths, weights, shape, width, channel_shape)


def _as_numbers(value: Any, argument: str) -> Array:
    if is_instance_if_loaded(value, "torch", "Tensor") and value.is_floating_point():
        # NumPy lacks bfloat16 and the 8-bit floats, all of whose values float32 has.
        value = value.float() if value.element_size() < 4 else value
    return as_numbers(value, argument, takes_tracers=True)


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(size in (1, wanted) for size, wanted in pairs)
