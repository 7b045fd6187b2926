"""CuPy with ``kernels/input_stats.cu`` for the input checks, and for other reductions over runs."""

from collections.abc import Sequence

import numpy as np

from binseg_gpu._arrays.base import Reduction
from binseg_gpu._arrays.cupy import CupyLibrary
from binseg_gpu._backends.cupy import programs
from binseg_gpu._backends.cupy.launch import dense, launch, upload
from binseg_gpu._backends.cupy.programs import warp_program
from binseg_gpu._input.points import Points
from binseg_gpu._input.stats import InputStats
from binseg_gpu._losses import Domain
from binseg_gpu._offsets import lengths_of, offsets_of, run_indices
from binseg_gpu._typing import Array, Floats, Ints

#: What the kernel finds in a piece of a run, and how pieces are joined.
FIELDS = {
    "min": np.minimum,
    "max": np.maximum,
    "sum": np.add,
    "least_step": np.minimum,
    "fraction": np.maximum,
}


class FusedLibrary(CupyLibrary):
    """Reduces runs where they lie.

    The array code gathers them into padded tiles, which takes several times the data's memory,
    and CuPy's ``sum`` picks its order by the tile's shape, and so by the other sequences.
    """

    def reduce_runs(self, operation: Reduction, array: Array, starts: Ints, sizes: Ints) -> Floats:
        if operation not in FIELDS:
            return super().reduce_runs(operation, array, starts, sizes)
        found = self._measure([array.reshape(-1, array.shape[-1])], starts, sizes)
        return found[operation].reshape(*array.shape[:-1], len(sizes)).copy()

    def input_stats(self, points: Points, domain: Domain) -> InputStats:
        """Do what `input_stats` does, with one wait."""
        sizes, channels = lengths_of(points.offsets), points.values.shape[0]
        arrays = [points.values] + ([] if points.weights is None else [points.weights[None]])
        found = self._measure(arrays, points.offsets[:-1], sizes)
        if points.weights is None:
            weights = np.ones(len(sizes)), sizes.astype(np.float64)
        else:
            weights = found["min"][-1], found["sum"][-1].copy()
        lows, highs, steps, fractions = (
            found[field][:channels].T for field in ("min", "max", "least_step", "fraction")
        )
        has_fractions = domain.is_integral & (fractions.max(axis=1) > 0)
        return InputStats(lows, highs, steps.copy(), has_fractions, *weights)

    def _measure(self, arrays: Sequence[Array], starts: Ints, sizes: Ints) -> dict[str, Floats]:
        """Give each field as ``(rows of all the arrays, runs)``. No run may be empty."""
        piece = programs.SHAPES.piece_points
        counts = (sizes - 1) // piece + 1
        is_cut = bool(counts.max() > 1)
        if is_cut:
            passed = piece * run_indices(np.zeros_like(counts), counts)
            starts, sizes = np.repeat(starts, counts) + passed, np.repeat(sizes, counts) - passed
        rows, pieces = offsets_of(np.array([len(array) for array in arrays])), len(starts)
        with self.scope():
            extents = self.xp.empty((int(rows[-1]), len(FIELDS), pieces), np.float64)
            places = upload(self, starts, sizes)
            for array, row in zip(arrays, rows.tolist(), strict=False):
                arguments = dense(self, array), *array.shape, *places, pieces, piece, extents[row:]
                launch(self, warp_program("input_stats.cu"), "collect_stats", pieces, arguments)
            columns = self.to_host(extents).swapaxes(0, 1)
            firsts = offsets_of(counts)[:-1] if is_cut else None
            return {
                field: column if firsts is None else join.reduceat(column, firsts, axis=-1)
                for (field, join), column in zip(FIELDS.items(), columns, strict=True)
            }
