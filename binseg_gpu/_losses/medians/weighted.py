"""Deviations of all prefixes and suffixes under weights, by a wavelet tree over the ranks.

Every prefix walks down from the node of all ranks to the leaf of its median, and adds up the
halves that it leaves behind. Sums run within one node and have no negative term, so neither an
outlier nor a heavy weight elsewhere disturbs them.
"""

from typing import NamedTuple

from binseg_gpu._losses.medians.ranking import (
    BALANCE_TOLERANCE,
    Ranking,
    ranks_by_column,
    row_starts,
)
from binseg_gpu._losses.tile import Tile
from binseg_gpu._typing import Array


class _Walks(NamedTuple):
    """The state of each prefix. Ranks count through the flattened tile."""

    node: Array  # the least rank in the current node
    count: Array  # the prefix's elements in that node
    below: Array  # the weight of those of lower rank
    above: Array
    deviation: Array  # of both, from the nearer end of the node
    between: Array  # of those between the row's median and the node, from that median


def weighted_sides(tile: Tile, ranking: Ranking) -> tuple[Array, Array, Array, Array]:
    """Give each cut's left deviation, right deviation and gain, and each row's rounding error."""
    ranks = ranks_by_column(tile, ranking) + row_starts(tile)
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
