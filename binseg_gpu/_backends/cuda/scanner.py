"""The scanner made of ``kernels/segments.cu``: at most five launches and one wait for each call."""

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._backends.cuda import shapes
from binseg_gpu._backends.cuda.compiler import segments_program
from binseg_gpu._backends.cuda.launch import dense, launch, upload
from binseg_gpu._backends.cuda.layout import Layout, lay_out
from binseg_gpu._engine.scanner import Cuts, Fits, Problem
from binseg_gpu._typing import Array, Floats, Ints

#: The numbers in ``Moments`` of ``kernels/moments.cuh``.
MOMENTS = 5


class FusedScanner:
    """A `Scanner` for the losses that use no ranks."""

    def __init__(self, problem: Problem, library: ArrayLibrary) -> None:
        self._library = library
        self._program = segments_program(problem.loss.name, weighted=problem.weights is not None)
        self._channels, points = problem.values.shape
        self._parameters = len(problem.loss.parameter_names)
        with library.scope():
            data = dense(library, problem.values), dense(library, problem.weights)
        self._inputs = (*data, points, self._channels, problem.min_segment_length)

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        layout = lay_out(starts, sizes, shapes.SHAPES.tile)
        kernels = {"scan_tiles": layout.blocks, "choose_cuts": layout.long_segments}
        scores, parameters = self._run(layout, kernels, n_scores=2)
        return Cuts(scores[:, 0].astype(np.int64), scores[:, 1].copy(), parameters)

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        layout = lay_out(starts, sizes, shapes.SHAPES.tile)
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
