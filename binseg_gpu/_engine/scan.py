"""The array code that runs on one tile: the definition of a result for all backends."""

import sys

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._engine.ties import TIE_SHARE, left_sizes_of, tie_ranks
from binseg_gpu._losses import Loss
from binseg_gpu._losses.tile import Sides, Tile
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
    xp, tile = library.xp, gather_tile(library, width, values, weights, segments)
    sides = Sides(tile, min_segment_length)
    gains, noise, parameters = loss.score(tile, sides)
    best = library.greatest(gains)
    has_gain = best > noise
    # With no gain all cuts tie. Only a loss with a spread can bar the one in the middle.
    if_flat = -sys.float_info.max if loss.has_spread else xp.inf
    tied = gains >= xp.where(has_gain, best * TIE_SHARE, if_flat)
    if library.can_tell(lambda: xp.count_nonzero(tied) == xp.count_nonzero(has_gain)):
        left_sizes = xp.argmax(tied, axis=-1)[:, None] + 1
    else:
        ranks = tie_ranks(xp, sides.left_counts, tile.sizes)
        left_sizes = left_sizes_of(xp, library.greatest(xp.where(tied, ranks, 0.0)), tile.sizes)
    if loss.has_spread:
        left_sizes = xp.where(best > -xp.inf, left_sizes, 0)
    else:
        left_sizes = xp.where(has_gain, left_sizes, tile.sizes // 2)
    results = [left_sizes.astype(xp.float64), xp.where(has_gain, best, 0.0)]
    return _side_by_side(xp, results, parameters)


def fit_tile(
    library: ArrayLibrary,
    loss: Loss,
    width: int,
    values: Array,
    weights: Array | None,
    segments: Array,
) -> Array:
    """Give each segment's loss and parameters as a row."""
    fit = loss.fit(gather_tile(library, width, values, weights, segments))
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
    xp, tile = library.xp, gather_tile(library, width, values, weights, segments)
    by_name = tuple(parameters[:, name].T[..., None] for name in range(parameters.shape[1]))
    totals = tile.total(xp.where(tile.inside(), loss.held_out(xp, tile.values, by_name), 0.0))
    # An impossible point outweighs a certain one: ∞ − ∞ is ∞ here.
    return xp.where(xp.isnan(totals), xp.inf, totals)


def gather_tile(
    library: ArrayLibrary, width: int, values: Array, weights: Array | None, segments: Array
) -> Tile:
    starts, sizes = segments[0], segments[1][:, None]
    if weights is not None:
        inside = library.count_down(lambda count: count >= 0, sizes, width)
        weights = library.keep_where(inside, library.padded_windows(weights, starts, width), 0.0)
    return Tile(library, library.padded_windows(values, starts, width), weights, sizes)


def _side_by_side(xp: Namespace, columns: list[Array], parameters: tuple[Array, ...]) -> Array:
    """Pack a tile's results into one array, so that one transfer brings them to the host."""
    return xp.concatenate([*columns, *(parameter[..., 0].T for parameter in parameters)], axis=1)
