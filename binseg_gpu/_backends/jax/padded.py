"""The paths of padded rows from one compiled function, which a user's `jit` and `vmap` can trace.

The rows go through the loop a tile at a time, so the working memory does not grow with them.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.jax import sharding_of_rows
from binseg_gpu._backends.jax.greedy import GAIN, LEFT_SIZE, START, varying_like
from binseg_gpu._backends.jax.input_stats import as_float64, sound_rows
from binseg_gpu._backends.jax.routes import IN_DOUBT, rescanned_paths, summed_loop
from binseg_gpu._input.options import Options
from binseg_gpu._input.padded import PaddedRows
from binseg_gpu._losses import Loss
from binseg_gpu._losses.tile import Tile
from binseg_gpu._scanning.tiling import Tiling
from binseg_gpu._search.path_arrays import PathArrays
from binseg_gpu._search.splits import Limits
from binseg_gpu._typing import Array

#: The loop's tables take as much memory for each segment as its scans do for this many values.
_SEGMENT_VALUES = 16


class _Plan(NamedTuple):
    """What selects a compiled version, beside the shapes."""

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
    """Its number, or the number of rows if there is none."""
    return jnp.append(n_segments, 0).argmin()


def _split_traced(plan: _Plan, shape: tuple[int, ...], rows: _Rows, floor_key: int) -> PathArrays:
    """Under `vmap`, the new axis becomes more rows.

    JAX's own rule would widen every tile by that axis, and rescan it if any row were in doubt.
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
            rows = jax.tree.map(lambda array, has: array if has else array[None], rows, batched[0])
            return _split_traced(plan, (size, *shape), rows, floor_key), PathArrays(*[True] * 3)

    return split(rows)  # type: ignore[no-any-return]


@partial(jax.jit, static_argnames=("plan", "shape"))
def _split_rows(plan: _Plan, shape: tuple[int, ...], rows: _Rows, floor_key: int) -> PathArrays:
    count, (width, *channel_shape) = math.prod(shape), rows.values.shape[len(shape) :]
    channels, shortest = math.prod(channel_shape), plan.min_segment_length
    lengths = jnp.int64(width) if rows.lengths is None else rows.lengths
    # One too many stays too many, and no unsigned length turns negative.
    lengths = jnp.clip(lengths.astype(jnp.float64), 0, width + 1).astype(jnp.int64)
    lengths = jnp.broadcast_to(lengths, shape).reshape(count)
    ends = jnp.repeat(jnp.minimum(lengths, width)[:, None], plan.max_segments, axis=1)
    ends = ends.astype(jnp.int32)
    paths = PathArrays(ends, jnp.zeros_like(ends, jnp.float64), jnp.zeros_like(ends[:, 0]))
    steps = min(plan.max_segments, max(width // shortest, 1)) - 1
    tile_width = 1 << (max(width, plan.tiling.least_width) - 1).bit_length()
    row_values = max(tile_width * channels, _SEGMENT_VALUES * (steps + 1))
    most_rows = max(plan.tiling.most_elements(plan.loss.uses_ranks) // row_values, 1)
    tile_count = max(-(-count // most_rows), 1)
    tile_rows = -(-count // tile_count)

    def fill_in(loop: Callable[..., Array], members: Array, paths: PathArrays) -> PathArrays:
        """The spare rows of a last tile lie past the end: reads clamp, and writes are dropped."""
        sizes = lengths.at[members].get(mode="clip")
        tile = _gather(plan.library, rows, shape, members, jnp.minimum(sizes, width), tile_width)
        is_sound = (sizes >= 1) & (sizes <= width) & sound_rows(tile, plan.loss)
        ends, gains, n_segments = _split_tile(plan, loop, tile, is_sound, steps, floor_key)
        return PathArrays(
            paths.ends.at[members, : steps + 1].set(ends, mode="drop"),
            paths.gains.at[members, : steps + 1].set(gains, mode="drop"),
            paths.n_segments.at[members].set(n_segments, mode="drop"),
        )

    def every_row(number: Array, paths: PathArrays) -> PathArrays:
        return fill_in(summed or rescanned_paths, number * tile_rows + jnp.arange(tile_rows), paths)

    def rows_in_doubt(paths: PathArrays) -> PathArrays:
        # Newer JAX expands `nonzero` only as it lowers, when x64 may be off again.
        is_due = paths.n_segments == IN_DOUBT
        places = jnp.where(is_due, jnp.cumsum(is_due) - 1, tile_rows)
        members = jnp.full(tile_rows, count).at[places].set(jnp.arange(count), mode="drop")
        return fill_in(rescanned_paths, members, paths)

    summed = summed_loop(plan.loss, rows.weights is not None, channels)
    if count and width:
        paths = lax.fori_loop(0, tile_count, every_row, varying_like(paths, rows))
        if summed and steps:
            paths = lax.while_loop(
                lambda paths: (paths.n_segments == IN_DOUBT).any(), rows_in_doubt, paths
            )
    return PathArrays(*(array.reshape(*shape, *array.shape[1:]) for array in paths))


def _gather(
    library: ArrayLibrary,
    rows: _Rows,
    shape: tuple[int, ...],
    members: Array,
    lengths: Array,
    width: int,
) -> Tile:
    """Give some rows in float64, unchecked, and with their padding as it is."""
    index = jnp.unravel_index(members, shape)

    def take(array: Array) -> Array:
        # Clamping an index broadcasts an axis of one, with no copy.
        array = as_float64(array.at[index].get(mode="clip"))
        array = array.reshape(*array.shape[:2], -1).transpose(2, 0, 1)
        return jnp.pad(array, [(0, 0), (0, 0), (0, width - array.shape[-1])])

    weights = None if rows.weights is None else take(rows.weights)[0]
    return Tile(library, take(rows.values), weights, lengths[:, None])


def _split_tile(
    plan: _Plan, loop: Callable[..., Array], tile: Tile, is_sound: Array, steps: int, floor_key: int
) -> PathArrays:
    """Segment the sound rows. ``n_segments`` is `IN_DOUBT` where the loop says so."""
    channels, count, width = tile.values.shape
    if not steps:
        ends = tile.sizes.astype(jnp.int32)
        return PathArrays(ends, jnp.zeros(ends.shape), is_sound.astype(jnp.int32))
    # A scan reads on into the padding and the next row, so those must be finite.
    is_read = tile.inside() & is_sound[:, None]
    values = jnp.where(is_read, tile.values, 0.0).reshape(channels, -1)
    weights = None if tile.weights is None else jnp.where(is_read, tile.weights, 1.0).reshape(-1)
    segments = jnp.stack([jnp.arange(count) * width, jnp.where(is_sound, tile.sizes[:, 0], 1)])
    shortest = plan.min_segment_length
    rules = None if shortest == 1 and loop is rescanned_paths else shortest, steps, floor_key, steps
    packed = loop(plan.library, plan.loss, width, values, weights, segments, *rules)
    counts, splits = packed[:, 0], packed[:, 1:].reshape(count, steps, -1)
    is_made = jnp.arange(steps) < counts[:, None]
    cuts = jnp.where(is_made, splits[..., START] + splits[..., LEFT_SIZE], tile.sizes)
    return PathArrays(
        jnp.concatenate([tile.sizes, cuts], axis=1).astype(jnp.int32),
        jnp.pad(jnp.where(is_made, splits[..., GAIN], 0.0), [(0, 0), (1, 0)]),
        jnp.where(counts == IN_DOUBT, IN_DOUBT, counts + is_sound).astype(jnp.int32),
    )
