"""Run kernels over any number of segments, with one upload and one download."""

from collections.abc import Mapping
from itertools import accumulate, pairwise

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._backends.cuda.compiler import Program
from binseg_gpu._backends.cuda.layout import BlockShape, Layout, lay_out
from binseg_gpu._backends.cuda.source import kernel_source
from binseg_gpu._typing import Array, Floats, Ints

BLOCK_SHAPE = BlockShape(levels=7, run_points=8)
#: The numbers in ``Moments`` of ``kernels/moments.cuh``.
MOMENTS = 5


class Launcher:
    """One program and the points that it reads, on CuPy's current stream."""

    def __init__(
        self,
        library: ArrayLibrary,
        program: Program,
        values: Array,
        weights: Array | None = None,
        min_segment_length: int = 1,
    ) -> None:
        self._library = library
        self._shape = BLOCK_SHAPE
        self._channels, points = values.shape
        # CuPy compiles a module on first use, and keeps it for each device and on disk.
        self._module = library.xp.RawModule(
            code=kernel_source(program.file), options=program.options(self._shape)
        )
        with library.scope():
            self._data = (self._dense(values), None if weights is None else self._dense(weights))
        self._numbers = tuple(map(np.int64, (points, self._channels, min_segment_length)))

    def lay_out(self, starts: Ints, sizes: Ints) -> Layout:
        return lay_out(starts, sizes, self._shape)

    def run(self, layout: Layout, blocks_by_kernel: Mapping[str, int], columns: int) -> Floats:
        """Launch the kernels in order, and wait for their row of results for each segment."""
        with self._library.scope():
            rows = self._library.xp.empty((len(layout.sizes), columns), np.float64)
            # In the order of JOB_PARAMETERS in kernels/job.cuh.
            arguments = (
                *self._data,
                *self._numbers,
                *self._upload(layout),
                np.int64(len(layout.levels)),
                np.int64(layout.long_segments),
                *self._scratch(layout),
                rows,
            )
            for name, blocks in blocks_by_kernel.items():
                if blocks:
                    self._module.get_function(name)((blocks,), (self._shape.threads,), arguments)
            return self._library.to_host(rows)

    def _dense(self, array: Array) -> Array:
        # CuPy hands a kernel the bare address, whatever the strides and the type.
        return self._library.xp.ascontiguousarray(array, dtype=np.float64)

    def _upload(self, layout: Layout) -> list[Array]:
        packed = self._library.to_device(np.concatenate(layout, dtype=np.int64))
        bounds = pairwise(accumulate(map(len, layout), initial=0))
        return [packed[begin:end] for begin, end in bounds]

    def _scratch(self, layout: Layout) -> list[Array]:
        shapes = (
            (self._channels, layout.long_tiles, 3, MOMENTS),
            (self._channels, layout.bundles, 3, MOMENTS),
            (self._channels, layout.long_segments, MOMENTS),
            (layout.long_tiles,),
            (layout.long_tiles,),
        )
        return [self._library.xp.empty(shape, np.float64) for shape in shapes]
