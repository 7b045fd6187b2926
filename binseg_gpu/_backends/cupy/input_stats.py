"""CuPy with ``kernels/input_stats.cu`` for the input checks, and for other reductions over runs."""

import numpy as np

from binseg_gpu._arrays.base import Reduction
from binseg_gpu._arrays.cupy import CupyLibrary
from binseg_gpu._backends.cupy import programs
from binseg_gpu._backends.cupy.launch import dense, launch, upload
from binseg_gpu._backends.cupy.programs import warp_program
from binseg_gpu._offsets import indices_in_runs, offsets_of
from binseg_gpu._typing import Array, Floats, Ints

#: The fields of ``PointStats`` in ``kernels/point_stats.cuh``, and how two tiles' are combined.
FIELDS = {
    "min": np.minimum,
    "max": np.maximum,
    "sum": np.add,
    "min_difference": np.minimum,
    "max_fraction": np.maximum,
}


class FusedLibrary(CupyLibrary):
    """Reduces runs of consecutive points without copying them.

    The array code gathers them into padded tiles, which takes several times the data's memory,
    and CuPy's ``sum`` picks its order by the tile's shape, and so by the other sequences.
    """

    def reduce_runs(self, operation: Reduction, array: Array, starts: Ints, sizes: Ints) -> Floats:
        if operation not in FIELDS:
            return super().reduce_runs(operation, array, starts, sizes)
        stats = self.collect_stats([array.reshape(-1, array.shape[-1])], starts, sizes, operation)
        return stats[operation].reshape(*array.shape[:-1], len(sizes)).copy()

    def collect_stats(
        self, arrays: list[Array], starts: Ints, sizes: Ints, only: str | None = None
    ) -> dict[str, Floats]:
        """Give each field, or ``only`` one, as ``(rows of all the arrays, runs)``, in one wait.

        No run is empty.
        """
        tile = programs.SHAPES.stats_tile_points
        counts = (sizes - 1) // tile + 1
        has_long_runs = bool(counts.max() > 1)
        if has_long_runs:
            skipped = tile * indices_in_runs(counts)
            starts, sizes = np.repeat(starts, counts) + skipped, np.repeat(sizes, counts) - skipped
        rows, tiles = offsets_of(np.array([len(array) for array in arrays])), len(starts)
        with self.scope():
            results = self.xp.empty((int(rows[-1]), len(FIELDS), tiles), np.float64)
            ranges = upload(self, starts, sizes)
            for array, row in zip(arrays, rows.tolist(), strict=False):
                arguments = dense(self, array), *array.shape, *ranges, tiles, tile, results[row:]
                launch(self, warp_program("input_stats.cu"), "collect_stats", tiles, arguments)
            fields = list(FIELDS)
            if only is not None:
                results, fields = self.contiguous(results[:, fields.index(only), None]), [only]
            columns = self.to_host(results).swapaxes(0, 1)
            firsts = offsets_of(counts)[:-1] if has_long_runs else None
            return {
                field: column if firsts is None else FIELDS[field].reduceat(column, firsts, axis=-1)
                for field, column in zip(fields, columns, strict=True)
            }
