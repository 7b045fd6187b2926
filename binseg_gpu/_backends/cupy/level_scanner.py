"""Scans many segments at once with ``kernels/segments.cu``, in up to five launches and one wait."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._backends.cupy import programs
from binseg_gpu._backends.cupy.launch import dense, launch, upload
from binseg_gpu._backends.cupy.programs import Shapes, segments_program, sort_into_bins
from binseg_gpu._offsets import offsets_of
from binseg_gpu._scanning.contract import Cuts, Fits, Problem
from binseg_gpu._typing import Floats, Ints

#: The doubles in the kernels' ``Moments``, and the ``Moments`` in their ``PartialSums``.
_MOMENT_DOUBLES, _PARTIAL_SUMS = 5, 3


class TileLayout(NamedTuple):
    """The arrays of ``Job`` in ``kernels/levels/job.cuh``, which defines the terms used here."""

    starts: Ints  # (segments,)
    sizes: Ints  # (segments,)
    order: Ints  # (segments,), bin after bin
    bin_offsets: Ints  # (bins + 1,), where each bin begins in `order`
    block_offsets: Ints  # (bins + 1,)
    supertile_offsets: Ints  # (long segments + 1,)
    log_threads: Ints  # (bins,), log₂ of the threads in each of the bin's groups


def lay_out(starts: Ints, sizes: Ints, shapes: Shapes) -> TileLayout:
    """Give each segment the smallest thread group that holds it, or as many blocks as it needs.

    A segment's group depends on its size alone, and so does the order of its additions.
    The work here grows with the number of segments, not with their lengths.
    """
    log_block, points_per_thread = shapes.log_tile_threads, shapes.items_per_thread
    # The short segments' groups begin with the whole block, and halve from each bin to the next.
    halvings = np.arange(log_block + 1, dtype=np.int64)
    capacities = points_per_thread << halvings  # of a group of 1, 2, 4, ... threads
    order, counts = sort_into_bins(sizes, capacities)  # counts[0] is that of the long segments
    long_blocks = -(-sizes[order[: counts[0]]] // (points_per_thread << log_block))
    short_blocks = -(-counts[1:] // (1 << halvings))
    return TileLayout(
        starts=starts,
        sizes=sizes,
        order=order,
        bin_offsets=offsets_of(np.concatenate([np.ones_like(long_blocks), counts[1:]])),
        block_offsets=offsets_of(np.concatenate([long_blocks, short_blocks])),
        supertile_offsets=offsets_of(-(-long_blocks // (1 << log_block))),
        log_threads=log_block - np.concatenate([np.zeros_like(long_blocks), halvings]),
    )


class LevelScanner:
    """A `Scanner` for the losses that name a struct in ``cuda_levels``."""

    def __init__(self, problem: Problem) -> None:
        self._library = library = problem.library
        self._program = segments_program(problem.loss, weighted=problem.weights is not None)
        self._channels, points = problem.values.shape
        self._n_parameters = len(problem.loss.parameter_names)
        with library.scope():
            data = dense(library, problem.values), dense(library, problem.weights)
        self._inputs = (*data, points, self._channels, problem.min_segment_length)

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        scores, parameters = self._run(starts, sizes, wants_cuts=True)
        return Cuts(scores[:, 0].astype(np.int64), scores[:, 1].copy(), parameters)

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        scores, parameters = self._run(starts, sizes, wants_cuts=False)
        return Fits(scores[:, 0].copy(), parameters)

    def _run(self, starts: Ints, sizes: Ints, *, wants_cuts: bool) -> tuple[Floats, Floats]:
        """Give the scores, with columns (left size, gain) or else (loss,), and the parameters."""
        library, channels, n_scores = self._library, self._channels, 2 if wants_cuts else 1
        layout = lay_out(starts, sizes, programs.SHAPES)
        long_segments = len(layout.supertile_offsets) - 1
        tiles, all_blocks = layout.block_offsets[[long_segments, -1]].tolist()
        supertiles = int(layout.supertile_offsets[-1])
        # In the order of their launches. A kernel with no blocks is not launched.
        blocks_by_kernel = {
            "reduce_tiles": tiles,
            "prefix_sum_tiles": supertiles * channels,
            "prefix_sum_supertiles": long_segments * channels,
            "scan_tiles" if wants_cuts else "fit_segments": all_blocks,
            "choose_cuts": long_segments if wants_cuts else 0,
        }
        # These and the arguments follow the order of JOB_PARAMETERS in kernels/levels/job.cuh.
        output_shapes = (
            (channels, tiles, _PARTIAL_SUMS, _MOMENT_DOUBLES),  # tile_sums
            (channels, supertiles, _PARTIAL_SUMS, _MOMENT_DOUBLES),  # supertile_sums
            (channels, long_segments, _MOMENT_DOUBLES),  # segment_sums
            (tiles,),  # tile_gains
            (tiles,),  # tile_priorities
            (len(sizes), n_scores + self._n_parameters * channels),  # results
        )
        with library.scope():
            outputs = [library.xp.empty(shape, np.float64) for shape in output_shapes]
            counts = len(layout.log_threads), long_segments
            arguments = *self._inputs, *upload(library, *layout), *counts, *outputs
            for name, blocks in blocks_by_kernel.items():
                launch(library, self._program, name, blocks, arguments)
            rows = library.to_host(outputs[-1])
        return rows[:, :n_scores], rows[:, n_scores:].reshape(-1, self._n_parameters, channels)
