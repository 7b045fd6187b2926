"""The compile-time variants of the kernels, and their block sizes, which the tests make smaller."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from binseg_gpu._losses import Loss


class Shapes(NamedTuple):
    warp_lanes: int = 32
    #: A sequence of up to this many points gets one warp.
    warp_points: int = 1 << 11
    #: A longer one gets a block of this many threads.
    block_threads: int = 256
    #: Beyond this it is searched level by level. ``POSITION_BITS`` of the kernels limits it.
    block_points: int = 1 << 18
    #: Sequences are copied to shared memory if they fit in this, and in this much for each thread.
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
    macros = f"LOSS={loss.kernels.cuda_paths}", *flags, *_size_macros(threads)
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
    variant = f"LOSS={loss.kernels.cuda_levels}", f"WEIGHTED={weighted:d}"
    sizes = f"LOG_BLOCK_THREADS={log_threads}", f"ITEMS_PER_THREAD={items}"
    return Program("segments.cu", 1 << log_threads, (*variant, *sizes))


def _value_macro(dtype: np.dtype[Any]) -> str:
    return "VALUE=float" if dtype == np.float32 else "VALUE=double"


def _size_macros(threads: int) -> tuple[str, str]:
    return f"BLOCK_THREADS={threads}", f"WARP_LANES={SHAPES.warp_lanes}"
