"""CuPy: the CUDA kernels where a loss has one, and the array engine otherwise."""

from binseg_gpu._arrays import ArrayLibrary, load_library
from binseg_gpu._backends import cuda
from binseg_gpu._backends.base import Backend
from binseg_gpu._engine.grow import grow
from binseg_gpu._engine.scanner import Problem
from binseg_gpu._engine.splits import Limits, Splits
from binseg_gpu._engine.tiling import Tiling
from binseg_gpu._engine.watch import Watch


class CupyBackend(Backend):
    name = "cupy"
    tiling = Tiling(elements=1 << 26, least_width=16)
    chunk_values = 1 << 28

    def __init__(self, home: ArrayLibrary | None = None) -> None:
        library = home if home and home.name == self.name else load_library(self.name)
        self.library = self.staging = library
        cuda.require_compiler(library)

    def fit(self, problem: Problem, limits: Limits, watch: Watch, threads: int) -> Splits:
        if not cuda.has_kernel(problem):
            return super().fit(problem, limits, watch, threads)
        return grow(problem, cuda.FusedScanner(problem, self.library), limits, watch)
