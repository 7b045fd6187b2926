"""CuPy with ``kernels/extents.cu`` for the reductions that check the input."""

from binseg_gpu._arrays.base import Reduction
from binseg_gpu._arrays.cupy import CupyLibrary
from binseg_gpu._backends.cuda.compiler import EXTENTS_PROGRAM
from binseg_gpu._backends.cuda.launch import Launcher
from binseg_gpu._typing import Array, Floats, Ints

_EXTENT_FIELDS = ("min", "max", "sum")


class FusedLibrary(CupyLibrary):
    """Reduces runs where they lie.

    The array code gathers them into padded tiles, which takes several times the data's memory,
    and CuPy's ``sum`` picks its order by the tile's shape, and so by the other sequences.
    """

    def reduce_runs(self, operation: Reduction, array: Array, starts: Ints, sizes: Ints) -> Floats:
        rows = array.reshape(-1, array.shape[-1])
        launcher = Launcher(self, EXTENTS_PROGRAM, rows)
        layout = launcher.lay_out(starts, sizes)
        kernels = {
            "measure_tiles": layout.blocks,
            "measure_long_segments": layout.long_segments * len(rows),
        }
        step = len(_EXTENT_FIELDS)
        extents = launcher.run(layout, kernels, step * len(rows))
        wanted = extents[:, _EXTENT_FIELDS.index(operation) :: step]
        return wanted.T.reshape(*array.shape[:-1], len(sizes)).copy()
