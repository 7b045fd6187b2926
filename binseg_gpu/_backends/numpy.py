"""The array engine on NumPy."""

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._backends.base import Backend
from binseg_gpu._engine.grow import grow
from binseg_gpu._engine.scanner import Problem, Scanner
from binseg_gpu._engine.skipping import SkippingScanner, can_skip
from binseg_gpu._engine.splits import Limits, Splits
from binseg_gpu._engine.tile_scanner import TileScanner
from binseg_gpu._engine.tiling import Tiling
from binseg_gpu._engine.watch import Watch


class NumpyBackend(Backend):
    name = "numpy"
    library = staging = NUMPY
    # Smaller tiles would stay in cache, but threads would spend their time passing the GIL.
    tiling = Tiling(elements=1 << 17, snug=True)
    chunk_values = 1 << 21
    takes_threads = True

    def fit(self, problem: Problem, limits: Limits, watch: Watch, threads: int) -> Splits:
        scanner: Scanner = TileScanner(problem, NUMPY, self.tiling, threads, watch)
        if can_skip(problem):
            scanner = SkippingScanner(problem, scanner)
        return grow(problem, scanner, limits, watch)


# glibc returns freed memory to the system, to be faulted in again for the next tile, until it has
# seen one large block come and go. This one is never touched.
np.empty(31 << 20, dtype=np.uint8)
