"""A segmentation of several sequences, as flat arrays on the host."""

from typing import NamedTuple, Self

import numpy as np

from binseg_gpu._offsets import lengths_of
from binseg_gpu._typing import Bools, Ints


class Segments(NamedTuple):
    """Segments from left to right. Positions index the points of all sequences, end to end."""

    starts: Ints
    sizes: Ints
    sequences: Ints  # the sequence of each segment

    @classmethod
    def unsplit(cls, offsets: Ints) -> Self:
        return cls(offsets[:-1], lengths_of(offsets), np.arange(len(offsets) - 1))

    @property
    def stops(self) -> Ints:
        return self.starts + self.sizes

    @property
    def is_first(self) -> Bools:
        """Whether each segment is the first of its sequence."""
        return np.append(True, self.sequences[1:] != self.sequences[:-1])

    def counts(self, n_sequences: int) -> Ints:
        return np.bincount(self.sequences, minlength=n_sequences)

    def merged_pairs(self) -> Self:
        """The two segments beside each change, as one interval."""
        right = np.flatnonzero(~self.is_first)
        sizes = self.sizes[right - 1] + self.sizes[right]
        return type(self)(self.starts[right - 1], sizes, self.sequences[right])

    def select(self, mask: Bools) -> Self:
        return type(self)(*(column[mask] for column in self))

    def join(self, others: Self) -> Self:
        """Add the segments of other sequences."""
        order = np.argsort(np.append(self.starts, others.starts), kind="stable")
        return type(self)(*(np.append(*pair)[order] for pair in zip(self, others, strict=True)))

    def split_at(self, cuts: Ints) -> Self:
        """Add these cuts, which must lie within segments or at their starts."""
        # Sorting runs that are in order is several times as fast as `np.union1d`, which hashes.
        starts = np.sort(np.append(self.starts, cuts), kind="stable")
        starts = starts[np.append(True, starts[1:] != starts[:-1])]
        parents = np.searchsorted(self.starts, starts, "right") - 1
        stops = np.minimum(np.append(starts[1:], self.stops[-1]), self.stops[parents])
        return type(self)(starts, stops - starts, self.sequences[parents])

    def keep_cuts(self, kept: Bools) -> Self:
        """Merge each segment that is not ``kept`` into the one before it in its sequence."""
        firsts = np.flatnonzero(kept | self.is_first)
        sizes = np.add.reduceat(self.sizes, firsts)
        return type(self)(self.starts[firsts], sizes, self.sequences[firsts])
