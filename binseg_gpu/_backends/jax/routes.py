"""The two forms of the compiled greedy loop, and the choice of the sequences that each takes.

`summed_paths` is fast, but for the square loss only. `rescanned_paths` takes any loss. Both give a
row for each sequence: its number of splits, and then the columns of each split.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from binseg_gpu._backends.jax import greedy
from binseg_gpu._backends.jax.greedy import MAX_POINTS, MAX_SEGMENTS, StopRules, split_greedily
from binseg_gpu._backends.jax.summed import CumulativeSums
from binseg_gpu._job_status import SPLITS
from binseg_gpu._losses import Loss
from binseg_gpu._losses.tile import Tile
from binseg_gpu._offsets import indices_in_runs, offsets_of, run_numbers
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._scanning.tiles import TileScanner, scan_tile, tile_function
from binseg_gpu._search.greedy import Nodes, OrderedSplits
from binseg_gpu._search.splits import Limits, gain_keys
from binseg_gpu._typing import Array, Floats, Ints

#: Rescanning reads two whole rows per split. Past this many values, that should cost a GPU more
#: than the host's work for a split, which it saves. An estimate: no GPU has timed it.
_MAX_RESCANNED_VALUES = 1 << 13
#: The loop keeps about 9 kB for each row, so a narrower row counts as this wide.
_ROW_VALUES = 512
_MAX_SPLITS = MAX_SEGMENTS - 1
#: Replaces a row's number of splits where its cumulative sums are too imprecise, or its loss is
#: undefined. The scans on each segment's own sums then take it, and report the latter.
IMPRECISE = -1


def split_on_device(
    problem: Problem, scanner: TileScanner, limits: Limits, on_gpu: bool
) -> tuple[list[OrderedSplits], Ints]:
    """Give the paths that the loop can find, and the sequences that are left.

    Which code fits a sequence depends only on its own points and the options.
    """
    lengths, min_length = problem.lengths, problem.min_segment_length
    is_remaining = lengths >= 2 * min_length
    if limits.max_segments is None or not 1 < limits.max_segments <= MAX_SEGMENTS:
        return [], np.flatnonzero(is_remaining)
    loops: list[tuple[Callable[..., Array], int, int | None]] = []
    if summed := summed_loop(problem.loss, problem.weights is not None, problem.channels):
        loops.append((summed, MAX_POINTS, min_length))
    # On a CPU there are no transfers to save, and going level by level scans fewer points.
    if on_gpu:
        max_length = _MAX_RESCANNED_VALUES // problem.channels
        loops.append((rescanned_paths, max_length, min_length if min_length > 1 else None))

    max_splits = int(limits.max_models(lengths, min_length).max()) - 1
    split_columns = greedy.PARAMETERS + math.prod(problem.parameter_shape)
    parts, columns = [], 1 + max_splits * split_columns
    max_rows = scanner.tiling.elements // _ROW_VALUES
    for loop, max_length, loop_min_length in loops:
        sequences = np.flatnonzero(is_remaining & (lengths <= max_length))
        if len(sequences):
            starts, sizes = problem.offsets[sequences], lengths[sequences]
            arguments = starts, sizes, StopRules(loop_min_length, max_splits, limits.floor_key)
            rows = scanner.map_tiles(loop, *arguments, columns=columns, max_rows=max_rows)
            is_remaining[sequences] = rows[:, 0] == IMPRECISE
            parts.append(_unpack(problem, sequences, rows, max_splits))
            problem.status.counters[SPLITS] += len(parts[-1].positions)
    return parts, np.flatnonzero(is_remaining)


def summed_loop(loss: Loss, is_weighted: bool, channels: int) -> Callable[..., Array] | None:
    """The loop on cumulative sums that serves this loss and such data, if there is one."""
    if not loss.tuning.jax or is_weighted or channels > 1:
        return None
    return loss.tuning.find_kernel("jax", _KERNELS)


@tile_function
def summed_paths(loss: Loss, tile: Tile, stops: StopRules, capacity: int = _MAX_SPLITS) -> Array:
    """The loop on cumulative sums. A row whose path needs an unreliable gain is `IMPRECISE`."""
    sums = CumulativeSums(tile, stops.min_length)
    floor_keys = jnp.maximum(gain_keys(sums.min_reliable_gains()), stops.floor_key)
    raised = stops._replace(floor_key=floor_keys)
    counts, splits, hit_floor = split_greedily(sums.scan, loss, tile, raised, capacity)
    return _pack(jnp.where(hit_floor & (floor_keys > stops.floor_key), IMPRECISE, counts), splits)


@tile_function
def rescanned_paths(loss: Loss, tile: Tile, stops: StopRules, capacity: int = _MAX_SPLITS) -> Array:
    """The loop on `scan_tile`, which sums each segment on its own, for any loss."""
    _, rows, width = tile.values.shape

    def end_to_end(array: Array) -> Array:
        # A spare row, since a window of the full width may begin anywhere in the last one.
        return jnp.concatenate([array, array[..., :1, :]], axis=-2).reshape(*array.shape[:-2], -1)

    data = end_to_end(tile.values), None if tile.weights is None else end_to_end(tile.weights)

    def scan(starts: Array, sizes: Array) -> Array:
        pairs = jnp.stack([starts + width * jnp.arange(rows), jnp.maximum(sizes, 1)])
        pairs = pairs.astype(jnp.int64).reshape(2, 2 * rows)
        cuts = scan_tile(tile.library, loss, width, *data, pairs, stops.min_length)
        return cuts.reshape(2, rows, -1)

    counts, splits, _ = split_greedily(scan, loss, tile, stops, capacity)
    is_undefined = (splits[..., greedy.GAIN] == jnp.inf).any(axis=1)
    return _pack(jnp.where(is_undefined, IMPRECISE, counts), splits)


#: The loops on cumulative sums, by the names that `Loss.kernels` gives them.
_KERNELS = {"squares": summed_paths}


def _pack(counts: Array, splits: Array) -> Array:
    return jnp.concatenate([counts[:, None], splits.reshape(len(counts), -1)], axis=1)


def _unpack(problem: Problem, sequences: Ints, rows: Floats, max_splits: int) -> OrderedSplits:
    counts = np.maximum(rows[:, 0], 0).astype(np.int64)
    owners, positions = run_numbers(counts), indices_in_runs(counts)
    splits = rows[:, 1:].reshape(len(rows), max_splits, -1)[owners, positions]
    integers = splits[:, : greedy.GAIN].T.astype(np.int64, order="C")
    # Iteration 0 scans the root, and each later one the sides of the split before it.
    slots = integers[greedy.SLOT] - 2 + np.where(positions > 0, 2 * offsets_of(counts)[owners], 0)
    shape = len(splits), *problem.parameter_shape
    nodes = Nodes(
        sequences=sequences[owners],
        slots=slots,
        starts=integers[greedy.START] + problem.offsets[sequences[owners]],
        sizes=integers[greedy.SIZE],
        left_sizes=integers[greedy.LEFT_SIZE],
        gains=splits[:, greedy.GAIN],
        parameters=splits[:, greedy.PARAMETERS :].reshape(shape),
    )
    return OrderedSplits(nodes, positions, integers[greedy.DEPTH])
