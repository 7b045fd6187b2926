"""A tile is a padded block of segments, one per row. Losses compute on whole tiles.

Column ``j`` stands for point ``j`` and for the cut after it. Losses update their own temporaries
with ``*=`` and the like: NumPy and CuPy then reuse the memory, and JAX just rebinds the name.
"""

from collections.abc import Callable
from dataclasses import dataclass

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._typing import Array, Namespace


@dataclass(frozen=True)
class Tile:
    """Segments of similar size. Past its size, a row is padded with arbitrary finite values.

    A row's results do not depend on the other rows. On NumPy, whose sums here go in an order set
    by the segment alone, they do not depend on the width either.
    """

    library: ArrayLibrary
    values: Array  # (channels, rows, width); a copy, which a loss may overwrite
    weights: Array | None  # (rows, width), 0 past a row's size
    sizes: Array  # (rows, 1)

    @property
    def xp(self) -> Namespace:
        return self.library.xp

    @property
    def width(self) -> int:
        return int(self.values.shape[-1])

    def map_points_after(self, function: Callable[[Array], Array]) -> Array:
        """A function of the number of points after each column, which is negative in padding."""
        return self.library.map_points_after(function, self.sizes, self.width)

    def inside(self) -> Array:
        """Which elements are points of their row's segment."""
        return self.map_points_after(lambda count: count >= 0)

    def point_weights(self) -> Array:
        """The weights, with 1 for each point where there are none."""
        if self.weights is not None:
            return self.weights
        return self.map_points_after(lambda count: (count >= 0).astype(self.xp.float64))

    def weigh(self, array: Array) -> Array:
        return array if self.weights is None else array * self.weights

    def take_column(self, array: Array, columns: Array) -> Array:
        """Pick one column, ``(rows, 1)``, from each row of ``(..., rows, width)``."""
        *leading, rows, width = array.shape
        index = columns + self.xp.arange(0, rows * width, width)[:, None]
        return self.xp.take(array.reshape(*leading, -1), index, axis=-1)

    def take_last(self, array: Array) -> Array:
        return self.take_column(array, self.sizes - 1)

    def cumsum(self, array: Array, reuse: bool = False) -> Array:
        """Sums up to and including each column. With ``reuse``, ``array`` may be overwritten."""
        return self.library.cumsum(array, reuse)

    def sums_after(self, array: Array) -> Array:
        """Sums of the columns after each. The padding must be 0."""
        return self.library.sums_after(array)

    def weighted_sum(self, array: Array) -> Array:
        """The weighted sum of each row without its padding, as a column."""
        return self.library.sum_rows(self.weigh(array), self.sizes)

    def total_weight(self) -> Array:
        if self.weights is None:
            return self.sizes.astype(self.xp.float64)
        return self.library.sum_rows(self.weights, self.sizes)


class Sides:
    """The weight on either side of each cut of a tile, and which cuts are long enough.

    A minimum length of 1 is given as None, which JAX then knows while it traces.
    """

    def __init__(self, tile: Tile, min_segment_length: Array | None) -> None:
        self._tile = tile
        #: Whether there is no minimum length. Then only a constant row has no gain at all.
        self.all_allowed = min_segment_length is None
        self.min_length = 1 if min_segment_length is None else min_segment_length
        self.total = tile.total_weight()
        self.left_counts = tile.xp.arange(1, tile.width + 1, dtype=tile.xp.float64)
        self.left = self.left_counts
        self._right: Array | None = None
        self._positive_right: Array | None = None
        if tile.weights is not None:
            # Subtracting the left side from the total would lose light points after heavy ones.
            self.left, self._right = tile.cumsum(tile.weights), tile.sums_after(tile.weights)

    def map_right(self, function: Callable[[Array], Array]) -> Array:
        """A function of the weight on the right, which is 0 or less at and past a row's end."""
        if self._right is None:
            return self._tile.map_points_after(function)
        return function(self._right)

    @property
    def right(self) -> Array:
        """The weight on the right, with 1 in place of 0 or less, since NaN slows a logarithm."""
        if self._positive_right is None:
            self._positive_right = self.map_right(
                lambda weight: self._tile.xp.where(weight > 0, weight, 1.0)
            )
        return self._positive_right

    def allowed(self) -> Array:
        allowed = self._tile.map_points_after(lambda count: count >= self.min_length)
        return allowed if self.all_allowed else allowed & (self.left_counts >= self.min_length)


def shift_right(xp: Namespace, array: Array) -> Array:
    """Each column's predecessor, and 0 for the first."""
    return xp.concatenate([xp.zeros_like(array[..., :1]), array[..., :-1]], axis=-1)


def sum_channels(array: Array) -> Array:
    """Sum the leading axis pairwise. The order of a library's ``sum`` varies with the shape."""
    half, odd = divmod(array.shape[0], 2)
    if not half:
        return array[0]
    total = sum_channels(array[:half] + array[half : 2 * half])
    return total + array[-1] if odd else total
