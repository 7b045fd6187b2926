"""The array code that runs on one tile: the definition of a result for all backends."""

import sys

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._engine.ties import TIE_SHARE
from binseg_gpu._losses import Loss
from binseg_gpu._losses.tile import Tile
from binseg_gpu._typing import Array, Namespace

#: The arguments that select a compiled version of each function here.
STATIC_ARGUMENTS = ("library", "loss", "width")


def scan_tile(
    library: ArrayLibrary,
    loss: Loss,
    width: int,
    values: Array,
    weights: Array | None,
    segments: Array,
    min_segment_length: int | None,
) -> Array:
    """Give each segment's left size, gain and parameters as a row.

    ``segments`` is ``(2, rows)``: starts and sizes. A minimum length of 1 is passed as None.
    """
    xp, tile = library.xp, _gather(library, width, values, weights, segments)
    sides = tile.sides(min_segment_length)
    scores = loss.score(tile, sides)
    gains = xp.where(scores.allowed, scores.gains, -xp.inf)
    best = xp.max(gains, axis=-1, keepdims=True)
    has_gain = best > scores.noise
    tied = gains >= xp.where(has_gain, best * TIE_SHARE, -sys.float_info.max)
    # `argmax` takes the first of equals, which is the leftmost.
    left_sizes = xp.argmax(tied * sides.distances, axis=-1)[:, None] + 1.0
    columns = [xp.where(best > -xp.inf, left_sizes, 0.0), xp.where(has_gain, best, 0.0)]
    return _side_by_side(xp, columns, scores.parameters)


def fit_tile(
    library: ArrayLibrary,
    loss: Loss,
    width: int,
    values: Array,
    weights: Array | None,
    segments: Array,
) -> Array:
    """Give each segment's loss and parameters as a row."""
    fit = loss.fit(_gather(library, width, values, weights, segments))
    return _side_by_side(library.xp, [fit.losses], fit.parameters)


def score_held_out_tile(
    library: ArrayLibrary,
    loss: Loss,
    width: int,
    values: Array,
    weights: Array | None,
    segments: Array,
    parameters: Array,
) -> Array:
    """Give, as a column, the loss of each run of points under its row of ``parameters``."""
    xp, tile = library.xp, _gather(library, width, values, weights, segments)
    by_name = tuple(parameters[:, name].T[..., None] for name in range(parameters.shape[1]))
    totals = tile.total(xp.where(tile.inside(), loss.held_out(xp, tile.values, by_name), 0.0))
    # An impossible point outweighs a certain one: ∞ − ∞ is ∞ here.
    return xp.where(xp.isnan(totals), xp.inf, totals)


def _gather(
    library: ArrayLibrary, width: int, values: Array, weights: Array | None, segments: Array
) -> Tile:
    starts, sizes = segments[0], segments[1][:, None]
    if weights is not None:
        weights = library.windows(weights, starts, width) * (library.xp.arange(width) < sizes)
    return Tile(library, library.windows(values, starts, width), weights, sizes)


def _side_by_side(xp: Namespace, columns: list[Array], parameters: tuple[Array, ...]) -> Array:
    """Pack a tile's results into one array, so that one transfer brings them to the host."""
    return xp.concatenate([*columns, *(parameter[..., 0].T for parameter in parameters)], axis=1)
