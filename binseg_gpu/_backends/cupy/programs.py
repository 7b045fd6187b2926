"""The compile-time variants of the kernels, and the block and the memory that a sequence gets."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from binseg_gpu._losses import Loss
from binseg_gpu._offsets import offsets_of
from binseg_gpu._typing import Ints

#: Shorter sequences share a launch with those of this length, which need little shared memory.
_MIN_BIN_POINTS = 1 << 8
#: ``WORK_DOUBLES`` of ``kernels/paths/path.cuh``.
WORK_DOUBLES = 5


class Shapes(NamedTuple):
    warp_lanes: int = 32
    #: A sequence of up to this many points gets one warp.
    warp_points: int = 1 << 11
    #: A longer one gets a block of this many threads.
    block_threads: int = 256
    #: Beyond this it is searched level by level. ``POSITION_BITS`` of the kernels limits it.
    block_points: int = 1 << 18
    #: Points are copied to shared memory if they fit in this, and in this much for each thread.
    shared_bytes: int = 40 << 10
    thread_shared_bytes: int = 512
    #: ``kernels/input_stats.cu`` gives each warp a tile of this many points.
    stats_tile_points: int = 1 << 13
    #: A block of ``kernels/segments.cu`` holds one tile: ``2**log_tile_threads`` threads' items.
    log_tile_threads: int = 7
    items_per_thread: int = 8


SHAPES = Shapes()
#: The row kernel keeps a segment in each lane of a warp, so no other size will do for it.
ROW_LANES = 32


class Program(NamedTuple):
    """A file of kernels, the threads of their blocks, and the macros that choose the variant."""

    file: str
    threads: int
    macros: tuple[str, ...]

    @property
    def options(self) -> tuple[str, ...]:
        """The options for NVRTC. CuPy adds the device's architecture."""
        return ("--std=c++17", "--fmad=false", *(f"-D{macro}" for macro in self.macros))


def paths_program(
    loss: Loss, threads: int, *, weighted: bool, many_channels: bool, penalised: bool = False
) -> Program:
    flags = f"WEIGHTED={weighted:d}", f"MANY_CHANNELS={many_channels:d}", f"PENALISED={penalised:d}"
    macros = f"LOSS={loss.tuning.cuda_paths}", *flags, *_size_macros(threads)
    return Program("paths.cu", threads, macros)


def seeded_program(loss: Loss, threads: int, *, weighted: bool, many_channels: bool) -> Program:
    general = paths_program(loss, threads, weighted=weighted, many_channels=many_channels)
    return general._replace(file="seeded.cu")


def padded_program(
    loss: Loss, threads: int, dtype: np.dtype[Any], *, weighted: bool, many_channels: bool
) -> Program:
    general = paths_program(loss, threads, weighted=weighted, many_channels=many_channels)
    return Program("padded.cu", threads, (*general.macros, _value_macro(dtype)))


@cache
def row_program(file: str, dtype: np.dtype[Any]) -> Program:
    return Program(file, ROW_LANES, (_value_macro(dtype), f"WARP_LANES={ROW_LANES}"))


def warp_program(file: str) -> Program:
    """A program that has no variants, and one warp to a block."""
    return Program(file, SHAPES.warp_lanes, _size_macros(SHAPES.warp_lanes))


def segments_program(loss: Loss, *, weighted: bool) -> Program:
    log_threads, items = SHAPES.log_tile_threads, SHAPES.items_per_thread
    variant = f"LOSS={loss.tuning.cuda_levels}", f"WEIGHTED={weighted:d}"
    sizes = f"LOG_BLOCK_THREADS={log_threads}", f"ITEMS_PER_THREAD={items}"
    return Program("segments.cu", 1 << log_threads, (*variant, *sizes))


def _value_macro(dtype: np.dtype[Any]) -> str:
    return "VALUE=float" if dtype == np.float32 else "VALUE=double"


def _size_macros(threads: int) -> tuple[str, str]:
    return f"BLOCK_THREADS={threads}", f"WARP_LANES={SHAPES.warp_lanes}"


def entry_doubles(loss: Loss, channels: int) -> int:
    """The size of one model's entry in ``kernels/paths/table.cuh``. Any times are a channel."""
    return 4 + 2 * len(loss.parameter_names) * channels


def prefix_sums_for(points: int) -> int:
    """The doubles of shared memory that ``kernels/rows/sums.cuh`` needs for a row."""
    return 1 + ROW_LANES * (-(-points // ROW_LANES) | 1)


def scratch_rows(loss: Loss, channels: int) -> int:
    """The doubles of scratch for each point. See ``kernels/paths/ranking.cuh``."""
    return 2 + (4 + channels) // 2 if loss.tuning.uses_ranks else 1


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
    bounds = [SHAPES.block_points]
    while bounds[-1] > min(_MIN_BIN_POINTS, SHAPES.warp_points):
        bounds.append(bounds[-1] // 2)
    order, counts = sort_into_bins(lengths, np.array(bounds[::-1]))
    offsets = offsets_of(counts[1:]).tolist()
    groups = map(Group, map(slice, offsets, offsets[1:]), bounds)
    return order[counts[0] :], [group for group in groups if group.places.stop > group.places.start]


def block_for(points: int, rows: int) -> tuple[int, int]:
    """Give the threads, and the shared bytes for ``rows × points`` doubles; 0 if too many."""
    threads = SHAPES.warp_lanes if points <= SHAPES.warp_points else SHAPES.block_threads
    needed = 8 * points * rows
    fits = needed <= min(SHAPES.shared_bytes, threads * SHAPES.thread_shared_bytes)
    return threads, needed if fits else 0
