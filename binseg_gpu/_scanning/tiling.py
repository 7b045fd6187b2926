"""Sorting segments into tiles."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from binseg_gpu._typing import Ints


class Group(NamedTuple):
    """The segments of one tile."""

    members: Ints
    rows: int  # at least as many as there are members
    width: int


@dataclass(frozen=True)
class Tiling:
    """How a backend likes its tiles.

    Attributes
    ----------
    elements
        The most values in a tile of several rows.
    ranked_elements
        If given, the same for a loss that uses ranks, and so needs many more temporaries.
    least_width
        Narrower segments are padded to this power of two.
    least_elements
        If given, every tile is filled up with rows to this many values times a power of 16, so
        that each width has few shapes to compile.
    most_rows
        If given, no tile has more rows.
    snug
        Fit widths to the segments at hand. This needs a library whose cumulative sums do not
        depend on the width; otherwise a segment's width follows from its own size alone.
    """

    elements: int
    least_width: int = 2
    least_elements: int | None = None
    most_rows: int | None = None
    snug: bool = False
    ranked_elements: int | None = None

    @property
    def fixed_shapes(self) -> bool:
        return self.least_elements is not None

    def capacity(self, points: int, channels: int) -> int:
        """The length to pad data to under fixed shapes, since its shape is compiled in too."""
        assert self.least_elements is not None
        least = _GROWTH * self.least_elements // channels
        usual = max(points, _USUAL_CAPACITY // channels)
        return 1 << ((least if points <= least else usual) - 1).bit_length()

    def groups(self, sizes: Ints, channels: int, uses_ranks: bool) -> Iterator[Group]:
        powers_of_two = uses_ranks or not self.snug
        for members, width in self._classes(sizes, channels, powers_of_two):
            elements = self._elements_for(len(members) * width * channels, uses_ranks)
            rows = min(max(elements // (width * channels), 1), self.most_rows or elements)
            for first in range(0, len(members), rows):
                part = members[first : first + rows]
                yield Group(part, rows if self.fixed_shapes else len(part), width)

    def most_elements(self, uses_ranks: bool) -> int:
        if self.least_elements is None:
            return min(self.elements, (uses_ranks and self.ranked_elements) or self.elements)
        # Ranking is dear enough that filling spare rows costs more than further calls do.
        return self.elements // (_GROWTH if uses_ranks else 1)

    def _elements_for(self, work: int, uses_ranks: bool) -> int:
        elements = self.most_elements(uses_ranks)
        while elements > max(_MOST_PADDING * work, self.least_elements or elements):
            elements //= _GROWTH
        return elements

    def _classes(
        self, sizes: Ints, channels: int, powers_of_two: bool
    ) -> Iterator[tuple[Ints, int]]:
        def width_for(size: int) -> int:
            size = max(size, self.least_width)
            return 1 << (size - 1).bit_length() if powers_of_two else size

        widest = width_for(int(sizes.max()))
        if self.snug and widest * len(sizes) * channels <= _CALL_COST:
            yield np.arange(len(sizes)), widest
            return
        # The leading bits of a float are its exponent and then its place within the octave.
        bits = (np.maximum(sizes, self.least_width) - 1).astype(np.float64).view(np.int64)
        classes = (bits >> (52 if powers_of_two else 50)).astype(np.int16)
        order = np.argsort(classes, kind="stable")
        classes = classes[order]
        firsts = np.append(0, np.flatnonzero(classes[1:] != classes[:-1]) + 1)
        widths = [width_for(size) for size in np.maximum.reduceat(sizes[order], firsts).tolist()]
        bounds, first, padding = [*firsts[1:].tolist(), len(order)], 0, 0
        for stop, width, wider in zip(bounds, widths, [*widths[1:], None], strict=True):
            padding += (stop - first) * ((wider or width) - width) * channels
            if not (self.snug and wider and padding < _CALL_COST):
                yield order[first:stop], width
                first, padding = stop, 0


#: Padding this many elements costs NumPy about as much as the calls for one more tile.
_CALL_COST = 8192
#: The ratio between one size of fixed tile and the next.
_GROWTH = 16
#: A tile that would be over this many times its work gives way to a few of the next size down.
_MOST_PADDING = 4
#: Data that is not tiny is padded to this many values, or a power of two times as many.
_USUAL_CAPACITY = 1 << 20
