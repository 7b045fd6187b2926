"""One model for each of some sequences, as the array code holds it."""

from typing import NamedTuple, Self

import numpy as np

from binseg_gpu._offsets import lengths_of, run_numbers
from binseg_gpu._typing import Bools, Ints


class Segments(NamedTuple):
    """In order. Places count the points of all the sequences of a chunk."""

    starts: Ints
    sizes: Ints
    owners: Ints  # their sequences

    @classmethod
    def whole(cls, offsets: Ints) -> Self:
        return cls(offsets[:-1], lengths_of(offsets), np.arange(len(offsets) - 1))

    @classmethod
    def ending_at(cls, ends: Ints, counts: Ints, offsets: Ints) -> Self:
        """``ends`` count from the start of each sequence, which has ``counts`` of them."""
        owners = run_numbers(counts)
        stops = ends + offsets[owners]
        starts = np.append(0, stops[:-1])
        return cls(starts, stops - starts, owners)

    @property
    def stops(self) -> Ints:
        return self.starts + self.sizes

    @property
    def opens(self) -> Bools:
        """Which are the first of their sequence."""
        return np.append(True, self.owners[1:] != self.owners[:-1])

    def counts(self, sequences: int) -> Ints:
        return np.bincount(self.owners, minlength=sequences)

    def pairs(self) -> Self:
        """The two segments beside each change, as one."""
        later = np.flatnonzero(~self.opens)
        sizes = self.sizes[later - 1] + self.sizes[later]
        return type(self)(self.starts[later - 1], sizes, self.owners[later])

    def where(self, chosen: Bools) -> Self:
        return type(self)(*(column[chosen] for column in self))

    def cut(self, places: Ints) -> Self:
        """Cut at these places too. Each lies in a segment."""
        # Sorting runs that are in order is several times as fast as `np.union1d`, which hashes.
        starts = np.sort(np.append(self.starts, places), kind="stable")
        starts = starts[np.append(True, starts[1:] != starts[:-1])]
        parents = np.searchsorted(self.starts, starts, "right") - 1
        stops = np.minimum(np.append(starts[1:], self.stops[-1]), self.stops[parents])
        return type(self)(starts, stops - starts, self.owners[parents])

    def join(self, kept: Bools) -> Self:
        """Add each segment that is not ``kept`` to the one before it."""
        firsts = np.flatnonzero(kept | self.opens)
        sizes = np.add.reduceat(self.sizes, firsts)
        return type(self)(self.starts[firsts], sizes, self.owners[firsts])
