"""The paths of padded rows from one compiled function, which a user's `jit` and `vmap` can trace.

The rows go through the loop a tile at a time, so the working memory does not grow with them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.jax import sharding_of_rows
from binseg_gpu._backends.jax.greedy import GAIN, LEFT_SIZE, START, StopRules, varying_like
from binseg_gpu._backends.jax.routes import IMPRECISE, rescanned_paths, summed_loop
from binseg_gpu._input.faults import find_sound
from binseg_gpu._input.options import Options
from binseg_gpu._input.padded import PaddedRows
from binseg_gpu._input.stats import InputStats
from binseg_gpu._losses import Loss
from binseg_gpu._losses.tile import Tile
from binseg_gpu._scanning.tiling import Tiling
from binseg_gpu._search.path_arrays import PathArrays
from binseg_gpu._search.splits import Limits
from binseg_gpu._typing import Array

#: The loop's queue takes as much memory for each segment as its scans do for this many values.
_SEGMENT_VALUES = 16


class _Plan(NamedTuple):
    """The static arguments: JAX compiles again for each new value."""

    library: ArrayLibrary
    tiling: Tiling
    loss: Loss
    max_segments: int
    min_segment_length: int


class _Rows(NamedTuple):
    """All have the same number of leading axes, which broadcast."""

    values: Array  # (..., width) or (..., width, channels)
    lengths: Array | None  # (...)
    weights: Array | None  # (..., width)


def split_padded(
    rows: PaddedRows, options: Options, library: ArrayLibrary, tiling: Tiling
) -> PathArrays:
    """Segment flattened rows. A bad one gets no segments."""
    assert options.max_segments is not None
    plan = _Plan(library, tiling, options.loss, options.max_segments, options.min_segment_length)
    floor_key = Limits(min_gain=options.min_gain).floor_key
    weights = None if rows.weights is None else jnp.atleast_2d(rows.weights)
    arrays = _Rows(rows.values, rows.lengths, weights)
    if not rows.is_traced:
        return _split_rows(plan, (len(rows),), arrays, floor_key)  # type: ignore[no-any-return]
    return _split_traced(plan, (len(rows),), lax.stop_gradient(arrays), floor_key)


@jax.jit
def first_bad_row(n_segments: Array) -> Array:
    """Give the index of the first row with no segments, or the number of rows if there is none."""
    return jnp.append(n_segments, 0).argmin()


def _split_traced(plan: _Plan, shape: tuple[int, ...], rows: _Rows, floor_key: int) -> PathArrays:
    """Under `vmap`, the new axis becomes more rows.

    JAX's own rule would widen every tile by that axis, and rescan it if any row were imprecise.
    """

    @jax.custom_batching.custom_vmap
    def split(rows: _Rows) -> PathArrays:
        compiled = partial(_split_rows, plan, shape, floor_key=floor_key)
        sharding = jax.typeof(rows.values).sharding
        if sharding.mesh.explicit_axes:
            # The types of a gather from sharded rows are ambiguous, so the compiler must choose.
            axes, of_rows = sharding.mesh.explicit_axes, sharding_of_rows(sharding, len(shape))
            compiled = jax.sharding.auto_axes(compiled, axes=axes, out_sharding=of_rows)
        return compiled(rows)  # type: ignore[no-any-return]

    @split.def_vmap
    def split_more(size: int, batched: list[_Rows], rows: _Rows) -> tuple[PathArrays, PathArrays]:
        # This may run long after the call, under the user's own settings.
        with plan.library.scope():
            rows = jax.tree.map(lambda x, is_mapped: x if is_mapped else x[None], rows, batched[0])
            return _split_traced(plan, (size, *shape), rows, floor_key), PathArrays(*[True] * 3)

    return split(rows)  # type: ignore[no-any-return]


@partial(jax.jit, static_argnames=("plan", "shape"))
def _split_rows(plan: _Plan, shape: tuple[int, ...], rows: _Rows, floor_key: int) -> PathArrays:
    count, (width, *channel_shape) = math.prod(shape), rows.values.shape[len(shape) :]
    channels, min_length = math.prod(channel_shape), plan.min_segment_length
    lengths = jnp.int64(width) if rows.lengths is None else rows.lengths
    # A length above the width stays invalid, and through floats no unsigned one turns negative.
    lengths = jnp.clip(lengths.astype(jnp.float64), 0, width + 1).astype(jnp.int64)
    lengths = jnp.broadcast_to(lengths, shape).reshape(count)
    ends = jnp.repeat(jnp.minimum(lengths, width)[:, None], plan.max_segments, axis=1)
    ends = ends.astype(jnp.int32)
    paths = PathArrays(ends, jnp.zeros_like(ends, jnp.float64), jnp.zeros_like(ends[:, 0]))
    max_splits = min(plan.max_segments, max(width // min_length, 1)) - 1
    stops = StopRules(min_length, max_splits, floor_key)
    tile_width = 1 << (max(width, plan.tiling.min_width) - 1).bit_length()
    row_values = max(tile_width * channels, _SEGMENT_VALUES * (max_splits + 1))
    max_rows = max(plan.tiling.max_elements(plan.loss.tuning.uses_ranks) // row_values, 1)
    tile_count = max(-(-count // max_rows), 1)
    tile_rows = -(-count // tile_count)

    def split_members(loop: Callable[..., Array], members: Array, paths: PathArrays) -> PathArrays:
        """Segment some rows. For indices past the end, reads clamp and writes are dropped."""
        sizes = lengths.at[members].get(mode="clip")
        arrays = _gather(rows, jnp.unravel_index(members, shape), tile_width)
        tile = Tile(plan.library, *arrays, jnp.minimum(sizes, width)[:, None])
        is_valid = (sizes >= 1) & (sizes <= width) & _valid_rows(tile, plan.loss)
        if plan.loss.takes_times:
            times = jnp.broadcast_to(jnp.arange(float(tile_width)), tile.values[:1].shape)
            tile = replace(tile, values=jnp.concatenate([tile.values, times]))
        ends, gains, n_segments = _split_tile(plan, loop, tile, is_valid, stops)
        return PathArrays(
            paths.ends.at[members, : max_splits + 1].set(ends, mode="drop"),
            paths.gains.at[members, : max_splits + 1].set(gains, mode="drop"),
            paths.n_segments.at[members].set(n_segments, mode="drop"),
        )

    def split_next_tile(number: Array, paths: PathArrays) -> PathArrays:
        members = number * tile_rows + jnp.arange(tile_rows)
        return split_members(summed or rescanned_paths, members, paths)

    def rescan_imprecise(paths: PathArrays) -> PathArrays:
        # Newer JAX expands `nonzero` only as it lowers, when x64 may be off again.
        is_imprecise = paths.n_segments == IMPRECISE
        slots = jnp.where(is_imprecise, jnp.cumsum(is_imprecise) - 1, tile_rows)
        members = jnp.full(tile_rows, count).at[slots].set(jnp.arange(count), mode="drop")
        return split_members(rescanned_paths, members, paths)

    summed = summed_loop(plan.loss, rows.weights is not None, channels)
    if count and width:
        paths = lax.fori_loop(0, tile_count, split_next_tile, varying_like(paths, rows))
        if summed and max_splits:
            paths = lax.while_loop(
                lambda paths: (paths.n_segments == IMPRECISE).any(), rescan_imprecise, paths
            )
    return PathArrays(*(array.reshape(*shape, *array.shape[1:]) for array in paths))


def _gather(rows: _Rows, index: tuple[Array, ...], width: int) -> tuple[Array, Array | None]:
    """Give some rows' values and weights in float64, unchecked, with their padding as it is."""

    def take(array: Array) -> Array:
        # Clamping an index broadcasts an axis of one, with no copy.
        array = as_float64(array.at[index].get(mode="clip"))
        array = array.reshape(*array.shape[:2], -1).transpose(2, 0, 1)
        return jnp.pad(array, [(0, 0), (0, 0), (0, width - array.shape[-1])])

    return take(rows.values), None if rows.weights is None else take(rows.weights)[0]


