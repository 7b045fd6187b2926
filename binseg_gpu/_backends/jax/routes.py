"""Whole paths from the device: the two forms of the loop, and which sequences each takes."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._backends.jax import greedy
from binseg_gpu._backends.jax.greedy import MOST_POINTS, MOST_SEGMENTS, split_greedily
from binseg_gpu._backends.jax.summed import Sums
from binseg_gpu._job_status import SPLITS, JobStatus
from binseg_gpu._losses import Loss
from binseg_gpu._offsets import lengths_of, offsets_of, run_indices, run_numbers
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._scanning.tiles import TileScanner, gather_tile, scan_tile
from binseg_gpu._search.greedy import Ordered
from binseg_gpu._search.greedy_order import Nodes
from binseg_gpu._search.splits import Limits, gain_keys
from binseg_gpu._typing import Array, Floats, Ints

#: Every step scans two whole rows. Past this many values in a row, that should cost a GPU more
#: than the host's work for a split, which it saves. An estimate: no GPU has timed it.
_MOST_RESCANNED_VALUES = 1 << 13
#: The loop keeps about 9 kB for each row, so a narrower row counts as this wide.
_ROW_VALUES = 512
#: In place of a row's count of splits, where its sums have too few digits.
IN_DOUBT = -1


def split_on_device(
    problem: Problem, scanner: TileScanner, limits: Limits, status: JobStatus, on_gpu: bool
) -> tuple[list[Ordered], Ints]:
    """Give the paths that the loop can find, and the sequences that are left.

    A sequence's route follows from its own points and the options alone.
    """
    lengths, shortest = lengths_of(problem.offsets), problem.min_segment_length
    is_left = lengths >= 2 * shortest
    if limits.max_segments is None or not 1 < limits.max_segments <= MOST_SEGMENTS:
        return [], np.flatnonzero(is_left)
    loops: list[tuple[Callable[..., Array], int, int | None]] = []
    if summed := summed_loop(problem.loss, problem.weights is not None, len(problem.values)):
        loops.append((summed, MOST_POINTS, shortest))
    # A CPU has no bus to spare, and levels scan fewer points.
    if on_gpu:
        longest = _MOST_RESCANNED_VALUES // len(problem.values)
        loops.append((rescanned_paths, longest, shortest if shortest > 1 else None))

    max_splits = int(limits.most_models(lengths, shortest).max()) - 1
    split_columns = greedy.PARAMETERS + len(problem.loss.parameter_names) * len(problem.values)
    parts, columns = [], 1 + max_splits * split_columns
    for loop, longest, least in loops:
        sequences = np.flatnonzero(is_left & (lengths <= longest))
        if len(sequences):
            segments = problem.offsets[sequences], lengths[sequences]
            rules = least, max_splits, limits.floor_key
            rows = scanner.map_tiles(
                loop, *segments, *rules, columns=columns, row_values=_ROW_VALUES
            )
            is_left[sequences] = rows[:, 0] == IN_DOUBT
            parts.append(_unpack(problem, sequences, rows, max_splits))
            status.counters[SPLITS] += len(parts[-1].turns)
    return parts, np.flatnonzero(is_left)


def summed_loop(loss: Loss, is_weighted: bool, channels: int) -> Callable[..., Array] | None:
    """The loop on sums taken once, if one serves such data."""
    if not loss.kernels.jax or is_weighted or channels > 1:
        return None
    return loss.find_kernel("jax", _KERNELS)


def summed_paths(
    library: ArrayLibrary,
    loss: Loss,
    width: int,
    values: Array,
    weights: None,
    segments: Array,
    min_segment_length: int,
    max_splits: int,
    floor_key: int,
    steps: int = MOST_SEGMENTS - 1,
) -> Array:
    """The loop on sums taken once. A row is in doubt if its path needs a gain that is not sure."""
    sums = Sums(gather_tile(library, width, values, weights, segments), min_segment_length)
    floor_keys = jnp.maximum(gain_keys(sums.least_sure_gains()), floor_key)
    counts, splits, hit_floor = split_greedily(
        sums.scan,
        segments[1],
        width,
        len(values),
        min_segment_length,
        max_splits,
        floor_keys,
        steps,
    )
    return _pack(jnp.where(hit_floor & (floor_keys > floor_key), IN_DOUBT, counts), splits)


def rescanned_paths(
    library: ArrayLibrary,
    loss: Loss,
    width: int,
    values: Array,
    weights: Array | None,
    segments: Array,
    min_segment_length: int | None,
    max_splits: int,
    floor_key: int,
    steps: int = MOST_SEGMENTS - 1,
) -> Array:
    """The loop on `scan_tile`, which sums each segment on its own, for any loss."""
    tile, rows = gather_tile(library, width, values, weights, segments), segments.shape[1]

    def end_to_end(array: Array) -> Array:
        # A spare row, since a window of the full width may begin anywhere in the last one.
        return jnp.concatenate([array, array[..., :1, :]], axis=-2).reshape(*array.shape[:-2], -1)

    data = end_to_end(tile.values), None if tile.weights is None else end_to_end(tile.weights)

    def scan(starts: Array, sizes: Array) -> Array:
        pairs = jnp.stack([starts + width * jnp.arange(rows), jnp.maximum(sizes, 1)])
        pairs = pairs.astype(jnp.int64).reshape(2, 2 * rows)
        cuts = scan_tile(library, loss, width, *data, pairs, min_segment_length)
        return cuts.reshape(2, rows, -1)

    parameter_count = len(loss.parameter_names) * len(values)
    shortest = 1 if min_segment_length is None else min_segment_length
    counts, splits, _ = split_greedily(
        scan, segments[1], width, parameter_count, shortest, max_splits, floor_key, steps
    )
    return _pack(counts, splits)


#: The loops on sums taken once, by the names that losses know them under.
_KERNELS = {"squares": summed_paths}


def _pack(counts: Array, splits: Array) -> Array:
    """One row for each sequence, so that one transfer brings a tile's paths to the host."""
    return jnp.concatenate([counts[:, None], splits.reshape(len(counts), -1)], axis=1)


def _unpack(problem: Problem, sequences: Ints, rows: Floats, max_splits: int) -> Ordered:
    counts = np.maximum(rows[:, 0], 0).astype(np.int64)
    owners, turns = run_numbers(counts), run_indices(np.zeros_like(counts), counts)
    splits = rows[:, 1:].reshape(len(rows), max_splits, -1)[owners, turns]
    integers = splits[:, : greedy.GAIN].T.astype(np.int64, order="C")
    # Step 0 scans the root, and each later step the sides of the split before it.
    slots = integers[greedy.SLOT] - 2 + np.where(turns > 0, 2 * offsets_of(counts)[owners], 0)
    shape = len(splits), len(problem.loss.parameter_names), len(problem.values)
    nodes = Nodes(
        sequences=sequences[owners],
        slots=slots,
        starts=integers[greedy.START] + problem.offsets[sequences[owners]],
        sizes=integers[greedy.SIZE],
        left_sizes=integers[greedy.LEFT_SIZE],
        gains=splits[:, greedy.GAIN],
        parameters=splits[:, greedy.PARAMETERS :].reshape(shape),
    )
    return Ordered(nodes, turns, integers[greedy.DEPTH])
