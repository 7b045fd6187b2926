"""The points of a chunk, converted to float64 and moved to the backend's library."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.positions import Positions
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._typing import Array, Ints, Namespace


class Subset(NamedTuple):
    """Some of the points of each sequence."""

    index: Array  # rising, in the library of the points
    offsets: Ints  # into ``index``


@dataclass(frozen=True)
class Points:
    """The arrays are in ``library``, except for the offsets (NumPy's) and the positions."""

    library: ArrayLibrary
    offsets: Ints
    values: Array  # (channels, points), float64, C order
    weights: Array | None
    positions: Positions | None = None
    validation: Array | None = None
    exposure: Array | None = None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def span(self, sequence: int) -> slice:
        return slice(int(self.offsets[sequence]), int(self.offsets[sequence + 1]))

    def take(self, sequences: Ints) -> Self:
        starts, lengths = self.offsets[sequences], lengths_of(self.offsets)[sequences]
        index = self.library.run_indices(starts, lengths)
        return replace(
            self.pick(index, offsets_of(lengths)),
            positions=self.positions and self.positions.take_runs(starts, lengths),
            validation=None if self.validation is None else self.validation[index],
        )

    def pick(self, index: Array, offsets: Ints) -> Self:
        """Make new sequences of the points at ``index``, without their positions and mask."""
        xp = self.library.xp
        return type(self)(
            self.library,
            offsets,
            xp.take(self.values, index, axis=1),
            None if self.weights is None else xp.take(self.weights, index, axis=0),
            exposure=None if self.exposure is None else xp.take(self.exposure, index, axis=0),
        )

    def as_rates(self) -> Self:
        """Counts over an exposure have the likelihood of their rates, weighted by the exposure."""
        if self.exposure is None:
            return self
        weights = self.exposure if self.weights is None else self.weights * self.exposure
        return replace(self, values=self.values / self.exposure, weights=weights, exposure=None)


def load_points(batch: Batch, first: int, stop: int, library: ArrayLibrary) -> Points:
    """Convert a range of sequences. Call it in the library's scope."""
    values = batch.data.read(first, stop, library, np.float64)
    weights, exposure = (
        source and library.contiguous(source.read(first, stop, library, np.float64))
        for source in (batch.weights, batch.exposure)
    )
    positions = None
    if batch.positions:
        holder = library if batch.has_device_positions else NUMPY
        positions = Positions(
            holder, batch.positions.read(first, stop, holder, batch.position_dtype)
        )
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
