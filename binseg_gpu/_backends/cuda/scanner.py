"""Launch the kernels: one upload, at most five launches and one download for any segments."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._backends.cuda.compiler import load_module
from binseg_gpu._backends.cuda.layout import BlockShape, Layout, lay_out
from binseg_gpu._engine.scanner import Cuts, Fits, Problem
from binseg_gpu._typing import Array, Floats, Ints

BLOCK_SHAPE = BlockShape(levels=7, run_points=8)
#: The numbers in ``Moments`` of ``kernels/moments.cuh``.
MOMENTS = 5


class FusedScanner:
    """A `Scanner` on CuPy's current stream, for a problem that `has_kernel` accepts."""

    def __init__(self, problem: Problem, library: ArrayLibrary) -> None:
        self._problem = problem
        self._library = library
        self._shape = BLOCK_SHAPE
        self._channels = problem.values.shape[0]
        weighted = problem.weights is not None
        self._module = load_module(library, problem.loss.name, weighted, self._shape)
        with library.scope():
            self._values = self._dense(problem.values)
            self._weights = None if problem.weights is None else self._dense(problem.weights)

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        layout = lay_out(sizes, self._shape)
        launches = [("scan_tiles", layout.blocks), ("choose_cuts", layout.long_segments)]
        scores, parameters = self._run(starts, sizes, layout, launches, n_scores=2)
        return Cuts(scores[:, 0].astype(np.int64), scores[:, 1].copy(), parameters)

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        layout = lay_out(sizes, self._shape)
        launches = [("fit_segments", layout.blocks)]
        scores, parameters = self._run(starts, sizes, layout, launches, n_scores=1)
        return Fits(scores[:, 0].copy(), parameters)

    def _dense(self, array: Array) -> Array:
        # CuPy hands a kernel the bare address, whatever the strides and the type.
        return self._library.xp.ascontiguousarray(array, dtype=np.float64)

    def _run(
        self,
        starts: Ints,
        sizes: Ints,
        layout: Layout,
        launches: Sequence[tuple[str, int]],
        n_scores: int,
    ) -> tuple[Floats, Floats]:
        """Sum the long segments, then launch each kernel with its number of blocks."""
        summing = [
            ("summarize_tiles", layout.long_tiles),
            ("link_tiles", layout.bundles * self._channels),
            ("link_bundles", layout.long_segments * self._channels),
        ]
        shape = (len(sizes), len(self._problem.loss.parameter_names), self._channels)
        with self._library.scope():
            rows = self._library.xp.empty((len(sizes), n_scores + shape[1] * shape[2]), np.float64)
            arguments = (*self._inputs(starts, sizes, layout), *self._scratch(layout), rows)
            for name, blocks in (*summing, *launches):
                if blocks:
                    self._module.get_function(name)((blocks,), (self._shape.threads,), arguments)
            results = self._library.to_host(rows)
        return results[:, :n_scores], results[:, n_scores:].reshape(shape)

    def _inputs(self, starts: Ints, sizes: Ints, layout: Layout) -> tuple[Array, ...]:
        """The first of ``JOB_PARAMETERS``. The tables travel as one array."""
        tables = (starts, sizes, *layout)
        packed = self._library.to_device(np.concatenate(tables, dtype=np.int64))
        bounds = pairwise(accumulate(map(len, tables), initial=0))
        return (
            self._values,
            self._weights,
            np.int64(self._values.shape[1]),
            np.int64(self._channels),
            np.int64(self._problem.min_segment_length),
            *(packed[begin:end] for begin, end in bounds),
            np.int64(len(layout.levels)),
            np.int64(layout.long_segments),
        )

    def _scratch(self, layout: Layout) -> tuple[Array, ...]:
        shapes = (
            (self._channels, layout.long_tiles, 3, MOMENTS),
            (self._channels, layout.bundles, 3, MOMENTS),
            (self._channels, layout.long_segments, MOMENTS),
            (layout.long_tiles,),
            (layout.long_tiles,),
        )
        return tuple(self._library.xp.empty(shape, np.float64) for shape in shapes)
