"""The points of a few sequences, converted and where the backend will read them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._input.batch import Batch
from binseg_gpu._runs import lengths_of, offsets_of, run_indices
from binseg_gpu._typing import Array, Bools, Ints


@dataclass(frozen=True)
class Points:
    """Values and weights are in ``library``; the rest is bookkeeping, on the host."""

    library: ArrayLibrary
    offsets: Ints
    values: Array  # (channels, points), float64, C order
    weights: Array | None
    positions: NDArray[Any] | None = None
    validation: Bools | None = None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def take(self, sequences: Ints) -> Self:
        lengths = lengths_of(self.offsets)[sequences]
        return self.pick(run_indices(self.offsets[sequences], lengths), offsets_of(lengths))

    def pick(self, index: Ints, offsets: Ints) -> Self:
        """Make new sequences of the points at ``index``."""
        xp, on_device = self.library.xp, self.library.to_device(index)
        return type(self)(
            self.library,
            offsets,
            xp.take(self.values, on_device, axis=1),
            None if self.weights is None else xp.take(self.weights, on_device, axis=0),
            None if self.positions is None else self.positions[index],
            None if self.validation is None else self.validation[index],
        )


def load_points(batch: Batch, first: int, stop: int, library: ArrayLibrary) -> Points:
    """Convert a range of sequences. Call it in the library's scope."""
    values = batch.data.read(first, stop, library, np.float64)
    weights = batch.weights.read(first, stop, library, np.float64) if batch.weights else None
    return Points(
        library,
        batch.offsets[first : stop + 1] - batch.offsets[first],
        library.contiguous(values.T if batch.channel_shape else values[None]),
        None if weights is None else library.contiguous(weights),
        batch.positions.read(first, stop, NUMPY, batch.position_dtype) if batch.positions else None,
        batch.validation.read(first, stop, NUMPY, np.bool_) if batch.validation else None,
    )
