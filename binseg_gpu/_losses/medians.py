"""Medians and absolute deviations on either side of every cut, in O(log width) array steps."""

from typing import NamedTuple

from binseg_gpu._losses.spreads import Deviations
from binseg_gpu._losses.tile import Tile
from binseg_gpu._typing import Array

#: Two weights that differ by less than this share are equal but for rounding.
BALANCE_TOLERANCE = 2.0**-46


class _Ranking(NamedTuple):
    """Each array is ``(channels, rows, width)`` or ``(channels, rows, 1)``."""

    order: Array  # the column with each rank; the padding ranks last
    values: Array  # by rank; the padding repeats the greatest
    weights: Array  # by rank
    lower_median: Array
    upper_median: Array


def _rank_rows(tile: Tile) -> _Ranking:
    xp, inside = tile.xp, tile.inside()
    order = tile.library.argsort(xp.where(inside, tile.values, xp.inf))
    values = _take_columns(tile, tile.values, order)
    values = xp.where(inside, values, tile.last(values))
    weights = xp.broadcast_to(tile.point_weights(), values.shape)
    if tile.weights is None:
        lower, upper = tile.at(values, (tile.sizes - 1) // 2), tile.at(values, tile.sizes // 2)
        return _Ranking(order, values, weights, lower, upper)

    weights = _take_columns(tile, weights, order)
    below, above = tile.forward(weights)[..., :-1], tile.after(weights)[..., :-1]
    lower = xp.sum(below < above * (1 - BALANCE_TOLERANCE), axis=-1, keepdims=True)
    upper = xp.sum(below <= above * (1 + BALANCE_TOLERANCE), axis=-1, keepdims=True)
    medians = _take_columns(tile, values, lower), _take_columns(tile, values, upper)
    return _Ranking(order, values, weights, *medians)


def _row_starts(tile: Tile) -> Array:
    """Where each row begins in the flattened tile."""
    channels, rows, width = tile.values.shape
    return (tile.xp.arange(channels * rows) * width).reshape(channels, rows, 1)


def _take_columns(tile: Tile, array: Array, columns: Array) -> Array:
    """Index each row of an array that has the tile's shape."""
    return array.reshape(-1)[columns + _row_starts(tile)]


def _ranks_by_column(tile: Tile, ranking: _Ranking) -> Array:
    """The rank of each element within its row."""
    xp, shape = tile.xp, tile.values.shape
    ranks = xp.broadcast_to(xp.arange(tile.width), shape).reshape(-1)
    destinations = (ranking.order + _row_starts(tile)).reshape(-1)
    return tile.library.permute(ranks, destinations).reshape(shape)


def median_and_deviation(tile: Tile) -> tuple[Array, Array]:
    """Give each row's median and the sum of absolute deviations from it."""
    return _summarise(tile, _rank_rows(tile))


def scan_medians(tile: Tile) -> tuple[Array, Deviations, Array, Array]:
    """Give each row's median, the deviations and gain at each cut, and a gain's rounding error."""
    ranking = _rank_rows(tile)
    medians, whole = _summarise(tile, ranking)
    scan_sides = _unweighted_sides if tile.weights is None else _weighted_sides
    left, right, gains, noise = scan_sides(tile, ranking)
    return medians, Deviations(left, right, whole), gains, noise


def _summarise(tile: Tile, ranking: _Ranking) -> tuple[Array, Array]:
    deviations = tile.total(tile.xp.abs(tile.values - ranking.lower_median))
    return (ranking.lower_median + ranking.upper_median) / 2, deviations


def _unweighted_sides(tile: Tile, ranking: _Ranking) -> tuple[Array, Array, Array, Array]:
    """Give each cut's left deviation, right deviation and gain, and each row's rounding error.

    A point adds to a run's deviation its distance from the median of the odd one of the two runs,
    with it and without it. So only the medians of odd runs are needed, and a wavelet matrix over
    the ranks gives them all together.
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
    low = starts + _row_starts(tile)
    high, wanted, found = low + lengths, xp.zeros_like(low) + lengths // 2, xp.zeros_like(low)
    ranks = ranks.reshape(-1)
    places, half = xp.arange(ranks.size), ranks.size // 2
    no_ones = xp.zeros(1, dtype=xp.int64)
    # Each step works in the arrays that it has. A new one may have to be paged in.
    for bit in reversed(range(tile.width.bit_length() - 1)):
        ones = ranks >> bit
        ones &= 1
        ones_before = tile.accumulate(xp.concatenate([no_ones, ones]))
        low_ones, high_ones = ones_before[low], ones_before[high]
        low -= low_ones
        high -= high_ones
        zeros = high - low
        upper = (wanted >= zeros).astype(xp.int64)
        found *= 2
        found += upper
        zeros *= upper
        wanted -= zeros
        low = _move(low, low_ones, upper, half)
        high = _move(high, high_ones, upper, half)
        if bit:
            ones_before = ones_before[:-1]
            ranks = tile.library.permute(
                ranks, _move(places - ones_before, ones_before, ones, half)
            )
    return found


def _move(among_zeros: Array, among_ones: Array, is_one: Array, half: int) -> Array:
    """Give the places once all ones follow all zeros. This uses up the first two arrays."""
    # Products instead of `where`, which is slow on a condition that cannot be predicted.
    among_ones += half
    among_ones -= among_zeros
    among_ones *= is_one
    among_zeros += among_ones
    return among_zeros


class _Walks(NamedTuple):
    """The state of each prefix. Ranks count through the flattened tile."""

    node: Array  # the least rank in the current node
    count: Array  # the prefix's elements in that node
    below: Array  # the weight of those of lower rank
    above: Array
    deviation: Array  # of both, from the nearer end of the node
    between: Array  # of those between the row's median and the node, from that median


def _weighted_sides(tile: Tile, ranking: _Ranking) -> tuple[Array, Array, Array, Array]:
    """Do what `_unweighted_sides` does, by a wavelet tree over the ranks.

    Every prefix walks down from the node of all ranks to the leaf of its median, and adds up the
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


def _prefixes(tile: Tile, ranking: _Ranking, ranks: Array) -> tuple[Array, Array]:
    """Give each prefix's deviation, and what its own median saves against the row's."""
    xp, shape = tile.xp, ranks.shape
    values, weights = ranking.values.reshape(-1), ranking.weights.reshape(-1)
    centred = (ranking.values - ranking.lower_median).reshape(-1)
    places, zeros = xp.arange(values.size), xp.zeros_like(values)
    columns = places % tile.width
    walks = _Walks(places - columns, columns + 1, zeros, zeros, zeros, zeros)
    for bit in reversed(range(tile.width.bit_length() - 1)):
        walks, ranks = _descend(tile, walks, ranks.reshape(-1, 2 << bit), values, weights, centred)

    medians, own = centred[walks.node], weights[walks.node]
    surplus = own + xp.sign(medians) * (walks.above - walks.below)
    balanced = surplus <= BALANCE_TOLERANCE * (own + walks.above + walks.below)
    gains = 2 * walks.between + xp.abs(medians) * xp.where(balanced, 0.0, surplus)
    return walks.deviation.reshape(shape), gains.reshape(shape)


def _descend(
    tile: Tile, walks: _Walks, ranks: Array, values: Array, weights: Array, centred: Array
) -> tuple[_Walks, Array]:
    """Go down one level. Each row of ``ranks`` is a node's elements in the order of the data."""
    xp, size = tile.xp, ranks.shape[-1]
    half, last = size // 2, walks.node + walks.count - 1

    def in_prefix(terms: Array) -> Array:
        return tile.forward(terms).reshape(-1)[last]

    is_upper = (ranks & half) != 0
    upper, lower = weights[ranks] * is_upper, weights[ranks] * ~is_upper
    upper_weight, lower_weight = in_prefix(upper), in_prefix(lower)
    rises = (walks.below + lower_weight < walks.above + upper_weight) | (lower_weight == 0)
    rises = rises & (upper_weight > 0)

    edges, own, node = values.reshape(-1, size), values[ranks], walks.node
    rising = walks.below * (values[node + half] - values[node])
    rising = rising + in_prefix(lower * (edges[:, half : half + 1] - own))
    falling = walks.above * (values[node + size - 1] - values[node + half - 1])
    falling = falling + in_prefix(upper * (own - edges[:, half - 1 : half]))
    passed_up = in_prefix(lower * xp.maximum(centred[ranks], 0.0))
    passed_down = in_prefix(upper * xp.maximum(-centred[ranks], 0.0))

    uppers = tile.forward(is_upper.astype(xp.int64))
    upper_count = uppers.reshape(-1)[last]
    walks = _Walks(
        node=node + half * rises,
        count=xp.where(rises, upper_count, walks.count - upper_count),
        below=walks.below + lower_weight * rises,
        above=walks.above + upper_weight * ~rises,
        deviation=walks.deviation + xp.where(rises, rising, falling),
        between=walks.between + xp.where(rises, passed_up, passed_down),
    )
    moves = xp.where(is_upper, half + uppers - 1, xp.arange(size) - uppers) + (ranks & -size)
    return walks, tile.library.permute(ranks.reshape(-1), moves.reshape(-1))
