"""Sequences of different lengths in flat arrays, on any library's device."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from binseg_gpu._arrays.base import ArrayLibrary, Reduction
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._typing import Array, Floats, Ints


# Not frozen, which would add a twentieth to the time of a short call.
@dataclass
class Sequences:
    """Sequences end to end. Nothing may write to the arrays: they can be the user's own memory."""

    library: ArrayLibrary
    offsets: Ints  # (sequences + 1,), on the host
    values: Array  # (channels, points), float64, C order
    weights: Array | None  # (points,), float64, contiguous

    def __len__(self) -> int:
        """The number of sequences, not of points."""
        return len(self.offsets) - 1

    @property
    def channels(self) -> int:
        return len(self.values)

    @property
    def starts(self) -> Ints:
        return self.offsets[:-1]

    @property
    def lengths(self) -> Ints:
        return lengths_of(self.offsets)

    def sequences_at(self, points: Ints) -> Ints:
        """The number of the sequence that holds each of these points."""
        return np.searchsorted(self.offsets, points, "right") - 1

    def reduce(self, operation: Reduction, array: Array) -> Floats:
        """From ``(..., points)`` to ``(..., sequences)``, on the host. No sequence may be empty."""
        return self.library.reduce_runs(operation, array, self.starts, self.lengths)

    def repeat(self, array: Array) -> Array:
        """From ``(..., sequences)`` to ``(..., points)``, on the device."""
        return self.library.repeat_runs(array, self.lengths)

    def weigh(self, array: Array) -> Array:
        return array if self.weights is None else array * self.weights

    def total_weights(self) -> Floats:
        if self.weights is None:
            return self.lengths.astype(np.float64)
        return self.reduce("sum", self.weights)

    def take(self, sequences: Ints) -> Self:
        """Give the sequences of these ascending numbers. They are copied unless they are all."""
        if len(sequences) == len(self):
            return self
        return self.take_runs(self.offsets[sequences], self.lengths[sequences])

    def take_runs(self, starts: Ints, sizes: Ints) -> Self:
        """Make a new sequence of each of these intervals."""
        return self.take_points(self.library.run_indices(starts, sizes), offsets_of(sizes))

    def take_points(self, index: Array, offsets: Ints) -> Self:
        take = self.library.xp.take
        weights = None if self.weights is None else take(self.weights, index, axis=0)
        values = take(self.values, index, axis=1)
        return replace(self, offsets=offsets, values=values, weights=weights)
