"""Which block each sequence gets, in the kernels that give it one, and its scratch."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._backends.cupy import programs
from binseg_gpu._losses import Loss
from binseg_gpu._offsets import offsets_of
from binseg_gpu._typing import Ints

#: Shorter sequences share a launch with those of this length, whose shared memory is no burden.
_LEAST_GROUP_POINTS = 1 << 8
#: ``WORK_DOUBLES`` of ``kernels/paths/path.cuh``.
WORK_DOUBLES = 5


def entry_doubles(loss: Loss, channels: int) -> int:
    """The room of one model in ``kernels/paths/table.cuh``."""
    return 4 + 2 * len(loss.parameter_names) * channels


def scratch_rows(loss: Loss, channels: int) -> int:
    """The numbers that the kernel needs for each point. See ``kernels/paths/ranking.cuh``."""
    return 2 + (4 + channels) // 2 if loss.uses_ranks else 1


class Group(NamedTuple):
    """Sequences of similar length, which share a launch."""

    places: slice  # in the order of all
    points: int  # at most, in each


def group_by_length(lengths: Ints, longest: int) -> tuple[Ints, list[Group]]:
    """Order the sequences from the longest group down, without those that are too long."""
    bounds = [longest]
    while bounds[-1] > min(_LEAST_GROUP_POINTS, programs.SHAPES.warp_points):
        bounds.append(bounds[-1] // 2)
    # Kind 0 is too long.
    kinds = (len(bounds) - np.searchsorted(bounds[::-1], lengths)).astype(np.uint8)
    counts = np.bincount(kinds, minlength=len(bounds) + 1)
    order, firsts = np.argsort(kinds, kind="stable")[counts[0] :], offsets_of(counts[1:]).tolist()
    places = map(slice, firsts, firsts[1:])
    return order, [
        Group(own, most) for own, most in zip(places, bounds, strict=True) if own.stop > own.start
    ]


def block_for(points: int, rows: int) -> tuple[int, int]:
    """Give a sequence's threads, and the shared bytes for its points; 0 if they do not fit."""
    sizes = programs.SHAPES
    threads = sizes.warp_lanes if points <= sizes.warp_points else sizes.team_threads
    needed = 8 * points * rows
    fits = needed <= min(sizes.shared_bytes, threads * sizes.thread_shared_bytes)
    return threads, needed if fits else 0
