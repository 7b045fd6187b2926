"""The scanner made of ``kernels/segments.cu``: at most five launches and one wait for each call."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._backends.cupy import programs
from binseg_gpu._backends.cupy.launch import dense, launch, upload
from binseg_gpu._backends.cupy.programs import BlockShape, segments_program
from binseg_gpu._offsets import offsets_of
from binseg_gpu._scanning.contract import Cuts, Fits, Problem
from binseg_gpu._typing import Array, Floats, Ints

#: The numbers in ``Moments`` of ``kernels/moments.cuh``.
MOMENTS = 5


class Layout(NamedTuple):
    """Groups of segments: each long segment alone, then the short ones by their team's size."""

    starts: Ints  # (segments,)
    sizes: Ints  # (segments,)
    order: Ints  # (segments,), group after group
    first_places: Ints  # (groups + 1,), where each group begins in `order`
    first_blocks: Ints  # (groups + 1,)
    first_bundles: Ints  # (long segments + 1,); a bundle has a tile for each thread of a block
    levels: Ints  # (groups,); a team has 2**levels threads

    @property
    def long_segments(self) -> int:
        return len(self.first_bundles) - 1

    @property
    def bundles(self) -> int:
        return int(self.first_bundles[-1])

    @property
    def blocks(self) -> int:
        return int(self.first_blocks[-1])

    @property
    def long_tiles(self) -> int:
        return int(self.first_blocks[self.long_segments])


def lay_out(starts: Ints, sizes: Ints, shape: BlockShape) -> Layout:
    """Give each segment the smallest team that holds it, or as many whole blocks as it needs.

    A segment's team depends on its size alone, and so does the order of its additions.
    The work here grows with the number of segments, not with their lengths.
    """
    capacities = shape.run_points << np.arange(shape.levels + 1, dtype=np.int64)
    # Kind 0 is long. Each further kind has teams of half the size, from the whole block down.
    kinds = (len(capacities) - np.searchsorted(capacities, sizes)).astype(np.uint8)
    order = np.argsort(kinds, kind="stable").astype(np.int64, copy=False)
    counts = np.bincount(kinds, minlength=len(capacities) + 1)
    long_segments, short_counts = int(counts[0]), counts[1:]
    halvings = np.arange(len(capacities), dtype=np.int64)
    long_blocks = -(-sizes[order[:long_segments]] // shape.tile_points)
    short_blocks = -(-short_counts // (1 << halvings))
    return Layout(
        starts=starts,
        sizes=sizes,
        order=order,
        first_places=offsets_of(np.concatenate([np.ones_like(long_blocks), short_counts])),
        first_blocks=offsets_of(np.concatenate([long_blocks, short_blocks])),
        first_bundles=offsets_of(-(-long_blocks // shape.threads)),
        levels=shape.levels - np.concatenate([np.zeros_like(long_blocks), halvings]),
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
        """Sum the long segments, run ``kernels``, and give the scores and the parameters."""
        library = self._library
        summing = {
            "summarize_tiles": layout.long_tiles,
            "link_tiles": layout.bundles * self._channels,
            "link_bundles": layout.long_segments * self._channels,
        }
        columns = n_scores + self._parameters * self._channels
        with library.scope():
            results = library.xp.empty((len(layout.sizes), columns), np.float64)
            # In the order of JOB_PARAMETERS in kernels/levels/job.cuh.
            arguments = (
                *self._inputs,
                *upload(library, *layout),
                len(layout.levels),
                layout.long_segments,
                *self._scratch(layout),
                results,
            )
            for name, blocks in (summing | kernels).items():
                launch(library, self._program, name, blocks, arguments)
            rows = library.to_host(results)
        return rows[:, :n_scores], rows[:, n_scores:].reshape(-1, self._parameters, self._channels)

    def _scratch(self, layout: Layout) -> list[Array]:
        sizes = (
            (self._channels, layout.long_tiles, 3, MOMENTS),
            (self._channels, layout.bundles, 3, MOMENTS),
            (self._channels, layout.long_segments, MOMENTS),
            (layout.long_tiles,),
            (layout.long_tiles,),
        )
        return [self._library.xp.empty(size, np.float64) for size in sizes]
