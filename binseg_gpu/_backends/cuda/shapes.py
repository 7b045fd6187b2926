"""The sizes of blocks, and of what they take on. The tests put in smaller ones."""

from typing import NamedTuple

from binseg_gpu._backends.cuda.layout import BlockShape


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
