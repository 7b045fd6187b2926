"""The points of a chunk, converted to float64 and moved to the backend's library."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._input.batch import Batch
from binseg_gpu._offsets import offsets_of
from binseg_gpu._typing import Array, Floats, Ints, Namespace


class Subset(NamedTuple):
    """Some of the points of each sequence."""

    index: Array  # rising, in the library of the points
    offsets: Ints  # into ``index``


@dataclass(frozen=True)
class Positions:
    """Each point's time or coordinate. Only those that are needed are copied to the host."""

    library: ArrayLibrary
    values: Array
    times: Array | None = None  # as `Points.times`, but in this library

    def take_runs(self, starts: Ints, lengths: Ints) -> Self:
        return type(self)(self.library, self.values[self.library.run_indices(starts, lengths)])

    def at(self, index: Ints) -> NDArray[Any]:
        return self.library.to_host(self.values[self.library.to_device(index)])

    def to_host(self) -> NDArray[Any]:
        return self.library.to_host(self.values)

    def find_invalid(self, offsets: Ints) -> Ints:
        """Give the sequences whose positions decrease or are not finite. No sequence is empty."""
        library, values, xp = self.library, self.values, self.library.xp
        is_first = library.mark(library.to_device(offsets[:-1]), len(values))
        falls = xp.concatenate([is_first[:1], values[1:] < values[:-1]]) & ~is_first
        (counts,) = library.count_before([falls | ~xp.isfinite(values)], offsets)
        return np.flatnonzero(np.diff(counts))

    def first_nearer(self, before: Ints, after: Ints) -> Ints:
        """In each ``(before, after]``, find the first point strictly nearer to point ``after``."""
        firsts, wide = after.copy(), np.flatnonzero(after - before > 1)
        if not len(wide):
            return firsts
        library, xp = self.library, self.library.xp
        low, high = library.to_device(np.stack([before[wide], after[wide]]))
        earlier, later = subtractable(self.values[low]), subtractable(self.values[high])
        # Positions never decrease, so all the ranges are bisected at once.
        for _ in range(int((after - before).max() - 1).bit_length()):
            middle = (low + high) >> 1
            position = subtractable(self.values[middle])
            is_nearer = later - position < position - earlier
            low, high = xp.where(is_nearer, low, middle), xp.where(is_nearer, middle, high)
        firsts[wide] = library.to_host(high)
        return firsts


@dataclass
class Points(Sequences):
    """Sequences with all the arrays that a call gave for them, each ``(points,)``."""

    positions: Positions | None = None
    validation: Array | None = None  # True where a point is held out
    exposure: Array | None = None
    times: Array | None = None  # under a loss that takes them: see `_input.times`

    def span(self, sequence: int) -> slice:
        return slice(int(self.offsets[sequence]), int(self.offsets[sequence + 1]))

    def times_at(self, index: Ints) -> Floats:
        assert self.times is not None
        return self.library.to_host(self.times[self.library.to_device(index)])

    def take_runs(self, starts: Ints, sizes: Ints) -> Self:
        index = self.library.run_indices(starts, sizes)
        return replace(
            self.take_points(index, offsets_of(sizes)),
            positions=self.positions and self.positions.take_runs(starts, sizes),
            validation=None if self.validation is None else self.validation[index],
        )

    def take_points(self, index: Array, offsets: Ints) -> Self:
        """Make new sequences of the points at ``index``, without positions or validation."""
        part, take = super().take_points(index, offsets), self.library.xp.take
        exposure = None if self.exposure is None else take(self.exposure, index, axis=0)
        times = None if self.times is None else take(self.times, index, axis=0)
        return replace(part, positions=None, validation=None, exposure=exposure, times=times)

    def as_rates(self) -> Self:
        """Counts over an exposure have the likelihood of their rates, weighted by the exposure."""
        if self.exposure is None:
            return self
        rates, weights = self.values / self.exposure, self.weigh(self.exposure)
        return replace(self, values=rates, weights=weights, exposure=None)


def load_points(batch: Batch, first: int, stop: int, library: ArrayLibrary) -> Points:
    """Convert a range of sequences. Call it in the library's scope."""
    values = batch.data.read(first, stop, library, np.float64)
    weights, exposure = (
        source and library.contiguous(source.read(first, stop, library, np.float64))
        for source in (batch.weights, batch.exposure)
    )
    positions = None
    if batch.positions:
        position_library = library if batch.has_device_positions else NUMPY
        position_values = batch.positions.read(first, stop, position_library, batch.position_dtype)
        positions = Positions(position_library, position_values)
    return Points(
        library,
        batch.offsets[first : stop + 1] - batch.offsets[first],
        library.contiguous(values.T if batch.channel_shape else values[None]),
        weights,
        positions,
        batch.validation.read(first, stop, library, np.bool_) if batch.validation else None,
        exposure,
    )


def find_missing(xp: Namespace, values: Array, *weight_arrays: Array | None) -> Array:
    """Mark the points with NaN in a channel, or with a weight or an exposure of 0 or NaN."""
    missing = xp.any(xp.isnan(values), axis=0)
    for weights in weight_arrays:
        if weights is not None:
            missing = missing | ~(xp.abs(weights) > 0)
    return missing


def subtractable(positions: Array) -> Array:
    """Halve floats and make the rest uint64, so that later less earlier cannot overflow."""
    if positions.dtype.kind == "f":
        return positions.astype(np.promote_types(positions.dtype, np.float64)) / 2
    if positions.dtype.kind == "M" and np.datetime_data(positions.dtype)[0] in ("Y", "M"):
        positions = positions.astype("datetime64[D]")  # months and years differ in length
    return positions.astype(np.int64).view(np.uint64)
