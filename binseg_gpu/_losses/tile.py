"""A dense block of segments, one per row, and the sums that losses take along it."""

from dataclasses import dataclass
from typing import NamedTuple

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._typing import Array, Namespace


class Sides(NamedTuple):
    """The weight on either side of each cut, broadcastable to ``(rows, width - 1)``."""

    left: Array
    right: Array
    total: Array  # (rows, 1)
    distances: Array  # points on the shorter side
    allowed: Array  # both sides have the minimum length
    all_allowed: bool  # the minimum length is 1, so only a constant row has no gain at all


@dataclass(frozen=True)
class Tile:
    """Segments of similar size. Past its size, a row holds finite values that mean nothing.

    Every total is the last of a cumulative sum. On NumPy, which adds those in order, a row's
    results are then the same in a tile of any width.
    """

    library: ArrayLibrary
    values: Array  # (channels, rows, width)
    weights: Array | None  # (rows, width), 0 past a row's size
    sizes: Array  # (rows, 1)

    @property
    def xp(self) -> Namespace:
        return self.library.xp

    @property
    def width(self) -> int:
        return int(self.values.shape[-1])

    def inside(self) -> Array:
        """Which elements are points of their row's segment."""
        return self.xp.arange(self.width) < self.sizes

    def point_weights(self) -> Array:
        """The weights, with 1 for each point where there are none."""
        return self.inside().astype(self.xp.float64) if self.weights is None else self.weights

    def weigh(self, array: Array) -> Array:
        return array if self.weights is None else array * self.weights

    def at(self, array: Array, columns: Array) -> Array:
        """Pick one column, ``(rows, 1)``, from each row of ``(..., rows, width)``."""
        return array[..., self.xp.arange(array.shape[-2]), columns[:, 0]][..., None]

    def last(self, array: Array) -> Array:
        return self.at(array, self.sizes - 1)

    def forward(self, array: Array) -> Array:
        """Sums up to and including each column."""
        return self.library.cumsum(array)

    def backward(self, array: Array) -> Array:
        """Sums from each column on. The padding must be 0."""
        return self.library.cumsum(array[..., ::-1])[..., ::-1]

    def total(self, array: Array) -> Array:
        """The weighted sum of each row."""
        return self.last(self.forward(self.weigh(array)))

    def total_weight(self) -> Array:
        if self.weights is None:
            return self.sizes.astype(self.xp.float64)
        return self.last(self.forward(self.weights))

    def sides(self, min_segment_length: Array | None) -> Sides:
        """None stands for a minimum length of 1, which JAX then knows while it traces."""
        all_allowed = min_segment_length is None
        xp = self.xp
        total = self.sizes.astype(xp.float64)
        left = xp.arange(1, self.width, dtype=xp.float64)
        right = total - left
        distances = xp.minimum(left, right)
        if self.weights is not None:
            # The total less the left side would lose light points after heavy ones.
            before = self.forward(self.weights)
            left, total = before[:, :-1], self.last(before)
            right = self.backward(self.weights)[:, 1:]
        allowed = distances >= (1 if all_allowed else min_segment_length)
        return Sides(left, right, total, distances, allowed, all_allowed)


def sum_channels(array: Array) -> Array:
    """Add up the leading axis by halves; a library's own sum picks its order by the shape."""
    half, odd = divmod(array.shape[0], 2)
    if not half:
        return array[0]
    total = sum_channels(array[:half] + array[half : 2 * half])
    return total + array[-1] if odd else total
