"""The rows of a tile in order of value."""

from typing import NamedTuple

from binseg_gpu._losses.tile import Tile
from binseg_gpu._typing import Array

#: Two weights that differ by less than this share are equal but for rounding.
BALANCE_TOLERANCE = 2.0**-46


class Ranking(NamedTuple):
    """Each array is ``(channels, rows, width)`` or ``(channels, rows, 1)``."""

    order: Array  # the column with each rank; the padding ranks last
    values: Array  # by rank; the padding repeats the greatest
    weights: Array  # by rank
    lower_median: Array
    upper_median: Array


def rank_rows(tile: Tile) -> Ranking:
    xp, inside = tile.xp, tile.inside()
    order = tile.library.argsort(xp.where(inside, tile.values, xp.inf))
    values = take_columns(tile, tile.values, order)
    values = xp.where(inside, values, tile.last(values))
    weights = xp.broadcast_to(tile.point_weights(), values.shape)
    if tile.weights is None:
        lower, upper = tile.at(values, (tile.sizes - 1) // 2), tile.at(values, tile.sizes // 2)
        return Ranking(order, values, weights, lower, upper)

    weights = take_columns(tile, weights, order)
    below, above = tile.forward(weights)[..., :-1], tile.after(weights)[..., :-1]
    lower = xp.sum(below < above * (1 - BALANCE_TOLERANCE), axis=-1, keepdims=True)
    upper = xp.sum(below <= above * (1 + BALANCE_TOLERANCE), axis=-1, keepdims=True)
    medians = take_columns(tile, values, lower), take_columns(tile, values, upper)
    return Ranking(order, values, weights, *medians)


def row_starts(tile: Tile) -> Array:
    """Where each row begins in the flattened tile."""
    channels, rows, width = tile.values.shape
    return (tile.xp.arange(channels * rows) * width).reshape(channels, rows, 1)


def take_columns(tile: Tile, array: Array, columns: Array) -> Array:
    """Index each row of an array that has the tile's shape."""
    return array.reshape(-1)[columns + row_starts(tile)]


def ranks_by_column(tile: Tile, ranking: Ranking) -> Array:
    """The rank of each element within its row."""
    xp, shape = tile.xp, tile.values.shape
    ranks = xp.broadcast_to(xp.arange(tile.width), shape).reshape(-1)
    destinations = (ranking.order + row_starts(tile)).reshape(-1)
    return tile.library.permute(ranks, destinations).reshape(shape)