def as_float64(array: Array) -> Array:
    """Convert to float64, reading subnormals from their bits: XLA on a CPU flushes them to 0.

    Those of float32 keep their values. Those of float64 become the smallest normal numbers. That
    affects no valid row, and the checks still see a fraction, or a range that is too small.
    """
    if array.dtype == jnp.float64:
        bits, min_normal = array.view(jnp.int64), 1 << 52
        magnitudes = bits & np.iinfo(np.int64).max
        is_subnormal = (magnitudes > 0) & (magnitudes < min_normal)
        return jnp.where(is_subnormal, bits | min_normal, bits).view(jnp.float64)
    if array.dtype == jnp.bfloat16:
        bits = array.view(jnp.int16).astype(jnp.int32) << 16
    elif array.dtype == jnp.float32:
        bits = array.view(jnp.int32)
    else:
        return array.astype(jnp.float64)
    magnitudes = bits & np.iinfo(np.int32).max
    subnormals = jnp.where(bits < 0, -magnitudes, magnitudes).astype(jnp.float64) * 2.0**-149
    return jnp.where(magnitudes < 1 << 23, subnormals, bits.view(jnp.float32).astype(jnp.float64))


def _valid_rows(tile: Tile, loss: Loss) -> Array:
    """Tell the rows that `value_faults` would pass. The padding may hold anything."""
    inside, weights = tile.inside(), tile.point_weights()
    # NaN becomes ∞, which is refused too: whether a maximum keeps NaN depends on XLA's flags.
    values: Array = jnp.where(jnp.isnan(tile.values), jnp.inf, tile.values)
    is_fraction = inside & (values != jnp.floor(values))
    stats = InputStats(
        lows=values.min(axis=-1, where=inside, initial=jnp.inf).T,
        highs=values.max(axis=-1, where=inside, initial=-jnp.inf).T,
        min_differences=np.empty(0),  # no check reads them
        has_fractions=is_fraction.any(axis=(0, 2)) & loss.domain.is_integral,
        min_weights=weights.min(axis=-1, where=inside, initial=jnp.inf),
        total_weights=tile.total_weight()[:, 0],
    )
    return find_sound(jnp, stats, tile.sizes[:, 0], loss).is_sound


