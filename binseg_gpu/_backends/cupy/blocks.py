"""The block size and the memory of a sequence, in the kernels that give each sequence a block."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._backends.cupy import programs
from binseg_gpu._losses import Loss
from binseg_gpu._offsets import offsets_of
from binseg_gpu._typing import Ints

#: Shorter sequences share a launch with those of this length, which need little shared memory.
_MIN_BIN_POINTS = 1 << 8
#: ``WORK_DOUBLES`` of ``kernels/paths/path.cuh``.
WORK_DOUBLES = 5


def entry_doubles(loss: Loss, channels: int) -> int:
    """The size of one model's entry in ``kernels/paths/table.cuh``."""
    return 4 + 2 * len(loss.parameter_names) * channels


def scratch_rows(loss: Loss, channels: int) -> int:
    """The doubles of scratch for each point. See ``kernels/paths/ranking.cuh``."""
    return 2 + (4 + channels) // 2 if loss.uses_ranks else 1


class Group(NamedTuple):
    """Sequences of similar length, which share a launch."""

    places: slice  # of the order that `group_by_length` gives
    points: int  # an upper bound on their lengths


def sort_into_bins(sizes: Ints, capacities: Ints) -> tuple[Ints, Ints]:
    """Give a stable order of the sizes by bin, and the count in each bin.

    ``capacities`` ascend. Bin 0 has the sizes above all of them, and the others follow from the
    largest capacity down. Each size goes to the smallest capacity that holds it.
    """
    bins = (len(capacities) - np.searchsorted(capacities, sizes)).astype(np.uint8)
    return np.argsort(bins, kind="stable"), np.bincount(bins, minlength=len(capacities) + 1)


def group_by_length(lengths: Ints) -> tuple[Ints, list[Group]]:
    """Order the sequences from the longest group down, without those that are too long."""
    bounds = [programs.SHAPES.block_points]
    while bounds[-1] > min(_MIN_BIN_POINTS, programs.SHAPES.warp_points):
        bounds.append(bounds[-1] // 2)
    order, counts = sort_into_bins(lengths, np.array(bounds[::-1]))
    offsets = offsets_of(counts[1:]).tolist()
    groups = map(Group, map(slice, offsets, offsets[1:]), bounds)
    return order[counts[0] :], [group for group in groups if group.places.stop > group.places.start]


def block_for(points: int, rows: int) -> tuple[int, int]:
    """Give the threads, and the shared bytes for ``rows × points`` doubles; 0 if too many."""
    sizes = programs.SHAPES
    threads = sizes.warp_lanes if points <= sizes.warp_points else sizes.block_threads
    needed = 8 * points * rows
    fits = needed <= min(sizes.shared_bytes, threads * sizes.thread_shared_bytes)
    return threads, needed if fits else 0
