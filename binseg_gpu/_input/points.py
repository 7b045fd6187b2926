"""The points of a few sequences, converted and where the backend will read them."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.positions import Positions
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._typing import Array, Ints


class Subset(NamedTuple):
    """Some of the points of each sequence."""

    index: Array  # rising, in the library of the points
    offsets: Ints  # into ``index``


@dataclass(frozen=True)
class Points:
    """The values, weights and validation mask are in ``library``, and the offsets on the host."""

    library: ArrayLibrary
    offsets: Ints
    values: Array  # (channels, points), float64, C order
    weights: Array | None
    positions: Positions | None = None
    validation: Array | None = None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def take(self, sequences: Ints) -> Self:
        starts, lengths = self.offsets[sequences], lengths_of(self.offsets)[sequences]
        index = self.library.run_indices(starts, lengths)
        return replace(
            self.pick(index, offsets_of(lengths)),
            positions=self.positions and self.positions.take_runs(starts, lengths),
            validation=None if self.validation is None else self.validation[index],
        )

    def pick(self, index: Array, offsets: Ints) -> Self:
        """Make new sequences of the values and weights at ``index``, which is in the library."""
        xp = self.library.xp
        return type(self)(
            self.library,
            offsets,
            xp.take(self.values, index, axis=1),
            None if self.weights is None else xp.take(self.weights, index, axis=0),
        )


def load_points(batch: Batch, first: int, stop: int, library: ArrayLibrary) -> Points:
    """Convert a range of sequences. Call it in the library's scope."""
    values = batch.data.read(first, stop, library, np.float64)
    weights = batch.weights.read(first, stop, library, np.float64) if batch.weights else None
    positions = None
    if batch.positions:
        place = library if batch.has_device_positions else NUMPY
        positions = Positions(place, batch.positions.read(first, stop, place, batch.position_dtype))
    return Points(
        library,
        batch.offsets[first : stop + 1] - batch.offsets[first],
        library.contiguous(values.T if batch.channel_shape else values[None]),
        None if weights is None else library.contiguous(weights),
        positions,
        batch.validation.read(first, stop, library, np.bool_) if batch.validation else None,
    )
