"""The variants of the kernels, and the sizes of their blocks. The tests put in smaller sizes."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from binseg_gpu._losses import Loss


class BlockShape(NamedTuple):
    """A block has ``2**levels`` threads, each with a run of ``run_points`` points."""

    levels: int
    run_points: int

    @property
    def threads(self) -> int:
        return 1 << self.levels

    @property
    def tile_points(self) -> int:
        return self.threads * self.run_points


class Shapes(NamedTuple):
    warp_lanes: int = 32
    #: A sequence of up to this many points gets one warp.
    warp_points: int = 1 << 11
    #: A longer one gets a block of this many threads.
    team_threads: int = 256
    #: One that is longer than this goes level by level. ``kernels/paths/queue.cuh`` has a limit.
    team_points: int = 1 << 18
    #: Points are copied to shared memory if they fit in this, and in this much for each thread.
    shared_bytes: int = 40 << 10
    thread_shared_bytes: int = 512
    #: The survey gives each warp a piece of this many points.
    piece_points: int = 1 << 13
    tile: BlockShape = BlockShape(levels=7, run_points=8)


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
    loss: Loss, threads: int, *, weighted: bool, many_channels: bool, penalised: bool
) -> Program:
    flags = f"WEIGHTED={weighted:d}", f"MANY_CHANNELS={many_channels:d}", f"PENALISED={penalised:d}"
    return Program(
        "paths.cu", threads, (f"LOSS={loss.kernels.cuda_paths}", *flags, *_team(threads))
    )


def seeded_program(loss: Loss, threads: int, *, weighted: bool, many_channels: bool) -> Program:
    like = paths_program(
        loss, threads, weighted=weighted, many_channels=many_channels, penalised=False
    )
    return like._replace(file="seeded.cu")


def padded_program(
    loss: Loss, threads: int, dtype: np.dtype[Any], *, weighted: bool, many_channels: bool
) -> Program:
    like = paths_program(
        loss, threads, weighted=weighted, many_channels=many_channels, penalised=False
    )
    return Program("padded.cu", threads, (*like.macros, _value(dtype)))


@cache
def row_program(file: str, dtype: np.dtype[Any]) -> Program:
    return Program(file, ROW_LANES, (_value(dtype), f"WARP_LANES={ROW_LANES}"))


def warp_program(file: str) -> Program:
    """A program that has no variants, and one warp to a block."""
    return Program(file, SHAPES.warp_lanes, _team(SHAPES.warp_lanes))


def segments_program(loss: Loss, *, weighted: bool) -> Program:
    tile = SHAPES.tile
    variant = f"LOSS={loss.kernels.cuda_levels}", f"WEIGHTED={weighted:d}"
    sizes = f"BLOCK_LEVELS={tile.levels}", f"RUN_POINTS={tile.run_points}"
    return Program("segments.cu", tile.threads, (*variant, *sizes))


def _value(dtype: np.dtype[Any]) -> str:
    return "VALUE=float" if dtype == np.float32 else "VALUE=double"


def _team(threads: int) -> tuple[str, str]:
    return f"TEAM_THREADS={threads}", f"WARP_LANES={SHAPES.warp_lanes}"
