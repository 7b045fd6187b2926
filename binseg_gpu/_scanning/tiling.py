"""Grouping segments of similar size into tiles, so that little of a tile is padding."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from binseg_gpu._typing import Ints

#: Padding this many elements costs NumPy about as much as the calls for one more tile.
_CALL_COST = 8192
#: The ratio between one size of fixed tile and the next.
_GROWTH = 16
#: A fixed tile that would be over this many times its contents becomes a few of the next size down.
_MAX_PADDING = 4
#: Data that is not tiny is padded to this many values, or a power of two times as many.
_USUAL_CAPACITY = 1 << 20


class Group(NamedTuple):
    """The segments of one tile."""

    members: Ints  # their indices
    rows: int  # at least as many as there are members
    width: int


@dataclass(frozen=True)
class Tiling:
    """The shapes of tile that suit a backend."""

    #: The maximum number of values in a tile of several rows.
    elements: int
    #: Narrower segments are padded to this power of two.
    min_width: int = 2
    #: If given, every tile is padded with rows to this many values times a power of `_GROWTH`, so
    #: that each width has few shapes to compile.
    min_elements: int | None = None
    max_rows: int | None = None
    #: Fit widths to the segments at hand. This needs a library whose cumulative sums do not depend
    #: on the width; otherwise a segment's width is its own size rounded up to a power of two.
    tight_widths: bool = False
    #: If given, `elements` for a loss that uses ranks, and so needs many more temporaries.
    ranked_elements: int | None = None

    @property
    def fixed_shapes(self) -> bool:
        return self.min_elements is not None

    def capacity(self, points: int, channels: int) -> int:
        """The length to pad data to under fixed shapes, since its shape is compiled in too."""
        assert self.min_elements is not None
        tiny = _GROWTH * self.min_elements // channels
        usual = max(points, _USUAL_CAPACITY // channels)
        return 1 << ((tiny if points <= tiny else usual) - 1).bit_length()

    def max_elements(self, uses_ranks: bool) -> int:
        if self.min_elements is None:
            return min(self.elements, (uses_ranks and self.ranked_elements) or self.elements)
        # Ranking is so slow that padding with rows costs more than further calls do.
        return self.elements // (_GROWTH if uses_ranks else 1)

    def groups(self, sizes: Ints, channels: int, uses_ranks: bool) -> Iterator[Group]:
        """Assign each segment to one tile, from the narrowest tiles to the widest."""
        powers_of_two = uses_ranks or not self.tight_widths
        for members, width in self._size_classes(sizes, channels, powers_of_two):
            elements, contents = self.max_elements(uses_ranks), len(members) * width * channels
            while elements > max(_MAX_PADDING * contents, self.min_elements or elements):
                elements //= _GROWTH
            rows = min(max(elements // (width * channels), 1), self.max_rows or elements)
            for first in range(0, len(members), rows):
                part = members[first : first + rows]
                yield Group(part, rows if self.fixed_shapes else len(part), width)

    def _size_classes(
        self, sizes: Ints, channels: int, powers_of_two: bool
    ) -> Iterator[tuple[Ints, int]]:
        """Give the indices of the segments that share a width, and that width."""

        def width_for(size: int) -> int:
            size = max(size, self.min_width)
            return 1 << (size - 1).bit_length() if powers_of_two else size

        widest = width_for(int(sizes.max()))
        if self.tight_widths and widest * len(sizes) * channels <= _CALL_COST:
            yield np.arange(len(sizes)), widest
            return
        # A float's exponent gives one class to each doubling, and two bits of its fraction four.
        bits = (np.maximum(sizes, self.min_width) - 1).astype(np.float64).view(np.int64)
        classes = (bits >> (52 if powers_of_two else 50)).astype(np.int16)
        order = np.argsort(classes, kind="stable")
        classes = classes[order]
        firsts = np.append(0, np.flatnonzero(classes[1:] != classes[:-1]) + 1)
        widths = [width_for(size) for size in np.maximum.reduceat(sizes[order], firsts).tolist()]
        # A class joins the next wider one while the padding costs less than another tile would.
        stops, first, padding = [*firsts[1:].tolist(), len(order)], 0, 0
        for stop, width, wider in zip(stops, widths, [*widths[1:], None], strict=True):
            padding += (stop - first) * ((wider or width) - width) * channels
            if not (self.tight_widths and wider and padding < _CALL_COST):
                yield order[first:stop], width
                first, padding = stop, 0