def _split_tile(
    plan: _Plan, loop: Callable[..., Array], tile: Tile, is_valid: Array, stops: StopRules
) -> PathArrays:
    """Segment the valid rows. ``n_segments`` is `IMPRECISE` where the loop says so."""
    (channels, count, width), max_splits = tile.values.shape, stops.max_splits
    if not max_splits:
        ends = tile.sizes.astype(jnp.int32)
        return PathArrays(ends, jnp.zeros(ends.shape), is_valid.astype(jnp.int32))
    # A scan reads on into the padding and the next row, so those must be finite.
    is_read = tile.inside() & is_valid[:, None]
    values = jnp.where(is_read, tile.values, 0.0).reshape(channels, -1)
    weights = None if tile.weights is None else jnp.where(is_read, tile.weights, 1.0).reshape(-1)
    segments = jnp.stack([jnp.arange(count) * width, jnp.where(is_valid, tile.sizes[:, 0], 1)])
    if stops.min_length == 1 and loop is rescanned_paths:
        stops = stops._replace(min_length=None)
    packed = loop(plan.library, plan.loss, width, values, weights, segments, stops, max_splits)
    counts, splits = packed[:, 0], packed[:, 1:].reshape(count, max_splits, -1)
    if loop is rescanned_paths:
        # No other scan can take over, so the row is a bad one.
        is_valid, counts = is_valid & (counts != IMPRECISE), jnp.maximum(counts, 0)
    is_made = jnp.arange(max_splits) < counts[:, None]
    cuts = jnp.where(is_made, splits[..., START] + splits[..., LEFT_SIZE], tile.sizes)
    return PathArrays(
        jnp.concatenate([tile.sizes, cuts], axis=1).astype(jnp.int32),
        jnp.pad(jnp.where(is_made, splits[..., GAIN], 0.0), [(0, 0), (1, 0)]),
        jnp.where(counts == IMPRECISE, IMPRECISE, counts + is_valid).astype(jnp.int32),
    )
