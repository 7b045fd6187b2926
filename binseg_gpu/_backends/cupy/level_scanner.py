"""The scanner made of ``kernels/segments.cu``: at most five launches and one wait for each call."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._backends.cupy import programs
from binseg_gpu._backends.cupy.blocks import sort_into_bins
from binseg_gpu._backends.cupy.launch import dense, launch, upload
from binseg_gpu._backends.cupy.programs import BlockShape, segments_program
from binseg_gpu._offsets import offsets_of
from binseg_gpu._scanning.contract import Cuts, Fits, Problem
from binseg_gpu._typing import Floats, Ints

#: The doubles in ``Moments`` of ``kernels/moments.cuh``.
MOMENTS = 5


class Layout(NamedTuple):
    """The arrays of ``Job`` in ``kernels/levels/job.cuh``, which explains bins and supertiles."""

    starts: Ints  # (segments,)
    sizes: Ints  # (segments,)
    order: Ints  # (segments,), bin after bin
    bin_offsets: Ints  # (bins + 1,), where each bin begins in `order`
    block_offsets: Ints  # (bins + 1,)
    supertile_offsets: Ints  # (long segments + 1,)
    log_threads: Ints  # (bins,), of each bin's thread groups

    @property
    def long_segments(self) -> int:
        return len(self.supertile_offsets) - 1

    @property
    def blocks(self) -> int:
        return int(self.block_offsets[-1])


def lay_out(starts: Ints, sizes: Ints, shape: BlockShape) -> Layout:
    """Give each segment the smallest thread group that holds it, or as many blocks as it needs.

    A segment's group depends on its size alone, and so does the order of its additions.
    The work here grows with the number of segments, not with their lengths.
    """
    # The short segments' groups begin with the whole block, and halve from each bin to the next.
    halvings = np.arange(shape.log_threads + 1, dtype=np.int64)
    order, counts = sort_into_bins(sizes, shape.items_per_thread << halvings)
    long_blocks = -(-sizes[order[: counts[0]]] // shape.tile_points)
    short_blocks = -(-counts[1:] // (1 << halvings))
    return Layout(
        starts=starts,
        sizes=sizes,
        order=order,
        bin_offsets=offsets_of(np.concatenate([np.ones_like(long_blocks), counts[1:]])),
        block_offsets=offsets_of(np.concatenate([long_blocks, short_blocks])),
        supertile_offsets=offsets_of(-(-long_blocks // shape.threads)),
        log_threads=shape.log_threads - np.concatenate([np.zeros_like(long_blocks), halvings]),
    )


class FusedScanner:
    """A `Scanner` for the losses that name a struct in ``cuda_levels``."""

    def __init__(self, problem: Problem, library: ArrayLibrary) -> None:
        self._library = library
        self._program = segments_program(problem.loss, weighted=problem.weights is not None)
        self._channels, points = problem.values.shape
        self._parameters = len(problem.loss.parameter_names)
        with library.scope():
            data = dense(library, problem.values), dense(library, problem.weights)
        self._inputs = (*data, points, self._channels, problem.min_segment_length)

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        layout = lay_out(starts, sizes, programs.SHAPES.tile)
        kernels = {"scan_tiles": layout.blocks, "choose_cuts": layout.long_segments}
        scores, parameters = self._run(layout, kernels, n_scores=2)
        return Cuts(scores[:, 0].astype(np.int64), scores[:, 1].copy(), parameters)

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        layout = lay_out(starts, sizes, programs.SHAPES.tile)
        scores, parameters = self._run(layout, {"fit_segments": layout.blocks}, n_scores=1)
        return Fits(scores[:, 0].copy(), parameters)

    def _run(self, layout: Layout, kernels: dict[str, int], n_scores: int) -> tuple[Floats, Floats]:
        """Sum the long segments, and launch ``kernels``, each with its number of blocks.

        Give the first ``n_scores`` columns of the results, and the parameters that follow them.
        """
        library, channels, long_segments = self._library, self._channels, layout.long_segments
        tiles = int(layout.block_offsets[long_segments])
        supertiles = int(layout.supertile_offsets[-1])
        summing = {
            "reduce_tiles": tiles,
            "prefix_sum_tiles": supertiles * channels,
            "prefix_sum_supertiles": long_segments * channels,
        }
        # These and the arguments follow the order of JOB_PARAMETERS in kernels/levels/job.cuh.
        output_shapes = (
            (channels, tiles, 3, MOMENTS),
            (channels, supertiles, 3, MOMENTS),
            (channels, long_segments, MOMENTS),
            (tiles,),
            (tiles,),
            (len(layout.sizes), n_scores + self._parameters * channels),
        )
        with library.scope():
            outputs = [library.xp.empty(shape, np.float64) for shape in output_shapes]
            counts = len(layout.log_threads), long_segments
            arguments = *self._inputs, *upload(library, *layout), *counts, *outputs
            for name, blocks in (summing | kernels).items():
                launch(library, self._program, name, blocks, arguments)
            rows = library.to_host(outputs[-1])
        return rows[:, :n_scores], rows[:, n_scores:].reshape(-1, self._parameters, channels)
