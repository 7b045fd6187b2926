"""A segmentation of several sequences, as flat arrays on the host."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._offsets import lengths_of, offsets_of, run_indices, run_numbers, take_rows
from binseg_gpu._typing import Array, Bools, Floats, Ints


class Segments(NamedTuple):
    """Segments from left to right. Positions index the points of all sequences, end to end."""

    starts: Ints
    sizes: Ints
    sequences: Ints  # the sequence of each segment

    @classmethod
    def unsplit(cls, offsets: Ints) -> Self:
        return cls(offsets[:-1], lengths_of(offsets), np.arange(len(offsets) - 1))

    @classmethod
    def end_to_end(cls, sizes: Ints, sequences: Ints) -> Self:
        """Segments that cover all the points."""
        return cls(offsets_of(sizes)[:-1], sizes, sequences)

    @classmethod
    def ending_at(cls, ends: Ints, segment_offsets: Ints, offsets: Ints) -> Self:
        """The same from a `SearchResult`, whose ends count from each sequence's start."""
        sequences = run_numbers(lengths_of(segment_offsets))
        return cls.end_to_end(np.diff(ends + offsets[sequences], prepend=0), sequences)

    @property
    def stops(self) -> Ints:
        return self.starts + self.sizes

    @property
    def is_first(self) -> Bools:
        """Whether each segment is the first of its sequence."""
        is_first = np.ones(max(len(self.sequences), 1), np.bool_)
        np.not_equal(self.sequences[1:], self.sequences[:-1], out=is_first[1:])
        return is_first

    def counts(self, n_sequences: int) -> Ints:
        return np.bincount(self.sequences, minlength=n_sequences)

    def reduce(self, function: np.ufunc, array: Array) -> Floats:
        """From ``(..., segments)`` to ``(..., sequences)``. Each sequence must have a segment."""
        return np.asarray(function.reduceat(array, np.flatnonzero(self.is_first), axis=-1))

    def divide(self, points: Sequences) -> Sequences:
        """The same points with each segment as a sequence. The segments must cover them."""
        return replace(points, offsets=offsets_of(self.sizes))

    def merged_pairs(self) -> Self:
        """The two segments beside each change, as one interval."""
        right = np.flatnonzero(~self.is_first)
        sizes = self.sizes[right - 1] + self.sizes[right]
        return type(self)(self.starts[right - 1], sizes, self.sequences[right])

    def select(self, mask: Bools) -> Self:
        return take_rows(self, mask)

    def take(self, sequences: Ints) -> Self:
        """The segmentation of `Sequences.take`."""
        firsts, stops = np.searchsorted(self.sequences, [sequences, sequences + 1])
        sizes = self.sizes[run_indices(firsts, stops - firsts)]
        return self.end_to_end(sizes, run_numbers(stops - firsts))

    def put(self, sequences: Ints, taken: Self) -> Self:
        """Undo `take`, with other segments for those sequences."""
        rest = self.select(~np.isin(self.sequences, sequences))
        numbers = np.append(rest.sequences, sequences[taken.sequences])
        order = np.argsort(numbers, kind="stable")
        return self.end_to_end(np.append(rest.sizes, taken.sizes)[order], numbers[order])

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
