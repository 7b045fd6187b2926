"""The unweighted square loss from one cumulative sum of each whole sequence.

Differences of one long cumulative sum lose precision, so each value is split in two. Its high part
lies on a grid so coarse that all sums of such parts are exact. Only the sums of the low parts
round, by less than 2^-46 of the width times the grid.

It serves one channel only: a reliable gain in one says nothing of the precision of another's mean.
"""

import jax.numpy as jnp

from binseg_gpu._losses.tile import Tile
from binseg_gpu._scanning.contract import TIE_SHARE, left_sizes_of, tie_ranks
from binseg_gpu._typing import Array

#: The bits of a float64 that hold its exponent.
_EXPONENT = 0x7FF << 52
#: The grid of a constant row, for which any would do. It is finer than that of any other row.
_FINEST_GRID = 2.0**-900


class CumulativeSums:
    """The cumulative sums of a tile of sequences. Use it under `jit`."""

    def __init__(self, tile: Tile, min_segment_length: Array) -> None:
        self._tile, self._min_length = tile, min_segment_length
        values = jnp.where(tile.inside(), tile.values, tile.values[..., :1])
        lows, highs = values.min(axis=-1, keepdims=True), values.max(axis=-1, keepdims=True)
        # Subtraction is exact between values within a factor of 2 of each other.
        is_narrow = highs - lows <= jnp.minimum(abs(lows), abs(highs))
        self._anchors = jnp.where(is_narrow, lows, 0.0)
        largest = jnp.maximum(highs - self._anchors, self._anchors - lows)
        powers_of_two = (largest.view(jnp.int64) & _EXPONENT).view(jnp.float64)
        # Values are below twice that, so a sum minus a multiple of a mean is below 2^53 grids.
        self._grids = jnp.maximum(powers_of_two * (tile.width * 2.0**-50), _FINEST_GRID)
        values -= self._anchors
        on_grid = self._round(values)
        self._sums = tile.cumsum(jnp.stack([on_grid, values - on_grid]))

    def min_reliable_gains(self) -> Array:
        """The gain, for each row, above which rounding is far within the tolerance for ties.

        It is also above anything that the loss would take for rounding error and set to 0.
        """
        return (self._tile.width * self._grids[0, :, 0]) ** 2

    def scan(self, starts: Array, sizes: Array) -> Array:
        """A `PairScan`. Below `min_reliable_gains`, the cut is meaningless."""
        starts, sizes = starts[..., None], sizes[..., None]
        stops = starts + sizes
        bounds = jnp.concatenate([starts, stops[1:]])
        highs, lows = self._sums_before(bounds)
        high_totals, low_totals = highs[1:] - highs[:-1], lows[1:] - lows[:-1]
        counts = jnp.maximum(sizes, 1)[:, None]
        high_means = self._round(high_totals / counts)
        low_means = ((high_totals - counts * high_means) + low_totals) / counts

        cuts = jnp.arange(1.0, self._tile.width + 1)
        is_first = cuts <= stops[0]

        def by_column(pair: Array) -> Array:
            """Give each column the value of the one of the two segments that it lies in."""
            return jnp.where(is_first, pair[0], pair[1])

        left, right = cuts - by_column(starts), by_column(stops) - cuts
        excess = (self._sums[0] - by_column(highs)) - left * by_column(high_means)
        excess += (self._sums[1] - by_column(lows)) - left * by_column(low_means)
        gains = (excess * (by_column(sizes) / (left * right)) * excess)[0]
        gains = jnp.where(jnp.minimum(left, right) >= self._min_length, gains, 0.0)

        def max_of_each(scores: Array) -> tuple[Array, Array]:
            """Give each segment's maximum. The sign tells the two apart within one array."""
            signed = jnp.where(is_first, -scores, scores)
            extremes = [signed.min(axis=-1, initial=0.0), signed.max(axis=-1, initial=0.0)]
            return abs(jnp.stack(extremes))[..., None], abs(signed)

        best, gains = max_of_each(gains)
        is_tied = gains >= by_column(best * TIE_SHARE)
        ranks = jnp.maximum(tie_ranks(jnp, left, by_column(sizes)), 0.0)
        top_ranks, _ = max_of_each(jnp.where(is_tied, ranks, 0.0))
        means = (self._anchors + high_means) + low_means
        columns = [left_sizes_of(jnp, top_ranks, sizes), best, means[..., 0].swapaxes(1, 2)]
        return jnp.concatenate(columns, axis=-1)

    def _round(self, values: Array) -> Array:
        # Adding and subtracting a large number would do, but XLA may cancel the two.
        return jnp.rint(values * (1 / self._grids)) * self._grids

    def _sums_before(self, bounds: Array) -> Array:
        """Both sums up to each of ``(bounds, rows, 1)``, as ``(2, bounds, channels, rows, 1)``."""
        columns = jnp.maximum(bounds.astype(jnp.int64) - 1, 0)
        sums = self._tile.take_column(self._sums, columns)
        return jnp.where(bounds > 0, sums, 0.0).swapaxes(1, 2)
