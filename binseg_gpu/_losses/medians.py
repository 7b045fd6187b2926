"""Medians and absolute deviations on either side of every cut, in O(log width) array operations.

The *deviation* of some points is the weighted sum of their distances from their median.
"""

from typing import NamedTuple

from binseg_gpu._losses.spreads import Deviations
from binseg_gpu._losses.tile import Tile
from binseg_gpu._typing import Array

#: Two weights that differ by less than this fraction count as equal.
BALANCE_TOLERANCE = 2.0**-46


class Ranking(NamedTuple):
    """The sorted rows of a tile, each ``(channels, rows, width)`` or ``(channels, rows, 1)``."""

    order: Array  # the column with each rank; the padding ranks last
    values: Array  # by rank; the padding repeats the maximum
    weights: Array  # by rank
    lower_median: Array
    median: Array  # the midpoint of the lower and the upper median
    deviation: Array


def rank_rows(tile: Tile) -> Ranking:
    xp, inside = tile.xp, tile.inside()
    order = tile.library.argsort(xp.where(inside, tile.values, xp.inf))
    values = _take_columns(tile, tile.values, order)
    values = xp.where(inside, values, tile.take_last(values))
    weights = xp.broadcast_to(tile.point_weights(), values.shape)
    if tile.weights is None:
        lower = tile.take_column(values, (tile.sizes - 1) // 2)
        upper = tile.take_column(values, tile.sizes // 2)
    else:
        weights = _take_columns(tile, weights, order)
        below, above = tile.cumsum(weights)[..., :-1], tile.sums_after(weights)[..., :-1]
        low_rank = xp.sum(below < above * (1 - BALANCE_TOLERANCE), axis=-1, keepdims=True)
        high_rank = xp.sum(below <= above * (1 + BALANCE_TOLERANCE), axis=-1, keepdims=True)
        lower, upper = _take_columns(tile, values, low_rank), _take_columns(tile, values, high_rank)
    deviation = tile.weighted_sum(xp.abs(tile.values - lower))
    return Ranking(order, values, weights, lower, (lower + upper) / 2, deviation)


def _row_starts(tile: Tile) -> Array:
    """Where each row begins in the flattened tile."""
    channels, rows, width = tile.values.shape
    return (tile.xp.arange(channels * rows) * width).reshape(channels, rows, 1)


def _take_columns(tile: Tile, array: Array, columns: Array) -> Array:
    """Index each row of an array that has the tile's shape."""
    return array.reshape(-1)[columns + _row_starts(tile)]


def _ranks_by_column(tile: Tile, ranking: Ranking) -> Array:
    """The rank of each element within its row."""
    xp, shape = tile.xp, tile.values.shape
    ranks = xp.broadcast_to(xp.arange(tile.width), shape).reshape(-1)
    destinations = (ranking.order + _row_starts(tile)).reshape(-1)
    return tile.library.permute(ranks, destinations).reshape(shape)


def scan_medians(tile: Tile) -> tuple[Array, Deviations, Array, Array]:
    """Give each row's median, the deviations and gain at each cut, and a gain's rounding error."""
    ranking = rank_rows(tile)
    scan_sides = _unweighted_sides if tile.weights is None else _weighted_sides
    left, right, gains, errors = scan_sides(tile, ranking)
    return ranking.median, Deviations(left, right, ranking.deviation), gains, errors


def _unweighted_sides(tile: Tile, ranking: Ranking) -> tuple[Array, Array, Array, Array]:
    """Give each cut's left deviation, right deviation and gain, and each row's rounding error.

    Extending a prefix or suffix by a point adds the point's distance from a median: that of
    whichever of the two runs, with or without the point, has an odd length. So only the medians of
    odd runs are needed, and a wavelet matrix over the ranks gives them all together.
    """
    xp, inside, half = tile.xp, tile.inside(), tile.width // 2
    middles = xp.minimum(xp.arange(half), (tile.sizes - 1) // 2)
    lengths = 2 * middles + 1
    starts = xp.concatenate([xp.zeros_like(lengths), tile.sizes - lengths], axis=-1)
    lengths = xp.concatenate([lengths, lengths], axis=-1)
    ranks = _median_ranks(tile, _ranks_by_column(tile, ranking), starts, lengths)
    medians = _take_columns(tile, ranking.values, ranks)

    columns = xp.arange(tile.width)
    from_left = _take_columns(tile, medians, columns // 2)
    from_right = _take_columns(tile, medians, half + xp.maximum(tile.sizes - 1 - columns, 0) // 2)
    left = tile.cumsum(xp.abs(tile.values - from_left))
    right = tile.sums_after(xp.abs(tile.values - from_right) * inside)

    # A side's gain is the sum of its points' savings against the row's median. Over a whole row
    # they sum to 0, so minus the sum over the other points is the same. That form leaves out the
    # shortest runs, whose median may be a huge outlier.
    centred = tile.values - ranking.lower_median
    left_savings = _savings(tile, centred, from_left - ranking.lower_median) * inside
    right_savings = _savings(tile, centred, from_right - ranking.lower_median) * inside
    gains = -(tile.sums_after(left_savings) + tile.cumsum(right_savings))

    # Where all gains are zero, only savings from the long runs have been summed.
    summed = xp.where(2 * columns >= tile.sizes, left_savings, right_savings)
    return left, right, gains, 2.0**-50 * tile.weighted_sum(xp.abs(summed))


def _savings(tile: Tile, values: Array, medians: Array) -> Array:
    """|value| − |value − median|, without the cancellation that an outlier would cause."""
    xp = tile.xp
    bound = xp.abs(medians)
    return 2 * xp.minimum(xp.maximum(values * xp.sign(medians), 0.0), bound) - bound


def _median_ranks(tile: Tile, ranks: Array, starts: Array, lengths: Array) -> Array:
    """Find the middle rank in each run of columns, one bit at a time from the top."""
    xp = tile.xp
    low = starts + _row_starts(tile)
    high, wanted, medians = low + lengths, xp.zeros_like(low) + lengths // 2, xp.zeros_like(low)
    ranks = ranks.reshape(-1)
    indices, half = xp.arange(ranks.size), ranks.size // 2
    no_ones = xp.zeros(1, dtype=xp.int64)
    # The updates are in place, because a new array may have to be paged in.
    for bit in reversed(range(tile.width.bit_length() - 1)):
        ones = ranks >> bit
        ones &= 1
        ones_before = tile.cumsum(xp.concatenate([no_ones, ones]), reuse=True)
        low_ones, high_ones = ones_before[low], ones_before[high]
        low -= low_ones
        high -= high_ones
        zeros = high - low
        upper = (wanted >= zeros).astype(xp.int64)
        medians *= 2
        medians += upper
        zeros *= upper
        wanted -= zeros
        low = _partitioned(low, low_ones, upper, half)
        high = _partitioned(high, high_ones, upper, half)
        if bit:
            destinations = _partitioned(indices - ones_before[:-1], ones_before[:-1], ones, half)
            ranks = tile.library.permute(ranks, destinations)
    return medians


def _partitioned(among_zeros: Array, among_ones: Array, is_one: Array, half: int) -> Array:
    """Give the indices after a stable partition, zeros first. Overwrites the first two arrays."""
    # Products instead of `where`, which is slow on a condition that cannot be predicted.
    among_ones += half
    among_ones -= among_zeros
    among_ones *= is_one
    among_zeros += among_ones
    return among_zeros


class _Descents(NamedTuple):
    """How far each prefix has descended the wavelet tree. Ranks index the flattened tile."""

    node: Array  # the lowest rank in the current node
    count: Array  # the prefix's elements in that node
    below: Array  # the weight of those of lower rank
    above: Array  # and of higher rank
    deviation: Array  # of both, from the nearer end of the node
    between: Array  # of those between the row's median and the node, from that median


def _weighted_sides(tile: Tile, ranking: Ranking) -> tuple[Array, Array, Array, Array]:
    """Do what `_unweighted_sides` does, by a wavelet tree over the ranks.

    Every prefix descends from the node of all ranks to the leaf of its median, and adds up the
    halves that it leaves behind. Sums run within one node and have no negative term, so neither an
    outlier nor a heavy weight elsewhere disturbs them.
    """
    ranks = _ranks_by_column(tile, ranking) + _row_starts(tile)
    left, left_gains = _prefixes(tile, ranking, ranks)
    right, right_gains = _prefixes(tile, ranking, ranks[..., ::-1])
    zeros = tile.xp.zeros_like(left[..., :1])

    def after_each(reversed_suffixes: Array) -> Array:
        return tile.xp.concatenate([reversed_suffixes[..., ::-1][..., 1:], zeros], axis=-1)

    return left, after_each(right), left_gains + after_each(right_gains), zeros


def _prefixes(tile: Tile, ranking: Ranking, ranks: Array) -> tuple[Array, Array]:
    """Give each prefix's deviation, and what its own median saves against the row's."""
    xp, shape = tile.xp, ranks.shape
    values, weights = ranking.values.reshape(-1), ranking.weights.reshape(-1)
    centred = (ranking.values - ranking.lower_median).reshape(-1)
    indices, zeros = xp.arange(values.size), xp.zeros_like(values)
    columns = indices % tile.width
    state = _Descents(indices - columns, columns + 1, zeros, zeros, zeros, zeros)
    for bit in reversed(range(tile.width.bit_length() - 1)):
        state, ranks = _descend(tile, state, ranks.reshape(-1, 2 << bit), values, weights, centred)

    medians, median_weights = centred[state.node], weights[state.node]
    surplus = median_weights + xp.sign(medians) * (state.above - state.below)
    balanced = surplus <= BALANCE_TOLERANCE * (median_weights + state.above + state.below)
    gains = 2 * state.between + xp.abs(medians) * xp.where(balanced, 0.0, surplus)
    return state.deviation.reshape(shape), gains.reshape(shape)


def _descend(
    tile: Tile, state: _Descents, ranks: Array, values: Array, weights: Array, centred: Array
) -> tuple[_Descents, Array]:
    """Go down one level. Each row of ``ranks`` is a node's elements in the order of the data."""
    xp, size = tile.xp, ranks.shape[-1]
    half, last = size // 2, state.node + state.count - 1

    def in_prefix(terms: Array) -> Array:
        return tile.cumsum(terms).reshape(-1)[last]

    is_upper = (ranks & half) != 0
    upper, lower = weights[ranks] * is_upper, weights[ranks] * ~is_upper
    upper_weight, lower_weight = in_prefix(upper), in_prefix(lower)
    goes_up = (state.below + lower_weight < state.above + upper_weight) | (lower_weight == 0)
    goes_up = goes_up & (upper_weight > 0)

    edges, points, node = values.reshape(-1, size), values[ranks], state.node
    added_if_up = state.below * (values[node + half] - values[node])
    added_if_up = added_if_up + in_prefix(lower * (edges[:, half : half + 1] - points))
    added_if_down = state.above * (values[node + size - 1] - values[node + half - 1])
    added_if_down = added_if_down + in_prefix(upper * (points - edges[:, half - 1 : half]))
    passed_up = in_prefix(lower * xp.maximum(centred[ranks], 0.0))
    passed_down = in_prefix(upper * xp.maximum(-centred[ranks], 0.0))

    uppers = tile.cumsum(is_upper.astype(xp.int64))
    upper_count = uppers.reshape(-1)[last]
    state = _Descents(
        node=node + half * goes_up,
        count=xp.where(goes_up, upper_count, state.count - upper_count),
        below=state.below + lower_weight * goes_up,
        above=state.above + upper_weight * ~goes_up,
        deviation=state.deviation + xp.where(goes_up, added_if_up, added_if_down),
        between=state.between + xp.where(goes_up, passed_up, passed_down),
    )
    destinations = xp.where(is_upper, half + uppers - 1, xp.arange(size) - uppers) + (ranks & -size)
    return state, tile.library.permute(ranks.reshape(-1), destinations.reshape(-1))
