"""The positions of a chunk. They stay on their device, and only those needed come to the host."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._typing import Array, Ints


@dataclass(frozen=True)
class Positions:
    library: ArrayLibrary
    values: Array

    def take_runs(self, starts: Ints, lengths: Ints) -> Self:
        return type(self)(self.library, self.values[self.library.run_indices(starts, lengths)])

    def at(self, index: Ints) -> NDArray[Any]:
        return self.library.to_host(self.values[self.library.to_device(index)])

    def to_host(self) -> NDArray[Any]:
        return self.library.to_host(self.values)

    def find_invalid(self, offsets: Ints) -> Ints:
        """Give the sequences with a position that is not finite, or falls. None may be empty."""
        library, values, xp = self.library, self.values, self.library.xp
        is_first = library.mark(library.to_device(offsets[:-1]), len(values))
        falls = xp.concatenate([is_first[:1], values[1:] < values[:-1]]) & ~is_first
        (counts,) = library.count_before([falls | ~xp.isfinite(values)], offsets)
        return np.flatnonzero(np.diff(counts))

    def first_nearer(self, before: Ints, after: Ints) -> Ints:
        """In each ``(before, after]``, find the first index nearer in position to ``after``."""
        firsts, gaps = after.copy(), np.flatnonzero(after - before > 1)
        if not len(gaps):
            return firsts
        library, xp = self.library, self.library.xp
        low, high = library.to_device(np.stack([before[gaps], after[gaps]]))
        earlier, later = _subtractable(self.values[low]), _subtractable(self.values[high])
        # Positions never decrease, so each gap is bisected.
        for _ in range(int((after - before).max() - 1).bit_length()):
            middle = (low + high) >> 1
            position = _subtractable(self.values[middle])
            is_nearer = later - position < position - earlier
            low, high = xp.where(is_nearer, low, middle), xp.where(is_nearer, middle, high)
        firsts[gaps] = library.to_host(high)
        return firsts


def _subtractable(positions: Array) -> Array:
    """Positions in a dtype where a later one less an earlier one cannot overflow."""
    if positions.dtype.kind == "f":
        return positions.astype(np.promote_types(positions.dtype, np.float64)) / 2
    if positions.dtype.kind == "M" and np.datetime_data(positions.dtype)[0] in ("Y", "M"):
        positions = positions.astype("datetime64[D]")
    return positions.astype(np.int64).view(np.uint64)
