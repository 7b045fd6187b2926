"""The unweighted square loss from sums that are taken once for a whole sequence.

Differences of one long cumulative sum lose digits, so each value is cut in two. Its high part
lies on a grid so coarse that all sums of such parts are exact. Only the sums of the low parts
round, by less than 2^-46 of the width times the grid.

It serves one channel alone: a sure gain in one would say nothing of the digits of another's mean.
"""

import jax.numpy as jnp

from binseg_gpu._losses.tile import Tile
from binseg_gpu._scanning.contract import TIE_SHARE, left_sizes_of, tie_ranks
from binseg_gpu._typing import Array

#: The bits of a float64 that hold its exponent.
_EXPONENT = 0x7FF << 52
#: The grid of a constant row, which any would do for. It is below that of all rows that vary.
_FINEST_GRID = 2.0**-900


class Sums:
    """The cumulative sums of a tile of sequences. Use it under `jit`."""

    def __init__(self, tile: Tile, min_segment_length: Array) -> None:
        self._tile, self._shortest = tile, min_segment_length
        values = jnp.where(tile.inside(), tile.values, tile.values[..., :1])
        lows, highs = values.min(axis=-1, keepdims=True), values.max(axis=-1, keepdims=True)
        # Subtraction is exact between values within a factor of 2 of each other.
        is_narrow = highs - lows <= jnp.minimum(abs(lows), abs(highs))
        self._anchors = jnp.where(is_narrow, lows, 0.0)
        largest = jnp.maximum(highs - self._anchors, self._anchors - lows)
        octaves = (largest.view(jnp.int64) & _EXPONENT).view(jnp.float64)
        # Values are below two octaves, so a sum less a multiple of a mean is below 2^53 steps.
        self._grids = jnp.maximum(octaves * (tile.width * 2.0**-50), _FINEST_GRID)
        values -= self._anchors
        on_grid = self._round(values)
        self._sums = tile.forward(jnp.stack([on_grid, values - on_grid]))

    def least_sure_gains(self) -> Array:
        """The gain, for each row, above which rounding is far within the tolerance for ties.

        It is also above anything that the loss would take for rounding error and set to 0.
        """
        return (self._tile.width * self._grids[0, :, 0]) ** 2

    def scan(self, starts: Array, sizes: Array) -> Array:
        """A `PairScan`. Where the gain is not sure, the cut means nothing."""
        starts, sizes = starts[..., None], sizes[..., None]
        stops = starts + sizes
        bounds = jnp.concatenate([starts, stops[1:]])
        highs, lows = self._before(bounds)
        high_totals, low_totals = highs[1:] - highs[:-1], lows[1:] - lows[:-1]
        counts = jnp.maximum(sizes, 1)[:, None]
        high_means = self._round(high_totals / counts)
        low_means = ((high_totals - counts * high_means) + low_totals) / counts

        cuts = jnp.arange(1.0, self._tile.width + 1)
        is_first = cuts <= stops[0]

        def own(pair: Array) -> Array:
            return jnp.where(is_first, pair[0], pair[1])

        left, right = cuts - own(starts), own(stops) - cuts
        excess = (self._sums[0] - own(highs)) - left * own(high_means)
        excess += (self._sums[1] - own(lows)) - left * own(low_means)
        gains = (excess * (own(sizes) / (left * right)) * excess)[0]
        gains = jnp.where(jnp.minimum(left, right) >= self._shortest, gains, 0.0)

        def greatest_of_each(scores: Array) -> tuple[Array, Array]:
            """The sign tells the segments apart, so that one array serves both."""
            signed = jnp.where(is_first, -scores, scores)
            extremes = [signed.min(axis=-1, initial=0.0), signed.max(axis=-1, initial=0.0)]
            return abs(jnp.stack(extremes))[..., None], abs(signed)

        best, gains = greatest_of_each(gains)
        is_tied = gains >= own(best * TIE_SHARE)
        ranks = jnp.maximum(tie_ranks(jnp, left, own(sizes)), 0.0)
        top_ranks, _ = greatest_of_each(jnp.where(is_tied, ranks, 0.0))
        means = (self._anchors + high_means) + low_means
        columns = [left_sizes_of(jnp, top_ranks, sizes), best, means[..., 0].swapaxes(1, 2)]
        return jnp.concatenate(columns, axis=-1)

    def _round(self, values: Array) -> Array:
        # Adding and subtracting a large number would do, but XLA may cancel the two.
        return jnp.rint(values * (1 / self._grids)) * self._grids

    def _before(self, bounds: Array) -> Array:
        """Both sums up to each of ``(bounds, rows, 1)``, as ``(2, bounds, channels, rows, 1)``."""
        columns = jnp.maximum(bounds.astype(jnp.int64) - 1, 0)
        return jnp.where(bounds > 0, self._tile.at(self._sums, columns), 0.0).swapaxes(1, 2)
