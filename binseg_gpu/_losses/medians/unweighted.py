"""Deviations of all prefixes and suffixes, where points have equal weight.

A point adds to a run's deviation its distance from the median of the odd one of the two runs,
with it and without it. So only the medians of odd runs are needed, and a wavelet matrix over
the ranks gives them all together.
"""

from binseg_gpu._losses.medians.ranking import Ranking, ranks_by_column, row_starts, take_columns
from binseg_gpu._losses.tile import Tile
from binseg_gpu._typing import Array


def unweighted_sides(tile: Tile, ranking: Ranking) -> tuple[Array, Array, Array, Array]:
    """Give each cut's left deviation, right deviation and gain, and each row's rounding error."""
    xp, inside, half = tile.xp, tile.inside(), tile.width // 2
    middles = xp.minimum(xp.arange(half), (tile.sizes - 1) // 2)
    lengths = 2 * middles + 1
    starts = xp.concatenate([xp.zeros_like(lengths), tile.sizes - lengths], axis=-1)
    lengths = xp.concatenate([lengths, lengths], axis=-1)
    ranks = _median_ranks(tile, ranks_by_column(tile, ranking), starts, lengths)
    medians = take_columns(tile, ranking.values, ranks)

    columns = xp.arange(tile.width)
    from_left = take_columns(tile, medians, columns // 2)
    from_right = take_columns(tile, medians, half + xp.maximum(tile.sizes - 1 - columns, 0) // 2)
    left = tile.forward(xp.abs(tile.values - from_left))
    right = tile.after(xp.abs(tile.values - from_right) * inside)

    # A whole row gains nothing, so a side gains what the points outside it would take back.
    # Summing those leaves out the shortest runs, whose median may be a huge outlier.
    centred = tile.values - ranking.lower_median
    left_steps = _savings(tile, centred, from_left - ranking.lower_median) * inside
    right_steps = _savings(tile, centred, from_right - ranking.lower_median) * inside
    gains = -(tile.after(left_steps) + tile.forward(right_steps))
    return left, right, gains, _noise(tile, left_steps, right_steps)


def _savings(tile: Tile, values: Array, medians: Array) -> Array:
    """|value| − |value − median|, without the cancellation that an outlier would cause."""
    xp = tile.xp
    reach = xp.abs(medians)
    return 2 * xp.minimum(xp.maximum(values * xp.sign(medians), 0.0), reach) - reach


def _noise(tile: Tile, left_steps: Array, right_steps: Array) -> Array:
    # Where all gains are zero, only steps from the long runs have been summed.
    on_right = 2 * tile.xp.arange(tile.width) >= tile.sizes
    return 2.0**-50 * tile.total(tile.xp.abs(tile.xp.where(on_right, left_steps, right_steps)))


def _median_ranks(tile: Tile, ranks: Array, starts: Array, lengths: Array) -> Array:
    """Find the middle rank in each run of columns, one bit at a time from the top."""
    xp = tile.xp
    low = starts + row_starts(tile)
    high, wanted, found = low + lengths, lengths // 2, xp.zeros_like(low)
    ranks = ranks.reshape(-1)
    places, half = xp.arange(ranks.size), ranks.size // 2
    no_ones = xp.zeros(1, dtype=xp.int64)
    for bit in reversed(range(tile.width.bit_length() - 1)):
        ones = (ranks >> bit) & 1
        ones_before = xp.concatenate([no_ones, tile.forward(ones)])
        low_ones, high_ones = ones_before[low], ones_before[high]
        low, high = low - low_ones, high - high_ones
        zeros = high - low
        # Products instead of `where`, which is slow on a condition that cannot be predicted.
        upper = (wanted >= zeros).astype(xp.int64)
        found, wanted = 2 * found + upper, wanted - upper * zeros
        low, high = low + upper * (half + low_ones - low), high + upper * (half + high_ones - high)
        if bit:
            among_zeros = places - ones_before[:-1]
            moves = among_zeros + ones * (half + ones_before[:-1] - among_zeros)
            ranks = tile.library.permute(ranks, moves)
    return found
